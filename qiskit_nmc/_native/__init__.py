"""The cffi binding, and the one place where C status codes become exceptions."""

import os
from concurrent.futures import CancelledError
from typing import Any

import numpy as np
from _qiskit_nmc import ffi, lib

from qiskit_nmc.errors import OverMemory, OverTime

__all__ = ["available_kernels", "check", "ffi", "kernel", "lib", "pointer"]

_KERNELS = ("portable", "avx2", "avx512")

_FAILURES: dict[int, tuple[type[BaseException], str]] = {
    lib.NMC_NO_MEMORY: (MemoryError, "the system refused an allocation; lower max_memory"),
    lib.NMC_OVER_MEMORY: (OverMemory, "the run needs more than max_memory"),
    lib.NMC_OVER_TIME: (OverTime, "the run needs more than max_seconds"),
    lib.NMC_CANCELLED: (CancelledError, "the run was cancelled"),
    lib.NMC_BAD_ARGUMENT: (ValueError, "the C library refused its arguments"),
}

_C_TYPES: dict[np.dtype, str] = {
    np.dtype(np.float64): "double[]",
    np.dtype(np.float32): "float[]",
    **{
        np.dtype(f"{sign}int{bits}"): f"{sign}int{bits}_t[]"
        for sign in ("", "u")
        for bits in (8, 16, 32, 64)
    },
}


def check(status: int) -> None:
    """Raise the exception that a C status code stands for."""
    if status != lib.NMC_OK:
        exception, message = _FAILURES[status]
        raise exception(message)


def pointer(array: np.ndarray) -> Any:
    """A typed view of a contiguous array. It keeps the array alive; a struct field does not."""
    return ffi.from_buffer(_C_TYPES[array.dtype], array)


def available_kernels() -> tuple[str, ...]:
    """The names of the instruction sets that this processor runs, narrowest first."""
    return _KERNELS[: lib.nmc_widest_isa() + 1]


def kernel() -> int:
    """The `nmc_isa` to run: the widest, unless QISKIT_NMC_KERNEL names another."""
    available = available_kernels()
    name = os.environ.get("QISKIT_NMC_KERNEL") or available[-1]
    if name not in available:
        raise ValueError(f"QISKIT_NMC_KERNEL is {name!r}; this processor runs {available}")
    return available.index(name)
