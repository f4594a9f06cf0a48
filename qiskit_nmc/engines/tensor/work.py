"""The threads, the limits and the count of work of one pass."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TypeVar

import numpy as np

from qiskit_nmc.engines import costs
from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.runtime.control import Control

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREADED_SECONDS = 3e-4
"""Shorter calls spend so much of their time in the interpreter that threads do not help."""


def product_seconds(multiplications: float, dtype: np.dtype) -> float:
    """The nominal seconds of matrix products."""
    width = dtype.itemsize / 4 * (2 if dtype.kind == "c" else 1)
    return multiplications * width * costs.TENSOR_MULTIPLICATION_SECONDS


def copy_seconds(*arrays: np.ndarray) -> float:
    """The nominal seconds of transposing these arrays."""
    return sum(array.size for array in arrays) * costs.TENSOR_COPY_SECONDS


class GivenUp(OverTime):
    """A pass has used up the nominal seconds that the planner staked on it."""


class Work:
    def __init__(
        self,
        control: Control,
        max_memory: float = math.inf,
        pool: Executor | None = None,
        threads: int = 1,
        stake: float = math.inf,
    ) -> None:
        self.control = control
        self.seconds = 0.0  # nominal
        self.held = 0  # bytes of the networks that are alive
        self.peak = 0
        self._max_memory, self._pool, self._threads, self._stake = max_memory, pool, threads, stake
        self.foreseen = 0.0

    def spend(self, seconds: float) -> None:
        self.seconds += seconds
        self.control.check()
        if self.seconds > self._stake:
            raise GivenUp

    def foresee(self, seconds: float, nbytes: int) -> None:
        """Stop now if work that is about to be laid out cannot be done."""
        self.foreseen = seconds
        if nbytes > self._max_memory:
            raise OverMemory("the steps of the evolution need more than max_memory")
        if seconds > self._stake:
            raise GivenUp
        if seconds > 10 * max(self.control.seconds_left, 1):
            raise OverTime("the steps of the evolution need more than max_seconds")

    def reserve(self, scratch: int) -> None:
        """Raise `OverMemory` unless every thread may allocate so many more bytes."""
        needed = self.held + self._threads * scratch
        self.peak = max(self.peak, needed)
        if needed > self._max_memory:
            raise OverMemory("the tensor network needs more than max_memory")

    def map(
        self, function: Callable[[Item], tuple[Result, float]], items: Sequence[Item], size: int
    ) -> list[Result]:
        """The results of independent calls, each of which also returns its nominal seconds.

        `size` is the mean number of entries of the tensors that a call reads.
        """

        def call(item: Item) -> tuple[Result, float]:
            self.control.check()
            return function(item)

        if self._pool and len(items) > 1 and size * 1e-7 > _THREADED_SECONDS:
            outcomes = list(self._pool.map(call, items))
        else:
            outcomes = list(map(call, items))
        self.spend(sum(seconds for _, seconds in outcomes))
        return [result for result, _ in outcomes]
