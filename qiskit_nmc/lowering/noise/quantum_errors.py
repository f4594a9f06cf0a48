"""Aer's errors as operations. Each is converted once, and none is made dense without need."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import PauliGate, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import PauliList, SuperOp
from qiskit_aer.noise import PauliError, PauliLindbladError, QuantumError

from qiskit_nmc.lowering.gates import channels
from qiskit_nmc.lowering.gates.definitions import definition_of
from qiskit_nmc.lowering.inputs.aer_fields import error_of
from qiskit_nmc.lowering.inputs.kinds import kind_of
from qiskit_nmc.lowering.inputs.snapshots import Outcome, kept_with, snapshot_error
from qiskit_nmc.lowering.noise.devices import DeviceError
from qiskit_nmc.program import Channel, Matrix, Operation, PauliMixture, PauliString, Source
from qiskit_nmc.program.operations import moved
from qiskit_nmc.program.paulis import LETTERS, commutation_signs, embed

_UNPLACED = Source(-1, "", -1)
_KEPT_ENTRIES = 2**20
_STANDARD: dict[tuple[str, tuple[int, ...], int], Matrix] = {}


def lower_error(error: Any) -> list[Operation]:
    """An error's operations on its own qubits, 0 to k - 1."""
    if not isinstance(error, DeviceError | PauliError | PauliLindbladError | QuantumError):
        raise ValueError(f"{type(error).__name__} is not one of Aer's errors")
    if not (kept := kept_with(snapshot := snapshot_error(error))):
        kept["operations"] = _convert(snapshot)
    return kept["operations"]


def _convert(error: Any) -> list[Operation]:
    if isinstance(error, DeviceError):
        return [Channel(tuple(range(error.num_qubits)), channels.finish(error.matrix()), _UNPLACED)]
    is_rates = isinstance(error, PauliLindbladError)
    weights = np.asarray(error.rates if is_rates else error.probabilities, dtype=float)
    if not (np.isfinite(weights).all() and weights.min() >= -1e-8):
        raise ValueError("it is no channel, as a probability or rate is negative or not finite")
    weights = np.maximum(weights, 0)
    if is_rates:
        terms = zip(pauli_strings(error.generators), weights.tolist(), strict=True)
        return pauli_lindblad(terms, [(0, 1)] if error.num_qubits == 2 else [])
    if abs(weights.sum() - 1) > channels.TOLERANCE:
        raise ValueError("it is no channel, as its probabilities do not sum to 1")
    if isinstance(error, PauliError):
        return pauli_mixture(
            zip(pauli_strings(error.paulis), weights.tolist(), strict=True), _UNPLACED
        )
    width, outcomes = error.num_qubits, error.outcomes()
    if width > 2:
        outcomes = list(map(_acting, outcomes))
        paulis = [pauli for each in outcomes if (pauli := _as_pauli(each, width)) is not None]
        if len(paulis) == len(weights):
            return pauli_mixture(zip(paulis, weights.tolist(), strict=True), _UNPLACED)
        if len(weights) == 1:
            return [
                Channel(qubits, _matrix(instruction), _UNPLACED)
                for instruction, qubits in outcomes[0]
            ]
    channels.check_width(width)
    distinct = {id(placed): placed for outcome in outcomes for placed in outcome}
    matrices = {id(placed): _embedded(*placed, width) for placed in _acting([*distinct.values()])}

    @lru_cache(maxsize=_KEPT_ENTRIES // 16**width)
    def product(keys: tuple[int, ...]) -> Matrix:
        """The outcomes of a composed error share their later factors."""
        return _product([matrices[key] for key in keys], width)

    total = np.zeros((4**width, 4**width))
    for outcome, probability in zip(outcomes, weights.tolist(), strict=True):
        keys = tuple(filter(matrices.__contains__, map(id, outcome)))
        whole = np.dot(product(keys[1:]), matrices[keys[0]]) if keys[1:] else product(keys)
        total += probability * whole
    return _factored(channels.finish(total), tuple(range(width)))


def pauli_mixture(terms: Iterable[tuple[PauliString, float]], source: Source) -> list[Operation]:
    """Each string with its probability, as one operation on the qubits that they touch."""
    merged: dict[PauliString, float] = {}
    for pauli, probability in terms:
        if pauli.qubits and probability:
            merged[pauli] = merged.get(pauli, 0.0) + probability
    qubits = tuple(sorted({qubit for pauli in merged for qubit in pauli.qubits}))
    mixture = PauliMixture(qubits, tuple(merged), tuple(merged.values()), source)
    if len(qubits) > 2:
        return [mixture]
    return [Channel(qubits, channels.finish(mixture.matrix), source)] if qubits else []


def pauli_lindblad(
    terms: Iterable[tuple[PauliString, float]], pairs: Iterable[tuple[int, ...]]
) -> list[Operation]:
    """Generators with their rates. Those within one of the ascending `pairs` make one channel."""
    pair_of: dict[tuple[int, ...], Any] = {(qubit,): pair for pair in pairs for qubit in pair}
    operations: list[Operation] = []
    exponents: dict[tuple[int, ...], Any] = {}
    for pauli, rate in terms:
        if len(pauli.qubits) > 2:
            operations += pauli_mixture([(pauli, -math.expm1(-2 * rate) / 2)], _UNPLACED)
        elif pauli.qubits and rate:
            qubits = pair_of.get(pauli.qubits, pauli.qubits)
            decay = _decay(pauli.index_on(qubits), len(qubits))
            exponents[qubits] = exponents.get(qubits, 0) + rate * decay
    for qubits, exponent in exponents.items():
        operations.append(Channel(qubits, channels.finish(np.diag(np.exp(exponent))), _UNPLACED))
    return operations


@cache
def _decay(index: int, width: int) -> Matrix:
    """-2 for each string that anticommutes with this generator, and 0 for the others."""
    return commutation_signs(index, width) - 1


def pauli_strings(paulis: PauliList) -> list[PauliString]:
    table = np.array([0, 1, 3, 2])[paulis.x + 2 * paulis.z]
    return [
        PauliString(tuple(np.flatnonzero(row).tolist()), tuple(row[row > 0].tolist()))
        for row in table
    ]


def _acting(outcome: Outcome) -> Outcome:
    return [
        placed
        for placed in outcome
        if placed[1] and (placed[0].is_standard_gate() or kind_of(placed[0].operation) != "barrier")
    ]


def _product(factors: list[Matrix], width: int) -> Matrix:
    return reduce(np.matmul, reversed(factors or [np.eye(4**width)]))


def _is_pauli_gate(instruction: CircuitInstruction) -> bool:
    return instruction.name == "pauli" and isinstance(instruction.operation, PauliGate)


def _as_pauli(outcome: Outcome, width: int) -> PauliString | None:
    letters = [0] * width
    for instruction, qubits in outcome:
        if _is_pauli_gate(instruction):
            label = instruction.params[0][::-1]
        elif instruction.is_standard_gate() and instruction.name in ("id", "x", "y", "z"):
            label = instruction.name[0].upper()
        else:
            return None
        for qubit, letter in zip(qubits, label, strict=True):
            letters[qubit] ^= LETTERS.index(letter)  # the product, up to a phase
    support = tuple(qubit for qubit, letter in enumerate(letters) if letter)
    return PauliString(support, tuple(filter(None, letters)))


def _embedded(instruction: CircuitInstruction, qubits: tuple[int, ...], width: int) -> Matrix:
    if (pauli := _as_pauli([(instruction, qubits)], width)) is not None:
        transfer = _small_pauli_transfer if width <= 2 else _pauli_transfer
        return transfer(pauli, width)
    if instruction.is_standard_gate():
        common = not instruction.params
    else:
        common = kind_of(instruction.operation) == "reset"
    if not common or width > 2:
        return embed(_matrix(instruction), qubits, range(width))
    key = instruction.name, qubits, width
    if key not in _STANDARD:
        _STANDARD[key] = embed(_matrix(instruction), qubits, range(width))
    return _STANDARD[key]


def _pauli_transfer(pauli: PauliString, width: int) -> Matrix:
    return np.diag(commutation_signs(pauli.index_on(range(width)), width))


_small_pauli_transfer = cache(_pauli_transfer)


def _matrix(instruction: CircuitInstruction) -> Matrix:
    operation = instruction.operation
    kind, width = kind_of(operation), operation.num_qubits
    if kind == "reset":
        return channels.reset()
    if kind == "kraus" or isinstance(operation, UnitaryGate):
        return channels.from_kraus(operation.params)
    channels.check_width(width)
    if kind == "quantum_channel":
        parts: Any = lower_error(error_of(operation))
        factors = [embed(part.matrix, part.qubits, range(width)) for part in parts]
        return channels.finish(_product(factors, width))
    if not instruction.is_standard_gate() and (body := definition_of(operation)) is not None:
        outcome = _acting(
            [(each, tuple(map(body.qubits.index, each.qubits))) for each in body.data]
        )
        return channels.finish(_product([_embedded(*placed, width) for placed in outcome], width))
    try:
        return channels.from_superoperator(SuperOp(operation).data)
    except (QiskitError, TypeError) as cause:
        raise ValueError(f"it holds {instruction.name!r}, which has no matrix") from cause


def _factored(matrix: Matrix, qubits: tuple[int, ...]) -> list[Operation]:
    """Splits a wide channel where it is a product of one qubit's channel and the rest's."""
    everyone = range(len(qubits))
    for single in everyone if len(qubits) > 2 else ():
        rest = [position for position in everyone if position != single]
        one, others = channels.restricted(matrix, [single]), channels.restricted(matrix, rest)
        product = embed(np.kron(one, others).astype(float), [*rest, single], everyone)
        if np.abs(product - matrix).max() < channels.ROUND_OFF:
            remaining = tuple(qubits[position] for position in rest)
            return [Channel((qubits[single],), one, _UNPLACED), *_factored(others, remaining)]
    return [Channel(qubits, matrix, _UNPLACED)]


class ErrorPlacer:
    """Places errors on a circuit's qubits, and looks at each only once."""

    def __init__(self) -> None:
        self._placed: dict[tuple[int, tuple[int, ...]], list[Operation]] = {}

    def __call__(self, error: Any, qubits: tuple[int, ...], source: Source) -> list[Operation]:
        """The error must outlive this object."""
        parts = self._placed.get((id(error), qubits))
        if parts is None:
            try:
                if len(qubits) < error.num_qubits:
                    raise ValueError(f"it acts on {error.num_qubits} qubits, more than the gate")
                parts = [moved(part, qubits, source) for part in lower_error(error)]
            except ValueError as cause:
                raise ValueError(
                    f"Cannot simulate the error on {source.name!r} at position "
                    f"{source.position} of the circuit: {cause}."
                ) from cause
            self._placed[id(error), qubits] = parts
        if len(parts) == 1 and type(part := parts[0]) is Channel:
            return [Channel(part.qubits, part.matrix, source)]
        return [replace(part, source=source) for part in parts]
