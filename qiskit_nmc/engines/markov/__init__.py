"""The forward frame: trajectories of particles and antiparticles on measurement outcomes."""

from qiskit_nmc.engines.markov.engine import predict_seconds, run
from qiskit_nmc.engines.markov.planning import prepare

__all__ = ["predict_seconds", "prepare", "run"]
