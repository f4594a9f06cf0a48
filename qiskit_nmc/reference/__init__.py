"""Exact values on a few qubits: Aer's density matrix for gates, and SciPy for evolutions.

This module checks the rest of the package, so it shares no code with the lowering or the engines.
"""

import operator
import pickle
import re
from collections.abc import Iterator, Sequence
from itertools import islice, permutations
from typing import Any

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    BoxOp,
    CircuitInstruction,
    ClassicalRegister,
    Clbit,
    ControlFlowOp,
    ControlledGate,
    ControlModifier,
    ForLoopOp,
    Gate,
    IfElseOp,
    Instruction,
    Measure,
    QuantumCircuit,
)
from qiskit.circuit.classical import expr
from qiskit.circuit.library import (
    Initialize,
    PauliEvolutionGate,
    StatePreparation,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, SparseObservable, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.library import SetDensityMatrix
from qiskit_aer.noise import NoiseModel, QuantumError
from qiskit_aer.primitives import EstimatorV2
from scipy import linalg

from qiskit_nmc.lindblad import LindbladEvolution
from qiskit_nmc.reference.evolutions import propagator

__all__ = ["exact_expectation"]

_MAX_QUBITS = 12
"""For a circuit with an evolution or a condition, whose state passes through Python."""

_PROJECTORS = [np.diag([1.0, 0.0]), np.diag([0.0, 1.0])]
_GENERIC = (Gate, Instruction)
_STANDARD = get_standard_gate_name_mapping().keys()
_MADE_UP_LABEL = re.compile(r"\(XX[+-]YY\)|exp\(-it |R_[IXYZ]|State Preparation")
_AER_RUNS = {
    *AerSimulator(method="density_matrix").configuration().basis_gates,
    *("reset", "kraus", "superop", "quantum_channel", "delay"),
}
_OPERATORS: dict[str, Any] = {
    **dict.fromkeys(("BIT_AND", "LOGIC_AND"), operator.and_),
    **dict.fromkeys(("BIT_OR", "LOGIC_OR"), operator.or_),
    "BIT_XOR": operator.xor,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
}


def exact_expectation(
    circuit: QuantumCircuit, observable: Any, noise_model: NoiseModel | None = None
) -> Any:
    """The exact mean of observables on a few qubits, by code that the estimator does not use.

    Gates run on Aer's density matrix, and evolutions with SciPy's `expm_multiply`. Time and memory
    grow as 4^qubits: with an evolution or a condition, it is practical to about 10 qubits.
    Functions of time are searched for pulses at 131,072 times, and integrated by `solve_ivp`. A
    pulse that fits between two of those times is missed. A steady state takes at most 6 qubits.

    Aer drops each branch of an error whose probability is below 1e-10, so under a device's noise
    model a deep circuit's value can be off by 1e-7.

    Args:
        circuit: A bound circuit of gates and evolutions. Measurements collapse the state, and the
            value is the average over their outcomes.
        observable: One observable, or an array of them.
        noise_model: An Aer `NoiseModel`.

    Returns:
        A float, or an array in the shape of the observables.

    Raises:
        ValueError: A parameter is unbound, an observable does not fit the circuit, an instruction
            is unknown, over 12 qubits meet an evolution or a condition, or the state
            never settles.

    Example:
        >>> from qiskit_nmc import models, reference
        >>> print(reference.exact_expectation(models.bell_pairs(2), ["ZZ", "XX"]).round(4))
        [1.     0.7071]
    """
    if circuit.parameters:
        raise ValueError(f"bind the parameters {[p.name for p in circuit.parameters]} first")
    shape, sums = _read_observables(observable)
    if any(pauli_sum.num_qubits != circuit.num_qubits for pauli_sum in sums):
        raise ValueError(f"the circuit has {circuit.num_qubits} qubits, but an observable has not")
    run = _Run(circuit, noise_model)
    start = [_Branch(QuantumCircuit(circuit.num_qubits), 1.0, {})]
    branches = run.apply(circuit, range(circuit.num_qubits), range(circuit.num_clbits), start)
    values = np.sum([branch.weight * run.measure(branch, sums) for branch in branches], axis=0)
    return values.reshape(shape) if shape else float(values[0])


class _Branch:
    """One history of the classical bits: its probability, and a circuit that leaves its state."""

    def __init__(self, circuit: QuantumCircuit, weight: float, bits: dict[int, int]) -> None:
        self.circuit, self.weight, self.bits = circuit, weight, bits

    @classmethod
    def holding(cls, state: np.ndarray, bits: dict[int, int]) -> "_Branch":
        """The branch of a state whose trace is its probability."""
        weight = np.trace(state).real
        circuit = QuantumCircuit(len(state).bit_length() - 1)
        circuit.append(SetDensityMatrix((state + state.conj().T) / (2 * weight)), circuit.qubits)
        return cls(circuit, weight, bits)

    @property
    def known_state(self) -> np.ndarray | None:
        data = self.circuit.data
        if len(data) == 1 and isinstance(data[0].operation, SetDensityMatrix):
            return np.asarray(data[0].operation.params[0])
        return None


class _Run:
    def __init__(self, circuit: QuantumCircuit, noise_model: NoiseModel | None) -> None:
        self.size = circuit.num_qubits
        self.noise_model = noise_model
        self.options = {"method": "density_matrix", "noise_model": noise_model}
        self.has_conditions = _has_conditions(circuit)

    def apply(
        self,
        circuit: QuantumCircuit,
        qubits: Sequence[int],
        clbits: Sequence[int],
        branches: list[_Branch],
    ) -> list[_Branch]:
        bit_index = dict(zip(circuit.clbits, clbits, strict=True))
        for instruction in circuit.data:
            op = instruction.operation
            on = [qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
            into = [bit_index[clbit] for clbit in instruction.clbits]
            if isinstance(op, LindbladEvolution):
                states = [self.state(branch).ravel() for branch in branches]
                evolve = propagator(op, on, self.size)
                branches = [
                    _Branch.holding(evolve(s).reshape(2**self.size, -1), b.bits)
                    for s, b in zip(states, branches, strict=True)
                ]
                if self.has_error(op):
                    carrier = UnitaryGate(np.eye(2 ** len(on)), label=self.key(op))
                    for branch in branches:
                        branch.circuit.append(carrier, on)
            elif isinstance(op, Measure):
                branches = self.collapse(branches, on[0], into[0])
            elif isinstance(op, IfElseOp):
                sides: dict[bool, list[_Branch]] = {True: [], False: []}
                for branch in branches:
                    values = {bit: branch.bits.get(i, 0) for bit, i in bit_index.items()}
                    sides[bool(_evaluate(op.condition, values))].append(branch)
                for side, body in zip((True, False), op.blocks, strict=False):
                    if sides[side]:
                        sides[side] = self.apply(body, on, into, sides[side])
                branches = sides[True] + sides[False]
            elif isinstance(op, ForLoopOp):
                indices, parameter, body = op.params
                for index in indices:
                    # Qiskit would bind the composite gates in the body's own blocks too.
                    bound = pickle.loads(pickle.dumps(body)).assign_parameters(
                        dict.fromkeys({parameter} - {None}, index), strict=False
                    )
                    branches = self.apply(bound, on, into, branches)
            elif isinstance(op, BoxOp) and not self.has_error(op):
                branches = self.apply(op.body, on, into, branches)
            elif (parts := self.for_aer(op, on)) is not None:
                for branch in branches:
                    for part in parts:
                        branch.circuit.append(*part)
            elif getattr(op, "definition", None) is not None:
                branches = self.apply(op.definition, on, into, branches)
            else:
                raise ValueError(f"exact_expectation cannot simulate the instruction {op.name!r}")
        return branches

    def key(self, op: Instruction) -> str:
        """Of its error. A label that Qiskit has made up yields to the name."""
        keys = self.noise_model.noise_instructions if self.noise_model else []
        is_made_up = op.name not in _AER_RUNS and _MADE_UP_LABEL.match(op.label or "")
        return op.name if is_made_up and op.label not in keys else op.label or op.name

    def has_error(self, op: Instruction) -> bool:
        model = self.noise_model
        return model is not None and self.key(op) in model.noise_instructions

    def for_aer(self, op: Any, on: list[int]) -> list[tuple[Any, list[int]]] | None:
        """The operation in instructions that Aer runs, or None if it must be taken apart."""
        if isinstance(op, Barrier) or not on:
            return []
        if not isinstance(op, Instruction):
            return [(UnitaryGate(_unitary(op), label=op.name), on)]
        if isinstance(op, UnitaryGate):  # Aer misreads a matrix that is a strided view
            return [(UnitaryGate(np.array(op.to_matrix(), order="C"), label=op.label), on)]
        is_custom = _is_custom(op)
        if op.name in _AER_RUNS and not is_custom:
            return [(op, on)]
        # Aer matches errors by label, so a unitary can stand in for a gate that Aer refuses.
        key = self.key(op)
        if isinstance(op, Initialize):
            reset = Kraus([np.outer([1, 0], bra) for bra in np.eye(2)]).to_instruction()
            unitary = Operator(op.definition.data[-1].operation)
            return [*((reset, [qubit]) for qubit in on), (UnitaryGate(unitary, label=key), on)]
        is_whole = (
            (isinstance(op, Gate) and op.name in _STANDARD and not is_custom)
            or isinstance(op, PauliEvolutionGate | StatePreparation)
            or (hasattr(op, "__array__") and getattr(op, "definition", None) is None)
        )
        if is_whole or self.has_error(op) or (_is_generic_control(op) and not _is_faithful(op)):
            return [(UnitaryGate(_unitary(op), label=key), on)]
        return None

    def state(self, branch: _Branch) -> np.ndarray:
        """The branch's density matrix, times its probability."""
        if self.size > _MAX_QUBITS:
            raise ValueError(
                f"exact_expectation holds at most {_MAX_QUBITS} qubits through an evolution "
                f"or a condition, and this circuit has {self.size}"
            )
        state = branch.known_state
        if state is None:
            circuit = branch.circuit.copy()
            circuit.save_density_matrix()
            simulator = AerSimulator(**self.options, enable_truncation=False)
            state = np.asarray(simulator.run(circuit, shots=1).result().data()["density_matrix"])
        return branch.weight * state

    def measure(self, branch: _Branch, sums: list[SparsePauliOp]) -> np.ndarray:
        if (state := branch.known_state) is not None:
            return np.array([DensityMatrix(state).expectation_value(s).real for s in sums])
        # One string at a time, since Aer's estimator drops small coefficients.
        labels = sorted({label for s in sums for label in s.paulis.to_labels()})
        estimator = EstimatorV2(options={"backend_options": self.options})
        evs = estimator.run([(branch.circuit, labels)], precision=0).result()[0].data.evs
        mean = dict(zip(labels, evs, strict=True))
        return np.array([sum(c.real * mean[label] for label, c in s.to_list()) for s in sums])

    def collapse(self, branches: list[_Branch], qubit: int, clbit: int) -> list[_Branch]:
        errors, confusion = self.measurement_errors(qubit)
        for branch in branches:
            for error in [*errors, Kraus(_PROJECTORS)]:
                branch.circuit.append(error, [qubit])
        if not self.has_conditions:
            return branches
        merged: dict[tuple[tuple[int, int], ...], Any] = {}
        for branch in branches:
            state = self.state(branch)
            outcomes = np.arange(len(state)) >> qubit & 1
            for recorded in (0, 1):
                record = tuple(sorted({**branch.bits, clbit: recorded}.items()))
                merged[record] = merged.get(record, 0) + confusion[outcomes, recorded] * state
        return [
            _Branch.holding(state, dict(record))
            for record, state in merged.items()
            if np.trace(state).real > 1e-14
        ]

    def measurement_errors(self, qubit: int) -> tuple[list[Any], np.ndarray]:
        """The errors before a measurement, and its readout matrix [outcome, recorded]."""
        found: dict[str, dict[str, Any]] = {}
        for entry in self.noise_model.to_dict()["errors"] if self.noise_model else ():
            if "measure" in entry["operations"]:
                if "gate_qubits" not in entry:
                    found.setdefault(entry["type"], entry)
                elif [qubit] in map(list, entry["gate_qubits"]):
                    found[entry["type"]] = entry
        errors = [Kraus(QuantumError.from_dict(found["qerror"]))] if "qerror" in found else []
        return errors, np.array(found.get("roerror", {}).get("probabilities", np.eye(2)))


def _is_custom(op: Instruction) -> bool:
    """Whether a user defined it. Aer would go by its name, which may be that of another gate."""
    if type(op) is ControlledGate:
        return _is_custom(op.base_gate)
    module = op.base_class.__module__
    is_known = module.startswith(("qiskit.circuit.", "qiskit_aer.")) and type(op) not in _GENERIC
    if is_known or CircuitInstruction(op).is_standard_gate():
        return False
    # Qiskit's channels are plain instructions with no definition.
    return isinstance(op, Gate) or op.definition is not None


def _is_generic_control(op: Any) -> bool:
    return (
        type(op) is ControlledGate
        and op.num_qubits == op.num_ctrl_qubits + op.base_gate.num_qubits
        and (_is_custom(op.base_gate) or isinstance(op.base_gate, PauliEvolutionGate))
    )


def _is_faithful(gate: ControlledGate) -> bool:
    """Whether its definition is its base gate under control, and no product formula for that."""
    return np.allclose(Operator(gate.definition).data, _unitary(gate), rtol=0, atol=1e-10)


def _unitary(op: Any) -> np.ndarray:
    """The matrix of an operation or a circuit, with each evolution in it as an exponential."""
    if isinstance(op, PauliEvolutionGate):
        terms = op.operator if isinstance(op.operator, list) else [op.operator]
        hamiltonian = sum(_as_pauli_sum(term).to_matrix() for term in terms)
        return linalg.expm(-1j * float(op.time) * hamiltonian)
    if _is_generic_control(op):
        op = AnnotatedOperation(_bound_base(op), ControlModifier(op.num_ctrl_qubits, op.ctrl_state))
    if isinstance(op, AnnotatedOperation):
        return AnnotatedOperation(UnitaryGate(_unitary(op.base_op)), op.modifiers).to_matrix().data
    if isinstance(op, BoxOp):
        return _unitary(op.body)
    if isinstance(op, Instruction) and _is_custom(op) and op.definition is not None:
        return _unitary(op.definition)
    if not isinstance(op, QuantumCircuit):
        return Operator(op).data
    total = Operator(np.exp(1j * float(op.global_phase)) * np.eye(2**op.num_qubits))
    for item in op.data:
        if not isinstance(item.operation, Barrier):
            on = [op.find_bit(qubit).index for qubit in item.qubits]
            matrix = _unitary(item.operation)
            total = total.compose(matrix, on) if on else total * complex(matrix[0, 0])
    return total.data


def _bound_base(gate: ControlledGate) -> Gate:
    """Qiskit binds a controlled gate's definition, and leaves that of its base gate unbound."""
    base = gate.base_gate.copy()
    if base.definition is None or not base.definition.parameters:
        return base
    symbols = list(base.definition.parameters)
    base.params = symbols
    remade = base.control(gate.num_ctrl_qubits, ctrl_state=gate.ctrl_state, annotated=False)
    for values in islice(permutations(gate.params, len(symbols)), 24):
        binding = dict(zip(symbols, values, strict=True))
        if Operator(remade.definition.assign_parameters(binding, strict=False)) == Operator(gate):
            base.definition, base.params = base.definition.assign_parameters(binding), []
            return base
    raise ValueError(f"exact_expectation cannot tell how the base of {gate.name!r} was bound")


def _has_conditions(circuit: QuantumCircuit) -> bool:
    def bodies(op: Any) -> Iterator[QuantumCircuit]:
        if isinstance(op, ControlFlowOp):
            yield from op.blocks
        elif op.num_clbits and op.definition is not None:
            yield op.definition

    return any(
        isinstance(item.operation, IfElseOp) or any(map(_has_conditions, bodies(item.operation)))
        for item in circuit.data
    )


def _evaluate(node: Any, bits: dict[Clbit, int]) -> int:
    if isinstance(node, tuple):
        return _evaluate(node[0], bits) == int(node[1])
    if isinstance(node, Clbit):
        return bits[node]
    if isinstance(node, ClassicalRegister):
        return sum(bits[bit] << i for i, bit in enumerate(node))
    if isinstance(node, expr.Var) and not node.standalone:
        return _evaluate(node.var, bits)
    if isinstance(node, expr.Value):
        return int(node.value)
    if isinstance(node, expr.Index):
        return _evaluate(node.target, bits) >> _evaluate(node.index, bits) & 1
    if isinstance(node, expr.Cast | expr.Unary):
        value, width = _evaluate(node.operand, bits), getattr(node.type, "width", None)
        if isinstance(node, expr.Unary):
            return ~value % 2**width if width else not value
        return value % 2**width if width else bool(value)
    if isinstance(node, expr.Binary) and node.op.name in _OPERATORS:
        return _OPERATORS[node.op.name](_evaluate(node.left, bits), _evaluate(node.right, bits))
    raise ValueError(f"exact_expectation cannot evaluate the condition {node}")


def _as_pauli_sum(op: Any) -> SparsePauliOp:
    if isinstance(op, SparseObservable):
        return SparsePauliOp.from_sparse_observable(op)
    return SparsePauliOp(op)


def _read_observables(observable: Any) -> tuple[tuple[int, ...], list[SparsePauliOp]]:
    if isinstance(observable, SparsePauliOp | SparseObservable):
        pauli_sum = _as_pauli_sum(observable)
        if not np.allclose(pauli_sum.simplify().coeffs.imag, 0):
            raise ValueError("the observable is not Hermitian")
        return (), [pauli_sum]
    array = ObservablesArray.coerce(observable)
    return array.shape, list(map(_as_pauli_sum, array.sparse_observables_array().ravel()))
