"""What an engine that samples takes, a `SampleProblem`, and what it gives, `Shots`."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc.program.operations import Program

MAX_DISTANCE = 1e-3
"""The total variation distance from the true distribution beyond which a pub is refused."""

PackedBits = NDArray[np.uint8]
"""By [point, shot, byte]. Bit i is `byte[i // 8] >> i % 8 & 1`, and the spare bits are 0."""


@dataclass(frozen=True, eq=False)
class SampleProblem:
    """`shots` independent runs of the program, at each point of its sweep.

    The first bits of a shot are the outcomes of measuring the distinct qubits `final` in Z, at the
    end. Its other bits come from the program's `Measurement`s, numbered on in their order. Any
    other qubit is discarded. An engine sees no readout error, unless a misread bit steers a gate.
    """

    program: Program
    final: tuple[int, ...]
    num_bits: int
    shots: int
    tolerance: float = MAX_DISTANCE  # the part of that distance which the engine may use


class BitRule(NamedTuple):
    """A further bit of each shot, such as a misread one. It is 1 with the chance that `chances`
    lists for the state of the earlier bits `inputs`, of which the first is the lowest."""

    inputs: tuple[int, ...]
    chances: tuple[float, ...]


Output = bool | tuple[int, int]
"""A classical bit at the end: a constant, or 1 if the shot's bit [0] has the value [1]."""


class Experiment(NamedTuple):
    """What an engine samples, and how the circuit's classical bits follow from that."""

    problem: SampleProblem
    rules: tuple[BitRule, ...]  # their bits are numbered on from the problem's
    clbits: tuple[Output, ...]
    origins: tuple[int, ...]  # of each of the problem's bits: its position in the user's circuit
    overran: Output = False  # whether a `while_loop` was cut short


class Block(NamedTuple):
    """So many shots at each of some consecutive points of the sweep."""

    points: range
    shots: int


@dataclass(frozen=True, eq=False)
class Shots:
    """Independent shots, in an order that says nothing of their faults or their outcomes."""

    bits: PackedBits
    # How far truncation and rounding may have moved the distribution, in total variation. It is
    # the mean over the shots, at the worst point.
    distance: float = 0.0
    fidelity: float = 1.0  # of the truncated states with the true ones: the same mean, estimated
    details: dict[str, Any] = field(default_factory=dict)  # numbers; the metadata has the largest
