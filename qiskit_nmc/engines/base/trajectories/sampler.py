"""How many trajectories to run, and what their spread says of the error."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.unravel import KrausGate, Unravelling, is_random
from qiskit_nmc.errors import OverTime, Unsupported
from qiskit_nmc.program import Matrix, PauliString
from qiskit_nmc.program.problem import Indices, Problem, split_by
from qiskit_nmc.runtime.control import Control

FIRST_STAGE = 16

_CERTAIN = 1e-11
"""All measurements and resets together have a certain outcome if another is this unlikely."""


class Sums(NamedTuple):
    """Some cells' observables, each as a constant plus a sum of strings."""

    offsets: Matrix
    paulis: list[PauliString]
    weights: csr_array  # [cell, string]
    ranges: Matrix  # the most that each sum can be

    @classmethod
    def of(cls, problem: Problem, cells: Indices) -> "Sums":
        paulis, rows = (
            problem.observables.paulis,
            problem.observables.matrix[problem.columns[cells]],
        )
        terms = np.unique(rows.indices)
        acts = np.array([bool(paulis[term].qubits) for term in terms], dtype=bool)
        weights = rows[:, terms[acts]]
        offsets, ranges = rows[:, terms[~acts]].sum(axis=1), abs(weights).sum(axis=1)
        return cls(offsets, [paulis[term] for term in terms[acts]], weights, ranges)


class Readings(NamedTuple):
    """A row for each trajectory."""

    values: Matrix  # of the sums, without their offsets
    losses: Matrix  # trace distances from the true state: a rigorous one, and a likely one


class Simulator(Protocol):
    def __call__(
        self, circuits: Sequence[list[KrausGate]], shots: int, seed: int, control: Control
    ) -> Readings:
        """So many trajectories of each circuit."""

    def judge(
        self, circuit: list[KrausGate], seed: int, control: Control
    ) -> tuple[Readings, float]:
        """One trajectory, and the chance that another would meet another Kraus operator."""


class RandomOutcomes(Unsupported):
    """A measurement or a reset has no certain outcome."""


class TrajectorySampler:
    """The values at one point: (1 - p) times those with no fault, plus p times a sampled mean."""

    def __init__(
        self, source: Unravelling, sums: Sums, simulate: Simulator, seed: Sequence[int], batch: int
    ) -> None:
        self._source, self.sums, self._simulate, self._batch = source, sums, simulate, batch
        self._rng = np.random.default_rng(seed)
        self._stratified = False  # whether the trajectory with no fault is unique, and known
        self._faultless, self._mean, self._squares = np.zeros((3, len(sums.offsets)))
        self._faultless_losses, self._summed_losses = np.zeros((2, 2))
        self._chance = 1.0  # of the trajectories that are sampled
        self.has_random_outcomes = False
        self.count = 0

    @property
    def is_random(self) -> bool:
        return bool(self._chance)

    def read_faultless(self, control: Control) -> Readings:
        """Run a trajectory with no fault. If there is just one such, it is not sampled later."""
        seed = int(self._rng.integers(2**62))
        readings, doubt = self._simulate.judge(self._source.circuit(), seed, control)
        self.has_random_outcomes = doubt > _CERTAIN
        if not self.has_random_outcomes and self._source.fault_chance < 1:
            (self._faultless,), (self._faultless_losses,) = readings
            self._stratified, self._chance = True, self._source.fault_chance
        return readings

    def sample(self, size: int, control: Control) -> None:
        patterns = Counter(self._source.draw(self._rng, self._stratified) for _ in range(size))
        fixed: list[tuple[list[KrausGate], int]] = []
        random: dict[int, list[list[KrausGate]]] = defaultdict(list)
        for pattern, count in patterns.items():
            if is_random(circuit := self._source.circuit(pattern)):
                random[count].append(circuit)
            else:
                fixed.append((circuit, count))
        parts = [self._read(circuits, shots, control) for shots, circuits in random.items()]
        if fixed:
            circuits, counts = zip(*fixed, strict=True)
            once = self._read(circuits, 1, control)
            parts.append(Readings(*(np.repeat(table, counts, axis=0) for table in once)))
        samples, losses = map(np.concatenate, zip(*parts, strict=True))
        shift = samples.mean(axis=0) - self._mean
        self._squares += size * (samples.var(axis=0) + shift**2 * self.count / (self.count + size))
        self.count += size
        self._mean += shift * size / self.count
        self._summed_losses += losses.sum(axis=0)

    def _read(self, circuits: Sequence[list[KrausGate]], shots: int, control: Control) -> Readings:
        return self._simulate(circuits, shots, int(self._rng.integers(2**62)), control)

    def run(self, settings: Settings, control: Control, only_if_certain: bool) -> Iterator[float]:
        """Yields the fraction done after each batch, and 1 when more would be of no use."""
        must_be_exact = not (settings.precision or settings.shots)
        if not (must_be_exact and self._source.fault_chance):
            self.read_faultless(control)
        if self.is_random and must_be_exact:
            raise Unsupported(
                "method='aer' samples noise and measurements, so it cannot reach precision 0. "
                "Ask for a positive precision, or use method='pauli'."
            )
        if only_if_certain and self.has_random_outcomes:
            raise RandomOutcomes
        if not self.is_random:
            yield 1.0
            return
        target = settings.shots or FIRST_STAGE
        while self.count < target:
            self.sample(min(self._batch, target - self.count), control)
            if self.count == target and not settings.shots:
                # Stopping is judged at a few ever larger counts, never after each batch.
                bias = self.bias
                excess = np.max(self.stds / np.maximum(settings.precision - bias, bias))
                target = math.ceil(target * min(1.1 * excess**2, 2)) if excess > 1 else target
            yield self.count / target

    @property
    def values(self) -> Matrix:
        return self.sums.offsets + (1 - self._chance) * self._faultless + self._chance * self._mean

    @property
    def stds(self) -> Matrix:
        """The variance counts one more trajectory, as far from the mean as the observable allows.
        So an outcome too rare to have been drawn is still within about three standard errors."""
        unseen = (self.sums.ranges + np.abs(self._mean)) ** 2
        return self._chance * np.sqrt(self._squares + unseen) / max(self.count, 1)

    @property
    def bias(self) -> Matrix:
        """What truncating the state is likely to do to each value, at the most."""
        return 2 * self._losses[1] * self.sums.ranges

    @property
    def bias_bound(self) -> Matrix:
        return 2 * self._losses[0] * self.sums.ranges

    @property
    def _losses(self) -> Matrix:
        sampled = self._summed_losses / max(self.count, 1)
        return (1 - self._chance) * self._faultless_losses + self._chance * sampled


class Samples(NamedTuple):
    """For all of a problem's cells."""

    values: Matrix
    stds: Matrix
    biases: Matrix
    bias_bounds: Matrix
    trajectories: int
    finished: bool


def sample_points(
    problem: Problem,
    settings: Settings,
    control: Control,
    label: str,
    sampler_of: Callable[[Indices], TrajectorySampler],
    only_if_certain: bool = False,
) -> Samples:
    """Each sweep point in turn. `sampler_of` takes a point's cells.

    With `only_if_certain`, raises `RandomOutcomes` rather than sample measurements and resets.
    """
    values, stds, biases, bounds = np.zeros((4, len(problem.points)))
    groups = split_by(problem.points)
    trajectories, all_finished = 0, True
    with control.progress(label) as report:
        for done, cells in enumerate(groups):
            if not control.seconds_left:
                sums = Sums.of(problem, cells)
                values[cells], stds[cells], all_finished = sums.offsets, sums.ranges, False
                continue
            # A point may overrun its portion of the time only to get its first values.
            portion = control.within(control.seconds_left / (len(groups) - done))
            sampler, finished = sampler_of(cells), False
            with suppress(OverTime):
                control.check()
                for part in sampler.run(settings, control, only_if_certain):
                    report((done + part) / len(groups))
                    finished = part == 1
                    if not portion.seconds_left:
                        break
            values[cells], stds[cells] = sampler.values, sampler.stds
            biases[cells], bounds[cells] = sampler.bias, sampler.bias_bound
            trajectories += sampler.count
            all_finished &= finished
    if not all_finished and not settings.precision and not settings.shots:
        raise OverTime("The exact state vector was not ready within max_seconds; raise it.")
    return Samples(values, stds, biases, bounds, trajectories, all_finished)
