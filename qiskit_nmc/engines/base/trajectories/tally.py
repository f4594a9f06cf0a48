"""The mean of a time series' trajectories, and what their spread says of its error."""

import math
from dataclasses import dataclass, field

import numpy as np

from qiskit_nmc.engines.base.trajectories.simulator import Readings
from qiskit_nmc.program import Matrix

FIRST_STAGE = 16
"""The trajectories before the first look at the error."""


@dataclass
class Tally:
    """A value is (1 - chance) times that with no fault, plus `chance` times a sampled mean.

    An array has a column for each cell. Its rows are the value, and the two distances of a
    `Reading`. It is plain data, for a checkpoint.
    """

    ranges: Matrix
    chance: float = 1.0  # of the trajectories that are sampled
    is_stratified: bool = False  # whether those are the ones with a fault, or else all
    has_begun: bool = False  # whether the trajectories with no fault have been tried
    count: int = 0
    target: int = 0  # the count at which the error is next looked at
    faultless: Matrix = field(default_factory=lambda: np.zeros((3, 1)))
    mean: Matrix = field(default_factory=lambda: np.zeros((3, 1)))
    squares: Matrix = field(default_factory=lambda: np.zeros(1))  # of the values' deviations

    @staticmethod
    def rows(readings: Readings, times: np.ndarray, sums: np.ndarray) -> Matrix:
        """[trajectory, row, cell], for the cells with these time points and sums."""
        distances = readings.distances[:, times].swapaxes(1, 2)
        return np.concatenate([readings.values[:, None, times, sums], distances], axis=1)

    def begin(self, faultless: Matrix | None, fault_chance: float) -> None:
        self.has_begun = True
        if faultless is not None:
            self.faultless, self.chance, self.is_stratified = faultless[0], fault_chance, True

    def add(self, samples: Matrix) -> None:
        size, shift = len(samples), samples.mean(axis=0) - self.mean
        moved = shift[0] ** 2 * self.count / (self.count + size)
        self.squares = self.squares + size * (samples[:, 0].var(axis=0) + moved)
        self.count += size
        self.mean = self.mean + shift * size / self.count

    def plan(self, precision: float, shots: int | None) -> None:
        """Set the next target. Stopping is judged at a few ever larger counts, and not after each
        batch, which would favour the runs whose spread happens to look small."""
        if self.chance and self.count >= self.target:
            wanted = shots or self.wanted(precision)
            self.target = max(min(wanted, max(2 * self.count, FIRST_STAGE)), self.count)

    def wanted(self, precision: float) -> int:
        """About the count that meets the precision, as far as sampling can."""
        if not self.count:
            return FIRST_STAGE
        allowed = np.maximum(precision - self.bias, np.maximum(self.bias, 1e-150)) / self.chance
        if np.all(self.stds <= allowed * self.chance):
            return self.count
        # The root n of (variance · n + unseen) / n² = allowed².
        half = self.squares / self.count / 2
        counts = (half + np.hypot(half, allowed * np.sqrt(self._unseen))) / allowed**2
        return math.ceil(1.1 * min(max(counts.max(), self.count), 1e18))

    @property
    def is_open(self) -> bool:
        return not self.has_begun or self.count < self.target

    @property
    def has_values(self) -> bool:
        return bool(self.count) or self.is_stratified

    @property
    def _blend(self) -> Matrix:
        """Until a fault has been sampled, the best guess for it is the faultless value."""
        if not self.count:
            return self.faultless
        return (1 - self.chance) * self.faultless + self.chance * self.mean

    @property
    def values(self) -> Matrix:
        return self._blend[0]

    @property
    def _unseen(self) -> Matrix:
        return (self.ranges + np.abs((self.mean if self.count else self.faultless)[0])) ** 2

    @property
    def stds(self) -> Matrix:
        """The variance counts one more trajectory, as far from the mean as the observable allows.
        So an outcome too rare to have been drawn is still within about three standard errors."""
        return self.chance * np.sqrt(self.squares + self._unseen) / max(self.count, 1)

    @property
    def bias_bound(self) -> Matrix:
        """The most that truncating or rounding the state can have done to each value."""
        return 2 * self._blend[1] * self.ranges

    @property
    def bias(self) -> Matrix:
        """What it is likely to have done."""
        return 2 * self._blend[2] * self.ranges
