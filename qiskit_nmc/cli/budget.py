"""One command's limits on time and memory, which begin with the reading of its files."""

import math
import time

import psutil

from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.runtime.limits import default_memory

_FREE_SECONDS, _FREE_BYTES = 2.0, 32 << 20
"""Not counted: the parsers take some of this to start, whatever the file."""
_POLL_SECONDS = 0.02
_LEAST_SHARE = 0.1
"""Of each limit, for the estimate, however much the reading took."""


class Budget:
    def __init__(self, seconds: float = math.inf, memory: float | None = None) -> None:
        self._seconds, self._memory = seconds, memory or default_memory()
        self._process = psutil.Process()
        self._start = self._polled = time.monotonic()
        self._held = self._process.memory_info().rss

    def check(self) -> None:
        """Raise `OverBudget` if a limit has been passed. It is cheap enough for every gate."""
        if (now := time.monotonic()) >= self._polled + _POLL_SECONDS:
            self._polled = now
            self.reserve(0)

    def reserve(self, size: float) -> None:
        """Check the limits before a step that takes `size` bytes and cannot be stopped."""
        if self._seconds_used() > self._seconds:
            raise OverTime(
                f"reading the files takes over {self._seconds:g} s: raise --max-seconds, or give "
                "the circuit as QPY, which is the quickest to read"
            )
        if self._bytes_used(size) > self._memory:
            raise OverMemory(
                f"the circuit does not fit in {self._memory / 2**20:,.0f} MiB: raise --max-memory"
            )

    @property
    def seconds_left(self) -> float:
        return max(self._seconds - self._seconds_used(), _LEAST_SHARE * self._seconds)

    @property
    def bytes_left(self) -> int:
        return math.ceil(max(self._memory - self._bytes_used(), _LEAST_SHARE * self._memory))

    def _seconds_used(self) -> float:
        return max(time.monotonic() - self._start - _FREE_SECONDS, 0)

    def _bytes_used(self, more: float = 0) -> float:
        return max(self._process.memory_info().rss + more - self._held - _FREE_BYTES, 0)
