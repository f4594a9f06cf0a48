"""The cut-off schedule: ever smaller cut-offs, chosen by how the last passes grew."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.engines.base.costs import STRING_WORK_SECONDS
from qiskit_nmc.engines.pauli.plans import OUTCOME
from qiskit_nmc.engines.pauli.truncation import COMPARISON_RATIO

_FIRST_CUTOFF = 1e-3
EXACT_CUTOFF = 1e-17
"""Of the largest weight. Only the residue of rounding is this small."""

_LEAST_GROWTH, _MOST_GROWTH = 2.0, 6.0
_TRIFLING_SECONDS = 0.01
_SATURATED_EXPONENT = 0.35
_LEAST_RATIO, _MOST_RATIO = 1.25, 1000.0

STORED_FIELDS = (
    *("value", "dropped_sum", "remainder", "dropped_norm2", "damped_norm2", "surviving_norm2"),
    *("near_norm2", "aligned_norm2", "erased_sum", "signed_sum", "signed_variance", "work"),
    *("peak_particles", "peak_bytes"),
)
"""The columns of an outcome in a checkpoint. Those that `OUTCOME` lacks are 0, and are not read."""
_COLUMNS = [STORED_FIELDS.index(name) for name in OUTCOME.names or ()]


class Pass(NamedTuple):
    """A finished pass."""

    cutoff: float
    outcomes: np.ndarray
    shortfall: float  # the largest ratio of an error to its target
    pace: float  # seconds on the clock for each nominal second

    @classmethod
    def finished(
        cls, cutoff: float, outcomes: np.ndarray, shortfall: float, start: float
    ) -> "Pass":
        nominal = max(outcomes["work"][0] * STRING_WORK_SECONDS, 1e-9)
        return cls(cutoff, outcomes, shortfall, (time.perf_counter() - start) / nominal)

    def plain(self) -> list[Any]:
        """For a checkpoint."""
        rows = np.zeros((len(self.outcomes), len(STORED_FIELDS)))
        rows[:, _COLUMNS] = self.outcomes.tolist()
        return [self.cutoff, rows.tolist(), self.shortfall, self.pace]

    @property
    def seconds(self) -> float:
        return float(self.outcomes["work"][0]) * STRING_WORK_SECONDS

    @property
    def particles(self) -> int:
        return int(self.outcomes["peak_particles"][0])


class CutoffSchedule:
    """Only the budget makes its choices depend on the machine."""

    def __init__(self, goal: float = _FIRST_CUTOFF) -> None:
        """Plans a pass at `goal`, and the rougher ones before it that its error bar needs."""
        self.planned = [goal * COMPARISON_RATIO**power for power in range(3)]
        while self.planned[-1] < _FIRST_CUTOFF:
            self.planned.append(self.planned[-1] * COMPARISON_RATIO**4)
        self.passes: list[Pass] = []
        self.most_ratio = _MOST_RATIO
        self._too_large = 0.0

    def resume(self, passes: list[list[Any]]) -> None:
        """Go on after these passes, as `Pass.plain` gave them."""
        for cutoff, rows, *rest in passes:
            outcomes = np.array([tuple(row[i] for i in _COLUMNS) for row in rows], OUTCOME)
            self.passes.append(Pass(cutoff, outcomes, *rest))
            self.planned = [each for each in self.planned if each < cutoff]

    def overflowed(self, cutoff: float) -> None:
        """Note that a pass did not fit the memory."""
        self._too_large = cutoff
        self.planned = [] if self.passes or cutoff > 1 else [COMPARISON_RATIO**2 * cutoff]

    def _slope(self, before: float, after: float, default: float) -> float:
        """d ln(quantity) / d ln(1 / cut-off), over the last two passes."""
        if len(self.passes) < 2 or not 0 < before < math.inf or not 0 < after < math.inf:
            return default
        return math.log(after / before) / math.log(self.passes[-2].cutoff / self.passes[-1].cutoff)

    @property
    def exponent(self) -> float:
        """Cost grows as the cut-off to the minus this."""
        before, last = self.passes[-2:][0], self.passes[-1]
        by_count = self._slope(before.particles, last.particles, 1.6)
        return min(max(by_count, self._slope(before.seconds, last.seconds, 0), 0.2), 2.5)

    @property
    def _error_exponent(self) -> float:
        """The error falls as the cost to the minus this."""
        before, last = self.passes[-2:][0], self.passes[-1]
        return max(-self._slope(before.shortfall, last.shortfall, -0.5), 0.05) / self.exponent

    def growth_to_target(self) -> float:
        """How many times the last pass's cost the target would take, if all goes on as it has."""
        shortfall = 1.15 * max(self.passes[-1].shortfall, 1)
        return math.exp(min(math.log(shortfall) / self._error_exponent, 200))

    def gain_within(self, seconds: float) -> float:
        """How many times smaller the error would be after passes of so many nominal seconds."""
        growth = max(seconds / 2 / self.passes[-1].seconds, 1)
        return math.exp(min(math.log(growth) * self._error_exponent, 200))

    @property
    def has_saturated(self) -> bool:
        """Whether the last cut-off found hardly more strings than the one before, at some cost."""
        before, last = self.passes[-2:][0], self.passes[-1]
        grew = self._slope(before.particles, last.particles, math.inf)
        return grew < _SATURATED_EXPONENT and last.seconds > _TRIFLING_SECONDS

    def _next_growth(self) -> float:
        most = max(_MOST_GROWTH, _TRIFLING_SECONDS / self.passes[-1].seconds)
        growth = min(max(self.growth_to_target(), _LEAST_GROWTH), most)
        return min(growth, self.most_ratio**self.exponent)

    def next_seconds(self) -> float:
        last = self.passes[-1]
        if self.planned:
            return last.seconds * (last.cutoff / self.planned[-1]) ** self.exponent
        return last.seconds * self._next_growth()

    def next_cutoff(self, seconds: float, memory: float) -> float | None:
        """None if no pass that is worth making fits these seconds on the clock and these bytes."""
        if not self.passes:
            return None
        last = self.passes[-1]
        room = min(
            0.8 * seconds / (last.seconds * last.pace),
            0.9 * memory / max(float(last.outcomes["peak_bytes"][0]) - 2e6, 1.0),
        )
        cutoff = last.cutoff / min(self._next_growth(), room or 1e-9) ** (1 / self.exponent)
        if cutoff <= self._too_large:
            cutoff = math.sqrt(self._too_large * last.cutoff)
        cutoff = max(cutoff, EXACT_CUTOFF)
        least_ratio = min(_LEAST_RATIO, 1.4 ** (1 / self.exponent))
        return cutoff if cutoff * least_ratio <= last.cutoff else None
