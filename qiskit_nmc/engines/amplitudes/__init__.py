"""Trajectories of a sparse state vector: for circuits that keep their state nearly a product."""

from qiskit_nmc.engines.amplitudes.engine import prepare, run

__all__ = ["prepare", "run"]
