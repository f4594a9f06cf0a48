"""Trajectories of a sparse state vector: for circuits that keep their state nearly a product."""

from qiskit_nmc.engines.amplitudes.engine import run
from qiskit_nmc.engines.amplitudes.witness import Witness

__all__ = ["Witness", "run"]
