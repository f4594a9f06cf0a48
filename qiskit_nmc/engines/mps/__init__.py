"""A pure state as a matrix product, on any graph, with noise as quantum trajectories."""

from qiskit_nmc.engines.mps.run import MpsRun

__all__ = ["MpsRun"]
