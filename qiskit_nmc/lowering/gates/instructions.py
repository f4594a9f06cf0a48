"""The instructions that carry a matrix, a state or a generator, without their noise."""

from typing import Any

import numpy as np
from qiskit.circuit.library import (
    DiagonalGate,
    HamiltonianGate,
    Initialize,
    PauliEvolutionGate,
    PauliGate,
)
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc.lindblad import LindbladEvolution
from qiskit_nmc.lowering.gates import channels, synthesis
from qiskit_nmc.lowering.gates.definitions import is_controlled_matrix
from qiskit_nmc.lowering.gates.hamiltonians import GateHamiltonian
from qiskit_nmc.lowering.gates.lindblad import lower_lindbladian
from qiskit_nmc.lowering.inputs.kinds import kind_of
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding, Sweep
from qiskit_nmc.program import Channel, Evolution, Generator, Operation, Source
from qiskit_nmc.program.paulis import LETTERS, pauli_matrices

_PAULIS = {LETTERS[a]: channels.from_kraus([pauli_matrices(1)[a]]) for a in (1, 2, 3)}
_MOST_TERMS = 1024
"""A `HamiltonianGate` with more Pauli terms is quicker as one matrix."""


class InstructionReader:
    """Reads an operator once for all the gates of a circuit that hold it."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._hamiltonians: dict[int, tuple[Any, GateHamiltonian | None]] = {}
        self._generators: dict[tuple[int, float], tuple[Any, Generator]] = {}

    def read(self, operation: Any, qubits: tuple[int, ...], source: Source) -> list[Operation]:
        kind, params, sweep = kind_of(operation), getattr(operation, "params", []), self._sweep
        if isinstance(operation, LindbladEvolution):
            time = sweep.time(params[0])
            if np.min(time) < 0:
                raise ValueError(f"its time {np.min(time)} is negative")
            model = operation.lindbladian
            if (key := (id(model), float(np.max(time)))) not in self._generators:
                self._generators[key] = model, lower_lindbladian(model, key[1])
            return [Evolution(qubits, self._generators[key][1], sweep.slot(time), source)]
        if isinstance(operation, PauliEvolutionGate):
            hamiltonian = self._hamiltonian(operation.operator)
            assert hamiltonian is not None
            return hamiltonian.evolve(sweep.evaluate(params[0]), qubits, source, sweep)
        if isinstance(operation, HamiltonianGate):
            synthesis.check_unitary_width(len(qubits))
            if hamiltonian := self._hamiltonian(params[0]):
                return hamiltonian.evolve(sweep.evaluate(params[1]), qubits, source, sweep)
        if isinstance(operation, PauliGate):
            sites = zip(qubits, reversed(params[0]), strict=True)
            return [Channel((q,), _PAULIS[letter], source) for q, letter in sites if letter != "I"]
        if isinstance(operation, DiagonalGate):
            return synthesis.diagonal(_finite(params), qubits, source)
        if isinstance(operation, Initialize):
            return synthesis.initialize(_finite(params), qubits, source)
        if kind == "set_statevector":
            return synthesis.initialize(_finite(params[0]), qubits, source)
        if kind in ("kraus", "superop", "set_density_matrix"):
            matrix = _channel(kind, params)
            if len(matrix) != 4 ** len(qubits):
                raise ValueError(f"its matrices do not fit its {len(qubits)} qubits")
            return [Channel(qubits, matrix, source)]
        return synthesis.unitary(_unitary(operation), qubits, source)

    def _hamiltonian(self, operator: Any) -> GateHamiltonian | None:
        """None for a matrix with too many Pauli terms."""
        if id(operator) not in self._hamiltonians:
            terms, is_dense = operator, False
            if isinstance(operator, np.ndarray):
                terms = SparsePauliOp.from_operator(_finite(operator), atol=1e-15, rtol=1e-15)
                is_dense = len(terms) > _MOST_TERMS
            hamiltonian = None if is_dense else GateHamiltonian(terms)
            self._hamiltonians[id(operator)] = operator, hamiltonian
        return self._hamiltonians[id(operator)][1]


def _channel(kind: str, params: Any) -> np.ndarray:
    if kind == "kraus":
        return channels.from_kraus(params)
    if kind == "superop":
        return channels.from_superoperator(params[0])
    return channels.preparation(_finite(params[0]))


def _unitary(operation: Any) -> np.ndarray:
    if is_controlled_matrix(operation):
        synthesis.check_unitary_width(operation.num_qubits)
        matrix = np.eye(2**operation.num_qubits, dtype=complex)
        every = 2**operation.num_ctrl_qubits
        matrix[every - 1 :: every, every - 1 :: every] = operation.base_gate.to_matrix()
        return matrix
    if not hasattr(operation, "__array__"):
        raise ValueError("it is opaque, with neither a definition nor a matrix")
    if operation.is_parameterized():
        raise NeedsBinding("its matrix needs numbers for its parameters")
    synthesis.check_unitary_width(operation.num_qubits)
    return _finite(operation.to_matrix())


def _finite(numbers: Any) -> np.ndarray:
    array = np.asarray(numbers, dtype=complex)
    if not np.isfinite(array).all():
        raise ValueError("it holds a NaN or infinite number")
    return array
