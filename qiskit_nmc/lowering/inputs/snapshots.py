"""Copies of circuits and of Aer's errors that no later change to the originals can reach.

Qiskit's own copies do not serve. They share an instruction's operator or error with the original,
and they copy a definition once for each use, which takes exponential time on nested ones.
"""

import copy
from collections.abc import Callable, Iterable
from itertools import chain, filterfalse, repeat
from operator import attrgetter, getitem, is_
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

from qiskit_nmc.lindblad import LindbladEvolution
from qiskit_nmc.lowering.inputs.aer_fields import LazyError, error_of, with_error
from qiskit_nmc.lowering.inputs.angles import affine_angles
from qiskit_nmc.lowering.inputs.kinds import kind_of
from qiskit_nmc.lowering.inputs.limits import MAX_NESTING
from qiskit_nmc.lowering.inputs.memo import Memo
from qiskit_nmc.lowering.inputs.outlines import (
    SELF_CONTAINED,
    column,
    derived,
    instructions_of,
    keep_outline,
    outline_of,
)

Outcome = list[tuple[CircuitInstruction, tuple[int, ...]]]
"""One of an error's circuits: its instructions, each with the indices of its qubits."""

_ATOMS = {bool, complex, float, int, str, type(None)}
_MAX_REUSED, _LEAST_SLOPE = 2000, 1e-4
_LATEST = Memo()  # the last copy of each of the user's objects
_OWN = "_nmc_kept"
_data_of: Callable[[QuantumCircuit], Any] = attrgetter("_data")  # `data` wraps this, at a cost


def copy_circuit(circuit: QuantumCircuit) -> QuantumCircuit:
    """A copy that must never be changed, as what is derived from it is kept.

    An optimiser's small circuit comes back unchanged, and then gets the same copy.
    """
    state, memo = _circuit_state(circuit), _LATEST(circuit)
    known, twin = memo.get("copy", (None, None))
    if state and state == known and derived(twin, _compares_exactly):
        return twin
    outline = outline_of(circuit)
    twin = circuit.copy() if outline.is_flat else _Copier()(circuit)
    keep_outline(twin, outline)
    if state and set(outline.kinds.values()) <= {"barrier"}:
        memo["copy"] = state, twin
    return twin


def _circuit_state(circuit: QuantumCircuit) -> list[Any] | None:
    """All that tells apart two circuits of standard gates, if this one may be an optimiser's."""
    if not circuit.num_parameters or len(circuit.data) > _MAX_REUSED or circuit.metadata:
        return None
    instructions = instructions_of(circuit)
    return [
        *(circuit.name, circuit.num_clbits, circuit.num_vars, circuit.global_phase),
        *(circuit.qubits[:], column(instructions, "label"), instructions),
    ]


def _compares_exactly(circuit: QuantumCircuit) -> bool:
    """Qiskit takes coefficients within 2e-15 for equal, which matters if they are small."""
    affine = derived(circuit, affine_angles)
    return affine is not None and bool(np.abs(affine.slopes).min(initial=1) > _LEAST_SLOPE)


def bind(circuit: QuantumCircuit, values: Any) -> QuantumCircuit:
    """Qiskit's `assign_parameters` also binds the composite gates in the original's blocks."""
    is_flat = outline_of(circuit).is_flat
    return (circuit if is_flat else _Copier()(circuit)).assign_parameters(values)


def _is_flat(circuit: QuantumCircuit) -> bool:
    """Whether Qiskit's own copy is enough. It is for an evolution, as a Lindbladian is fixed."""
    others = filterfalse(CircuitInstruction.is_standard_gate, _data_of(circuit))
    operations = (each.operation for each in others)
    return all(type(op) is LindbladEvolution or kind_of(op) in SELF_CONTAINED for op in operations)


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
            return with_error(value, snapshot_error(error_of(value)))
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


class QuantumErrorSnapshot(LazyError):
    """Holds the instructions of an error's circuits. Copying the circuits would take far longer."""

    def __init__(self, error: QuantumError) -> None:
        super().__init__(error)
        contents = _contents(error.circuits)
        self._parts = list(zip(map(list, column(error.circuits, "qubits")), contents, strict=True))
        self._sizes = list(map(len, contents))
        instructions = list(chain.from_iterable(contents))
        self._qubits = _qubits_of(instructions)
        self._operations = column(instructions, "operation")
        self._by_value: dict[int, Any] = {}  # by place: these may be new objects at each look
        self._copies: dict[int, Any] = {}
        self._channels: list[Any] = []  # Kraus instructions, of which a device has dozens alike
        self._others: list[Any] = []  # the other operations that could be changed in place
        self._keys: list[Any] = []  # by place: equal keys mean equal operations
        copier, twins = _Copier(), {}
        for place, operation in enumerate(self._operations):
            key: Any = id(operation)
            if type(operation) is PauliGate:
                key = instructions[place].params[0]
            elif instructions[place].is_standard_gate():
                if operation.mutable:
                    key, self._by_value[place] = (place,), _instructions([instructions[place]])
            elif getattr(operation, "mutable", True):
                is_channel = operation.name == "kraus" == kind_of(operation)
                key = ("kraus", *_bytes_of(operation.params)) if is_channel else key
                if key not in twins:
                    twins[key] = copier(operation)
                if id(operation) not in self._copies:
                    (self._channels if is_channel else self._others).append(operation)
                    self._copies[id(operation)] = twins[key]
            self._keys.append(key)
        self._content = self._read_content()

    def _read_content(self) -> list[Any]:
        operators = column(self._channels, "_params")
        return [*map(len, operators), *_bytes_of(chain(*operators)), *map(_content, self._others)]

    def matches(self, error: QuantumError) -> bool:
        """Whether the error is as it was. No Python code runs for each of its many circuits."""
        contents = _contents(error.circuits)
        if list(map(len, contents)) != self._sizes:
            return False
        instructions = list(chain.from_iterable(contents))
        operations = column(instructions, "operation")
        for place, value in self._by_value.items():
            if _instructions([instructions[place]]) == value:
                operations[place] = self._operations[place]
        return (
            all(map(is_, operations, self._operations))
            and _qubits_of(instructions) == self._qubits
            and list(error.probabilities) == self.probabilities
            and self._read_content() == self._content
        )

    def outcomes(self) -> list[Outcome]:
        """An instruction that recurs on the same qubits is the same pair each time."""
        known: dict[Any, tuple[CircuitInstruction, tuple[int, ...]]] = {}
        keys = iter(self._keys)
        outcomes: list[Outcome] = []
        for qubits, instructions in self._parts:
            outcomes.append([])
            for each, key in zip(instructions, keys, strict=False):
                at = tuple(map(qubits.index, each.qubits))
                if (key, at) not in known:
                    known[key, at] = self._own(each), at
                outcomes[-1].append(known[key, at])
        return outcomes

    def build_circuits(self) -> list[QuantumCircuit]:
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
    if _OWN in getattr(error, "__dict__", ()):
        return error
    if isinstance(error, QuantumError):
        memo = _LATEST(error)
        if not (memo and memo["snapshot"].matches(error)):
            memo["snapshot"] = QuantumErrorSnapshot(error)
            kept_with(memo["snapshot"])
        return memo["snapshot"]
    if not isinstance(error, PauliError | PauliLindbladError):
        return error  # one of our own, which cannot change, or one that the lowering refuses
    memo = _LATEST(error)
    is_rates = isinstance(error, PauliLindbladError)
    paulis = error.generators if is_rates else error.paulis
    weights = error.rates if is_rates else error.probabilities
    state = [each.tobytes() for each in (weights, paulis.x, paulis.z)]
    if memo.get("state") != state:
        memo.update(snapshot=copy.deepcopy(error), state=state)
        kept_with(memo["snapshot"])
    return memo["snapshot"]


def kept_with(snapshot: Any) -> dict[str, Any]:
    """What has been computed from an error's snapshot. Having it marks an error as a snapshot."""
    return vars(snapshot).setdefault(_OWN, {})


def _contents(circuits: list[QuantumCircuit]) -> list[list[CircuitInstruction]]:
    return list(map(getitem, map(_data_of, circuits), repeat(slice(None))))


def _bytes_of(arrays: Iterable[Any]) -> Iterable[bytes]:
    return map(np.ndarray.tobytes, map(np.asarray, arrays))


def _qubits_of(instructions: list[CircuitInstruction]) -> list[Any]:
    return list(chain.from_iterable(map(attrgetter("qubits"), instructions)))


def _instructions(instructions: Iterable[CircuitInstruction]) -> list[Any]:
    return [
        (each.name, each.qubits, each.params if each.is_standard_gate() else id(each.operation))
        for each in instructions
    ]


def _content(operation: Any) -> Any:
    """What may be changed in place in an operation that is no standard gate."""
    if type(operation) is QuantumChannelInstruction:
        return id(snapshot := snapshot_error(error_of(operation))), snapshot
    params = getattr(operation, "_params", ())
    content = [each.tobytes() if type(each) is np.ndarray else each for each in params]
    if (body := getattr(operation, "_definition", None)) is not None:
        content += _instructions(body.data)
        content += [_content(each.operation) for each in body.data if not each.is_standard_gate()]
    return content
