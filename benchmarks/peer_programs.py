"""The peers' side of each workload. It runs in the peers' own environment, without this package.

Each function builds the Qiskit objects and returns the job to time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector

Job = Callable[[], Any]


def _circuit(qubits: int, gates: list, observable: list) -> tuple[QuantumCircuit, SparsePauliOp]:
    circuit = QuantumCircuit(qubits)
    for name, angle, targets in gates:
        getattr(circuit, name)(angle, *targets)
    return circuit, SparsePauliOp.from_sparse_list(observable, qubits)


def ppvm(cutoff: float, depolarizing: float, **problem: Any) -> Job:
    from ppvm import PauliSum

    circuit, observable = _circuit(**problem)

    def job() -> float:
        terms = [(label[::-1], weight.real) for label, weight in observable.to_list()]
        state = PauliSum.new(circuit.num_qubits, terms, min_abs_coeff=cutoff)
        for gate in reversed(circuit.data):
            targets = [circuit.find_bit(qubit).index for qubit in gate.qubits]
            if gate.name == "rzz":  # its p is the chance of one of the 15 errors
                state.depolarize2(*targets, p=depolarizing * 15 / 16, truncate=False)
            getattr(state, gate.name)(*targets, theta=gate.params[0])
        return state.overlap_with_zero()

    return job


def monoprop(cutoff: float, **problem: Any) -> Job:
    from monoprop import PauliPropagator, from_qiskit_circuit, from_qiskit_operator

    circuit, observable = _circuit(**problem)

    def job() -> float:
        propagator = PauliPropagator(
            from_qiskit_operator(observable), [], cutoff=circuit.num_qubits, lower_atol=cutoff
        )
        propagator.propagate(from_qiskit_circuit(circuit, []))
        return propagator.expectation_value()

    return job


def qutip(
    qubits: int,
    hamiltonian: list,
    rate: float,
    times: list,
    site: int,
    field: list | None = None,
    frequency: float = 0.0,
    is_steady: bool = False,
    **options: Any,
) -> Job:
    """The `field` is multiplied by cos(frequency · t)."""
    import qutip

    parts = [SparsePauliOp.from_sparse_list(each, qubits) for each in (hamiltonian, field) if each]

    def job() -> list[float]:
        dims = [2] * qubits

        def on(single: Any, qubit: int) -> Any:
            return qutip.expand_operator(single, dims, qubits - 1 - qubit)

        singles = [qutip.sigmaz(), qutip.destroy(2)]
        jumps = [np.sqrt(rate) * on(jump, qubit) for qubit in range(qubits) for jump in singles]
        constant, *others = (qutip.Qobj(h.to_matrix(sparse=True), dims=[dims, dims]) for h in parts)
        observable = on(qutip.sigmaz(), site)
        if is_steady:
            state = qutip.steadystate(sum(others, constant), jumps, **options)
            return [qutip.expect(observable, state)]
        driven = [[each, lambda t: np.cos(frequency * t)] for each in others]
        result = qutip.mesolve(
            [constant, *driven] if driven else constant,
            qutip.basis(dims, [0] * qubits),
            times,
            jumps,
            e_ops=[observable],
            options=options,
        )
        return list(result.expect[0])

    return job


def ppvm_lindblad(
    qubits: int, hamiltonian: list, rate: float, times: list, site: int, cutoff: float, steps: int
) -> Job:
    from ppvm.lindblad import Lindbladian

    operator = SparsePauliOp.from_sparse_list(hamiltonian, qubits)

    def on(letter: str, qubit: int) -> str:
        return "I" * qubit + letter + "I" * (qubits - 1 - qubit)

    def job() -> list[float]:
        jumps: list = [(on("Z", qubit), rate) for qubit in range(qubits)]
        jumps += [([(on("X", q), 0.5), (on("Y", q), 0.5j)], rate) for q in range(qubits)]
        terms = [(label[::-1], weight.real) for label, weight in operator.to_list()]
        model = Lindbladian(qubits, terms, jumps)
        basis, weights = np.zeros((1, qubits), dtype=np.uint8), np.ones(1)
        basis[0, site] = 2  # its code for Z; X and Y are odd
        values = [1.0]
        for interval in np.diff(times):
            for _ in range(steps):
                basis, weights = model.pc_step_arr(basis, weights, interval / steps, 10**7, cutoff)
            values.append(float(weights[~(basis & 1).any(axis=1)].sum()))
        return values

    return job


def ppvm_bell_pairs(qubits: int, hamiltonian: list, jumps: list, time: float) -> Job:
    """XX on qubits 0 and n/2, from a state (|00⟩ + exp(iπ/4) |11⟩)/√2 of each q and q + n/2."""
    from ppvm.lindblad import Lindbladian

    def spelled(letters: str, sites: list[int]) -> str:
        placed = dict(zip(sites, letters, strict=True))
        return "".join(placed.get(qubit, "I") for qubit in range(qubits))

    def job() -> float:
        terms, noise = (
            [(spelled(letters, sites), weight) for letters, sites, weight in part]
            for part in (hamiltonian, jumps)
        )
        model, half, steps = Lindbladian(qubits, terms, noise), qubits // 2, 10
        basis, weights = np.zeros((1, qubits), dtype=np.uint8), np.ones(1)
        basis[0, [0, half]] = 1
        for _ in range(steps):
            basis, weights = model.pc_step_arr(basis, weights, time / steps, 10**7, 1e-6)
        pair = Statevector(np.array([1, 0, 0, np.exp(0.25j * np.pi)]) / np.sqrt(2))
        codes = "IXZY"
        means = np.array([[pair.expectation_value(Pauli(a + b)) for a in codes] for b in codes])
        return float(weights @ means.real[basis[:, :half], basis[:, half:]].prod(axis=1))

    return job
