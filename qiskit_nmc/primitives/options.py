"""The estimator's options, Aer's among them, and their checks."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from qiskit_aer import AerSimulator

FRAMES = ("pauli6", "cube", "icosahedron", "best")

_INERT = {"basis_gates", "configuration", "coupling_map", "n_qubits", "properties", "provider"}
_INERT |= {"fusion_parallelization_threshold", "target", "target_gpus"}
"""Aer takes these besides its listed options, and its estimator's values do not depend on them."""
_APPROXIMATIONS = (
    "matrix_product_state_max_bond_dimension",
    "matrix_product_state_truncation_threshold",
)
_AER_METHODS = [None, "automatic", "density_matrix", "extended_stabilizer", "matrix_product_state"]
_AER_METHODS += ["stabilizer", "statevector", "tensor_network"]


@dataclass
class Options:
    """The options of Aer's estimator. They are read at each `run`, so they may be changed."""

    default_precision: float = 0.01
    backend_options: dict[str, Any] = field(default_factory=dict)
    run_options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def coerce(cls, options: Any) -> dict[str, Any]:
        """A private copy of what the user gave, as keywords for this class."""
        if hasattr(options, "backend_options"):
            options = vars(options)
        if not isinstance(options, Mapping | None):
            raise TypeError(f"options must be a dictionary, not {type(options).__name__}")
        given, names = dict(options or {}), [each.name for each in fields(cls)]
        for name, value in given.items():
            if name not in names:
                raise TypeError(f"Unknown key {name!r} in options, which takes {', '.join(names)}")
            if name != "default_precision":
                if not isinstance(value, Mapping | None):
                    raise TypeError(f"{name} must be a dictionary, not {type(value).__name__}")
                given[name] = dict(value or {})
        return given

    def update_options(self, **values: Any) -> None:
        """Set fields by name, as on a backend's options."""
        vars(self).update(self.coerce(values))


def for_aer(options: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of options meant for Aer's simulator. Refuses those that we cannot honour."""
    for name, value in options.items():
        if name == "noise_model" or name in _INERT:
            continue
        if name not in _aer_defaults():
            raise ValueError(f"The Aer option {name!r} is unknown or not supported")
        if name == "method" and value not in _AER_METHODS:
            raise ValueError(f"The Aer option method={value!r} gives no expectation values")
        if name in _APPROXIMATIONS and value not in (None, _aer_defaults()[name]):
            raise ValueError(
                f"The Aer option {name!r} changes the simulated state, and is not supported: "
                "remove it, and set a precision instead"
            )
    return dict(options)


@cache
def _aer_defaults() -> dict[str, Any]:
    return dict(AerSimulator().options.items())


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


def file_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {value!r}")
    path = Path(value).expanduser().absolute()
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"{name} must name a file in a folder that exists, not {str(value)!r}")
    return path
