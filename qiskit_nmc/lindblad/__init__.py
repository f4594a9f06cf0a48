"""Open-system dynamics: a Lindbladian, and its evolution as a circuit instruction."""

from qiskit_nmc.lindblad.lindbladian import Jump as Jump  # pickles name it by this path
from qiskit_nmc.lindblad.lindbladian import LindbladEvolution, Lindbladian

__all__ = ["LindbladEvolution", "Lindbladian"]
