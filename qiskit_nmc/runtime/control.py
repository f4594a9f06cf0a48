"""The limits, the cancel flag, the warnings and the progress bar of a running job."""

import math
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from qiskit_nmc._native import check, ffi, lib

READING_SECONDS = 2.0
"""Reading a circuit may take this long however short `max_seconds` is: it has no partial result."""

_QUIET_SECONDS = 2.0
"""A run shorter than this shows no bar, unless one was asked for."""

_REDRAW_SECONDS = 0.2


class Control:
    """Stops C kernels and Python loops alike. `cancel` may be called from any thread."""

    def __init__(
        self,
        progress: bool | None = False,
        warn: Callable[[str, type[Warning]], None] = warnings.warn,
    ) -> None:
        self._progress, self.warn = progress, warn
        self._cancelled = ffi.new("int *")
        self.halt: Any = ffi.new("nmc_halt *", [self._cancelled, math.inf])
        self.max_memory: float = math.inf
        """The bytes that `memory.within_budget` has granted."""

    def within(self, seconds: float | None, *, max_memory: float = math.inf) -> "Control":
        """A control that is cancelled with this one, and ends after `seconds` if that is sooner."""
        limit = math.inf if seconds is None else lib.nmc_now() + seconds
        child = self._child(min(self.halt.deadline, limit))
        child.max_memory = min(self.max_memory, max_memory)
        return child

    def at_least(self, seconds: float) -> "Control":
        """A control that is cancelled with this one, and ends after `seconds` if that is later."""
        return self._child(max(self.halt.deadline, lib.nmc_now() + seconds))

    def unhurried(self) -> "Control":
        """A control that is cancelled with this one, and has no deadline."""
        return self._child(math.inf)

    def _child(self, deadline: float) -> "Control":
        child = Control.__new__(Control)
        vars(child).update(vars(self), halt=ffi.new("nmc_halt *", (self._cancelled, deadline)))
        return child

    @property
    def seconds_left(self) -> float:
        return max(self.halt.deadline - lib.nmc_now(), 0.0)

    @property
    def cancelled(self) -> bool:
        return bool(self._cancelled[0])

    def cancel(self) -> None:
        lib.nmc_cancel(self._cancelled)

    def check(self) -> None:
        """Raise `CancelledError` or `OverTime` if the run must stop."""
        check(lib.nmc_poll(self.halt))

    @contextmanager
    def progress(self, label: str) -> Iterator[Callable[[float], None]]:
        """Yield a function that takes the fraction done, and draws it if the user wants a bar."""
        if not self._shows_progress:
            yield lambda fraction: None
            return
        from tqdm.auto import tqdm

        with tqdm(
            total=1.0,
            desc=label,
            delay=0 if self._progress else _QUIET_SECONDS,
            leave=False,
            miniters=0,
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        ) as bar:
            yield lambda fraction: bar.update(min(fraction, 1.0) - bar.n)

    @contextmanager
    def watch(self, label: str) -> Iterator[Any]:
        """Yield a C `double *` for the fraction done, which a bar follows while C code runs."""
        fraction = ffi.new("double *")
        if not self._shows_progress:
            yield fraction
            return
        finished = threading.Event()

        def follow() -> None:
            with self.progress(label) as show:
                while not finished.wait(_REDRAW_SECONDS):
                    show(fraction[0])

        watcher = threading.Thread(target=follow, daemon=True)
        watcher.start()
        try:
            yield fraction
        finally:
            finished.set()
            watcher.join()

    @property
    def _shows_progress(self) -> bool:
        if self._progress is not None:
            return self._progress
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
