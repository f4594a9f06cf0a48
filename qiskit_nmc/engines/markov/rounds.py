"""Draws rounds of trajectories, each cut into batches for the threads or the executor."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc._native import lib
from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.markov.forecast import GrowthForecast, forecast
from qiskit_nmc.engines.markov.sampler import Batch, Sampler
from qiskit_nmc.engines.markov.stage_list import StageList
from qiskit_nmc.engines.markov.tally import Tally
from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.executors import Runner, Task
from qiskit_nmc.runtime.fingerprint import Fingerprint

REMEDY = 'Shorten the evolution, add noise, or use method="pauli"'

LONGEST_BATCH_SECONDS = 16.0

_MOST_EVENTS = 1e18
_PROBE_PARTICLES = 2**17
_PROBE_SECONDS = 1.0


class Round(NamedTuple):
    """A number of trajectories that is fixed before the first of them runs."""

    stream: int  # of random numbers; each round of a run has its own
    shots: int
    group_size: int
    centres: Matrix  # a guess of each cell's mean, about which the moments are summed
    events: float  # expected, of one trajectory


@dataclass(frozen=True)
class SavedRound:
    """A checkpoint's entry."""

    fingerprint: dict[str, Any]  # of the cells' order, units and centres
    tally: Tally


class Rounds:
    """Holds a compiled stage list and its workers, until its `with` block ends.

    A round's tally depends on the seed alone: not on the workers, nor on faults or restarts.
    `units` has the offset and the scale of each cell's readings as its rows, for a checkpoint.
    """

    def __init__(
        self,
        stage_list: StageList,
        table: dict[str, np.ndarray],
        settings: Settings,
        control: Control,
        units: Matrix | None = None,
    ) -> None:
        self.forecast: GrowthForecast = forecast(stage_list)
        if not self.forecast.events < _MOST_EVENTS:
            raise OverTime(self._refusal("not one trajectory would ever finish"))
        self._sampler = Sampler(stage_list, table, settings.max_memory // 2)
        self._seed, self._checkpoint = settings.seed, settings.checkpoint or Checkpoint()
        arrays = table["weights"], table["readings"], stage_list.weights
        self._old_identity = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
        self._units = stage_list.order, units
        factors = np.diff(table["factor_starts"][table["term_starts"]].astype(np.int64))
        cells = costs.READ_CELL_SECONDS + costs.READ_FACTOR_SECONDS * factors[table["columns"]]
        reads = [stage for stage in stage_list.stages if stage.action == lib.NMC_MARKOV_READ]
        repeats = max(sum(stage.end - stage.first for stage in reads) // max(len(cells), 1), 1)
        self._reading_seconds = costs.READ_GROUP_SECONDS + repeats * cells.sum()

        self._particle_bytes = lib.nmc_markov_particle_bytes(stage_list.num_qubits)
        self.capacity = settings.max_memory // self._particle_bytes
        threads = settings.threads
        if self.forecast.signed:  # populations fluctuate, so each thread needs ample room
            threads = max(min(threads, int(self.capacity / 64 / self.forecast.particles)), 1)
        self._max_bytes = settings.max_memory // threads
        self._refuse_the_hopeless(control)
        self._runner = Runner(settings.executor, threads, self._sampler)

    def __enter__(self) -> "Rounds":
        return self

    def __exit__(self, *exception: object) -> None:
        self._runner.__exit__()

    def _refusal(self, cause: str) -> str:
        return f"the markov method cannot run this problem, as {cause}: {self.forecast}. {REMEDY}"

    def _out_of_memory(self) -> OverMemory:
        return OverMemory(self._refusal("one trajectory's particles outgrow max_memory"))

    def out_of_time(self) -> OverTime:
        return OverTime(self._refusal("its trajectories do not finish within max_seconds"))

    def _refuse_the_hopeless(self, control: Control) -> None:
        """Raise if one trajectory is too large or too slow.

        The forecast ignores most annihilation, so it counts only if a short trial confirms it.
        """
        too_large = self.forecast.signed and 4 * self.forecast.particles > self.capacity
        seconds = self.forecast.events * self.forecast.event_seconds
        if not (too_large or 8 * seconds > max(control.seconds_left, _PROBE_SECONDS)):
            return
        max_bytes = min(self._max_bytes, _PROBE_PARTICLES * self._particle_bytes)
        trial = Batch(0, 0, 8, 1, max_bytes, np.zeros(self._sampler.num_cells))
        try:
            tally = self._sampler.sample(trial, control.unhurried().within(_PROBE_SECONDS))
            if tally.shots == trial.shots:
                return
        except OverMemory:
            pass
        raise self._out_of_memory() if too_large else self.out_of_time()

    def draw(
        self, plan: Round, control: Control, states: np.ndarray | None = None
    ) -> Iterator[Tally]:
        """Yield the round's tally as it grows, at least once.

        Batches are added in order, and the deadline ends the round at the first unfinished group.
        To keep later groups would favour the quick ones, whose populations are small.
        """
        key = f"round {plan.stream} of {plan.shots} by {plan.group_size}"
        tally = self._restore(key, plan, fingerprint := self._fingerprint(plan))
        yield tally

        seed = np.random.SeedSequence([self._seed, plan.stream]).generate_state(1, np.uint64)[0]
        step = plan.group_size * self._groups_per_batch(plan, control)
        starts = range(tally.shots, plan.shots, step)

        def tasks() -> Iterator[Task]:
            for start in starts:
                if not control.seconds_left:
                    return
                size, shots = plan.group_size, min(step, plan.shots - start)
                batch = Batch(int(seed), start // size, shots, size, self._max_bytes, plan.centres)
                if states is not None:
                    batch = batch._replace(states=states[start : start + shots])
                yield Task(batch, control.seconds_left)

        arrived: dict[int, Tally] = {}
        due = 0
        try:
            for number, result in self._runner.map(Sampler.sample, tasks(), control):
                arrived[number] = result
                while due in arrived:
                    tally += arrived.pop(due)
                    whole = tally.shots == min(starts[due] + step, plan.shots)
                    if whole:
                        self._checkpoint.save(key, SavedRound(fingerprint.summary, tally))
                    yield tally
                    if not whole:
                        return
                    due += 1
        except OverTime:
            if not plan.stream and not tally.groups:
                raise
        except OverMemory:
            raise self._out_of_memory() from None

    def _fingerprint(self, plan: Round) -> Fingerprint:
        """What gives a tally's sums their meaning.

        The chain is no part of it: groups from two chains of one problem have the same mean.
        """
        fingerprint, (order, units) = Fingerprint(), self._units
        if self._checkpoint.file and units is not None:
            offsets, scales = units
            fingerprint.exact(order.tolist())
            fingerprint.relative(scales)
            fingerprint.absolute([offsets / np.where(scales, scales, 1), plan.centres])
        return fingerprint

    def _restore(self, key: str, plan: Round, fingerprint: Fingerprint) -> Tally:
        if saved := self._checkpoint.load(key):
            saved = saved if isinstance(saved, dict) else vars(saved)
            if fingerprint.matches(saved["fingerprint"]):
                return Tally.restore(saved["tally"])
        if self._checkpoint.is_version_1:
            basis = hashlib.sha256(self._old_identity + plan.centres.tobytes()).hexdigest()[:16]
            if saved := self._checkpoint.load(f"{key} in {basis}"):
                return Tally.restore(saved)
        return Tally(np.zeros((self._sampler.num_cells, 4)))

    def group_seconds(self, plan: Round) -> float:
        """The nominal seconds to evolve one group of trajectories and read its observables."""
        lanes = plan.group_size if self.forecast.signed else max(plan.group_size, 8)
        readings = -(-(self.forecast.particles + plan.group_size) // lib.NMC_MARKOV_LANES)
        return lanes * plan.events * self.forecast.event_seconds + readings * self._reading_seconds

    def nominal_rate(self, plan: Round) -> float:
        """The trajectories that all the workers should finish in a second."""
        return self._runner.workers * plan.group_size / self.group_seconds(plan)

    def _groups_per_batch(self, plan: Round, control: Control) -> int:
        """Batches must be many, to balance the workers' load, and outlast a task's overhead."""
        group = self.group_seconds(plan)
        whole = group * plan.shots / plan.group_size
        longest = min(max(0.25, whole / 2**14), LONGEST_BATCH_SECONDS, control.seconds_left / 16)
        shortest = max(min(whole / 16, 0.1, longest), 0.01)  # a Dask task costs about 0.02 s
        return max(int(max(min(whole / 64, longest), shortest) / group), 1)
