"""Circuits that are shallow in some sense: one layer of commuting gates, or little entanglement."""

from functools import partial, reduce

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, Pauli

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
    """By a matrix product state that drops only rounding. For gates on runs of neighbours, and no
    noise. Aer's gives wrong values on wide ladders of Toffoli gates."""
    sites, centre = [np.array([1, 0j]).reshape(1, 2, 1)] * e.size, 0  # [left, bit, right]
    for each in e.circuit.data:
        qubits = [e.circuit.find_bit(qubit).index for qubit in each.qubits]
        low, width = min(qubits), max(qubits) - min(qubits) + 1
        span = QuantumCircuit(width)
        span.append(each.operation, [width - 1 - (qubit - low) for qubit in qubits])
        # All the sites between the centre and the gate are cut anew, which moves the centre there.
        while width > 1 and centre != low:
            first = centre - (centre > low)
            pair = np.tensordot(sites[first], sites[first + 1], 1)
            sites[first : first + 2] = _split(pair, leftward=centre > low)
            centre += 1 if centre < low else -1
        block = reduce(partial(np.tensordot, axes=1), sites[low : low + width])
        flat = block.reshape(len(block), 2**width, -1)
        block = (Operator(span).data @ flat).reshape(block.shape)
        for site in range(low + width - 1, low, -1):
            block, sites[site] = _split(block, leftward=True)
        sites[low] = block
    values = []
    for letters, qubits in strings:
        acting, left = dict(zip(qubits, letters, strict=True)), np.ones((1, 1))
        for qubit, site in enumerate(sites):
            ket = np.tensordot(left, Pauli(acting.get(qubit, "I")).to_matrix() @ site, 1)
            left = np.tensordot(site.conj(), ket, ([0, 1], [0, 1]))
        values.append(left.item().real)
    return values


def _split(block: np.ndarray, *, leftward: bool) -> list[np.ndarray]:
    """Cuts off the last site. The singular values go to the left or to the right."""
    u, s, v = np.linalg.svd(block.reshape(-1, 2 * block.shape[-1]), full_matrices=False)
    keep = s > 1e-11
    u, s, v = u[:, keep], s[keep], v[keep]
    u, v = (u * s, v) if leftward else (u, s[:, None] * v)
    return [u.reshape(*block.shape[:-2], -1), v.reshape(-1, 2, block.shape[-1])]
