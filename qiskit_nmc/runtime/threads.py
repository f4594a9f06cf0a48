"""Runs independent tasks on several threads. They gain where they release the interpreter."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@contextmanager
def thread_map(threads: int, initializer: Callable[[], object] | None = None) -> Iterator[Map]:
    """Yield a function like `map` that runs on so many threads, and keeps the order of its items.

    With fewer than two it is `map` itself, on this thread. Each new thread first calls
    `initializer`. On leaving, tasks that have not begun are dropped and the others are awaited.
    """
    if threads < 2:
        yield map
        return
    pool = ThreadPoolExecutor(threads, "qiskit-nmc", initializer)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
