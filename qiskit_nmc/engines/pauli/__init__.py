"""The backward frame: observables as weighted Pauli strings, or as a dense vector when full."""

from qiskit_nmc.engines.pauli.solver import Solver

__all__ = ["Solver"]
