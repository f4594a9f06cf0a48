"""Reuses the lowering of a small circuit that comes back with other angles, as in an optimiser.

Such a circuit is lowered with every angle as a slot, also the first time. So a result never
depends on what was run before, and engines may cache by the identity of the operations.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_nmc.lowering.gates import angles_of
from qiskit_nmc.lowering.kinds import kind_of
from qiskit_nmc.lowering.missed_noise import Question
from qiskit_nmc.lowering.noise import Match, Noise
from qiskit_nmc.lowering.sweep import Sweep, Values
from qiskit_nmc.program import Slot
from qiskit_nmc.program.problem import Problem

MAX_QUBITS = 10
"""On more, reading the circuit is the least of the cost, and known angles narrow the light cone."""
_MAX_GATES = 2000
_KEPT = 8


class Numbering(Sweep):
    """Gives each angle a column, which holds that angle's place among the circuit's."""

    def angle(self, parameter: Any) -> Slot:
        return self.slot(parameter)

    def slot(self, values: Values) -> Slot:
        self.columns.append(np.array([len(self.columns)], dtype=float))
        return Slot(len(self.columns) - 1)


def outline(circuit: QuantumCircuit, noise: Noise) -> tuple[list[Any], list[float]] | None:
    """A bound circuit without its angles, and those; None unless it is small, with plain gates."""
    if len(circuit.data) > _MAX_GATES or circuit.num_parameters:
        return None
    gates: list[Any] = []
    angles: list[float] = []
    for each in circuit.data:
        name = each.name
        if not each.is_standard_gate():
            if kind_of(each.operation) != "barrier" or any(map(noise.has_key, (name, each.label))):
                return None
            gates += name, (), None
            continue
        gates += name, each.qubits, each.label
        if parameters := each.params:
            turns = angles_of(name, parameters)
            if turns is None:
                return None
            angles += turns
    places = set(gates[1::3])
    if max(map(len, places), default=0) > 3 or len(set().union(*places)) > MAX_QUBITS:
        return None
    if not set(map(type, angles)) <= {float} or not math.isfinite(sum(angles)):
        return None
    return [*circuit.qubits, *gates], angles


@dataclass(frozen=True)
class _Entry:
    key: Any
    matches: list[tuple[Question, Match]]
    problem: Problem


class Recent:
    """The last few such problems, with `Numbering`'s places as their sweep."""

    def __init__(self) -> None:
        self._entries: deque[_Entry] = deque(maxlen=_KEPT)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Recent, ()

    def find(self, key: Any, noise: Noise) -> Problem | None:
        """On success `noise` has been asked about every gate, and can give its warning."""
        for entry in list(self._entries):
            if entry.key == key and all(_still(noise, *each) for each in entry.matches):
                return entry.problem
        return None

    def add(self, key: Any, noise: Noise, problem: Problem) -> None:
        self._entries.appendleft(_Entry(key, list(noise.answers.items()), problem))


def with_angles(problem: Problem, angles: list[float]) -> Problem:
    old = problem.program
    program = replace(old, sweep=np.array(angles)[old.sweep.astype(int)])
    return Problem(program, problem.observables, problem.points, problem.columns)


def _still(noise: Noise, question: Question, old: Match) -> bool:
    """An error that has changed has a new snapshot, and snapshots are compared by identity."""
    new = noise.for_gate(*question)
    return (new and new[0]) is (old and old[0])
