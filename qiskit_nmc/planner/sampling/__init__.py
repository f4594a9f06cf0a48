"""Draws a sampler's shots, in the cheapest way that is faithful.

experiment -> components -> choice of an engine -> blocks of shots -> registers
"""

from qiskit_nmc.planner.sampling.route import Sample, sample

__all__ = ["Sample", "sample"]
