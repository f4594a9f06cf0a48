"""A Lindbladian as a sum of transfer matrices."""

import math
import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from qiskit_nmc.lindblad import LindbladEvolution, Lindbladian
from qiskit_nmc.lindblad.functions.reading import Check, no_check
from qiskit_nmc.lindblad.lindbladian import ENDLESS_DRIVE, ScaledTerms
from qiskit_nmc.lindblad.operators import PauliSum
from qiskit_nmc.lowering.inputs.outlines import Pub, outline_of
from qiskit_nmc.lowering.parameters.sweep import Sweep
from qiskit_nmc.program import Drive, Generator, LocalTerm, Matrix, PauliString, WideTerm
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

_lowered: dict[int, list[tuple[ScaledTerms, Generator]]] = {}
"""By the identity of a living Lindbladian."""


def lower_lindbladian(lindbladian: Lindbladian, end: float | None = None) -> Generator:
    """The generator, in which equal terms share their arrays.

    One Lindbladian's terms are lowered once. Its functions of time are read anew, from 0 to `end`.
    """
    key, size = id(lindbladian), lindbladian.num_qubits
    if key not in _lowered:
        _lowered.setdefault(key, [(part, _lower(part, size)) for part in lindbladian._parts()])
        weakref.finalize(lindbladian, _lowered.pop, key, None)
    (_, constant), *driven = _lowered[key]
    if not driven or end == 0:
        return constant
    if end is None:
        raise ValueError(
            f"{driven[0][0].name} depends on time, and this function takes a constant Lindbladian"
        )
    if end == math.inf:
        raise ValueError(ENDLESS_DRIVE)
    drives = (Drive(generator, part.waveform(end), _strength(part)) for part, generator in driven)
    return replace(constant, drives=tuple(drives))


def sample_functions(pub: Pub, check: Check = no_check) -> None:
    """Fits the functions of time in a pub's private circuit, before their closures can change."""
    if "lindblad_evolution" not in outline_of(pub.circuit).kinds.values():
        return
    operations = (each.operation for each in pub.circuit.data if not each.is_standard_gate())
    evolutions = {id(op): op for op in operations if isinstance(op, LindbladEvolution)}
    driven = [op for op in evolutions.values() if op.lindbladian._varies]
    if not (driven and pub.size):
        return
    parameters = list(pub.circuit.parameters)
    table = pub.parameter_values.as_array(parameters).reshape(pub.parameter_values.size, -1)
    sweep, twins = Sweep(parameters, table), dict[tuple[int, float], tuple]()
    for op in driven:
        try:
            end = float(np.max(sweep.time(op.time)))
        except ValueError:
            continue  # the lowering will say where
        if end > 0:
            model = op.lindbladian
            if (id(model), end) not in twins:
                twins[id(model), end] = model, model._sampled(end, check)
            op._lindbladian = twins[id(model), end][1]


def _strength(part: ScaledTerms) -> float:
    """A bound on the diamond norm: 2‖H‖ + 2 Σ‖A‖²."""
    total = sum(abs(value) for (letters, _), value in part.terms.items() if letters)
    for operator, _, _ in part.jumps:
        if isinstance(operator, PauliSum):
            total += sum(abs(weight) for _, _, weight in operator.terms) ** 2
        else:
            total += 1 if isinstance(operator, str) else np.vdot(operator, operator).real
    return 2 * float(total)


def _lower(part: ScaledTerms, num_qubits: int) -> Generator:
    fields: dict[tuple[int, ...], dict[_Operator, float]] = defaultdict(dict)
    rates: dict[tuple[int, ...], dict[_Operator, float]] = defaultdict(dict)
    wide: dict[tuple[str, tuple[int, ...]], list[float]] = defaultdict(lambda: [0.0, 0.0])

    for (letters, qubits), coefficient in part.terms.items():
        if len(qubits) > 2:
            wide[letters, qubits][0] = coefficient
        elif qubits:
            fields[qubits][letters] = coefficient

    for operator, qubits, rate in _few_qubit_jumps(part):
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
        num_qubits,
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


def _few_qubit_jumps(part: ScaledTerms) -> Iterator[tuple[Any, tuple[int, ...], float]]:
    """The jumps, with each collective one as several, of which some have negative rates.

    A dissipator is quadratic in its jump, so
    D[Σ A_i] = Σ D[A_i] + Σ_{i<j} (D[A_i + A_j] - D[A_i - A_j]) / 2.
    """
    for jump in part.jumps:
        operator, qubits, rate = jump
        if not isinstance(operator, PauliSum):
            yield jump
        elif len(operator.terms) == 1:
            ((letters, places, weight),) = operator.terms
            yield letters, tuple(qubits[i] for i in places), rate * abs(weight) ** 2
        elif len(operator.support) <= 2:
            places = tuple(operator.support)
            yield operator.matrix(places), tuple(qubits[i] for i in places), rate
        else:
            parts, joined = operator.by_support(), cache(_joined)
            for (one, a), (other, b) in combinations(parts.items(), 2):
                places = tuple(sorted({*one, *other}))
                at = tuple(map(places.index, one)), tuple(map(places.index, other))
                for matrix, factor in zip(joined(a, b, *at), (0.5, -0.5), strict=True):
                    yield matrix, tuple(qubits[i] for i in places), rate * factor
            for places, each in parts.items():
                yield each.matrix(range(len(places))), tuple(qubits[i] for i in places), rate


def _joined(
    a: PauliSum, b: PauliSum, one: tuple[int, ...], other: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The sum and the difference of a on the positions `one` and b on the positions `other`."""
    places = range(len({*one, *other}))
    first, second = a.moved(one).matrix(places), b.moved(other).matrix(places)
    return first + second, first - second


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
