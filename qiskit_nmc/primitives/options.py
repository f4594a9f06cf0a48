"""A primitive's `options`, as Aer has them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache
from typing import Any

from qiskit_aer import AerSimulator

_INERT = {"basis_gates", "configuration", "coupling_map", "n_qubits", "properties", "provider"}
_INERT |= {"fusion_parallelization_threshold", "target", "target_gpus"}
"""Aer takes these besides its listed options, and its estimator's values do not depend on them."""
_AER_BOND = "matrix_product_state_max_bond_dimension"
_AER_THRESHOLD = "matrix_product_state_truncation_threshold"
_CLASSIFIED = {"meas_level": 2, "meas_type": "classified"}
"""How Qiskit's and Runtime's samplers are asked for bits, which is their default."""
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
    if name in ("shots", "default_shots") and "default_shots" in known:
        advice = "Instead, give default_shots to the constructor or in options, or shots= to run()"
    elif name in _NOT_SIMULATED:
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
        if options is not None and not isinstance(options, Mapping):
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

    def supported(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """A copy of options meant for Aer's simulator. Refuses those that we cannot honour."""
        for name, value in options.items():
            if name != "noise_model" and name not in _INERT:
                self._check(name, value)
        return dict(options)

    def _check(self, name: str, value: Any) -> None:
        if name not in _aer_defaults():
            raise ValueError(f"The Aer option {unknown_option(name, list(_aer_defaults()))}")
        if name == "method" and value not in _AER_METHODS:
            raise ValueError(
                f"The Aer option method={value!r} simulates no state: remove it. Our own methods "
                "are chosen by method= to the constructor"
            )

    def idle(self) -> Iterator[str]:
        """Warnings on the options that we accept, and that would have done something in Aer."""
        options = self.merged()
        if options.get("device") not in (None, "CPU"):
            yield "The Aer option 'device' has no effect: every method runs on the CPU."
        if options.get("executor") is not None:
            yield "The Aer option 'executor' has no effect: give executor= to the constructor."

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

    def _check(self, name: str, value: Any) -> None:
        super()._check(name, value)
        if name in (_AER_BOND, _AER_THRESHOLD) and value not in (None, _aer_defaults()[name]):
            raise ValueError(
                f"The Aer option {name!r} changes the simulated state, and is not supported: "
                "remove it, and give a precision, or method='mps' and max_bond="
            )

    def idle(self) -> Iterator[str]:
        yield from super().idle()
        options = self.merged()
        if options.get("shots") is not None and options.get("method") != "density_matrix":
            yield f"The Aer option 'shots' has no effect: give {_INSTEAD['shots']}."


@dataclass(kw_only=True)
class SamplerOptions(AerOptions):
    """The options of Aer's sampler, and Runtime's `default_shots`. They are read at each `run`."""

    default_shots: int = 1024

    def _check(self, name: str, value: Any) -> None:
        if name in _CLASSIFIED and value != _CLASSIFIED[name]:
            raise ValueError(
                f"The option {name}={value!r} asks for a device's raw signals, and only bits are "
                "simulated: remove it"
            )
        if name not in (*_CLASSIFIED, "meas_return", "parameter_binds"):
            super()._check(name, value)

    def idle(self) -> Iterator[str]:
        yield from super().idle()
        options = self.merged()
        if options.get("shots") is not None:
            yield "The option 'shots' has no effect, as in Aer: give shots= to run()."
        if options.get("parameter_binds"):
            yield "The option 'parameter_binds' has no effect, as in Aer: put the values in pubs."
        if options.get(_AER_THRESHOLD) not in (None, _aer_defaults()[_AER_THRESHOLD]):
            yield (
                f"The Aer option {_AER_THRESHOLD!r} has no effect: the shots are faithful, unless "
                "max_bond is given."
            )

    @staticmethod
    def max_bond(aer: Mapping[str, Any]) -> Any:
        """The limit on the bond dimension that Aer would apply with these options, or None."""
        return aer.get(_AER_BOND) if aer.get("method") == "matrix_product_state" else None


def _mapping(name: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping | None):
        raise TypeError(f"{name} must be a dictionary, not {type(value).__name__}")
    return _Dictionary() if value is None else value


@cache
def _aer_defaults() -> dict[str, Any]:
    return dict(AerSimulator().options.items())
