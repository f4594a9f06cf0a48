"""Checks a pub, and takes a copy that the caller cannot change while the job runs."""

from collections.abc import Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives.containers import BindingsArray, ObservablesArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from qiskit_nmc.options import non_negative


def accept(pub: Any, precision: float) -> EstimatorPub:
    circuit: Any
    if type(pub) in (tuple, list) and 2 <= len(pub) <= 4 and isinstance(pub[0], QuantumCircuit):
        circuit, observables, values, own_precision = (*pub, None, None)[:4]
    else:
        pub = EstimatorPub.coerce(pub, precision)
        circuit, observables = pub.circuit, pub.observables
        values, own_precision = pub.parameter_values, pub.precision
    precision = precision if own_precision is None else non_negative("precision", own_precision)
    observables = ObservablesArray.coerce(observables)
    pub = EstimatorPub(
        _snapshot(circuit), observables, _bindings(circuit, values), precision, validate=False
    )
    # Qiskit's own check spells out every term at full width, so it runs only to word the error.
    if (observables.size and observables.num_qubits != circuit.num_qubits) or (
        pub.parameter_values.num_parameters != circuit.num_parameters
    ):
        try:
            pub.validate()
        except ValueError as error:
            raise ValueError(f"{error}{_first_unbound(circuit, pub.parameter_values)}") from None
    return pub


def _bindings(circuit: QuantumCircuit, values: Any) -> BindingsArray:
    if values is not None and not isinstance(values, BindingsArray | Mapping):
        values = {tuple(circuit.parameters): values}
    bindings = BindingsArray.coerce(values)
    return BindingsArray(
        {key: array.copy() for key, array in bindings.data.items()}, bindings.shape
    )


def _snapshot(circuit: QuantumCircuit) -> QuantumCircuit:
    """Unlike `copy`, this does not descend into definitions, which may be shared and huge."""
    copy = circuit.copy_empty_like()
    for instruction in circuit.data:
        copy._append(instruction)
    return copy


def _first_unbound(circuit: QuantumCircuit, bindings: BindingsArray) -> str:
    given = {name for names in bindings.data for name in names}
    for position, instruction in enumerate(circuit.data):
        for parameter in instruction.params:
            for each in getattr(parameter, "parameters", ()):
                if each.name not in given:
                    return (
                        f" The parameter {each.name} of {instruction.name!r}, at position "
                        f"{position} of the circuit, is unbound."
                    )
    return ""
