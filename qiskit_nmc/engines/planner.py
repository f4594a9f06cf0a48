"""Picks the method for a pub."""

from importlib import import_module

from qiskit_nmc.engines.control import Control
from qiskit_nmc.engines.problem import Estimate, Problem, Settings


def solve(problem: Problem, settings: Settings, control: Control) -> Estimate:
    """Run the method that the settings name."""
    method = "pauli" if settings.method == "auto" else settings.method
    return import_module(f"qiskit_nmc.engines.{method}").run(problem, settings, control)
