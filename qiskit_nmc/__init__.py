"""A swap-in Qiskit estimator for noisy quantum dynamics, by negative Markov chains."""

from importlib import import_module
from typing import Any

_HOMES = {
    "NMCEstimator": "estimator",
    "EstimatorV2": "estimator",
    "Lindbladian": "lindblad",
    "LindbladEvolution": "lindblad",
    "markov_matrix": "analysis",
    "critical_noise": "analysis",
    "critical_depolarizing": "analysis",
    "classicalizing_noise": "analysis",
    "growth_rate": "analysis",
    "saturation_population": "analysis",
    "particle_history": "trajectories",
    "sample_shadows": "trajectories",
    "assess_claim": "claims",
    "verify_certificate": "claims",
    "operator_echo": "echo",
    "PrecisionWarning": "errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
