"""Shots from trajectories of a state vector."""

from collections.abc import Callable

from qiskit_nmc.engines.base.sampling import Room
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.faults import FaultProcess
from qiskit_nmc.engines.base.trajectories.sampling import (
    Drawn,
    StateCosts,
    TrajectorySampling,
    quantum_part,
)
from qiskit_nmc.engines.base.trajectories.shot_tree import Histories, ShotTree
from qiskit_nmc.engines.base.trajectories.sums import NO_OBSERVABLES, NO_SUMS
from qiskit_nmc.engines.statevector.engine import Trajectory, check_memory
from qiskit_nmc.engines.statevector.state import StateMaker
from qiskit_nmc.engines.statevector.vector import Format
from qiskit_nmc.program.shots import SampleProblem
from qiskit_nmc.runtime.control import Control

_FREE_DOUBLE_QUBITS = 10
"""Up to here double precision takes no longer than single."""

_SHOT_SECONDS = 6e-8


class VectorSampling(TrajectorySampling):
    """In single precision, unless that could round by more than the problem's tolerance."""

    def __init__(self, problem: SampleProblem, settings: Settings, control: Control) -> None:
        least = Format(quantum_part(problem).num_qubits, is_double=False)
        check_memory(least, least.bytes, settings.max_memory)
        super().__init__(problem, settings)
        trajectory = Trajectory(self.program, NO_OBSERVABLES, self.typical)
        form, single = trajectory.format, trajectory.format._replace(is_double=False)
        # An evolution's series depends on what earlier ones have learnt of the spectrum. Only in
        # double precision is that too little to change a shot.
        prefers_double = self.program.evolutions or form.num_qubits <= _FREE_DOUBLE_QUBITS
        if 2 * single.distance(trajectory.roundings) <= problem.tolerance and not (
            prefers_double and trajectory.bytes(form, 1) <= settings.max_memory
        ):
            form = single
        check_memory(form, trajectory.bytes(form, 1), settings.max_memory)
        self._maker = StateMaker(form, settings.max_memory - form.bytes)
        seconds = trajectory.seconds(form) * bool(form.num_qubits)
        self._costs = StateCosts(seconds, _SHOT_SECONDS, trajectory.bytes(form, 1))

    def costs(self) -> StateCosts:
        return self._costs

    def run_tree(
        self,
        process: FaultProcess,
        histories: Histories,
        room: Room,
        report: Callable[[int], None],
        control: Control,
    ) -> Drawn:
        states = max(room.max_memory // self._costs.state_bytes, 1)
        tree = ShotTree(
            lambda: self._maker(process.table, NO_SUMS, room.threads), process, states, report
        )
        return Drawn(tree.sample(histories, control), {})
