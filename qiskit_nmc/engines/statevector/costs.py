"""Nominal seconds of a state vector's work, from a dry run of the C library's planner.

The constants are for single precision on AVX2. Double precision takes twice as long.
"""

from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.state import Steps
from qiskit_nmc.engines.statevector.readout import Readout
from qiskit_nmc.engines.statevector.vector import Format, Terms, Vector
from qiskit_nmc.runtime.control import Control

_CALL_SECONDS = 6e-5
_GATE_SECONDS = 3e-7  # to fuse and schedule one
_ENTRY_SECONDS = 4e-9  # of a matrix
_TERM_SECONDS = 1e-7  # for each tile
_TILE = 2**15

# For each amplitude.
_MULTIPLICATION_SECONDS = 2e-11
_SWEEP_SECONDS = 8e-11
_OVERLAP_SECONDS = 1.5e-10  # for each set of flipped qubits
_CACHE_SECONDS, _MEMORY_SECONDS = 4e-10, 1.5e-9  # to move it to a tile and back
_TOUCH_SECONDS = 1.5e-9  # for the system to map its memory
_CACHE_BYTES = 2**24


class Cost(NamedTuple):
    fixed: float  # seconds that do not depend on the precision
    arithmetic: float  # those that do
    moved: float  # amplitudes, each to a tile and back
    roundings: float = 0.0

    def seconds(self, form: Format) -> float:
        move = _CACHE_SECONDS if form.bytes <= _CACHE_BYTES else _MEMORY_SECONDS
        return self.fixed + (1 + form.is_double) * (self.arithmetic + move * self.moved)


def total(*costs: Cost) -> Cost:
    return Cost(*map(sum, zip(*costs, strict=True)))


def of_gates(form: Format, table: GateTable, steps: Steps, readout: Readout | None = None) -> Cost:
    """From |0…0⟩, with each swept angle at a value that makes no gate cheap."""
    generic = table.at(np.sin(np.arange(table.columns.max(initial=-1) + 1) + 1.0))
    vector = Vector(form._replace(is_double=False), is_dry=True)
    if readout:
        readout.run(vector, generic, steps, Control())
    else:
        vector.run(generic, steps, Control())
    work = vector.work
    arithmetic = work.multiplications * _MULTIPLICATION_SECONDS + work.swept * _SWEEP_SECONDS
    arithmetic += (
        min(2.0**form.num_qubits, work.moved) * _TOUCH_SECONDS * (form.bytes > _CACHE_BYTES)
    )
    fixed = _CALL_SECONDS + len(steps) * _GATE_SECONDS + len(table.entries) * _ENTRY_SECONDS
    return Cost(fixed, arithmetic, work.moved, work.roundings)


def of_terms(num_qubits: int, terms: Terms) -> Cost:
    size = 2.0**num_qubits
    groups = {(x, mask, value, quarters % 2) for x, _, mask, value, quarters in terms.tolist()}
    overlaps = 2 + sum(0.5 ** mask.bit_count() for _, mask, _, _ in groups)
    # A pass takes every narrow term on some eight qubits, or else one wide term.
    widths = [flips.bit_count() for flips in {group[0] for group in groups}]
    passes = 1 + (size > _TILE) * sum(min(width / 12, 1) ** 2 for width in widths)
    fixed = _CALL_SECONDS + len(terms) * _TERM_SECONDS * max(size / _TILE, 1)
    return Cost(fixed, overlaps * size * _OVERLAP_SECONDS, passes * size / 2)


def of_readout(readout: Readout) -> Cost:
    num_qubits = readout.qubits_left
    turning = of_stops(num_qubits, 2 * (len(readout.bases) - 1))
    return total(turning, *(of_terms(num_qubits, terms) for _, _, terms in readout.bases))


def of_stops(num_qubits: int, count: float) -> Cost:
    """Of measurements, resets or faults. Each ends a pass, and reads and changes a few qubits."""
    size = count * 2.0**num_qubits
    return Cost(2 * count * _CALL_SECONDS, 10 * size * _SWEEP_SECONDS, 3 * size, 2 * count)
