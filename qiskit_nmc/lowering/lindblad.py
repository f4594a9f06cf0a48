"""A Lindbladian as a sum of transfer matrices."""

import weakref
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from qiskit_nmc.lindblad import Lindbladian
from qiskit_nmc.program import Generator, LocalTerm, Matrix, PauliString, WideTerm
from qiskit_nmc.program.paulis import (
    LETTERS,
    commutation_signs,
    pauli_matrices,
    rotation_generator,
    sandwich,
)

_Operator = str | bytes
"""On ascending qubits, each of which it touches: Pauli letters, or a complex matrix's bytes."""

_Sum = tuple[tuple[_Operator, float], ...]

_lowered: dict[int, Generator] = {}
"""By the identity of a living Lindbladian."""


def lower_lindbladian(lindbladian: Lindbladian) -> Generator:
    """The generator, in which equal terms share their arrays. One Lindbladian is lowered once."""
    key = id(lindbladian)
    if key not in _lowered:
        _lowered.setdefault(key, _lower(lindbladian))
        weakref.finalize(lindbladian, _lowered.pop, key, None)
    return _lowered[key]


def _lower(lindbladian: Lindbladian) -> Generator:
    fields: dict[tuple[int, ...], dict[_Operator, float]] = defaultdict(dict)
    rates: dict[tuple[int, ...], dict[_Operator, float]] = defaultdict(dict)
    wide: dict[tuple[str, tuple[int, ...]], list[float]] = defaultdict(lambda: [0.0, 0.0])

    for (letters, qubits), coefficient in lindbladian._pauli_terms.items():
        if len(qubits) > 2:
            wide[letters, qubits][0] = coefficient
        elif qubits:
            fields[qubits][letters] = coefficient

    for operator, qubits, rate in lindbladian.jumps:
        # Nearly all of a large lattice's jumps are in their final form already.
        pair = len(qubits) == 2 and qubits[0] < qubits[1]
        if pair and rate and isinstance(operator, str) and "I" not in operator:
            sums = rates[qubits]
            sums[operator] = sums.get(operator, 0.0) + rate
            continue
        order = tuple(sorted(range(len(qubits)), key=qubits.__getitem__))
        key = operator if isinstance(operator, str) else operator.tobytes()
        trimmed, kept, weight = _trim(key, order)
        qubits = tuple(qubits[i] for i in kept)
        if not (qubits and rate):
            continue
        if len(qubits) > 2 and isinstance(trimmed, str):
            wide[trimmed, qubits][1] += rate * weight
        else:
            sums = rates[qubits]
            sums[trimmed] = sums.get(trimmed, 0.0) + rate * weight

    hamiltonian, dissipator = cache(_hamiltonian), cache(_dissipator)

    @cache
    def in_order(jumps: _Sum, width: int) -> Matrix:
        return dissipator(tuple(sorted(jumps, key=_by_operator)), width)

    return Generator(
        lindbladian.num_qubits,
        tuple(
            LocalTerm(
                qubits,
                hamiltonian(tuple(sorted(fields[qubits].items())), len(qubits)),
                in_order(tuple(rates[qubits].items()), len(qubits)),
            )
            for qubits in sorted(fields.keys() | rates.keys())
        ),
        tuple(
            WideTerm(PauliString(qubits, tuple(map(LETTERS.index, letters))), *strengths)
            for (letters, qubits), strengths in wide.items()
        ),
    )


def _by_operator(item: tuple[_Operator, float]) -> tuple[bool, _Operator]:
    return isinstance(item[0], str), item[0]


@lru_cache(maxsize=1024)
def _trim(operator: _Operator, order: tuple[int, ...]) -> tuple[_Operator, tuple[int, ...], float]:
    """A jump with its qubits put in `order`, less those on which it is the identity.

    Returns the new operator, the old positions of its qubits, and a factor on the rate.
    """
    if isinstance(operator, str):
        kept = tuple(i for i in order if operator[i] != "I")
        return "".join(operator[i] for i in kept), kept, 1.0
    width = len(order)
    flat = np.frombuffer(operator, dtype=complex)
    weights = pauli_matrices(width).reshape(4**width, -1).conj() @ flat / 2**width
    (strings,) = np.nonzero(abs(weights) > 1e-15 * abs(weights).max())
    letters = strings[:, None] >> 2 * np.arange(width) & 3
    kept = tuple(i for i in order if letters[:, i].any())
    if len(strings) <= 1:
        weight = float(np.sum(abs(weights[strings]) ** 2))
        return "".join(LETTERS[letters[0, i]] for i in kept), kept, weight
    indices = letters[:, kept] @ 4 ** np.arange(len(kept))
    matrix = np.tensordot(weights[strings], pauli_matrices(len(kept))[indices], 1)
    return matrix.tobytes(), kept, 1.0


def _index(letters: Sequence[str]) -> int:
    return sum(LETTERS.index(letter) * 4**i for i, letter in enumerate(letters))


def _hamiltonian(terms: _Sum, width: int) -> Matrix:
    matrix = np.zeros((4**width, 4**width))
    for letters, coefficient in terms:
        assert isinstance(letters, str)
        matrix += 2 * coefficient * rotation_generator(_index(letters), width)
    return matrix


def _dissipator(jumps: _Sum, width: int) -> Matrix:
    matrix = np.zeros((4**width, 4**width))
    for operator, rate in jumps:
        matrix += rate * (_small_jump if width <= 2 else _unit_jump)(operator, width)
    return matrix


def _unit_jump(operator: _Operator, width: int) -> Matrix:
    """The transfer matrix of ρ → AρA† - {A†A, ρ}/2."""
    if isinstance(operator, str):
        return np.diag(commutation_signs(_index(operator), width) - 1)
    a = np.frombuffer(operator, dtype=complex).reshape(2**width, -1)
    matrix = (sandwich(a, a.conj().T) - sandwich(a.conj().T @ a, np.eye(len(a)))).real
    matrix[abs(matrix) < 1e-15 * np.vdot(a, a).real] = 0
    matrix[0] = 0  # the trace is conserved exactly
    return matrix


_small_jump = lru_cache(maxsize=256)(_unit_jump)
