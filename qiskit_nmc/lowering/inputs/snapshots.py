"""Copies of circuits and of Aer's errors that no later change to the originals can reach.

Qiskit's own copies do not serve. They share an instruction's operator or error with the original,
and they copy a definition once for each use, which takes exponential time on nested ones.
"""

import copy
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, compress, count, filterfalse, islice, repeat
from operator import attrgetter, getitem, is_, not_
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Annotation, CircuitInstruction, Operation, Reset
from qiskit.circuit.library import PauliGate, get_standard_gate_name_mapping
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
_RESET = Reset()
_WITH_ANGLES = {name for name, gate in get_standard_gate_name_mapping().items() if gate.params}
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
    if state and set(outline.kinds.values()) <= {"barrier", "measure"}:
        memo["copy"] = state, twin
    return twin


def _circuit_state(circuit: QuantumCircuit) -> list[Any] | None:
    """All that tells apart two circuits of standard gates, if this one may be an optimiser's."""
    if not circuit.num_parameters or len(circuit.data) > _MAX_REUSED or circuit.metadata:
        return None
    instructions = instructions_of(circuit)
    return [
        *(circuit.name, circuit.num_vars, circuit.global_phase),
        *(circuit.clbits[:], circuit.cregs[:]),
        *(circuit.qubits[:], column(instructions, "label"), instructions),
    ]


def _compares_exactly(circuit: QuantumCircuit) -> bool:
    """Qiskit takes coefficients within 2e-15 for equal, which matters if they are small."""
    affine = derived(circuit, affine_angles)
    return affine is not None and bool(np.abs(affine.slopes).min(initial=1) > _LEAST_SLOPE)


def bind(circuit: QuantumCircuit, values: Any) -> QuantumCircuit:
    """Qiskit's `assign_parameters` also binds the composite gates in the original's blocks."""
    if not outline_of(circuit).is_flat:
        circuit = _Copier(shared=BaseOperator | EvolutionSynthesis)(circuit)  # it binds no operator
    return circuit.assign_parameters(values)


def _is_flat(circuit: QuantumCircuit) -> bool:
    """Whether Qiskit's own copy is enough. It is for an evolution, as a Lindbladian is fixed."""
    others = filterfalse(CircuitInstruction.is_standard_gate, _data_of(circuit))
    operations = (each.operation for each in others)
    return all(type(op) is LindbladEvolution or kind_of(op) in SELF_CONTAINED for op in operations)


class _Copier:
    """Copies each object once, so that what the original shares, the copy shares."""

    def __init__(self, shared: Any = ()) -> None:
        """Instances of the `shared` classes are not copied."""
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._shared = shared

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
        if isinstance(value, self._shared):
            return value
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
        self._wires = list(map(list, column(error.circuits, "qubits")))
        self._sizes = list(map(len, contents))
        self._instructions = instructions = list(chain.from_iterable(contents))
        # Qiskit holds standard gates and resets by value, and any other operation as an object.
        self._by_value = list(map(CircuitInstruction.is_standard_gate, instructions))
        self._operations: list[Any] = []  # the objects
        self._copies: dict[int, Any] = {}
        self._channels: list[Any] = []  # Kraus instructions, of which a device has dozens alike
        self._others: list[Any] = []  # the other operations that could be changed in place
        self._keys: list[Any] = column(instructions, "name")  # equal ones mean equal operations
        copier, twins = _Copier(), {}
        for place in list(compress(count(), map(not_, self._by_value))):
            operation = instructions[place].operation
            if operation is _RESET:
                self._by_value[place] = True
                continue
            key: Any = id(operation)
            if type(operation) is PauliGate:
                key = "pauli", instructions[place].params[0]
            elif getattr(operation, "mutable", True):
                is_channel = operation.name == "kraus" == kind_of(operation)
                key = ("kraus", *_bytes_of(operation.params)) if is_channel else key
                if key not in twins:
                    twins[key] = copier(operation)
                if id(operation) not in self._copies:
                    (self._channels if is_channel else self._others).append(operation)
                    self._copies[id(operation)] = twins[key]
            self._operations.append(operation)
            self._keys[place] = key
        for place in compress(count(), map(_WITH_ANGLES.__contains__, self._keys)):
            self._keys[place] = (place,)
        self._values, objects = self._split(instructions)
        self._qubits = column(objects, "qubits")
        self._content = self._read_content()

    def _split(self, instructions: list[CircuitInstruction]) -> list[list[CircuitInstruction]]:
        """Those at the places that are held by value, and the others."""
        masks = self._by_value, map(not_, self._by_value)
        return [list(compress(instructions, mask)) for mask in masks]

    def _read_content(self) -> list[Any]:
        operators = column(self._channels, "_params")
        return [*map(len, operators), *_bytes_of(chain(*operators)), *map(_content, self._others)]

    def matches(self, error: QuantumError) -> bool:
        """Whether the error is as it was. No Python code runs for each of its many circuits."""
        contents = _contents(error.circuits)
        if list(map(len, contents)) != self._sizes:
            return False
        values, objects = self._split(list(chain.from_iterable(contents)))
        return (
            values == self._values
            and all(map(is_, map(attrgetter("operation"), objects), self._operations))
            and column(objects, "qubits") == self._qubits
            and list(error.probabilities) == self.probabilities
            and self._read_content() == self._content
        )

    def outcomes(self) -> list[Outcome]:
        """An instruction that recurs on the same qubits is the same pair each time."""
        finders = chain.from_iterable(map(repeat, column(self._wires, "index"), self._sizes))
        places = map(tuple, map(map, finders, column(self._instructions, "qubits")))
        keys = list(zip(self._keys, places, strict=True))
        distinct = dict(zip(keys, self._instructions, strict=True))
        pairs = {key: (self._own(each), key[1]) for key, each in distinct.items()}
        return list(self._by_circuit(map(pairs.__getitem__, keys)))

    def build_circuits(self) -> list[QuantumCircuit]:
        contents = self._by_circuit(map(self._own, self._instructions))
        return [
            QuantumCircuit.from_instructions(instructions, qubits=qubits)
            for qubits, instructions in zip(self._wires, contents, strict=True)
        ]

    def _by_circuit(self, items: Iterator[Any]) -> Iterator[list[Any]]:
        """Deals out one item for each instruction."""
        return map(list, map(islice, repeat(items), self._sizes))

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
