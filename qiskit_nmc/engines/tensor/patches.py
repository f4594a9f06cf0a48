"""A problem cut to a patch of qubits around its observables, small enough to be solved exactly."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import cast

import numpy as np

from qiskit_nmc.program import (
    Channel,
    Observables,
    Operation,
    PauliString,
    Program,
    Rotation,
)
from qiskit_nmc.program.operations import moved
from qiskit_nmc.program.problem import Problem

_MOST_STRINGS = 3
_NEARLY_IDENTITY, _RIGHT_ANGLE = 0.8, 1e-6


def cut_patch(
    program: Program, strings: list[PauliString], size: int, echo: bool
) -> Problem | None:
    """The `size` qubits nearest to one of the longest strings, and the operations among them.

    The program is bound and has no evolution. The patch's observables are a few of the strings.
    None if the chosen string's qubits do not hang together within such a patch, or if cutting it
    out may break an echo.
    """
    neighbours: dict[int, dict[int, None]] = defaultdict(dict)
    for qubits in dict.fromkeys(operation.qubits for operation in program.operations):
        for qubit in qubits:
            neighbours[qubit].update(dict.fromkeys(qubits))
    widest = max(len(string.qubits) for string in strings)
    longest = [string for string in strings if len(string.qubits) == widest]
    middle = longest[len(longest) // 2]
    nearest = [middle.qubits[len(middle.qubits) // 2]]
    for qubit in nearest:
        if len(nearest) < size:
            nearest += [other for other in neighbours[qubit] if other not in nearest]
    places = {qubit: place for place, qubit in enumerate(nearest[:size])}
    if not places.keys() >= set(middle.qubits):
        return None
    repeats = all(_repeats(program, qubit) for qubit in places)
    for operation in program.operations:
        inner = sum(qubit in places for qubit in operation.qubits)
        if 0 < inner < len(operation.qubits) and not _is_safe_to_drop(operation, repeats):
            return None
    inside = [string for string in strings if places.keys() >= set(string.qubits)]
    inside.sort(key=lambda each: (each != middle, max(map(places.__getitem__, each.qubits))))
    places = {qubit: place for place, qubit in enumerate(sorted(places))}
    operations = tuple(
        moved(operation, places, operation.source)
        for operation in program.operations
        if places.keys() >= set(operation.qubits)
    )
    sums = [
        {PauliString(tuple(map(places.__getitem__, string.qubits)), string.letters): 1.0}
        for string in inside[:_MOST_STRINGS]
    ]
    patch = replace(program, wires=tuple(program.wires[q] for q in places), operations=operations)
    cells = np.arange(len(sums))
    return Problem(patch, Observables.from_sums(sums), 0 * cells, cells, echo)


def _repeats(program: Program, qubit: int) -> bool:
    """Whether the qubit's own rotations are one sequence, four or more times over."""
    own = [op for op in program.operations if op.qubits == (qubit,)]
    turns = [(op.letters, op.angle) for op in own if isinstance(op, Rotation)]
    return any(turns[period:] == turns[:-period] for period in range(1, len(turns) // 4 + 1))


def _is_safe_to_drop(operation: Operation, repeats: bool) -> bool:
    """Whether what is left of a circuit and of its inverse still cancel without this operation.

    That holds for a small rotation and for weak noise. A fixed gate such as `cz` or `ecr` comes
    with one-qubit gates that a transpiler chose for it, which those of its inverse need not undo.
    So may a rotation by θ ≥ π/2, as one-qubit gates turn it into one by θ - π, unless the circuit
    `repeats` one step and so has no way back.
    """
    if isinstance(operation, Rotation):
        return repeats or math.cos(cast(float, operation.angle)) > _RIGHT_ANGLE
    if not isinstance(operation, Channel):
        return True
    return bool(operation.matrix.trace() > _NEARLY_IDENTITY * len(operation.matrix))
