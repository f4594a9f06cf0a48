"""What lowering hands to the engines: plain arrays, with no Qiskit object left in them."""

from qiskit_nmc.program.observables import Observables
from qiskit_nmc.program.operations import (
    Channel,
    Drive,
    Evolution,
    Generator,
    LocalTerm,
    Measurement,
    Operation,
    PauliMixture,
    Program,
    Rotation,
    Slot,
    Source,
    Unitary,
    WideTerm,
)
from qiskit_nmc.program.paulis import Matrix, PauliString
from qiskit_nmc.program.waveforms import Waveform

__all__ = [
    "Channel",
    "Drive",
    "Evolution",
    "Generator",
    "LocalTerm",
    "Matrix",
    "Measurement",
    "Observables",
    "Operation",
    "PauliMixture",
    "PauliString",
    "Program",
    "Rotation",
    "Slot",
    "Source",
    "Unitary",
    "Waveform",
    "WideTerm",
]
