"""Shots of Clifford circuits under Pauli noise, by Stim."""

from qiskit_nmc.engines.stabilizer.sampling import StimSampling

__all__ = ["StimSampling"]
