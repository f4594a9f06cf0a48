"""The peers' programs that take any circuit. They run in the peers' environment.

Each does its imports, and returns the job to time. `spelling.as_matrices` describes the requests.
"""

from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
from qiskit.quantum_info import Pauli, SparsePauliOp

Job = Callable[[], Any]


def _complex(matrices: list) -> list[np.ndarray]:
    return [np.array(each).view(complex) for each in matrices]


def qsim(
    qubits: int, matrices: list, circuits: list, observables: list, fused: int, count: int
) -> Job:
    """The values of `count` trajectories. With no observables, the bits of as many shots."""
    import cirq
    import qsimcirq

    line, krauses = cirq.LineQubit.range(qubits), _complex(matrices)
    paulis = {"X": cirq.X, "Y": cirq.Y, "Z": cirq.Z}
    kinds = [cirq.KrausChannel(k) if len(k) > 1 else cirq.MatrixGate(k[0]) for k in krauses]

    def converted(gates: list) -> cirq.Circuit:
        return cirq.Circuit(
            cirq.measure(line[at[0]], key=str(kind[0]))
            if isinstance(kind, list)
            else kinds[kind].on(*(line[q] for q in at))
            for kind, at in gates
        )

    def summed(terms: list) -> cirq.PauliSum:
        return cirq.PauliSum.from_pauli_strings(
            [
                cirq.PauliString(
                    {line[q]: paulis[a] for a, q in zip(letters, at, strict=True)}, weight
                )
                for letters, at, weight in terms
            ]
        )

    native = list(map(converted, circuits))

    def job() -> list:
        options = qsimcirq.QSimOptions(
            max_fused_gate_size=fused, cpu_threads=1, denormals_are_zeros=True
        )
        simulator = qsimcirq.QSimSimulator(options, seed=1, circuit_memoization_size=1)
        if not observables:
            bits = simulator.run(native[0], repetitions=count).measurements
            return np.hstack([bits[key] for key in sorted(bits, key=int)]).tolist()
        if set(observables[0][0][0]) == {"0"}:
            found = [simulator.compute_amplitudes(each, [0]) for each in native]
            return (np.abs(found) ** 2).tolist()
        sums, values = list(map(summed, observables)), []
        for circuit in native:
            values.append(
                [simulator.simulate_expectation_values(circuit, sums) for _ in range(count)]
            )
        return np.real(values).swapaxes(0, 1).tolist()

    return job


def _quimb_values(qubits: int, gates: list, observables: list, bond: int) -> list[float]:
    from quimb.tensor import CircuitMPS

    # Of its ways to truncate, that by the Gram matrix is the quickest.
    circuit = CircuitMPS(qubits, max_bond=bond, dtype="complex64", gate_opts={"method": "svd:eig"})
    for matrix, at in gates:
        circuit.apply_gate_raw(matrix, tuple(at))

    def value(letters: str, at: list[int]) -> float:
        matrix = reduce(np.kron, [Pauli(letter).to_matrix() for letter in letters])
        return float(circuit.local_expectation(matrix, tuple(at), normalized=True).real)

    return [sum(w * value(letters, at) for letters, at, w in terms) for terms in observables]


@cache
def _compile_quimb() -> None:
    gate = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 8)).view(complex))[0]
    gates = [(gate, at) for at in ([0, 1], [2, 3], [1, 2], [0, 3])] * 2
    _quimb_values(4, gates, [[("Z", [0], 1), ("ZZ", [1, 2], 1)]], 2)


def quimb(qubits: int, matrices: list, circuits: list, observables: list, bond: int) -> Job:
    """A matrix product state, for one circuit without noise."""
    _compile_quimb()
    krauses = _complex(matrices)
    gates = [(krauses[kind][0], at) for kind, at in circuits[0]]
    return lambda: _quimb_values(qubits, gates, observables, bond)


def qutip_closed(qubits: int, hamiltonian: list, time: float, **options: float) -> Job:
    """The chance that qubit 0 is excited."""
    import qutip

    operator = SparsePauliOp.from_sparse_list(hamiltonian, qubits)

    def job() -> float:
        matrix, start = qutip.Qobj(operator.to_matrix(sparse=True)), qutip.basis(2**qubits, 0)
        result = qutip.sesolve(matrix, start, [0, time], options={"nsteps": 10**6, **options})
        return float(np.sum(np.abs(result.final_state.full()[1::2]) ** 2))

    return job
