"""Sums over independent groups of trajectories, and the errors that follow from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from qiskit_nmc.program import Matrix

_OUTLIERS = 9
"""How many unusually large groups a sample may have missed by chance."""


@dataclass(frozen=True, eq=False)
class Tally:
    """The first four moments of the groups' sums. Tallies about the same centres add up."""

    moments: Matrix  # [cell, power - 1] of: a group's sum - its size · the cell's centre
    groups: int = 0
    shots: int = 0
    events: int = 0
    particles: int = 0

    @classmethod
    def restore(cls, saved: Any) -> "Tally":
        """From a checkpoint's entry."""
        if isinstance(saved, Tally):
            return saved
        return cls(**saved | {"moments": np.array(saved["moments"], dtype=float)})

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(mine + vars(other)[name] for name, mine in vars(self).items()))

    @property
    def shifts(self) -> Matrix:
        """The means, less the centres."""
        return self.moments[:, 0] / self.shots

    def variances(self) -> tuple[Matrix, Matrix]:
        """The sample variance of the means, and an allowance for a heavy tail.

        When a few groups carry the variance, a sample that happens to be short of them has both
        a wrong mean and a small spread. Σx⁴/Σx² is the square of a group that typically carries
        it. That is 3σ² for a normal law, which gets no allowance.
        """
        if self.groups < 2:
            return np.zeros(len(self.moments)), np.zeros(len(self.moments))
        m1, m2, m3, m4 = self.moments.T / self.groups
        second = np.maximum(m2 - m1**2, 0)
        fourth = m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
        carrier = np.divide(fourth, second, out=np.zeros_like(second), where=second > 0)
        excess = np.clip(carrier - 3 * second, 0, self.groups * second)
        per_shot = 1 / float(self.shots) ** 2
        return second * self.groups**2 / (self.groups - 1) * per_shot, _OUTLIERS * excess * per_shot

    @property
    def widening(self) -> float:
        """Student's factor, with which three errors from few groups cover as much as 3σ does."""
        return float(stdtrit(self.groups - 1, ndtr(3))) / 3 if self.groups > 1 else np.inf
