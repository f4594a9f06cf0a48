"""The fingerprint in checkpoints of version 1: a hash of the lowered problem, bit for bit.

The text that is hashed is frozen. If a class or a field is renamed, only the left column and the
attribute names of `_LAYOUTS` change.
"""

import hashlib
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.lowering.noise.tables import NoiseTables
from qiskit_nmc.program import observables, operations, paulis
from qiskit_nmc.program.problem import Problem

_SETTINGS = ("precision", "method", "shots", "cutoff", "frame")

_LAYOUTS: dict[type, tuple[str, tuple[str, ...]]] = {
    Problem: ("Problem", ("program", "observables", "points", "columns")),
    observables.Observables: ("Observables", ("paulis", "starts", "terms", "weights")),
    operations.Program: ("Program", ("wires", "operations", "sweep")),
    operations.Channel: ("Channel", ("qubits", "matrix", "source")),
    operations.Rotation: ("Rotation", ("qubits", "letters", "angle", "source")),
    operations.PauliMixture: ("PauliMixture", ("qubits", "paulis", "probabilities", "source")),
    operations.Evolution: ("Evolution", ("qubits", "generator", "time", "source")),
    operations.Generator: ("Generator", ("num_qubits", "local", "wide")),
    operations.LocalTerm: ("LocalTerm", ("qubits", "hamiltonian", "dissipator")),
    operations.WideTerm: ("WideTerm", ("pauli", "coefficient", "rate")),
    operations.Slot: ("Slot", ("column",)),
    paulis.PauliString: ("PauliString", ("qubits", "letters")),
}
"""The name that each class had, and the attributes that hold its fields of then, in order."""


def with_errors_from_aer(tables: NoiseTables) -> NoiseTables:
    """A device's errors as Aer builds them, which is slow, but rounds as release 0.1 did."""
    local = {
        key: {at: getattr(error, "from_aer", error) for at, error in errors.items()}
        for key, errors in tables.local.items()
    }
    return replace(tables, local=local)


def fingerprint(problem: Problem, settings: Settings, chosen: dict[str, Any]) -> str:
    """`chosen` holds the settings that are not at their default.

    Settings and fields that came later count only when they are not at their default. A field
    with `compare=False` never counts.
    """
    known: dict[int, str] = {}

    def describe(value: Any) -> str:
        if isinstance(value, operations.Source):
            return ""
        name, attributes = _LAYOUTS.get(type(value), (type(value).__name__, ()))
        if isinstance(value, tuple | list):
            items = [getattr(value, each) for each in attributes] or value
            return f"{name}({','.join(map(describe, items))})"
        if not (isinstance(value, np.ndarray) or is_dataclass(value)):
            return repr(value.item() if isinstance(value, np.generic) else value)
        if id(value) not in known:
            if isinstance(value, np.ndarray):
                text = f"{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
            else:
                text = name + describe([getattr(value, each) for each in attributes])
                for each in fields(value):
                    if each.compare and each.name not in attributes:
                        added = describe(getattr(value, each.name))
                        text += "" if added == describe(each.default) else each.name + added
            known[id(value)] = _digest(text)
        return known[id(value)]

    later = [item for item in chosen.items() if item[0] not in _SETTINGS]
    return _digest(describe([problem, [getattr(settings, name) for name in _SETTINGS], *later]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
