"""A pure state as a matrix product, on any graph, with noise as quantum trajectories."""

from qiskit_nmc.engines.mps.run import MpsRun
from qiskit_nmc.engines.mps.sampling import prepare_sampling

__all__ = ["MpsRun", "prepare_sampling"]
