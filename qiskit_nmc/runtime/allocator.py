"""Tells the C library's allocator when to keep freed pages, and when to hand them back."""

import ctypes
import gc
from contextlib import suppress
from functools import cache

import numpy as np

_BLOCK_BYTES = 16 << 20
_FILLER_BYTES = 120 << 10
"""Under M_MMAP_THRESHOLD, so that glibc takes a block of this size from the arena."""
_FILLERS = (64 << 20) // _FILLER_BYTES
"""Together they are as large as a heap of a thread's arena can be."""


@cache
def keep_freed_pages() -> None:
    """glibc hands freed memory back to the system once that passes twice the largest block freed so
    far (see M_MMAP_THRESHOLD in mallopt(3)). A loop over temporaries of a megabyte then faults
    every page in again, which can take longer than its arithmetic. Freeing one larger block, which
    is never touched, raises that limit as any large array would. Other allocators ignore it."""
    np.empty(_BLOCK_BYTES, np.uint8)


def release_freed_pages() -> None:
    """Hands back the pages that this thread is done with, which glibc keeps from other threads.

    `malloc_trim` releases a thread's free blocks, but not the free end of its arena, which may be
    tens of megabytes. So untouched blocks first fill that end, and all but the last are freed.
    """
    gc.collect()  # a finished job's objects refer to each other
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        with suppress(MemoryError):
            fillers = [np.empty(_FILLER_BYTES, np.uint8) for _ in range(_FILLERS)]
            del fillers[:-1]
        trim(0)
