"""Checks of single arguments. Each returns the value, or raises an error that names it."""

import math
import os
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

FRAMES = ("pauli6", "cube", "icosahedron", "best")


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def non_negative(name: str, value: Any) -> float:
    if type(value) is not float and (not isinstance(value, Real) or isinstance(value, bool)):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and non-negative, not {value}")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int | None:
    """A count, which may be written as 1e6, or None."""
    if value is None:
        return None
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    number: Any = value
    if not (isinstance(number, Integral) or float(number).is_integer()) or int(number) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value}")
    return int(number)


def shot_count(name: str, value: Any) -> int:
    """With the errors of Qiskit's samplers."""
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return int(value)


def backend(value: Any) -> BackendV2:
    if not isinstance(value, BackendV2):
        raise TypeError(f"backend must be a BackendV2, not {type(value).__name__}")
    return value


def seed(value: Any) -> int | None:
    if isinstance(value, np.random.Generator):
        return int(value.integers(2**63))
    return whole("seed", value, least=0)


def file_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {value!r}")
    path = Path(value).expanduser().absolute()
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"{name} must name a file in a folder that exists, not {str(value)!r}")
    return path
