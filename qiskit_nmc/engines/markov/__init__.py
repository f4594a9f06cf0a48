"""The forward frame: trajectories of particles and antiparticles on measurement outcomes."""

from qiskit_nmc.engines.markov.engine import predict_seconds, run

__all__ = ["predict_seconds", "run"]
