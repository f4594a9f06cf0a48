"""Recovers the base gate of a controlled gate that Qiskit has decomposed."""

import copy
from collections.abc import Iterator
from itertools import islice, permutations
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlledGate, ControlModifier
from qiskit.quantum_info import random_statevector

from qiskit_nmc.lowering.inputs.kinds import is_from_library

_MAX_COMPARED_QUBITS = 14
_MAX_ORDERS = 24


def controls_its_base(gate: Any) -> bool:
    """Whether it has the form that `Gate.control` gives to a gate with no controlled class."""
    return (
        type(gate) is ControlledGate
        and gate.num_qubits == gate.num_ctrl_qubits + gate.base_gate.num_qubits
    )


def as_annotated(gate: ControlledGate) -> AnnotatedOperation | None:
    """The gate as a control on its base gate, or None if the two have come apart.

    Binding a controlled gate changes its definition and its base gate's parameters, but not the
    base gate's definition. So the binding is guessed, and checked against the gate's definition.
    """
    base, control = gate.base_gate, ControlModifier(gate.num_ctrl_qubits, gate.ctrl_state)
    if is_from_library(base) or base.definition is None:
        return AnnotatedOperation(base, control)
    symbols = list(base.definition.parameters)
    unbound, closed = copy.copy(base), copy.copy(gate)
    unbound._params = symbols or base.params
    closed.ctrl_state = None
    remade = unbound.control(gate.num_ctrl_qubits, annotated=False).definition
    for values in _bindings(symbols, base.params):
        binding = {old: new for old, new in zip(symbols, values, strict=True) if old is not new}
        if _same(remade.assign_parameters(binding, strict=False), closed.definition):
            bound = copy.copy(base)
            if binding:
                bound.definition = base.definition.assign_parameters(binding)
            return AnnotatedOperation(bound, control)
    return None


def _bindings(symbols: list[Any], values: list[Any]) -> Iterator[tuple[Any, ...]]:
    """What the symbols of a definition may stand for, given its gate's parameters."""
    if set(symbols) <= {symbol for each in values for symbol in getattr(each, "parameters", ())}:
        yield tuple(symbols)
    if symbols:
        yield from islice(permutations(values, len(symbols)), _MAX_ORDERS)


def _same(left: QuantumCircuit, right: QuantumCircuit) -> bool:
    """Whether two circuits are equal, or do the same to a random state."""
    if left == right:
        return True
    if left.num_qubits > _MAX_COMPARED_QUBITS:
        return False
    symbols = sorted({*left.parameters, *right.parameters}, key=str)
    point = dict(zip(symbols, np.random.default_rng(0).uniform(0.5, 1, len(symbols)), strict=True))
    state = random_statevector(2**left.num_qubits, seed=0)
    one, other = (state.evolve(c.assign_parameters(point, strict=False)) for c in (left, right))
    return bool(np.linalg.norm(one.data - other.data) < 1e-8)
