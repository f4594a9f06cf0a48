"""The exact time in which observables settle, if their Pauli strings close on a small set.

That covers a few qubits, independent qubits, and strings that are conserved. It is the only case
in which a conserved quantity can be told from a very slow mode.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.linalg import expm

from qiskit_nmc.program import Evolution, Matrix, Operation, PauliString
from qiskit_nmc.runtime.control import Control

LARGEST_SET = 1024
"""The most strings that one string may turn into."""

_MOST_STRINGS = 2**15
"""Summed over the operations."""

_MOST_WORK = 2**31
"""Σ size³ over the distinct closed sets."""

_DOUBLINGS = 34
"""Each doubles the rounding error of a conserved mode, which ends at about 1e-6."""

_LEAST_TOLERANCE = 3e-5

_String = frozenset[tuple[int, int]]
"""Its (qubit, letter) pairs."""

_IDENTITY: _String = frozenset()


class _TooLarge(Exception):
    pass


class _Action:
    """An operation on Pauli strings, in the Heisenberg picture: a gate, or a generator's terms."""

    def __init__(self, operation: Operation) -> None:
        terms: list[tuple[tuple[int, ...], Matrix]]
        if isinstance(operation, Evolution):
            terms = [
                (tuple(operation.qubits[q] for q in term.qubits), matrix)
                for part, _ in operation.generator.parts()
                for term in part.local
                for matrix in (term.hamiltonian, term.dissipator)
            ]
        else:
            terms = [(operation.qubits, operation.matrix)]
        self._terms, self._on = terms, defaultdict(list)
        for number, (qubits, _) in enumerate(terms):
            for qubit in qubits:
                self._on[qubit].append(number)

    def images(self, string: _String) -> Iterator[tuple[_String, float]]:
        letters = dict(string)
        for number in sorted({number for qubit in letters for number in self._on[qubit]}):
            qubits, matrix = self._terms[number]
            row = matrix[sum(letters.get(qubit, 0) << 2 * i for i, qubit in enumerate(qubits))]
            rest = [pair for pair in string if pair[0] not in qubits]
            for index in np.flatnonzero(row).tolist():
                own = ((qubit, index >> 2 * i & 3) for i, qubit in enumerate(qubits))
                yield frozenset([*rest, *(pair for pair in own if pair[1])]), row[index]

    def closure(self, seed: _String) -> tuple[list[_String], Matrix]:
        """The identity, the seed and all that it turns into; and the action among them."""
        strings, numbers, entries = [_IDENTITY, seed], {_IDENTITY: 0, seed: 1}, []
        for row, string in enumerate(strings):
            for image, value in self.images(string):
                if image not in numbers:
                    numbers[image] = len(strings)
                    strings.append(image)
                entries.append((row, numbers[image], value))
            if len(strings) > LARGEST_SET:
                raise _TooLarge
        matrix = np.zeros((len(strings), len(strings)))
        for row, column, value in entries:
            matrix[row, column] += value
        return strings, matrix


def settling_time(
    operations: Sequence[Operation],
    paulis: Iterable[PauliString],
    tolerance: float,
    control: Control,
) -> float | None:
    """The time after which every endless evolution has its strings within `tolerance` of their
    limits, from any state. Infinite if one never does, and None if the strings are too many.
    """
    strings = {frozenset(zip(*pauli, strict=True)) for pauli in paulis} - {_IDENTITY}
    first = next(
        i for i, op in enumerate(operations) if isinstance(op, Evolution) and op.is_endless
    )
    times: dict[bytes, float] = {}
    work, visits, tolerance = 0, 0, max(tolerance, _LEAST_TOLERANCE)
    try:
        for operation in reversed(operations[first:]):
            action, reached = _Action(operation), set[_String]()
            for seed in sorted(strings, key=sorted):
                control.check()
                if seed in reached:
                    continue
                closed, matrix = action.closure(seed)
                reached.update(closed[1:])
                if (visits := visits + len(closed) - 1) > _MOST_STRINGS:
                    return None
                if isinstance(operation, Evolution) and operation.is_endless:
                    rows = np.flatnonzero([string in strings for string in closed])
                    if (key := matrix.tobytes() + rows.tobytes()) not in times:
                        if (work := work + len(matrix) ** 3) > _MOST_WORK:
                            return None
                        times[key] = _time_to_limit(matrix, rows, tolerance, control)
            strings = reached
    except _TooLarge:
        return None
    return max(times.values(), default=0.0)


def _time_to_limit(
    generator: Matrix, rows: np.ndarray, tolerance: float, control: Control
) -> float:
    """By repeated squaring. No string's mean exceeds 1, so a row's 1-norm bounds its change."""
    if not generator[rows].any():
        return 0.0
    step = 1 / float(abs(generator).sum(axis=1).max())
    propagator, history = expm(step * generator), []
    for doubling in range(_DOUBLINGS):
        control.check()
        history.append(propagator[rows])
        if 2 * abs(history[-1][:, 1:]).sum(axis=1).max() < tolerance:
            return step * 2**doubling  # every state has been forgotten
        propagator = propagator @ propagator
    far = abs(np.array(history) - propagator[rows]).sum(axis=2).max(axis=1) > tolerance
    return math.inf if far[-1] else step * 2 ** int(np.flatnonzero(far).max(initial=-1) + 1)
