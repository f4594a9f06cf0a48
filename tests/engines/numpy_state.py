"""A slow `State` in plain NumPy, on which the trajectory driver is tested by itself."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from qiskit_nmc.engines.base.trajectories.run import TrajectoryRun
from qiskit_nmc.engines.base.trajectories.simulator import Backend
from qiskit_nmc.engines.base.trajectories.state import Reading
from qiskit_nmc.engines.base.trajectories.tree import StateTree
from qiskit_nmc.program import Rotation
from tests.engines.statevector.twin import Twin


class NumpyState(Twin):
    alive = most_alive = gates_applied = 0

    def __init__(self, table, sums, threads):
        super().__init__(table.num_qubits)
        self.table, self.sums = table, sums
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

    def _sum_times(self, operator, vector):
        terms = zip(*operator, strict=True)
        return sum(weight * self.image(*string, vector) for string, weight in terms)

    def _become(self, vector):
        self.vector = vector / np.linalg.norm(vector)

    def run(self, steps, control):
        NumpyState.gates_applied += len(steps)
        for step in steps:
            gate = self.table.gates[step]
            is_rotation = isinstance(gate, Rotation)
            self.act(replace(gate, angle=self.table.angles[step]) if is_rotation else gate)

    def density(self, qubits, control):
        return super().density(qubits)

    def apply(self, qubits, matrix, control):
        self.act((qubits, matrix))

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
        return Reading(self.sums.weights @ self.values(self.sums.paulis))


def prepare(problem, settings, control):
    def backend_for(each):
        size = 16 * 2**each.program.num_qubits
        return Backend("numpy", partial(StateTree, NumpyState), 1e-3, size)

    return TrajectoryRun.of(problem, settings, backend_for)
