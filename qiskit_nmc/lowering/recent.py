"""Reuses the lowering of a small circuit that comes back with other angles, as in an optimiser.

Such a circuit is lowered with every angle as a slot, also the first time. So a result never
depends on what was run before. Programs that differ only in their angles share what the engines
derive from them: see `Program.derived`.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError

from qiskit_nmc.lowering.inputs.angles import affine_angles, angles_in
from qiskit_nmc.lowering.inputs.outlines import Pub, derived, outline_of, parameter_table
from qiskit_nmc.lowering.inputs.snapshots import bind
from qiskit_nmc.lowering.noise.matching import Match, Noise
from qiskit_nmc.lowering.noise.missed_noise import Question
from qiskit_nmc.lowering.noise.tables import NoiseTables
from qiskit_nmc.lowering.parameters.sweep import Sweep, Values
from qiskit_nmc.program import Matrix, Program, Slot
from qiskit_nmc.program.problem import Problem

MAX_QUBITS = 10
"""On more, reading the circuit is the least of the cost, and known angles narrow the light cone."""
_MAX_GATES = 2000
_MAX_VALUE = 1e100
"""A larger value may overflow an angle, and the whole lowering says where."""
_KEPT = 8


class Numbering(Sweep):
    """Gives each angle a column, which holds its index among the circuit's angles.

    Checkpoints of version 1 hash the programs that this yields, so they must not change.
    """

    def evaluate(self, parameter: Any) -> Values:
        return 0.0

    def slot(self, values: Values) -> Slot:
        slot, column = _numbered(len(self.columns))
        self.columns.append(column)
        return slot

    angle = slot  # type: ignore[assignment]


@cache
def _numbered(number: int) -> tuple[Slot, Matrix]:
    return Slot(number), np.array([float(number)])


def plain_angles(pub: Pub, noise: Noise, also: str = "") -> Matrix | None:
    """The angles of a pub; None unless it has one point, and a small circuit of plain gates.

    It may hold barriers, and `also` one more kind of instruction, if these have no errors.
    """
    circuit, outline = pub.circuit, outline_of(pub.circuit)
    if len(outline.names) > _MAX_GATES or len(outline.active_qubits) > MAX_QUBITS:
        return None
    if outline.widest_gate > 3 or math.prod(pub.parameter_values.shape) > 1:
        return None
    for position, kind in outline.kinds.items():
        keys = outline.names[position], outline.labels[position]
        if kind not in ("barrier", also) or any(map(noise.has_key, keys)):
            return None
    if circuit.num_parameters:
        values = parameter_table(pub)[0]
        if not sum(map(abs, values.tolist())) < _MAX_VALUE:
            return None
        if affine := derived(circuit, affine_angles):
            angles = affine.at(values)
            return angles if math.isfinite(sum(angles.tolist())) else None
        try:
            circuit = bind(circuit, values.tolist())
        except (ArithmeticError, QiskitError, RuntimeError, TypeError, ValueError):
            return None  # the whole lowering will say which gate is at fault
    found = angles_in(circuit, outline)
    if found is None or set(map(type, found)) - {float} or not math.isfinite(sum(found)):
        return None
    return np.array(found)


@dataclass(frozen=True)
class Lowered:
    """A problem with `Numbering`'s places as its sweep, and what it was made from."""

    key: Any
    tables: NoiseTables
    matches: list[tuple[Question, Match]]
    problem: Any  # a `Problem` or an `Experiment`
    warning: str  # on the noise that missed the circuit


class Recent:
    """The last few lowerings."""

    def __init__(self) -> None:
        self._entries: deque[Lowered] = deque(maxlen=_KEPT)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Recent, ()

    def find(self, key: Any, noise: Noise) -> Lowered | None:
        for entry in list(self._entries):
            if entry.key == key and (
                entry.tables is noise.tables
                or (
                    entry.tables.has_places_of(noise.tables)
                    and all(_is_unchanged(noise, *each) for each in entry.matches)
                )
            ):
                return entry
        return None

    def add(self, key: Any, noise: Noise, problem: Any) -> Lowered:
        entry = Lowered(key, noise.tables, list(noise.answers.items()), problem, noise.warning())
        self._entries.appendleft(entry)
        return entry


def at_angles(program: Program, angles: Matrix) -> Program:
    return replace(program, sweep=angles[program.sweep.astype(int)])


def with_angles(problem: Problem, angles: Matrix) -> Problem:
    program = at_angles(problem.program, angles)
    return Problem(program, problem.observables, problem.points, problem.columns)


def _is_unchanged(noise: Noise, question: Question, old: Match) -> bool:
    """An error that has changed has a new snapshot, and snapshots are compared by identity."""
    new = noise.match(*question)
    return (new and new[0]) is (old and old[0])
