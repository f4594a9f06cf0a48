"""A primitive's `options`, as Aer has them, and the checks of single arguments."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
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


_INSTEAD = {
    "noise_model": "options.backend_options['noise_model'] = model",
    "simulator": "options.backend_options['noise_model'] = model, and seed= to the constructor",
    **dict.fromkeys(["seed", "seed_estimator", "seed_simulator"], "seed= to the constructor"),
    **dict.fromkeys(
        ["default_shots", "shots"],
        "shot_noise= to the constructor for the noise of so many measurements, or a precision",
    ),
    "precision": "options.default_precision",
    "max_execution_time": "max_seconds= to the constructor",
}
_NOT_SIMULATED = dict.fromkeys(
    ["resilience", "resilience_level"],
    "No error mitigation is simulated: remove it. For raw values, as at resilience level 0, give "
    "readout=True to the constructor",
) | {
    "dynamical_decoupling": "Remove it, and add the pulses with Qiskit's PadDynamicalDecoupling",
    "twirling": "Remove it, and give the twirled noise as layer_noise_model= to the constructor",
}


def unknown_option(name: str, known: list[str]) -> str:
    """The message that refuses an option of Runtime's, a misplaced one, or a misspelt one."""
    if name in _NOT_SIMULATED:
        advice = _NOT_SIMULATED[name]
    elif name in _INSTEAD:
        advice = f"Instead, give {_INSTEAD[name]}"
    elif close := get_close_matches(str(name), known, 1, 0.8):
        advice = f"Did you mean {close[0]!r}?"
    elif name in _aer_defaults():
        advice = f"Aer's options go in a dictionary: options.backend_options[{name!r}] = value"
    else:
        advice = "Remove it. The method, the limits and the noise are keywords of the constructor"
    return f"{name!r} is unknown or not supported here. {advice}"


class _Dictionary(dict[str, Any]):
    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"These options are a dictionary: write [{name!r}], not .{name}")


@dataclass(kw_only=True)
class AerOptions:
    """What the options of Aer's primitives have in common. They are read at each `run`."""

    backend_options: dict[str, Any] = field(default_factory=_Dictionary)
    run_options: dict[str, Any] = field(default_factory=_Dictionary)

    @classmethod
    def coerce(cls, options: Any) -> dict[str, Any]:
        """A private copy of what the user gave, as keywords for this class."""
        if hasattr(options, "backend_options"):
            options = vars(options)
        if not isinstance(options, Mapping | None):
            raise TypeError(f"options must be a dictionary, not {type(options).__name__}")
        given = dict(options or {})
        for name, value in given.items():
            if name not in cls.__dataclass_fields__:
                raise TypeError(cls._refusal(name))
            if name in AerOptions.__dataclass_fields__:
                given[name] = _Dictionary(_mapping(name, value))
        return given

    def update_options(self, **values: Any) -> None:
        """Set fields by name, as on a backend's options."""
        for name, value in self.coerce(values).items():
            setattr(self, name, value)

    update = update_options  # Runtime's name

    def merged(self) -> dict[str, Any]:
        return {**self.backend_options, **self.run_options}

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.__dataclass_fields__:
            raise AttributeError(self._refusal(name))
        is_mapping = name in AerOptions.__dataclass_fields__
        vars(self)[name] = _mapping(name, value) if is_mapping else value

    def __getattr__(self, name: str) -> Any:
        """Also refuses `options.group.name = value`."""
        raise AttributeError(name if name.startswith("_") else self._refusal(name))

    @classmethod
    def _refusal(cls, name: str) -> str:
        return f"In options, {unknown_option(name, list(cls.__dataclass_fields__))}"


@dataclass(kw_only=True)
class Options(AerOptions):
    """The options of Aer's estimator. They are read at each `run`, so they may be changed."""

    default_precision: float = 0.01


def _mapping(name: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping | None):
        raise TypeError(f"{name} must be a dictionary, not {type(value).__name__}")
    return _Dictionary() if value is None else value


def supported(options: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of options meant for Aer's simulator. Refuses those that we cannot honour."""
    for name, value in options.items():
        if name == "noise_model" or name in _INERT:
            continue
        if name not in _aer_defaults():
            raise ValueError(f"The Aer option {unknown_option(name, list(_aer_defaults()))}")
        if name == "method" and value not in _AER_METHODS:
            raise ValueError(
                f"The Aer option method={value!r} simulates no state: remove it. Our own methods "
                "are chosen by method= to the constructor"
            )
        if name in _APPROXIMATIONS and value not in (None, _aer_defaults()[name]):
            raise ValueError(
                f"The Aer option {name!r} changes the simulated state, and is not supported: "
                "remove it, and give a precision, or method='mps' and max_bond="
            )
    return dict(options)


def idle_aer_options(options: Mapping[str, Any]) -> Iterator[str]:
    """Warnings on the options that we accept, and that would have done something in Aer."""
    if options.get("device") not in (None, "CPU"):
        yield "The Aer option 'device' has no effect: every method runs on the CPU."
    if options.get("executor") is not None:
        yield "The Aer option 'executor' has no effect: give executor= to the constructor."
    if options.get("shots") is not None and options.get("method") != "density_matrix":
        yield f"The Aer option 'shots' has no effect: give {_INSTEAD['shots']}."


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
