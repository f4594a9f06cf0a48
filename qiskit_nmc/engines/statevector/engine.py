"""Chooses a state vector's precision, and hands it to the trajectory driver."""

from functools import partial

import numpy as np

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.faults import FaultProcess
from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.run import TrajectoryRun
from qiskit_nmc.engines.base.trajectories.simulator import Backend
from qiskit_nmc.engines.base.trajectories.state import Flow
from qiskit_nmc.engines.base.trajectories.tally import FIRST_STAGE
from qiskit_nmc.engines.base.trajectories.tree import StateTree
from qiskit_nmc.engines.base.trajectories.unravel import Unravelling
from qiskit_nmc.engines.statevector import costs
from qiskit_nmc.engines.statevector.evolution import evolution_seconds, work_vectors
from qiskit_nmc.engines.statevector.readout import Readout
from qiskit_nmc.engines.statevector.state import StateMaker
from qiskit_nmc.engines.statevector.vector import Format
from qiskit_nmc.errors import OverMemory
from qiskit_nmc.program import Observables, Program, Slot
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.program.series import group_points
from qiskit_nmc.runtime.control import Control

_MAX_QUBITS = 48

_CHEAP_SECONDS = 1.0
"""For one point. Below it the precision is double, so that a result without noise is exact."""

_RARE_CHANCE = 0.1
"""With a likelier fault, the sampling error far exceeds the rounding of single precision."""

_ROUNDING_SHARE = 1 / 8
"""Of the precision. Single precision must be sure to stay within it."""

_ROUNDINGS_A_RADIAN = 4

_TILE_BYTES, _GATE_BYTES = 2**20, 512
"""For each thread, and for each gate of a plan."""


def prepare(problem: Problem, settings: Settings, control: Control) -> TrajectoryRun:
    return TrajectoryRun.of(problem, settings, partial(_backend, settings))


def check_memory(form: Format, needed: int, max_memory: int) -> None:
    """Raises `OverMemory` if so many bytes do not fit."""
    if needed > max_memory or form.num_qubits > _MAX_QUBITS:
        size = f"{needed / 1e9:.3g} GB" if form.num_qubits < 64 else f"2^{form.num_qubits} entries"
        raise OverMemory(
            f"A state vector of {form.num_qubits} qubits needs {size} in "
            f"{'double' if form.is_double else 'single'} precision, and does not fit in "
            f"max_memory={max_memory}."
        )


def widest_matrix(table: GateTable) -> int:
    """The most targets of any."""
    targets = np.append(0, np.cumsum(table.sites % 4 == 0))
    return int(np.diff(targets[table.starts]).max(initial=0))


def workspace(form: Format, table: GateTable, threads: int) -> int:
    """About the most bytes that applying the gates takes, beside the vector."""
    tiles = min(4 * form.bytes, threads * _TILE_BYTES << max(form.widest - 8, 0))
    return tiles + len(table.angles) * _GATE_BYTES + table.entries.nbytes // 2


class _Plan:
    """What a program costs, whatever its sweep and the settings."""

    def __init__(self, program: Program, observables: Observables) -> None:
        unravelling, size = program.derived(Unravelling, False), program.num_qubits
        self.format = Format(size, True, widest_matrix(unravelling.table))
        self.is_unitary = all(site.split.kraus is None for site in unravelling.sites)
        strings = [each for each in observables.paulis if each.qubits]
        readout = Readout(strings, size, self.is_unitary)
        gates = costs.of_gates(self.format, unravelling.table, unravelling.steps, readout)
        self.running = costs.total(gates, costs.of_stops(size, len(unravelling.certain_stops)))
        self.reading = costs.of_readout(readout)


class Trajectory:
    """What one trajectory costs, with reading these observables. `format` has double precision."""

    def __init__(self, program: Program, observables: Observables, process: FaultProcess) -> None:
        plan, self._table = program.derived(_Plan, observables), process.unravelling.table
        self.format, self.is_unitary = plan.format, plan.is_unitary
        self._flows = [
            (flow, np.abs(program.sweep[:, time.column]).max() if isinstance(time, Slot) else time)
            for flow, time in process.unravelling.flows
        ]
        # A Pauli fault is only one more gate, and `evolution_seconds` counts the jumps.
        stops = process.expected_faults * (0.2 if plan.is_unitary else 1)
        faults = costs.of_stops(program.num_qubits, stops)
        self._cost = costs.total(plan.running, faults, *[plan.reading] * len(process.series.times))
        self.roundings = self._cost.roundings + sum(_roundings(*each) for each in self._flows)

    def seconds(self, form: Format) -> float:
        size, is_double = form.num_qubits, form.is_double
        evolving = sum(evolution_seconds(*each, size, is_double) for each in self._flows)
        return self._cost.seconds(form) + evolving

    def bytes(self, form: Format, threads: int) -> int:
        vectors = 1 + max((work_vectors(flow) for flow, _ in self._flows), default=0)
        return int(vectors * form.bytes) + workspace(form, self._table, threads)


def _backend(settings: Settings, problem: Problem) -> Backend:
    program = problem.program
    least = Format(program.num_qubits, is_double=not settings.precision)
    check_memory(least, least.bytes, settings.max_memory)
    process = FaultProcess(program.derived(Unravelling, False), group_points(program).series(0))
    trajectory = Trajectory(program, problem.observables, process)
    seconds, needed = trajectory.seconds, partial(trajectory.bytes, threads=settings.threads)
    form, single = trajectory.format, trajectory.format._replace(is_double=False)
    rounding = 2 * single.distance(trajectory.roundings) * problem.observables.norms.max()
    if rounding <= _ROUNDING_SHARE * settings.precision and not (
        _prefers_double(seconds(form), process) and needed(form) <= settings.max_memory
    ):
        form = single
    check_memory(form, needed(form), settings.max_memory)
    maker = StateMaker(form, settings.max_memory - form.bytes, trajectory.is_unitary)
    variant = "double" if form.is_double else "single"
    return Backend("statevector", partial(StateTree, maker), seconds(form), needed(form), variant)


def _roundings(flow: Flow, duration: float) -> float:
    """An evolution takes a few products with its Hamiltonian for each radian."""
    rate = sum(np.abs(terms.weights).sum() * (f.peak if f else 1) for terms, f in flow.parts)
    return float(_ROUNDINGS_A_RADIAN * rate * abs(duration))


def _prefers_double(seconds: float, process: FaultProcess) -> bool:
    """If single precision would do. `seconds` are those of one trajectory in double."""
    if not process.fault_chance:
        # Only double precision can tell that an outcome is certain, which saves sampling it.
        return seconds <= _CHEAP_SECONDS or bool(process.unravelling.collapses)
    return process.fault_chance < _RARE_CHANCE and FIRST_STAGE * seconds <= _CHEAP_SECONDS
