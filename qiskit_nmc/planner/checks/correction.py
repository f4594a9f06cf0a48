"""A rough Pauli pass, and the correction that its dropped strings give in a rough forward state.

The pass lacks exactly Σ w⟨P⟩ over its dropped strings P, each in the state of its time. A matrix
product state gives those ⟨P⟩. So the value is wrong only as far as both methods fail together: the
state at some time, and the pass on the way back to that time.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.mps.reader import StringReader
from qiskit_nmc.engines.pauli.sampling import DropSampler
from qiskit_nmc.planner.evidence import COVERED
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control


class Measured(NamedTuple):
    """A corrected value, and the parts of its error."""

    value: float
    sampling: float  # the standard error from the sample of strings
    noise: float  # and from that of trajectories
    loss: float  # the likely error from the weight that the state has lost
    change: float  # and from the change since a smaller bond
    steps: float = 0.0  # from the time steps of evolutions
    rounding: float = 0.0

    @property
    def std(self) -> float:
        return math.hypot(*self[1:])


@dataclass
class _Readings:
    """At one bond. Each array is as `StringReader.read` gives it."""

    clean: Matrix  # with no fault
    seconds: float  # nominal, of the latest trajectory
    total: Matrix | float = 0.0  # over the trajectories with faults
    corrections: list[float] = field(default_factory=list)  # of each of those


class Correction:
    """Of one cell of a problem with no evolution. It keeps what it has read."""

    def __init__(self, problem: Problem, cell: int, max_memory: int, control: Control) -> None:
        self._problem, self._cell, self._max_memory = problem, cell, max_memory
        self._sampler = DropSampler(problem, cell, max_memory, control)
        self._control = control
        self._reader: StringReader | None = None
        self._readings: dict[int, _Readings] = {}

    @property
    def seconds(self) -> float:
        """Nominal, so far."""
        return self._sampler.seconds + (self._reader.seconds if self._reader else 0.0)

    def trajectory_seconds(self, bond: int) -> float:
        return self._readings[bond].seconds if bond else 0.0

    def measure(
        self,
        strings: int,
        bonds: tuple[int, int],
        trajectories: int,
        seconds: float,
        most_loss: float,
    ) -> Measured:
        """At the second of the `bonds`, compared with the first, which may be 0.

        The first call draws about so many `strings`. `trajectories` must never fall from call to
        call. Raises `OverBudget` past these nominal seconds, or this loss of weight.
        """
        end, (smaller, bond) = self.seconds + seconds, bonds
        reader = self._reader or self._sample(strings, seconds / 2)
        weights, chances = self._dropped.weights, self._dropped.chances
        values, losses = self._mean(reader, bond, trajectories, end, most_loss)
        before = self._mean(reader, smaller, trajectories, end)[0] if smaller else 0.0
        parts = weights * values
        # Two bonds may agree by chance in the sum, but not string by string. The error is taken to
        # fall as the inverse of the bond.
        change = _size(weights * (values - before), chances) * max(smaller / (bond - smaller), 1)
        if not smaller:  # all of the correction is new, but a state is off by only about √L
            change = min(change, 2 * float(np.abs(weights) @ np.sqrt(losses)))
        # They may also agree while both are far off. A state that has lost the weight L may
        # misread any string by about L, and take that share from what it does read.
        loss = max(math.sqrt(chances @ (weights * losses) ** 2), abs(parts @ losses))
        # One more of the strings that were drawn by chance counts as reading ±1, as few may.
        variances = (1 - chances) * weights**2
        return Measured(
            self._dropped.value + float(parts.sum()),
            math.sqrt(variances @ values**2 + variances.max(initial=0)),
            reader.noisy_share * self._noise(self._readings[bond]),
            loss / COVERED,
            change,
        )

    def _sample(self, strings: int, seconds: float) -> StringReader:
        problem, program = self._problem, self._problem.program
        self._dropped = self._sampler.filled(strings, seconds)
        row = program.sweep[problem.points[self._cell]]
        self._reader = StringReader(program, row, self._dropped, self._max_memory)
        return self._reader

    def _mean(
        self,
        reader: StringReader,
        bond: int,
        trajectories: int,
        end: float,
        most_loss: float = math.inf,
    ) -> Matrix:
        """Every bond has the same faults."""

        def read(trajectory: int) -> tuple[Matrix, float]:
            before = reader.seconds
            found = reader.read(bond, trajectory, end - self.seconds, self._control, most_loss)
            return found, reader.seconds - before

        if bond not in self._readings:
            self._readings[bond] = _Readings(*read(0))
        known = self._readings[bond]
        while reader.noisy_share and len(known.corrections) < trajectories:
            found, known.seconds = read(1 + len(known.corrections))
            known.total += found
            known.corrections.append(self._dropped.weights @ found[0])
        if not known.corrections:
            return known.clean
        share = reader.noisy_share
        return (1 - share) * known.clean + share * known.total / len(known.corrections)

    def _noise(self, known: _Readings) -> float:
        """The standard error of the faulty trajectories' mean correction.

        One more counts as far out, for the faults that are too rare to be drawn: it undoes the
        largest correction seen, and turns the strings' signs at random.
        """
        dropped, count = self._dropped, len(known.corrections)
        parts = dropped.weights * known.clean[0]
        far = np.abs([parts.sum(), *known.corrections]).max() + math.sqrt(
            dropped.chances @ parts**2
        )
        spread = np.std(known.corrections, ddof=1) / math.sqrt(count) if count > 1 else 0.0
        return math.hypot(spread, far / (count + 1))


def _size(parts: Matrix, chances: Matrix) -> float:
    """Their sum, or what it would be with unrelated signs if that is more."""
    return max(abs(float(parts.sum())), math.sqrt(chances @ parts**2))
