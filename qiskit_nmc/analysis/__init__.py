"""Thresholds, particle growth and classical shadows: the paper's quantities."""

from qiskit_nmc.analysis.thresholds import (
    classicalizing_noise,
    critical_depolarizing,
    critical_noise,
    growth_rate,
    markov_matrix,
    saturation_population,
)

__all__ = [
    "classicalizing_noise",
    "critical_depolarizing",
    "critical_noise",
    "growth_rate",
    "markov_matrix",
    "saturation_population",
]
