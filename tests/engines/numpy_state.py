"""A slow `State` in plain NumPy, on which the trajectory driver is tested by itself."""

import copy
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from qiskit_nmc.engines.base.trajectories.run import TrajectoryRun
from qiskit_nmc.engines.base.trajectories.simulator import Backend
from qiskit_nmc.engines.base.trajectories.state import Reading
from qiskit_nmc.engines.base.trajectories.tree import StateTree
from qiskit_nmc.program import Rotation
from qiskit_nmc.program.paulis import pauli_matrices

PAULIS = pauli_matrices(1)


class NumpyState:
    alive = most_alive = gates_applied = 0

    def __init__(self, table, sums, threads):
        self.table, self.sums, self.size = table, sums, table.num_qubits
        self.vector = np.eye(1, 2**self.size, dtype=complex)[0]
        self._count(1)

    @staticmethod
    def _count(change):
        NumpyState.alive += change
        NumpyState.most_alive = max(NumpyState.most_alive, NumpyState.alive)

    def __del__(self):
        self._count(-1)

    def copy(self):
        self._count(1)
        return copy.copy(self)

    def _front(self, qubits, vector):
        axes = [self.size - 1 - qubit for qubit in reversed(qubits)]
        order = axes + [axis for axis in range(self.size) if axis not in axes]
        return vector.reshape((2,) * self.size).transpose(order).reshape(2 ** len(axes), -1), order

    def _times(self, qubits, matrix, vector):
        rows, order = self._front(qubits, vector)
        return (matrix @ rows).reshape((2,) * self.size).transpose(np.argsort(order)).ravel()

    def _string_times(self, qubits, letters, vector):
        for qubit, letter in zip(qubits, letters, strict=True):
            matrix = PAULIS[letter & 3]
            if letter > 3:
                matrix = (PAULIS[0] + (1 if letter < 8 else -1) * matrix) / 2
            vector = self._times((qubit,), matrix, vector)
        return vector

    def _sum_times(self, operator, vector):
        terms = zip(*operator, strict=True)
        return sum(weight * self._string_times(*string, vector) for string, weight in terms)

    def _become(self, vector):
        self.vector = vector / np.linalg.norm(vector)

    def run(self, steps, control):
        NumpyState.gates_applied += len(steps)
        for step in steps:
            gate, half = self.table.gates[step], self.table.angles[step] / 2
            if isinstance(gate, Rotation):
                turned = self._string_times(gate.qubits, gate.letters, self.vector)
                self.vector = np.cos(half) * self.vector - 1j * np.sin(half) * turned
            else:
                self.apply(*gate, control)

    def density(self, qubits, control):
        rows = self._front(qubits, self.vector)[0]
        return rows @ rows.conj().T

    def apply(self, qubits, matrix, control):
        self._become(self._times(qubits, matrix, self.vector))

    def evolve(self, flow, start, end, control):
        basis = np.eye(len(self.vector), dtype=complex)
        parts = [(np.array([self._sum_times(a, e) for e in basis]).T, f) for a, f in flow.parts]

        def slope(time, vector):
            return -1j * sum(((f(time) if f else 1) * a @ vector for a, f in parts), 0 * vector)

        found = solve_ivp(slope, (start, end), self.vector, "DOP853", rtol=1e-10, atol=1e-11)
        self._become(found.y[:, -1])

    def jump(self, operator, threshold, control):
        image = self._sum_times(operator, self.vector)
        if happens := np.vdot(image, image).real > threshold:
            self._become(image)
        return happens

    def finish(self, steps, control):
        self.run(steps, control)
        images = [self._string_times(*pauli, self.vector) for pauli in self.sums.paulis]
        return Reading(self.sums.weights @ np.array([np.vdot(self.vector, i).real for i in images]))


def prepare(problem, settings, control):
    def backend_for(each):
        size = 16 * 2**each.program.num_qubits
        return Backend("numpy", partial(StateTree, NumpyState), 1e-3, size)

    return TrajectoryRun.of(problem, settings, backend_for)
