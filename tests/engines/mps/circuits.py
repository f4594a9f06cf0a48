"""Circuits for the matrix product state, with answers that share no code with it."""

from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

from qiskit_nmc import NMCEstimator
from qiskit_nmc.engines.mps import MpsRun
from tests.engines.base.test_trajectories import solve as solve_with
from tests.lowering.helpers import lower


def string(label, qubits, size):
    return SparsePauliOp.from_sparse_list([(label, qubits, 1)], size)


def solve(pub, noise=None, control=None, **changes):
    """By this engine alone, on the gates as they are written."""
    problem = lower(pub, noise)
    return solve_with(problem, MpsRun, control, **{"method": "mps"} | changes)


def estimate(pub, noise=None, **keywords):
    return NMCEstimator(noise, **{"method": "mps", "seed": 1} | keywords).run([pub]).result()[0]


def kicked_top(size, steps, twist, kick, tilt=0.7):
    """Layers of rzz on all pairs and of rx. The state stays in the space of one large spin."""
    circuit, heights = QuantumCircuit(size), size / 2 - np.arange(size + 1)
    ladder = np.diag(np.sqrt(np.arange(1, size + 1) * np.arange(size, 0, -1)), 1)
    circuit.ry(tilt, range(size))
    state = expm(tilt * (ladder.T - ladder) / 2)[:, 0]
    for _ in range(steps):
        for pair in combinations(range(size), 2):
            circuit.rzz(twist / size, *pair)
        circuit.rx(kick, range(size))
        state = np.exp(-1j * twist / size * heights**2) * state
        state = expm(-0.5j * kick * (ladder + ladder.T)) @ state
    return (circuit, string("Z", [size // 3], size)), 2 / size * heights @ np.abs(state) ** 2


def hopping(size, filled, angles, site):
    """Free fermions on a chain, with a layer of hops on alternate links for each row of angles."""
    circuit, orbitals = QuantumCircuit(size), np.eye(size, dtype=complex)[:, list(filled)]
    circuit.x(list(filled))
    for layer, row in enumerate(angles):
        for low in range(layer % 2, size - 1, 2):
            angle = np.broadcast_to(row, size)[low]
            circuit.rxx(angle, low, low + 1)
            circuit.ryy(angle, low, low + 1)
            hop = expm(-1j * angle * np.array([[0, 1], [1, 0]]))
            orbitals[low : low + 2] = hop @ orbitals[low : low + 2]
    return (circuit, string("Z", [site], size)), 1 - 2 * np.sum(np.abs(orbitals[site]) ** 2)
