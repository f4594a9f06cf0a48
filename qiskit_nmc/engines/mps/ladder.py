"""Which bond to try next, and what the bonds so far say of the cost and the error to come."""

import math
from typing import NamedTuple

from qiskit_nmc.engines.base import advice
from qiskit_nmc.engines.base.protocol import Forecast
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.mps import costs
from qiskit_nmc.engines.mps.chain import Truncation
from qiskit_nmc.engines.mps.passes import Pass, state_bytes
from qiskit_nmc.program.problem import EXACT_ERROR

MEMORY_ADVICE = "A larger bond does not fit max_memory: raise that, or ask for less precision."

_FIRST_BOND = 4
"""Smaller bonds are hardly quicker."""

_LEAST_RISE = 1.4
"""A smaller rise would change the values too little to measure their error."""

_FLOOR_SHARE = 1e-4
"""Of the last pass's mean loss in a truncation. So the next can lose a thousand times less."""

_BUDGET_SHARE = 0.7
"""For a last pass. One that the deadline cuts short is all lost."""

_LONG_SHOT_SECONDS, _LONG_SHOT_SHARE = 2.0, 1 / 30
"""The most for a pass that is unlikely to get through: a bond may become exact all at once."""


class Need(NamedTuple):
    """What the last bond leaves to be done."""

    error: float  # of its truncation, apart from the change since the bond before
    bar: float  # with that change
    goal: float
    states: int  # how many must be run before a bond's error is known
    sampling_seconds: float  # for all the trajectories, at the last bond


class Rung(NamedTuple):
    bond: int
    forecast: Forecast


class Ladder:
    """The passes so far. `precision` is 0 only if the result must be exact."""

    def __init__(self, passes: list[Pass], settings: Settings, size: int, precision: float) -> None:
        self.passes, self._settings, self._size, self._precision = passes, settings, size, precision

    def doubled(self) -> int:
        """Twice the last bond, or the next of those that lead to the user's by doubling."""
        last = self.passes[-1].bond if self.passes else 0
        if not (bond := self._settings.max_bond):
            return 2 * last or _FIRST_BOND
        while bond // 2 > last and (bond // 2 >= _FIRST_BOND or bond == self._settings.max_bond):
            bond //= 2
        return bond

    def truncation(self, bond: int) -> Truncation:
        """The floor is a power of ten, and never so low as to cost time for no gain."""
        if not self._precision:
            return Truncation(bond, 0.0)
        last = self.passes[-1] if self.passes else None
        floor = (
            _FLOOR_SHARE * min(last.loss, 1) * last.progress / max(last.splits, 1) if last else 0
        )
        floor = max(floor, 1e-10 * self._precision**2, 1e-30)
        return Truncation(bond, 10.0 ** round(math.log10(floor)))

    @property
    def is_at_its_top(self) -> bool:
        """Whether the last bond is the user's, or a larger one would change nothing."""
        last = self.passes[-1]
        has_least_floor = self.truncation(last.bond).floor >= last.floor
        return last.bond == self._settings.max_bond or (last.has_room and has_least_floor)

    def seconds_at(self, bond: float) -> float:
        """For one whole trajectory."""
        last = self.passes[-1]
        rise = 1.0 if last.has_room else costs.effort(bond) / costs.effort(last.bond)
        return last.seconds / last.progress * rise

    def next(self, budget: float, need: Need) -> Rung | str:
        """The next bond, or else advice on why there is none."""
        settings, last = self._settings, self.passes[-1]
        if self.is_at_its_top:
            return f"A larger bond would not narrow the error. {advice.other_method(settings)}"
        if settings.max_bond:
            seconds = self.seconds_at(bond := self.doubled())
            total = self.seconds_at(settings.max_bond) * need.states
            return Rung(bond, Forecast(seconds, total, self._precision))
        least = math.ceil(_LEAST_RISE * last.bond)
        if state_bytes(self._size, least) > settings.max_memory:
            return MEMORY_ADVICE
        each = self._each(budget, need)
        largest, decay = self._largest(_BUDGET_SHARE * each), self._decay
        needed = last.bond * min(need.error / need.goal, 1e9) ** (1 / decay) if decay else math.inf
        needed = max(needed, least)
        total = self.seconds_at(needed) * (need.states + need.sampling_seconds / last.seconds)
        # Half way there: the bar includes the last change, which a small rise keeps near the error.
        bond = int(min(self.doubled(), largest, max(math.sqrt(needed * last.bond), least)))
        seconds = self.seconds_at(bond)
        # With fewer trajectories, the sampling would lose more than the bond gains.
        shortfall = need.sampling_seconds * seconds / last.seconds / max(budget, 1e-9)
        sampling_error = self._precision * math.sqrt(max(shortfall, 1))
        if bond < least or sampling_error > max(need.bar, self._precision):
            return advice.more_time(settings, total, sum(p.seconds for p in self.passes))
        if last.progress < 1:
            seconds *= min(1.5 * last.progress, 1)
            is_cheap = seconds <= min(_LONG_SHOT_SECONDS, _LONG_SHOT_SHARE * each)
            if not (is_cheap or self._may_get_through(largest)):
                return f"The state is too entangled for 'mps'. {advice.other_method(settings)}"
        error = need.error * (last.bond / min(largest, needed)) ** decay
        total = max(total, seconds) if needed <= largest else math.inf
        return Rung(bond, Forecast(seconds, total, max(error, sampling_error, EXACT_ERROR)))

    def _each(self, budget: float, need: Need) -> float:
        """The budget for one state, which runs on one thread."""
        return budget / max(need.states, self._settings.threads)

    def _largest(self, seconds: float) -> int:
        """The bond that fits a trajectory's time and the memory. It is at least the last one."""
        low, high, memory = self.passes[-1].bond, 2**15, self._settings.max_memory
        while high - low > 1:
            bond = (low + high) // 2
            fits = self.seconds_at(bond) <= seconds and state_bytes(self._size, bond) <= memory
            low, high = (bond, high) if fits else (low, bond)
        return low

    @property
    def _decay(self) -> float:
        """The power of the bond by which the error falls, or 0 if that is not known."""
        if len(self.passes) < 2 or self.passes[-1].progress < 1 or not self._precision:
            return 0.0
        old, new = self.passes[-2:]
        fall = math.log(max(old.loss / old.progress, 1e-300) / max(new.loss, 1e-300)) / 2
        return max(fall / math.log(max(new.bond / old.bond, _LEAST_RISE)), 0.25)

    def _may_get_through(self, bond: int) -> bool:
        """Whether this bond may reach the end of a circuit that the last ones gave up.

        Entanglement that grows steadily lets each doubling of the bond get a fixed stretch further.
        We allow twice the latest stretch, as the growth may slow down.
        """
        if len(self.passes) < 2:
            return True
        old, new = self.passes[-2:]
        stretch = (new.progress - old.progress) / math.log(new.bond / old.bond)
        return new.progress + 2 * stretch * math.log(bond / new.bond) >= 1

    def rough(self, budget: float, need: Need) -> Rung:
        """A quick pass to the end, whatever it loses, so that there is a value."""
        allowed = min(_LONG_SHOT_SECONDS, _LONG_SHOT_SHARE * self._each(budget, need))
        bonds = [each.bond for each in self.passes if self.seconds_at(each.bond) <= allowed]
        bond = max(bonds) if bonds and self._precision else _FIRST_BOND
        return Rung(bond, Forecast(self.seconds_at(bond)))
