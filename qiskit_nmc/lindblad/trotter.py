"""A product formula for a Lindbladian, in instructions that Aer runs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Kraus, Operator, Pauli
from scipy.linalg import expm

from qiskit_nmc.lindblad.operators import PauliSum
from qiskit_nmc.program.channels import choi_of_superoperator, kraus_of
from qiskit_nmc.program.operations import MAX_DENSE_QUBITS


def trotterize(
    num_qubits: int,
    terms: Mapping[tuple[str, tuple[int, ...]], float],
    jumps: Iterable[tuple[Any, tuple[int, ...], float]],
    time: float,
    steps: int,
) -> QuantumCircuit:
    """Strang's splitting, with one exact factor for each set of qubits and each wide string."""
    from qiskit_aer.noise import PauliLindbladError

    half = time / steps / 2
    sweep = QuantumCircuit(num_qubits)
    factors: list[tuple[Any, tuple[int, ...]]] = []
    # Generators act on column-stacked matrices: vec(AρB) = (Bᵀ ⊗ A) vec(ρ).
    generators: dict[tuple[int, ...], Any] = defaultdict(float)
    for (letters, qubits), coefficient in terms.items():
        pauli = Pauli(letters[::-1])
        if len(qubits) > 2:
            factors.append((PauliEvolutionGate(pauli, coefficient * half).definition, qubits))
        elif qubits:
            generators[qubits] += _drift(-1j * coefficient * pauli.to_matrix())
    for operator, qubits, rate in jumps:
        if isinstance(operator, PauliSum):
            if len(support := operator.support) > MAX_DENSE_QUBITS:
                raise ValueError(
                    f"the collective jump on qubits {list(qubits)} has no Trotter circuit, as it "
                    f"spans more than {MAX_DENSE_QUBITS} qubits"
                )
            if not support:
                continue
            operator, qubits = operator.matrix(support), tuple(qubits[i] for i in support)
        elif isinstance(operator, str):
            operator = Pauli(operator[::-1])
            if len(qubits) > 2:
                error = PauliLindbladError([operator], [rate * half])
                factors.append((error.to_instruction(), qubits))
                continue
        a = Operator(operator).data
        generators[qubits] += rate * (np.kron(a.conj(), a) + _drift(-a.conj().T @ a / 2))
    factors += [(_kraus(expm(half * g)), qubits) for qubits, g in generators.items()]

    for factor, qubits in factors + factors[::-1]:
        sweep.compose(factor, qubits, inplace=True)
    circuit = QuantumCircuit(num_qubits)
    for _ in range(steps):
        circuit.compose(sweep, inplace=True, copy=False)
    return circuit


def _drift(k: np.ndarray) -> np.ndarray:
    """The generator ρ → Kρ + ρK†."""
    identity = np.eye(len(k))
    return np.kron(identity, k) + np.kron(k.conj(), identity)


def _kraus(superoperator: np.ndarray) -> Any:
    # Qiskit's own conversion drops weights below 1e-8, which is all the noise of a short step.
    negligible = 1e-14 / math.isqrt(len(superoperator))
    return Kraus(list(kraus_of(choi_of_superoperator(superoperator), negligible))).to_instruction()
