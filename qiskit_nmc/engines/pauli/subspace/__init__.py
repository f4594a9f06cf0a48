"""Long and endless evolutions as linear algebra, on a small set of Pauli strings that they keep."""

from qiskit_nmc.engines.pauli.subspace.engine import SubspaceRun

__all__ = ["SubspaceRun"]
