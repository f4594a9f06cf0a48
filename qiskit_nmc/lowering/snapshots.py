"""Copies of circuits and of Aer's errors that no later change to the originals can reach.

Qiskit's own copies do not serve. They share an instruction's operator or error with the original,
and they copy a definition once for each use, which takes exponential time on nested ones.
"""

import copy
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import chain, filterfalse
from operator import attrgetter
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Annotation, CircuitInstruction, Operation
from qiskit.circuit.library import PauliGate
from qiskit.quantum_info import SparseObservable
from qiskit.quantum_info.operators.base_operator import BaseOperator
from qiskit.quantum_info.states.quantum_state import QuantumState
from qiskit.synthesis import EvolutionSynthesis
from qiskit_aer.noise import PauliError, PauliLindbladError, QuantumError
from qiskit_aer.noise.errors.base_quantum_error import QuantumChannelInstruction

from qiskit_nmc.lowering.kinds import kind_of
from qiskit_nmc.lowering.limits import MAX_NESTING
from qiskit_nmc.lowering.memo import Memo

Outcome = list[tuple[CircuitInstruction, tuple[int, ...]]]
"""One of an error's circuits: its instructions, each with the indices of its qubits."""

_SELF_CONTAINED = ("barrier", "delay", "measure", "reset")
_ATOMS = {bool, complex, float, int, str, type(None)}
_LATEST = Memo()
_data_of: Callable[[QuantumCircuit], Any] = attrgetter("_data")  # `data` wraps this, at a cost


def copy_circuit(circuit: QuantumCircuit) -> QuantumCircuit:
    return _Copier()(circuit)


def bind(circuit: QuantumCircuit, values: Any) -> QuantumCircuit:
    """Qiskit's `assign_parameters` also binds the composite gates in the original's blocks."""
    return (circuit if _is_flat(circuit) else copy_circuit(circuit)).assign_parameters(values)


def _is_flat(circuit: QuantumCircuit) -> bool:
    """Whether no instruction refers to anything that can change."""
    others = filterfalse(CircuitInstruction.is_standard_gate, _data_of(circuit))
    return all(kind_of(each.operation) in _SELF_CONTAINED for each in others)


class _Copier:
    """Copies each object once, so that what the original shares, the copy shares."""

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any, depth: int = 0) -> Any:
        if type(value) in _ATOMS or depth > MAX_NESTING + 1:  # the lowering refuses such depth
            return value
        if id(value) not in self._copies:
            self._copies[id(value)] = value, self._copy(value, depth)
        return self._copies[id(value)][1]

    def _copy(self, value: Any, depth: int) -> Any:
        if type(value) in (list, tuple):
            return type(value)([self(each, depth) for each in value])
        if type(value) is dict:
            return {key: self(each, depth + 1) for key, each in value.items()}
        if isinstance(value, np.ndarray | SparseObservable):
            return value.copy()
        if isinstance(value, QuantumCircuit):
            return self._circuit(value, depth)
        if isinstance(value, Annotation | BaseOperator | QuantumState | EvolutionSynthesis):
            return copy.deepcopy(value)
        if isinstance(value, QuantumChannelInstruction):
            twin = copy.copy(value)
            twin._quantum_error, twin._definition = snapshot_error(value._quantum_error), None
            return twin
        if isinstance(value, Operation) and getattr(value, "mutable", True):
            twin = copy.copy(value)
            fields = getattr(twin, "__dict__", {})
            for name, each in fields.items():
                fields[name] = self(each, depth)
            return twin
        return value

    def _circuit(self, circuit: QuantumCircuit, depth: int) -> QuantumCircuit:
        data = circuit.data  # a `BlueprintCircuit` builds itself here
        if _is_flat(circuit):
            return circuit.copy()
        twin = circuit.copy_empty_like()
        for each in data:
            if not each.is_standard_gate():
                each = each.replace(self(each.operation, depth + 1))
            twin._append(each)
        return twin


class QuantumErrorSnapshot(QuantumError):
    """Holds the instructions of an error's circuits. Copying the circuits would take far longer."""

    def __init__(self, error: QuantumError) -> None:
        self.__dict__.update({key: each for key, each in vars(error).items() if key != "_circs"})
        self._probs = list(error.probabilities)
        self._parts = [(each.qubits[:], _data_of(each)[:]) for each in error.circuits]
        self._copies: dict[int, Any] = {}
        self.originals: list[Any] = []
        """The operations that could be changed in place."""
        copier = _Copier()
        for _, instructions in self._parts:
            for each in filterfalse(CircuitInstruction.is_standard_gate, instructions):
                if type(operation := each.operation) is PauliGate or id(operation) in self._copies:
                    continue
                self._copies[id(operation)] = copier(operation)
                self.originals.append(operation)

    def outcomes(self) -> list[Outcome]:
        return [
            [(self._own(each), tuple(map(qubits.index, each.qubits))) for each in instructions]
            for qubits, instructions in self._parts
        ]

    @cached_property
    def _circs(self) -> list[QuantumCircuit]:
        return [
            QuantumCircuit.from_instructions(map(self._own, instructions), qubits=qubits)
            for qubits, instructions in self._parts
        ]

    def _own(self, instruction: CircuitInstruction) -> CircuitInstruction:
        if instruction.is_standard_gate():
            return instruction
        twin = self._copies.get(id(instruction.operation))
        return instruction if twin is None else instruction.replace(twin)

    def __reduce__(self) -> tuple[Any, ...]:
        return QuantumError, (list(zip(self.circuits, self.probabilities, strict=True)),)


def snapshot_error(error: Any) -> Any:
    """A copy of one of Aer's errors, which is the same object while the error is unchanged."""
    memo = _LATEST(error)
    if memo:
        twin = memo["snapshot"]
        if twin is None:
            return error  # it is a snapshot itself
        if memo["state"] == _state(error, twin):
            return twin
    if isinstance(error, QuantumError):
        twin = QuantumErrorSnapshot(error)
    elif isinstance(error, PauliError | PauliLindbladError):
        twin = copy.deepcopy(error)
    else:
        return error  # one of our own, which cannot change, or one that the lowering refuses
    _LATEST(twin)["snapshot"] = None
    memo.update(snapshot=twin, state=_state(error, twin))
    return twin


def _state(error: Any, snapshot: Any) -> list[Any]:
    """What may be changed in place, in a form that is quick to compare at every run."""
    if type(snapshot) is not QuantumErrorSnapshot:
        is_rates = isinstance(error, PauliLindbladError)
        paulis = error.generators if is_rates else error.paulis
        weights = error.rates if is_rates else error.probabilities
        return [each.tobytes() for each in (weights, paulis.x, paulis.z)]
    stores = list(map(_data_of, error.circuits))
    sizes = list(map(len, stores))
    instructions = _instructions(chain.from_iterable(stores))
    return [list(error.probabilities), sizes, instructions, *map(_content, snapshot.originals)]


def _instructions(instructions: Iterable[CircuitInstruction]) -> list[Any]:
    return [
        (each.name, each.qubits, each.params if each.is_standard_gate() else id(each.operation))
        for each in instructions
    ]


def _content(operation: Any) -> Any:
    """What may be changed in place in an operation that is no standard gate."""
    if type(operation) is QuantumChannelInstruction:
        return id(snapshot := snapshot_error(operation._quantum_error)), snapshot
    params = getattr(operation, "_params", ())
    content = [each.tobytes() if type(each) is np.ndarray else each for each in params]
    if (body := getattr(operation, "_definition", None)) is not None:
        content += _instructions(body.data)
        content += [_content(each.operation) for each in body.data if not each.is_standard_gate()]
    return content
