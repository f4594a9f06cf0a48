"""Whether claimed values agree with ours. docs/how-to/claims.md explains the tests."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

SIGNIFICANCE = 0.0027
"""The chance of calling a true claim inconsistent, whatever its number of values: that of 3σ."""
ROUNDING = 1e-9
WIDEST = 1 / 6
"""An error, as a part of the observable's half range, at which ±3σ covers half of the range."""
VERDICTS = ("consistent", "inconsistent", "undecided")


class Comparison(NamedTuple):
    verdict: str
    verdicts: np.ndarray  # of each value
    deviations: np.ndarray  # claimed less computed, in units of both errors together
    reason: str


class Values(NamedTuple):
    """Flat arrays, with one entry for each value compared."""

    evs: np.ndarray
    stds: np.ndarray
    claimed: np.ndarray
    claimed_stds: np.ndarray | None
    half_range: np.ndarray  # how far the observable can lie from the middle of its range


def compare(values: Values, precision: float, error_kind: str) -> Comparison:
    """Two tests share the significance: one of the worst value, and χ² for many small offsets."""
    evs, ours, claimed, theirs, half_range = values
    count = len(evs)
    slack = ROUNDING * np.maximum(half_range, 1)
    if theirs is None:
        theirs, slack = np.zeros(count), slack + precision
    level = SIGNIFICANCE / (2 if count > 1 else 1)
    limit = -float(ndtri(level / count / 2))
    # A truncation's error is a bias, not a normal variable, so it does not add in quadrature.
    both = ours + theirs if error_kind == "truncation" else np.hypot(ours, theirs)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gaps = np.nan_to_num(np.maximum(abs(claimed - evs) - slack, 0))
        scores = np.where(gaps > 0, gaps / both, 0.0)
        # Our errors may be correlated between values, so χ² counts only what they cannot explain.
        unexplained = np.where(gaps > limit * ours, (gaps - limit * ours) / theirs, 0.0)
        chi_squared = float(np.sum(unexplained**2))
    far = scores > limit
    unreached = ~(ours <= np.maximum(precision * (1 + ROUNDING), theirs))
    wide = ~(np.hypot(ours, theirs) + slack / 3 <= WIDEST * half_range) & (half_range > 0)
    verdicts = np.where(far, "inconsistent", np.where(unreached | wide, "undecided", "consistent"))

    def how_many(which: np.ndarray) -> str:
        return "the value" if count == 1 else f"{which.sum()} of the {count} values"

    allowed = f"{limit:.1f} standard errors" + f", the limit for {count} values" * (count > 1)
    if far.any():
        verdict = "inconsistent"
        where = f", in {how_many(far)}," * (count > 1)
        reason = f"The claim differs from our result{where} by more than {allowed}."
    elif chdtrc(count, chi_squared) < level:
        verdict = "inconsistent"
        reason = (
            "No one value is far from ours, but together they are further than their errors "
            f"allow: χ² is {chi_squared:.4g} for {count} values."
        )
    elif unreached.any():
        verdict = "undecided"
        reason = (
            f"We found no conflict, but our own error is too large to test {how_many(unreached)}. "
            "That says nothing for the claim or against it."
        )
    elif 2 * wide.sum() >= count:
        verdict = "undecided"
        reason = f"The error bars are too wide to tell anything about {how_many(wide)}."
    else:
        verdict = "consistent"
        which = "The claimed value lies" if count == 1 else "Each claimed value lies"
        reason = f"{which} within {allowed}{',' * (count > 1)} of our result."
        if wide.any():
            reason += f" The error bars are too wide to tell anything about {how_many(wide)}."
    deviations = np.where(np.isnan(evs), np.nan, np.copysign(scores, claimed - evs) + 0.0)
    return Comparison(verdict, verdicts, deviations, reason)
