"""Trajectories of a state vector, on Aer: for deep circuits on few qubits."""

from qiskit_nmc.engines.aer.engine import predict_seconds, run

__all__ = ["predict_seconds", "run"]
