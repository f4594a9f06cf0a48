"""Results of linear programs, kept by content."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_ENTRY_BYTES = 1000


def digest(*arrays: np.ndarray) -> bytes:
    # Adding 0 turns -0.0 into 0.0.
    return hashlib.sha256(b"".join((array + 0.0).tobytes() for array in arrays)).digest()


def by_identity(function: Callable[[Any], T]) -> Callable[[Any], T]:
    """Remember the function's value for each object, for as long as the returned one lives."""
    seen: dict[int, tuple[Any, T]] = {}

    def remembering(argument: Any) -> T:
        if id(argument) not in seen:
            seen[id(argument)] = argument, function(argument)
        return seen[id(argument)][1]

    return remembering


class Cache:
    """Forgets what was least recently used. No lock is held while a value is computed."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes = 0

    def get(self, key: Hashable, compute: Callable[[], T], size: int = 0) -> T:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return self._entries[key][0]
        value = compute()
        with self._lock:
            if key in self._entries:
                return self._entries[key][0]
            self._entries[key] = value, size + _ENTRY_BYTES
            self._bytes += size + _ENTRY_BYTES
            while self._bytes > self._max_bytes:
                self._bytes -= self._entries.popitem(last=False)[1][1]
        return value

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._bytes = 0


solutions = Cache(max_bytes=16 << 20)
