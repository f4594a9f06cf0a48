"""Trajectories of a state vector on Aer: an independent check, which shares none of our kernels."""

from qiskit_nmc.engines.aer.engine import prepare

__all__ = ["prepare"]
