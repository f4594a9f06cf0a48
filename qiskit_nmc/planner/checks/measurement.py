"""A value from a rough Pauli pass, corrected by reading what it dropped in a rough forward state.

The pass lacks exactly Σ w⟨P⟩ over its dropped strings P, each in the state of its time. A matrix
product state gives those ⟨P⟩. So the value is wrong only as far as both methods fail together: the
state at some time, and the pass on the way back to that time.
"""

import math
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.mps.reader import StringReader
from qiskit_nmc.engines.pauli.sampling import DropSampler
from qiskit_nmc.planner.evidence import COVERED
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control

_FINEST = 1e-4
"""Of an observable's range. The state drops light directions at any bond, and multiplies in single
precision. No change between bonds shows that."""


class Effort(NamedTuple):
    strings: int  # in the sample, for an observable of one term
    growth: float  # see `DropSampler.sample`
    bond: int  # the first. The change from 2 to 4 is too unsteady to correct a value by
    trajectories: int  # the most, under noise


class Measured(NamedTuple):
    value: float
    sampling: float  # the standard error from the strings' sample, and from the trajectories
    bias: float  # the likely error from the state's truncation
    bond: int
    is_finest: bool  # whether a larger bond would gain little

    @property
    def std(self) -> float:
        return math.hypot(self.sampling, self.bias)


class Measurement:
    """Of one cell, at ever larger bonds. Each step raises `OverBudget` past its nominal seconds."""

    def __init__(
        self, problem: Problem, cell: int, effort: Effort, max_memory: int, control: Control
    ) -> None:
        self._problem, self._cell, self._effort = problem, cell, effort
        self._max_memory, self._control = max_memory, control
        self._sampler = DropSampler(problem, cell, max_memory, control)
        self._reader: StringReader | None = None
        self._bond = effort.bond // 2

    @property
    def seconds(self) -> float:
        """Nominal, so far."""
        return self._sampler.seconds + (self._reader.seconds if self._reader else 0.0)

    def start(self, goal: float, useless: float, seconds: float) -> bool:
        """Take the sample, and read it at the least bond. `goal` is the error that is wanted.
        Returns False at once if the noise would leave a `useless` one."""
        problem, cell, effort = self._problem, self._cell, self._effort
        program, terms = problem.program, len(problem.observables.row(problem.columns[cell])[0])
        most = int(effort.strings * math.sqrt(terms))
        self._dropped = self._sampler.filled(most, effort.growth, seconds / 8)
        row = program.sweep[problem.points[cell]]
        self._reader = StringReader(program, row, self._dropped, self._max_memory)
        self._noise = self._reader.noisy_share * float(problem.scales[cell])
        needed = math.ceil(2 * self._noise / goal) + 2 if 2 * self._noise > goal else 0
        self._trajectories = min(needed, effort.trajectories)
        if self._trajectories and self._noise / (self._trajectories + 1) >= useless:
            return False
        self._last = self._read(seconds - self.seconds)[0]
        return True

    def advance(self, seconds: float) -> Measured:
        """Double the bond."""
        before, dropped = self._last[0], self._dropped
        self._last, noise = self._read(seconds)
        (values, losses), weights, chances = self._last, dropped.weights, dropped.chances
        parts = weights * values
        sampling = math.hypot(math.sqrt((1 - chances) @ parts**2), noise)
        # Two bonds may agree by chance in the sum, but not string by string.
        change = _size(weights * (values - before), chances)
        # They may also agree while both are far off. A state that has lost the weight L may
        # misread any string by about L, and take that share from what it does read.
        lost = max(math.sqrt(chances @ (weights * losses) ** 2), abs(parts @ losses))
        least = _FINEST * float(self._problem.scales[self._cell])
        bias = math.hypot(change, lost / COVERED, least)
        is_finest = bias <= max(sampling / 2, 2 * least)
        return Measured(dropped.value + float(parts.sum()), sampling, bias, self._bond, is_finest)

    def _read(self, seconds: float) -> tuple[Matrix, float]:
        """The mean of `StringReader.read` at the next bond, and the correction's error from noise.
        Every bond has the same faults."""
        reader, weights, count = self._reader, self._dropped.weights, self._trajectories
        assert reader
        self._bond, end = 2 * self._bond, reader.seconds + seconds
        clean = reader.read(self._bond, 0, seconds / (count + 1), self._control)
        noisy = [
            reader.read(self._bond, 1 + n, end - reader.seconds, self._control)
            for n in range(count)
        ]
        if not noisy:
            if self._effort.trajectories:
                return clean, self._noise
            # Only a guess: that the faults might damp all of the correction.
            return clean, reader.noisy_share * abs(weights @ clean[0])
        share, spread = reader.noisy_share, np.std([weights @ each[0] for each in noisy], ddof=1)
        # One more trajectory counts as far out, for the faults that are too rare to be drawn.
        error = math.hypot(share * spread / math.sqrt(count), self._noise / (count + 1))
        return (1 - share) * clean + share * np.mean(noisy, axis=0), error


def _size(parts: Matrix, chances: Matrix) -> float:
    """Their sum, or what it would be with unrelated signs if that is more."""
    return max(abs(float(parts.sum())), math.sqrt(chances @ parts**2))
