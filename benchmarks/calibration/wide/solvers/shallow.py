"""Circuits that are shallow in some sense: one layer of commuting gates, or little entanglement."""

import numpy as np
from qiskit.quantum_info import DensityMatrix, Operator, Pauli
from qiskit_aer import AerSimulator

from benchmarks.calibration.wide.experiment import Experiment, Solver, Step, String
from benchmarks.calibration.wide.solvers.paulis import rotations


def commuting_layer(tail: int) -> Solver:
    """For gates on single qubits, then `rzz` or `cp` on any pairs, and then `tail` steps of any
    kind, whose light cone has up to about eight qubits. The state of those has a closed form."""

    def solve(e: Experiment, strings: list[String]) -> list[float]:
        steps, couplings = list(e.steps()), np.zeros((e.size, e.size))
        states = np.tile([1, 0j], (e.size, 1))
        for step in steps[:-tail]:
            if len(step.qubits) == 1:
                states[step.qubits] = Operator(step.operation).data @ states[step.qubits]
                continue
            for (letters, qubits), angle in rotations(step):
                if letters == "ZZ":
                    couplings[qubits] += angle
                else:
                    states[qubits[letters.index("Z")], 1] *= np.exp(1j * angle)
        return [_value(states, couplings + couplings.T, steps[-tail:], each) for each in strings]

    return solve


def _value(states: np.ndarray, couplings: np.ndarray, tail: list[Step], string: String) -> float:
    cone, gates = list(string[1]), []
    for step in reversed(tail):
        if set(step.qubits) & set(cone):
            cone += [qubit for qubit in step.qubits if qubit not in cone]
            gates.append(step)
    ones = np.arange(2 ** len(cone))[:, None] >> np.arange(len(cone)) & 1
    fields = (1 - 2 * ones) @ couplings[cone]  # on each qubit, for each basis state of the cone
    energies = (fields[:, cone] * (1 - 2 * ones)).sum(axis=1) / 2
    ket = states[cone, ones].prod(axis=1) * np.exp(-0.5j * energies)
    density = np.outer(ket, ket.conj())
    for other in set(np.flatnonzero(fields.any(axis=0)).tolist()) - set(cone):
        branches = states[other] * np.exp(-0.5j * np.outer(fields[:, other], [1, -1]))
        density *= branches @ branches.T.conj()
    state = DensityMatrix(density)
    for operation, qubits in reversed(gates):
        state = state.evolve(operation, [cone.index(qubit) for qubit in qubits])
    return state.expectation_value(Pauli(string[0][::-1]), list(range(len(string[0])))).real


def little_entanglement(e: Experiment, strings: list[String]) -> list[float]:
    """By Aer's matrix product state, with no limit on its bond. For no noise."""
    circuit = e.circuit.copy()
    for number, (letters, qubits) in enumerate(strings):
        circuit.save_expectation_value(Pauli(letters[::-1]), qubits, label=str(number))
    simulator = AerSimulator(
        method="matrix_product_state",
        matrix_product_state_truncation_threshold=1e-20,
        max_parallel_threads=1,
    )
    found = simulator.run(circuit, shots=1).result().data()
    return [found[str(number)] for number in range(len(strings))]
