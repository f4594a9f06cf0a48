"""What lowering hands to the engines: plain arrays, with no Qiskit object left in them."""

from qiskit_nmc.program.observables import Observables
from qiskit_nmc.program.operations import (
    Channel,
    Evolution,
    Generator,
    LocalTerm,
    Operation,
    PauliMixture,
    Program,
    Rotation,
    Slot,
    Source,
    WideTerm,
)
from qiskit_nmc.program.paulis import Matrix, PauliString

__all__ = [
    "Channel",
    "Evolution",
    "Generator",
    "LocalTerm",
    "Matrix",
    "Observables",
    "Operation",
    "PauliMixture",
    "PauliString",
    "Program",
    "Rotation",
    "Slot",
    "Source",
    "WideTerm",
]
