"""The exact solver that the planner hands to an engine."""

from dataclasses import replace

from qiskit_nmc.engines.base.protocol import Run
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli import DenseRun
from qiskit_nmc.engines.statevector import prepare
from qiskit_nmc.planner.rewrites.ancilla import AncillaRun
from qiskit_nmc.program.channels import is_pure
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control


def prepare_exact(problem: Problem, settings: Settings, control: Control) -> Run:
    """A run of one step: a state vector if there is no noise, or else the dense vector."""
    settings = replace(settings.for_a_check(), precision=0)
    if problem.echo:
        return AncillaRun(DenseRun, problem, settings, control)
    return (prepare if problem.program.derived(is_pure) else DenseRun)(problem, settings, control)
