"""The threads, the limits and the count of work of one pass."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.threads import Map

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREADED_ENTRIES = 2000
"""On smaller tensors the interpreter takes so much of a call that threads do not help."""


def product_seconds(multiplications: float, dtype: np.dtype) -> float:
    """The nominal seconds of matrix products."""
    width = dtype.itemsize / 4 * (2 if dtype.kind == "c" else 1)
    return multiplications * width * costs.TENSOR_MULTIPLICATION_SECONDS


def copy_seconds(*arrays: np.ndarray) -> float:
    """The nominal seconds of transposing these arrays."""
    return sum(array.size for array in arrays) * costs.TENSOR_COPY_SECONDS


class Effort(NamedTuple):
    """Nominal seconds, in parts that grow as different powers of the bond."""

    calls: float = 0.0
    decompositions: float = 0.0
    updates: float = 0.0  # their products and copies
    messages: float = 0.0


NO_COST = Effort()


def total(parts: Iterable[Effort]) -> Effort:
    return Effort(*map(sum, zip(*parts, strict=True)))


class OverAllowance(OverTime):
    """A pass has used up the nominal seconds that the planner allowed it."""


class Work:
    def __init__(
        self,
        control: Control,
        max_memory: float = math.inf,
        parallel: Map = map,
        threads: int = 1,
        allowance: float = math.inf,
    ) -> None:
        self.control = control
        self.seconds = 0.0  # nominal
        self.cost = NO_COST  # of the updates and the messages
        self.held = 0  # bytes of the networks that are alive
        self.peak = 0
        self._max_memory, self._allowance = max_memory, allowance
        self._parallel, self._threads = parallel, threads
        self.foreseen = 0.0
        self.report: Callable[[float], None] = lambda seconds: None

    def spend(self, seconds: float) -> None:
        self.seconds += seconds
        self.report(self.seconds)
        self.control.check()
        if self.seconds > self._allowance:
            raise OverAllowance

    def count(self, cost: Effort) -> None:
        self.cost = total([self.cost, cost])
        self.spend(sum(cost))

    def foresee(self, seconds: float, nbytes: int) -> None:
        """Stop now if work that is about to be laid out cannot be done."""
        self.foreseen = seconds
        if nbytes > self._max_memory:
            raise OverMemory("the steps of the evolution need more than max_memory")
        if seconds > self._allowance:
            raise OverAllowance
        if seconds > 10 * max(self.control.seconds_left, 1):
            raise OverTime("the steps of the evolution need more than max_seconds")

    def reserve(self, scratch: int) -> None:
        """Raise `OverMemory` unless every thread may allocate so many more bytes."""
        needed = self.held + self._threads * scratch
        self.peak = max(self.peak, needed)
        if needed > self._max_memory:
            raise OverMemory("the tensor network needs more than max_memory")

    def map(
        self,
        function: Callable[[Item], tuple[Result, Effort]],
        items: Sequence[Item],
        size: int,
    ) -> list[Result]:
        """The results of independent calls, each of which also returns its cost.

        `size` is the mean number of entries of the tensors that a call reads.
        """

        def call(item: Item) -> tuple[Result, Effort]:
            self.control.check()
            return function(item)

        each = self._parallel if len(items) > 1 and size > _THREADED_ENTRIES else map
        outcomes = list(each(call, items))
        self.count(total(cost for _, cost in outcomes))
        return [result for result, _ in outcomes]
