"""Gives the other methods a modest allowance in which to check a truncated value."""

import math

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.protocol import TRIFLING_SECONDS
from qiskit_nmc.planner.candidates import Candidate, Candidates
from qiskit_nmc.planner.evidence import COVERED, is_confirmed, witnesses
from qiskit_nmc.planner.measuring import Measuring
from qiskit_nmc.program.problem import Estimate

_SHARE, _PURE_SHARE = 1 / 5, 1 / 20
"""Of a truncating method's work. Where a pure state can tell at all, it mostly does so soon."""


class Checking:
    """Of one race."""

    def __init__(self, candidates: Candidates) -> None:
        self._candidates = candidates
        self.measuring = Measuring(candidates)

    def step(self, estimate: Estimate, planned: float = 0.0) -> bool:
        """Advance another method, if the estimate wants a check and the cost is modest. `planned`
        is the work that its own method is about to do. Returns whether anything was done."""
        candidates = self._candidates
        others = [each for each in candidates.prepared if each.method != estimate.method]
        found = witnesses(estimate, [each.estimate for each in others])
        if candidates.settings.must_be_exact or is_confirmed(estimate, found):
            return False
        own = planned + sum(each.spent for each in candidates.prepared if each not in others)
        # A pure state has none of the other methods' blind spots, and so an allowance of its own.
        pure = [each for each in others if each.engine.holds_a_pure_state]
        rest = [each for each in others if each not in pure]
        allowed = [TRIFLING_SECONDS + share * own for share in (_PURE_SHARE, _SHARE)]
        spent = sum(e.spent for e in pure), sum(e.spent for e in rest)
        left = [min(a - s, candidates.budget / 2) for a, s in zip(allowed, spent, strict=True)]
        return (
            candidates.admit(left[1], checkers=True)
            or self._advance_a_checker(estimate, pure, left[0])
            or self._advance_a_checker(estimate, rest, left[1])
        )

    def _with_extra(self, seconds: float) -> float:
        """A very long circuit can amplify a tiny loss, as a Grover search does. So a check that
        would settle the matter may take a few times as long as reading the circuit did."""
        candidates = self._candidates
        extra = costs.CHECKED_OPERATION_SECONDS * len(candidates.problem.program.operations)
        return min(max(seconds, 0) + extra, candidates.budget / 2)

    def _advance_a_checker(self, estimate: Estimate, others: list[Candidate], left: float) -> bool:
        most, affordable = self._with_extra(left), {}
        for other in others:
            if not other.has_failed and (forecast := other.run.forecast(most)):
                settles = forecast.total <= forecast.step and forecast.error < math.inf
                # A state's error can vanish all at once as its bond rises, whatever the trend.
                is_too_rough = COVERED * estimate.stds.max() < forecast.error < math.inf
                is_useful = not is_too_rough or other.engine.holds_a_pure_state
                allowance = most if settles and not is_too_rough else left
                if forecast.step <= allowance and is_useful:
                    affordable[other] = not settles, forecast.step, allowance
        if affordable:
            # With less than it was chosen for, it would give up the same step again and again.
            checker = min(affordable, key=affordable.__getitem__)
            self._candidates.advance(checker, affordable[checker][2])
        return bool(affordable)
