"""Trajectories of a state vector, on Aer: for deep circuits on few qubits."""

from qiskit_nmc.engines.aer.engine import AerRun, run

__all__ = ["AerRun", "run"]
