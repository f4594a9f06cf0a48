"""Tells the C library's allocator when to keep freed pages, and when to hand them back."""

import ctypes
from functools import cache

import numpy as np

_BLOCK_BYTES = 16 << 20


@cache
def keep_freed_pages() -> None:
    """glibc hands freed memory back to the system once that passes twice the largest block freed so
    far (see M_MMAP_THRESHOLD in mallopt(3)). A loop over temporaries of a megabyte then faults
    every page in again, which can take longer than its arithmetic. Freeing one larger block, which
    is never touched, raises that limit as any large array would. Other allocators ignore it."""
    np.empty(_BLOCK_BYTES, np.uint8)


def release_freed_pages() -> None:
    """glibc keeps what a thread has freed for that thread, where the next job could not use it."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
