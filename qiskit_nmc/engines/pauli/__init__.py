"""Pauli propagation: observables go backward, in the Heisenberg picture, as weighted strings."""

from qiskit_nmc.engines.pauli.dense import DenseRun
from qiskit_nmc.engines.pauli.dense_sampling import DenseSampling
from qiskit_nmc.engines.pauli.echo import EchoRun
from qiskit_nmc.engines.pauli.sparse import SparseRun

__all__ = ["DenseRun", "DenseSampling", "EchoRun", "SparseRun"]
