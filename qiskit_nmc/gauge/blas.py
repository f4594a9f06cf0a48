"""Holds BLAS to one thread. On small matrices more only spin, and change the rounding."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _BlasController(ThreadpoolController):
    """Looks only at files that are named like a BLAS. threadpoolctl resolves the path of each of
    the hundreds of loaded libraries, which takes as long as a small job."""

    def _make_controller_from_path(self, filepath: str) -> None:
        name = os.path.basename(filepath).lower()
        if "blas" in name or "blis" in name or "mkl" in name:
            super()._make_controller_from_path(filepath)


_controller = cache(_BlasController)
_lock = threading.Lock()
_holds: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the first caller sets it and the last restores it."""
    with _lock:
        _holds.append(_holds[0] if _holds else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limiter = _holds.pop()
            if not _holds:
                limiter.restore_original_limits()
