"""Chooses how many trajectories to run, and says how far their mean can be trusted.

To stop once the sample error looks small would bias both the mean and its error. So pilot rounds
fix the size of the final round, and are then thrown away (Stein's two-stage rule).
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc._native import lib
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.markov.observable_table import ObservableTable
from qiskit_nmc.engines.markov.rounds import REMEDY, Round, Rounds
from qiskit_nmc.engines.markov.stage_list import list_stages
from qiskit_nmc.engines.markov.tally import Tally
from qiskit_nmc.gauge.chain import Chain
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.control import Control

LEAST_SECONDS = 1.0
"""The time for a first estimate, even if the budget is already spent."""

_PILOT_GROUPS = 32
_FINAL_GROUPS = 256  # at least, so that the error is itself known to a few percent
_COSTLY_FINAL_GROUPS = 64
_COSTLY_EVENTS = 10**6  # in one group
_MOST_SHOTS = 2**62
_CACHED_PARTICLES = 2**12
_CROWDED_PARTICLES = 2**18
_HORIZON_SECONDS = 30 * 86400


@dataclass(frozen=True, eq=False)
class _Sample:
    plan: Round
    tally: Tally

    @property
    def means(self) -> Matrix:
        return self.plan.centres + self.tally.shifts

    @property
    def complete(self) -> bool:
        return self.tally.shots == self.plan.shots

    @property
    def worth(self) -> float:
        """The effective number of trajectories. Choosing a sample by its values would bias it."""
        return self.tally.shots / min(self.tally.widening, 1e9) ** 2


@contextmanager
def estimation_of(
    chain: Chain,
    problem: Problem,
    table: ObservableTable,
    settings: Settings,
    control: Control,
    averaged: Matrix | None = None,
) -> Iterator["Estimation"]:
    """A run for the problem's cells, or their means over the `averaged` times of `Slot(0)`."""
    sweep = problem.program.sweep if averaged is None else averaged[:, None]
    stage_list = list_stages(chain, sweep, problem.points, summed=averaged is not None)
    columns = problem.columns[stage_list.order]
    arrays = table.arrays | {"columns": columns.astype(np.uint32)}
    if averaged is not None:
        arrays["weights"] = arrays["weights"] / len(averaged)
    units = np.array([table.offsets[columns], table.scales[columns]])
    with (
        Rounds(stage_list, arrays, settings, control, units) as rounds,
        control.progress("markov") as show,
    ):
        order, is_averaged = stage_list.order, averaged is not None
        yield Estimation(rounds, table, columns, order, is_averaged, settings, show)


class Estimation:
    """One run. Its cell i is the caller's cell `order[i]`, and measures observable `columns[i]`."""

    def __init__(
        self,
        rounds: Rounds,
        table: ObservableTable,
        columns: NDArray[np.int64],
        order: NDArray[np.int64],
        is_averaged: bool,
        settings: Settings,
        show: Callable[[float], None],
    ) -> None:
        self._rounds, self._table, self._columns = rounds, table, columns
        self._back, self._is_averaged = np.argsort(order), is_averaged
        self._settings, self._show = settings, show
        self._forecast = rounds.forecast
        self._scales, self._ranges = table.scales[columns], table.ranges[columns]
        self._streams = count()
        self._events = 0
        self._is_judged = True  # whether a round that cannot reach the precision may stop
        self._rate = 0.0  # trajectories a second, once known

    def run(self, control: Control) -> Estimate:
        shots = self._settings.shots
        sample = self._to_precision(control) if shots is None else self._fixed_shots(shots, control)
        precise = bool(np.all(self._scales * self._errors(sample) <= self._settings.precision))
        return self._estimate(sample, precise if shots is None else sample.tally.shots == shots)

    def draw(self, shots: int, control: Control) -> Estimate:
        """One round of about so many trajectories, whatever the settings ask for."""
        size = max(min(self._widest_group(), shots // _PILOT_GROUPS), 1)
        self._is_judged = False
        return self._estimate(self._pilot(size, -(-shots // size), control), converged=True)

    def _estimate(self, sample: _Sample, converged: bool) -> Estimate:
        return Estimate(
            (self._table.offsets[self._columns] + self._scales * sample.means)[self._back],
            (self._scales * self._errors(sample))[self._back],
            "markov",
            "statistical",
            converged,
            advice="" if converged else self._advice(sample),
            details={
                "shots": sample.tally.shots,
                "classical": not self._forecast.signed,
                "particles": sample.tally.particles / sample.tally.shots,
                "events": self._events,
            },
        )

    def _variances(self, sample: _Sample) -> Matrix:
        spread, tail = sample.tally.variances()
        unseen = self._table.unseen_variance(sample.tally.shots)[self._columns]
        if self._is_averaged:
            # An average over time varies less than one reading, whose variance is 1. The sample
            # shows by how much, as far as it has hits.
            unseen *= np.clip(np.maximum(spread, unseen) * sample.tally.shots, 0, 1)
        return spread + np.maximum(tail, unseen)

    def _errors(self, sample: _Sample) -> Matrix:
        """Standard errors times Student's factor, capped by the range of the observable."""
        errors = np.sqrt(self._variances(sample))
        certain = np.maximum(errors, np.abs(sample.means) + self._ranges)
        return np.minimum(errors * min(sample.tally.widening, 1e100), certain)

    def _shortfall(self, sample: _Sample) -> float:
        """The factor on the number of trajectories that would just reach the precision."""
        worst = float(np.max(self._expected_errors(sample)))
        return min(worst / self._settings.precision, 1e100) ** 2

    def _widest_group(self) -> int:
        """The most trajectories in a group. In a signed chain, a larger one annihilates more."""
        forecast = self._forecast
        if not forecast.signed:
            return lib.NMC_MARKOV_LANES
        size = _CACHED_PARTICLES / forecast.particles
        if forecast.growth > 2 and forecast.room < math.log(_CROWDED_PARTICLES * 8):
            size = max(size, min(4 * math.exp(forecast.room), _CROWDED_PARTICLES))
        return max(int(min(size, self._rounds.capacity / 64)), 1)

    def _pilot(self, size: int, groups: int, control: Control) -> _Sample:
        centres = np.zeros(len(self._columns))
        plan = Round(next(self._streams), groups * size, size, centres, self._forecast.events)
        return self._first(plan, control)

    def _first(self, plan: Round, control: Control) -> _Sample:
        sample = self._draw(
            plan, control.unhurried().within(max(control.seconds_left, LEAST_SECONDS))
        )
        if not sample.tally.groups:
            raise self._rounds.out_of_time()
        return sample

    def _after(self, pilot: _Sample, shots: int, size: int) -> Round:
        events = pilot.tally.events / pilot.tally.shots + 1
        return Round(next(self._streams), shots, size, pilot.means, events)

    def _fixed_shots(self, shots: int, control: Control) -> _Sample:
        forecast = self._forecast
        size = max(min(shots // _FINAL_GROUPS, self._widest_group()), 1)
        # A group's trajectories are correlated. A small run can afford groups of one.
        alone = self._rounds.group_seconds(Round(0, shots, 1, np.zeros(0), forecast.events))
        cheap = forecast.events < 500 and shots * alone < 1
        if forecast.has_flow and not forecast.signed and cheap:
            size = 1
        if size == 1:
            return self._pilot(1, shots, control)
        # The last group may be smaller, and its sum must be centred to be like the others.
        pilot = self._pilot(size, 4, control)
        final = self._draw(self._after(pilot, shots, size), control)
        return final if final.worth >= pilot.worth else pilot

    def _to_precision(self, control: Control) -> _Sample:
        forecast, widest = self._forecast, self._widest_group()
        size = lib.NMC_MARKOV_LANES
        if forecast.growth > forecast.room:  # the population saturates in any case
            size = max(size, int(forecast.particles / 8))
        size = min(size, widest)
        sample, final = self._pilot(size, _PILOT_GROUPS, control), False

        while sample.complete and not final:
            tally = sample.tally
            costly = tally.events > _COSTLY_EVENTS * tally.groups
            least = _COSTLY_FINAL_GROUPS if costly or self._is_averaged else _FINAL_GROUPS
            # The margin is three standard errors of the pilot's variance.
            needed = (
                tally.shots * self._shortfall(sample) * (1.02 + 3 * math.sqrt(2 / tally.groups))
            )
            groups = max(math.ceil(min(needed, _MOST_SHOTS) / size), least)
            if (wider := min(size * groups // least, 8 * size, widest)) > 2 * size:
                size, groups = wider, _PILOT_GROUPS
            # At this size, a further pilot costs what it saves in the final round's margin.
            elif (better := int((2 * groups) ** (2 / 3))) > 3 * tally.groups:
                groups = min(better, 64 * tally.groups)
            else:
                final = True
            following = self._draw(self._after(sample, groups * size, size), control)
            if not following.complete and following.worth < sample.worth:
                return sample
            sample = following

        # If the pilots underestimated the variance, the final round is extended.
        while sample.complete and np.any(
            self._scales * self._errors(sample) > self._settings.precision
        ):
            factor = 1.2 * self._shortfall(sample) * sample.tally.widening**2 - 1
            groups = math.ceil(min(sample.tally.shots * factor, _MOST_SHOTS) / size)
            plan = sample.plan._replace(stream=next(self._streams), shots=groups * size)
            more = self._draw(plan, control)
            sample = _Sample(
                plan._replace(shots=sample.plan.shots + plan.shots), sample.tally + more.tally
            )
        return sample

    def _draw(self, plan: Round, control: Control) -> _Sample:
        """Run a round. After a second, measure its speed, and give up if it is hopeless."""
        budget, judged = control.seconds_left, False
        start: tuple[float, int] | None = None
        for tally in self._rounds.draw(plan, control):
            sample, now = _Sample(plan, tally), time.monotonic()
            spent = 1 - control.seconds_left / budget if 0 < budget < math.inf else 0
            self._show(max(tally.shots / plan.shots, spent))
            if not tally.shots:
                continue
            # Workers may be slow to come up, so the clock starts at the first result, and a stall
            # cannot pull the rate far below what the work explains.
            start = start or (now, tally.shots)
            nominal = self._rounds.nominal_rate(plan._replace(events=tally.events / tally.shots))
            if now > start[0] + 1:
                self._rate = max((tally.shots - start[1]) / (now - start[0]), nominal / 3)
            elif tally.shots > nominal:
                self._rate = nominal
            else:
                continue
            if self._is_judged and not judged and not self._is_worth_going_on(sample, control):
                break
            judged = tally.groups >= _PILOT_GROUPS
        self._events += sample.tally.events
        return sample

    def _expected_errors(self, sample: _Sample) -> Matrix:
        """For planning. With few groups, assume a variance of at least 1 for each particle."""
        tally, variances = sample.tally, self._variances(sample)
        if tally.groups < _PILOT_GROUPS:
            variances = variances.clip(min=tally.particles / tally.shots**2)
        return self._scales * np.sqrt(variances)

    def _shots_wanted(self, sample: _Sample) -> float:
        return self._settings.shots or sample.tally.shots * self._shortfall(sample)

    def _is_worth_going_on(self, sample: _Sample, control: Control) -> bool:
        """Not if even all the time left would leave an error that dwarfs the values' range."""
        left = min(control.seconds_left, _HORIZON_SECONDS)
        if self._shots_wanted(sample) < self._rate * (3 * left + 3):
            return True
        now = self._expected_errors(sample)
        gain = math.sqrt(1 + self._rate * left / sample.tally.shots)
        lacking = now > self._settings.precision
        useless = now / gain > 2 * self._scales * self._ranges
        # The planner chose this method in the hope of a classical chain, and has another to try.
        misjudged = self._settings.method == "auto" and self._forecast.signed
        return bool(self._settings.shots or not (misjudged or np.all(useless[lacking])))

    def _advice(self, sample: _Sample) -> str:
        wanted = self._shots_wanted(sample)
        seconds = wanted / (self._rate or self._rounds.nominal_rate(sample.plan))
        steps = ["No max_seconds within reach would do"]
        if seconds < _HORIZON_SECONDS:
            steps = ["Raise max_seconds, or add threads or an executor"]
        steps.append(REMEDY if self._forecast.signed else 'method="pauli" does not sample')
        if self._settings.shots:
            steps.append("Or ask for fewer shots")
        needs = f"{wanted:.2g} trajectories, about {seconds:.2g} s"
        return f"The markov method needs {needs}: {self._forecast}. {'. '.join(steps)}."
