"""Checks a pub, and takes a copy that the caller cannot change while the job runs."""

import math
import time
from collections.abc import Callable, Mapping, Sized
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from qiskit_nmc.errors import OverTime
from qiskit_nmc.lowering.gates.lindblad import sample_functions
from qiskit_nmc.lowering.inputs.outlines import Pub, parameter_names
from qiskit_nmc.lowering.inputs.snapshots import copy_circuit
from qiskit_nmc.primitives.arguments import non_negative, shot_count
from qiskit_nmc.runtime.control import READING_SECONDS

READING_TOO_LONG = "Reading the circuit took all of max_seconds: raise it."


def accept(pub: Any, precision: float, max_seconds: float | None = None) -> EstimatorPub:
    """A checked copy of the pub, in which each function of time is replaced by its fit."""
    check = _time_check(max_seconds)
    circuit: Any
    if type(pub) in (tuple, list) and 2 <= len(pub) <= 4 and isinstance(pub[0], QuantumCircuit):
        circuit, observables, values, own_precision = (*pub, None, None)[:4]
    elif not isinstance(pub, EstimatorPub | Sized):
        raise TypeError(f"a pub is a tuple (circuit, observables, ...), not {type(pub).__name__}")
    else:
        pub = EstimatorPub.coerce(pub, precision)
        circuit, observables = pub.circuit, pub.observables
        values, own_precision = pub.parameter_values, pub.precision
    precision = precision if own_precision is None else non_negative("precision", own_precision)
    observables = _observables(observables)
    circuit = copy_circuit(circuit)
    pub = EstimatorPub(circuit, observables, _bindings(circuit, values), precision, validate=False)
    # Qiskit's own check spells out every term at full width, so it runs only to word the error.
    is_misfit = observables.num_qubits != circuit.num_qubits and observables.size > 0
    return _checked(pub, values, is_misfit, check)


def accept_for_shots(pub: Any, shots: int, max_seconds: float | None = None) -> SamplerPub:
    """The same for a sampler's pub."""
    check = _time_check(max_seconds)
    circuit: Any
    values: Any
    if isinstance(pub, QuantumCircuit):
        circuit, values, own_shots = pub, None, None
    elif type(pub) in (tuple, list) and 1 <= len(pub) <= 3 and isinstance(pub[0], QuantumCircuit):
        circuit, values, own_shots = (*pub, None, None)[:3]
    elif isinstance(pub, SamplerPub | CircuitInstruction | tuple | list):
        if isinstance(pub, tuple | list) and 1 <= len(pub) <= 3:
            raise TypeError(
                f"a pub's circuit must be a QuantumCircuit, not {type(pub[0]).__name__}"
            )
        pub = SamplerPub.coerce(pub, shots)
        circuit, values, own_shots = pub.circuit, pub.parameter_values, pub.shots
    else:
        raise TypeError(f"a pub is a circuit or a tuple (circuit, ...), not {type(pub).__name__}")
    is_array = values is not None and not isinstance(values, BindingsArray | Mapping)
    if is_array and not circuit.num_parameters and np.size(values):
        raise ValueError(
            "The circuit has no parameters, but its pub has values. To give its shots, write "
            "(circuit, None, shots)."
        )
    shots = shots if own_shots is None else shot_count("shots", own_shots)
    circuit = copy_circuit(circuit)
    pub = SamplerPub(circuit, _bindings(circuit, values), shots, validate=False)
    return _checked(pub, values, False, check)


def _time_check(max_seconds: float | None) -> Callable[[], None]:
    end = time.monotonic() + max(max_seconds or math.inf, READING_SECONDS)

    def check() -> None:
        if time.monotonic() > end:
            raise OverTime(READING_TOO_LONG)

    return check


def _checked(pub: Pub, values: Any, is_misfit: bool, check: Callable[[], None]) -> Pub:
    if is_misfit or pub.parameter_values.num_parameters != pub.circuit.num_parameters:
        try:
            pub.validate()
        except ValueError as error:
            raise ValueError(f"{error} {_unbound(pub)}".strip()) from None
    if _is_named(values) and (message := _unbound(pub)):
        raise ValueError(message)
    sample_functions(pub, check)
    return pub


def _is_named(values: Any) -> bool:
    """Whether parameter values come with their parameters. The plain kinds are quicker to tell."""
    is_plain = values is None or type(values) in (np.ndarray, list, tuple)
    return not is_plain and isinstance(values, BindingsArray | Mapping)


def _bindings(circuit: QuantumCircuit, values: Any) -> BindingsArray:
    if values is not None and not _is_named(values):
        return BindingsArray({parameter_names(circuit): np.array(values, dtype=float)})
    bindings = BindingsArray.coerce(values)
    return BindingsArray(
        {key: array.copy() for key, array in bindings.data.items()}, bindings.shape
    )


def _observables(observables: Any) -> ObservablesArray:
    if type(observables) in (SparsePauliOp, SparseObservable):  # as Qiskit would, but sooner
        single = SparseObservable(observables).simplify()
        if single.num_terms and not any(weight.imag for weight in single.coeffs[:].tolist()):
            array = np.empty((), dtype=object)
            array[()] = single
            return ObservablesArray(array, single.num_qubits, copy=False, validate=False)
    if not isinstance(observables, ObservablesArray):
        return ObservablesArray(observables)
    given = observables.sparse_observables_array()
    copies = np.empty(given.shape, dtype=object)
    for index, observable in np.ndenumerate(given):
        copies[index] = observable.copy()
    return ObservablesArray(copies, observables.num_qubits, copy=False, validate=False)


def _unbound(pub: Pub) -> str:
    """Names the first instruction with a parameter that has no value, if there is one."""
    given = {name for names in pub.parameter_values.data for name in names}
    missing = {each for each in pub.circuit.parameters if each.name not in given}
    for position, instruction in enumerate(pub.circuit.data if missing else ()):
        for parameter in instruction.params:
            for each in missing.intersection(getattr(parameter, "parameters", ())):
                return (
                    f"The parameter {each.name} of {instruction.name!r}, at position {position} of "
                    "the circuit, is unbound."
                )
    return ""
