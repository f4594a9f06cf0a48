"""What the benchmarks share: a row of the table, and a stopwatch."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One line of the table. `figure` is held against `must` and `aim`."""

    name: str
    ours: str  # our time and value, as text
    theirs: str  # the peer's name, time and value, as text
    figure: float
    must: float | None = None
    aim: float | None = None
    unit: str = "×"
    lower_is_better: bool = False


def timed(job: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least wall time of `job` over some repeats, and what it last returned."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        best = min(best, time.perf_counter() - start)
    return best, result


def run_apart(case: Callable[[], Iterator[Row]]) -> list[Row]:
    """In a new process, so that no case inherits another's heap, caches or threads."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_rows, case).result()


def _rows(case: Callable[[], Iterator[Row]]) -> list[Row]:
    return list(case())
