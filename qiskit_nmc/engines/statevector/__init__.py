"""`method="statevector"`: all the amplitudes of a pure state, in the C library."""

from qiskit_nmc.engines.statevector.adjoint import prepare_adjoint
from qiskit_nmc.engines.statevector.engine import prepare

__all__ = ["prepare", "prepare_adjoint"]
