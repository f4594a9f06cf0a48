"""The markov method: Monte Carlo sampling of a POVM's quasi-probabilities, forward in time.

A particle holds one measurement outcome for each qubit. Negative rates create pairs of particles
and antiparticles, which is the method's sign problem. A chain with none is called classical.
"""

from qiskit_nmc.engines.markov.engine import predict_seconds, run
from qiskit_nmc.engines.markov.planning import prepare

__all__ = ["predict_seconds", "prepare", "run"]
