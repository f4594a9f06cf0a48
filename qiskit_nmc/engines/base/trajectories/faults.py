"""Draws a trajectory's faults, as a Poisson process along the program."""

import math
from bisect import bisect_right
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.state import Jump
from qiskit_nmc.engines.base.trajectories.unravel import Site, Unravelling
from qiskit_nmc.program import Slot
from qiskit_nmc.program.series import TimeSeries

_SUREST = 1 - 1e-15


class Fault(NamedTuple):
    """A fault, which the state may yet decline. Faults sort into the order in which they act."""

    site: int
    time: float  # within an evolution
    choice: int  # which Pauli string, or which jump operator
    draw: float  # uniform from 0 to 1, for a choice that depends on the state


class FaultProcess:
    """An unravelled program on one time series. Faults are drawn up to its latest time."""

    def __init__(self, unravelling: Unravelling, series: TimeSeries) -> None:
        self.unravelling, self.series = unravelling, series
        # A source is a site's number, and that of a jump operator or -1. Its hazard is the
        # expected count of its jumps, or -log of the chance that its gate has no fault.
        self._sources: list[tuple[int, int]] = []
        hazards = []
        for number, site in enumerate(unravelling.sites):
            if site.flow:
                time = self.times_of(site)[-1]
                self._sources += [(number, choice) for choice in range(len(site.flow.jumps))]
                hazards += [_hazard(jump, time) for jump in site.flow.jumps]
            elif site.split.chances:
                self._sources.append((number, -1))
                hazards.append(-math.log1p(-min(sum(site.split.chances), _SUREST)))
        self._edges = [0.0, *accumulate(hazards)]
        self.expected_faults = self._edges[-1]
        self.fault_chance = -math.expm1(-self.expected_faults)

    @cached_property
    def table(self) -> GateTable:
        return self.unravelling.table.at(self.series.row)

    def is_swept(self, site: Site) -> bool:
        """Whether this is the evolution that takes each of the series' times."""
        return site.time == Slot(self.series.time_slot)

    def times_of(self, site: Site) -> list[float]:
        if self.is_swept(site):
            return self.series.times.tolist()
        time = site.time
        return [float(self.series.row[time.column]) if isinstance(time, Slot) else time]

    def draw(self, rng: np.random.Generator, at_least_one: bool) -> list[Fault]:
        faults, edges, sites = [], self._edges, self.unravelling.sites
        reached = -math.log1p(-rng.random() * (self.fault_chance if at_least_one else 1))
        while reached < edges[-1]:
            source = bisect_right(edges, reached) - 1
            number, choice = self._sources[source]
            site, time = sites[number], 0.0
            if site.flow:
                jump, end = site.flow.jumps[choice], self.times_of(site)[-1]
                time = _time_at(jump, reached - edges[source], end)
            else:
                totals = list(accumulate(site.split.chances))
                choice = bisect_right(totals[:-1], rng.random() * totals[-1])
                reached = edges[source + 1]  # a gate has at most one fault
            faults.append(Fault(number, time, choice, rng.random()))
            reached += rng.standard_exponential()
        return sorted(faults)


def _hazard(jump: Jump, time: float) -> float:
    """The jumps expected by this time, if the rate were always at its ceiling."""
    return jump.ceiling * max(float(jump.waveform.integral(time)) if jump.waveform else time, 0.0)


def _time_at(jump: Jump, hazard: float, end: float) -> float:
    if jump.waveform is None or hazard >= _hazard(jump, end):
        return end if jump.waveform else min(hazard / jump.ceiling, end)
    return float(brentq(lambda time: _hazard(jump, time) - hazard, 0, end, xtol=1e-13 * end))
