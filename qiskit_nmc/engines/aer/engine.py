"""What Aer's trajectories cost, and how they are batched."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc.engines.aer.simulator import AerRequest, AerRunner
from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.labels import by_point
from qiskit_nmc.engines.base.one_step import OneStepRun
from qiskit_nmc.engines.base.protocol import Forecast
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.sampler import (
    FIRST_STAGE,
    RandomOutcomes,
    Readings,
    Sums,
    TrajectorySampler,
    sample_points,
)
from qiskit_nmc.engines.base.trajectories.unravel import KrausGate, Site, Unravelling, is_collapse
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program import Channel, Evolution, PauliMixture
from qiskit_nmc.program.paulis import LETTERS
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

_BATCH_SECONDS = 0.2
_APART_SECONDS = 1.0
_MAX_BATCH = 2048  # Aer seeds a request's circuits 2113 apart, and their shots 1 apart


@dataclass(frozen=True)
class _Cost:
    """A forecast from the problem alone, so that batches depend on neither clock nor threads."""

    seconds: float  # for one trajectory, on one thread
    fault_chance: float
    collapses: bool  # whether there are measurements or resets, whose outcomes may be random

    @classmethod
    def of(cls, problem: Problem) -> "_Cost":
        program = problem.program
        losses: dict[int, float | None] = {}  # None for a collapse
        faults, blocks, collapses = 0.0, program.num_qubits, 0
        partner: dict[int, tuple[int, ...]] = {}
        for op in program.operations:
            if isinstance(op, Channel):
                if id(op.matrix) not in losses:  # a unitary's transfer matrix is orthogonal
                    lost = 1 - float(np.vdot(op.matrix, op.matrix)) / len(op.matrix)
                    losses[id(op.matrix)] = (
                        None if is_collapse(op.matrix) else lost * (lost > 1e-13)
                    )
                if (loss := losses[id(op.matrix)]) is not None:
                    faults += loss
                elif not partner.keys().isdisjoint(op.qubits):  # else it prepares untouched qubits
                    collapses += 1
            elif isinstance(op, PauliMixture):
                faults += sum(op.probabilities)
            if len(op.qubits) == 1:
                partner.setdefault(op.qubits[0], op.qubits)
            elif len(op.qubits) > 2 or any(partner.get(q) != op.qubits for q in op.qubits):
                blocks += 2 * len(op.qubits) - 3
                partner.update(dict.fromkeys(op.qubits, op.qubits))
        terms = np.diff(problem.observables.starts)[problem.columns].sum() / len(program.sweep)
        size = 2.0 ** min(program.num_qubits, 100)
        gate = costs.AER_GATE_SECONDS + costs.AER_GATE_AMPLITUDE_SECONDS * size
        term = costs.AER_TERM_SECONDS + costs.AER_TERM_AMPLITUDE_SECONDS * size
        seconds = costs.AER_TRAJECTORY_SECONDS + (blocks + collapses) * gate + terms * term
        return cls(float(seconds), -math.expm1(-faults), bool(collapses))


def _state_bytes(problem: Problem) -> int:
    return 16 * 2**problem.program.num_qubits


def _check(problem: Problem, settings: Settings) -> None:
    program = problem.program
    if _state_bytes(problem) > settings.max_memory:
        raise OverMemory(
            f"A state vector of {program.num_qubits} qubits does not fit in "
            f"max_memory={settings.max_memory}."
        )
    for operation in program.operations:
        if isinstance(operation, Evolution):
            raise Unsupported(
                f"method='aer' cannot run the continuous evolution {operation.source.name!r} at "
                f"position {operation.source.position}; use method='pauli', or a product formula."
            )


class AerRun:
    """Hopes at first that each measurement and reset has a certain outcome, and so is no noise.
    One trajectory settles that. If the hope fails, a second step samples them."""

    per_observable = False

    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        _check(problem, settings)
        self.parts = partial(by_point, problem)
        twin = problem.for_state_vectors
        # A much wider state would cost more than sampling the outcomes does.
        if _state_bytes(twin) > min(settings.max_memory, 64 * _state_bytes(problem)):
            twin = problem
        self._step = _planned(twin, settings, certain=True)
        self._fallback = partial(_planned, problem, settings, certain=False)

    def forecast(self, budget: float) -> Forecast | None:
        return self._step.forecast(budget)

    def advance(self, control: Control, stake: float) -> float:
        try:
            return self._step.advance(control, stake)
        except RandomOutcomes:
            self._step = self._fallback()
            return 0.0

    def estimate(self) -> Estimate | None:
        return self._step.estimate()


def _planned(problem: Problem, settings: Settings, certain: bool) -> OneStepRun:
    cost, trajectories = _Cost.of(problem), 1.0
    chance = cost.fault_chance if certain or not cost.collapses else 1.0
    if chance and not settings.precision and settings.may_choose:
        raise Unsupported("sampled trajectories cannot reach precision 0")
    if chance and settings.precision:
        weights, starts = problem.observables.weights, problem.observables.starts[:-1]
        wanted = settings.precision / chance
        # A string's value typically varies by 0.2 between trajectories.
        by_spread = 0.04 * np.add.reduceat(weights**2, starts).max() / wanted**2
        by_range = 1.5 * np.add.reduceat(np.abs(weights), starts).max() / wanted
        trajectories = max(FIRST_STAGE, by_spread + by_range)
    each = costs.UNRAVELLED_OPERATION_SECONDS * len(problem.program.operations)
    each += costs.AER_REQUEST_SECONDS + trajectories * cost.seconds
    seconds = len(np.unique(problem.points)) * each
    seconds += costs.AER_PROCESS_SECONDS * (cost.seconds > _APART_SECONDS)
    solve = partial(run, problem, settings, only_if_certain=certain and cost.collapses)
    return OneStepRun(solve, partial(by_point, problem), seconds, settings.precision * bool(chance))


def run(
    problem: Problem, settings: Settings, control: Control, only_if_certain: bool = False
) -> Estimate:
    _check(problem, settings)
    cost = _Cost.of(problem)
    batch = int(np.clip(_BATCH_SECONDS / cost.seconds, 1, _MAX_BATCH))
    splits: dict[int, Site] = {}

    def sampler_of(cells: Indices) -> TrajectorySampler:
        point, sums = int(problem.points[cells[0]]), Sums.of(problem, cells)
        source = Unravelling(problem.program.at(point), splits)
        simulate = _Reader(sums, problem, settings, simulator)
        return TrajectorySampler(source, sums, simulate, [settings.seed, point], batch)

    with closing(AerRunner(apart=cost.seconds > _APART_SECONDS)) as simulator:
        samples = sample_points(problem, settings, control, "aer", sampler_of, only_if_certain)
    return Estimate(
        samples.values,
        samples.stds,
        "aer",
        "statistical" if samples.stds.any() else "exact",
        samples.finished,
        advice=(
            f"{samples.trajectories} trajectories fitted in the time, at about "
            f"{cost.seconds:.2g} s each on one thread. Raise max_seconds or threads, or ask for "
            "less precision."
        ),
        details={"shots": samples.trajectories},
    )


class _Reader:
    """The `Simulator` of some cells' observables."""

    def __init__(self, sums: Sums, problem: Problem, settings: Settings, runner: AerRunner) -> None:
        self._size, self._threads, self._runner = (
            problem.program.num_qubits,
            settings.threads,
            runner,
        )
        self._states = max(1, min(settings.threads, settings.max_memory // _state_bytes(problem)))
        labels = [("".join(LETTERS[a] for a in letters), qubits) for qubits, letters in sums.paulis]
        weights, self._observables = sums.weights, []
        for span in map(slice, weights.indptr, weights.indptr[1:]):
            terms = zip(weights.indices[span], weights.data[span], strict=True)
            self._observables.append(
                SparsePauliOp.from_sparse_list([(*labels[t], w) for t, w in terms], self._size)
            )

    def __call__(
        self, circuits: Sequence[list[KrausGate]], shots: int, seed: int, control: Control
    ) -> Readings:
        return self._read(circuits, shots, seed, control, judge=False)[0]

    def judge(
        self, circuit: list[KrausGate], seed: int, control: Control
    ) -> tuple[Readings, float]:
        return self._read([circuit], 1, seed, control, judge=True)

    def _read(
        self,
        circuits: Sequence[list[KrausGate]],
        shots: int,
        seed: int,
        control: Control,
        judge: bool,
    ) -> tuple[Readings, float]:
        options = {
            "seed_simulator": seed,
            "max_parallel_threads": self._threads,
            "max_parallel_experiments": min(self._states, len(circuits)),
            "max_parallel_shots": self._states if len(circuits) == 1 else 1,
        }
        request = AerRequest(self._size, circuits, self._observables, shots, options, judge)
        values, doubt = self._runner(request, control)
        values = values.reshape(-1, len(self._observables))
        return Readings(values, np.zeros((len(values), 2))), doubt
