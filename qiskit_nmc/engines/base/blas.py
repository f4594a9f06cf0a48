"""The BLAS and LAPACK routines that SciPy ships, for the C library to call."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from qiskit_nmc._native import ffi
from qiskit_nmc.errors import Unsupported

_REAL_NAMES = {"herk": "syrk", "ungqr": "orgqr", "heevd": "syevd"}


@cache
def routines(dtype: np.dtype) -> Any:
    """The `nmc_scalars` of one type. SciPy publishes the addresses in capsules, for Cython."""
    api, capsule = ctypes.pythonapi, ctypes.py_object
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, capsule)(("PyCapsule_GetName", api))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, capsule, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    capsules = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    if b" int *" not in (signature := name_of(capsules["dgemm"])):
        raise Unsupported(
            "The methods 'mps' and 'tensor' need a SciPy whose BLAS takes 32-bit integers, as its "
            f"wheels on PyPI do. This one takes others, as in {signature[:40].decode()!r}. "
            "Install such a wheel, or build SciPy with -Dcython-blas-abi=lp64."
        )
    prefix = {"f": "s", "d": "d", "F": "c", "D": "z"}[dtype.char]
    scalars = ffi.new("nmc_scalars *", [prefix in "dz", prefix in "cz"])
    for name, field in ffi.typeof("nmc_scalars").fields[2:]:
        routine = capsules[prefix + (name if scalars.is_complex else _REAL_NAMES.get(name, name))]
        setattr(scalars, name, ffi.cast(field.type, address_of(routine, name_of(routine))))
    return scalars
