"""`method="statevector"`: all the amplitudes of a pure state, in the C library."""

from qiskit_nmc.engines.statevector.adjoint import prepare_adjoint
from qiskit_nmc.engines.statevector.engine import prepare
from qiskit_nmc.engines.statevector.sampling import VectorSampling

__all__ = ["VectorSampling", "prepare", "prepare_adjoint"]
