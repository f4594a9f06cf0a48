"""All that is read from Aer's private fields, as a noise model has no public look-up."""

import copy
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit_aer.noise import LocalNoisePass, NoiseModel, QuantumError, RelaxationNoisePass


def quantum_errors(model: NoiseModel) -> tuple[dict[str, Any], dict[str, dict[Any, Any]]]:
    """Those on all qubits by key, and the others by key and qubits."""
    return model._default_quantum_errors, model._local_quantum_errors


def readout_errors(model: NoiseModel) -> tuple[Any, dict[Any, Any]]:
    """The one on all qubits or None, and the others by qubits."""
    return model._default_readout_error, model._local_readout_errors


def noise_passes(model: NoiseModel) -> tuple[Any, ...]:
    return tuple(model._custom_noise_passes)


def delay_relaxation(each: Any) -> tuple[Any, ...] | None:
    """T1, T2, the excited populations and dt, if this pass only relaxes qubits during delays."""
    if type(each) is RelaxationNoisePass and each._ops == (Delay,):
        return each._t1s.copy(), each._t2s.copy(), each._p1s.copy(), each._dt
    return None


def classes_seen_by(noise_pass: Any) -> tuple[type, ...]:
    """The classes of the operations that a pass may act on."""
    return (isinstance(noise_pass, LocalNoisePass) and noise_pass._ops) or (object,)


def error_of(instruction: Any) -> Any:
    """The error inside a `quantum_channel` instruction."""
    return instruction._quantum_error


def with_error(instruction: Any, error: Any) -> Any:
    """A copy of a `quantum_channel` instruction that holds this error."""
    twin = copy.copy(instruction)
    twin._quantum_error, twin._definition = error, None
    return twin


class LazyError(QuantumError):
    """A copy of an error, whose circuits a subclass builds only if they are asked for."""

    def __init__(self, error: QuantumError) -> None:
        self.__dict__.update({key: each for key, each in vars(error).items() if key != "_circs"})
        self._probs = list(error.probabilities)

    @cached_property
    def _circs(self) -> list[QuantumCircuit]:
        return self.build_circuits()
