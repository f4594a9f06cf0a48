"""The peers' side of each workload. It runs in the peers' own environment, without this package.

Reads a JSON request on standard input, and prints the seconds from Qiskit objects to numbers.
"""

import itertools
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp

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


def pauli_prop(cutoff: float, depolarizing: float, max_terms: int, **problem: Any) -> Job:
    from pauli_prop import evolve_through_cliffords, propagate_through_circuit
    from qiskit_aer.noise import PauliLindbladError

    ideal, observable = _circuit(**problem)
    generators = PauliList(["".join(pair) for pair in itertools.product("IXYZ", repeat=2)][1:])
    error = PauliLindbladError(generators, [-np.log1p(-depolarizing) / 16] * 15)
    circuit = ideal.copy_empty_like()
    for gate in ideal.data:
        if gate.name != "rzz":
            circuit.append(gate)
            continue
        # rzz(-π/2) spelled in Clifford gates, as this peer's guide does.
        circuit.sdg(gate.qubits)
        circuit.cz(*gate.qubits)
        circuit.append(error, gate.qubits)

    def job() -> float:
        clifford, rest = evolve_through_cliffords(circuit)
        evolved, _ = propagate_through_circuit(observable, rest, max_terms, cutoff, "h")
        evolved.paulis = evolved.paulis.evolve(clifford, frame="h")
        return float(evolved.coeffs[~evolved.paulis.x.any(axis=1)].sum().real)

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


def propaq(cutoff: float, **problem: Any) -> Job:
    from propaq.circuits import PauliCircuit
    from propaq.datatypes import PauliTermSum
    from propaq.propagators import PauliPropagator
    from propaq.truncation import TruncationPolicy

    circuit, observable = _circuit(**problem)

    def job() -> float:
        policy = TruncationPolicy(coeff_cutoff=cutoff)
        propagator = PauliPropagator(truncation=policy, n_threads=1, pin_threads=False)
        terms, gates = (
            PauliTermSum.from_sparse_pauli_op(observable),
            PauliCircuit.from_qiskit(circuit),
        )
        return propagator.expectation_value(terms, gates, initial_state=0).expectation_value

    return job


def qutip(qubits: int, hamiltonian: list, rate: float, times: list, site: int) -> Job:
    import qutip

    operator = SparsePauliOp.from_sparse_list(hamiltonian, qubits)

    def job() -> list[float]:
        dims = [2] * qubits

        def on(single: Any, qubit: int) -> Any:
            return qutip.expand_operator(single, dims, qubits - 1 - qubit)

        jumps = [qutip.sigmaz(), qutip.destroy(2)]
        result = qutip.mesolve(
            qutip.Qobj(operator.to_matrix(sparse=True), dims=[dims, dims]),
            qutip.basis(dims, [0] * qubits),
            times,
            [np.sqrt(rate) * on(jump, qubit) for qubit in range(qubits) for jump in jumps],
            e_ops=[on(qutip.sigmaz(), site)],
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


if __name__ == "__main__":
    request = json.load(sys.stdin)
    prepared = globals()[request.pop("peer")](**request)
    start = time.perf_counter()
    answer = prepared()
    print(json.dumps([time.perf_counter() - start, answer]))
