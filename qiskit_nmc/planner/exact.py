"""The exact solver that the planner hands to an engine."""

from dataclasses import replace

from qiskit_nmc.engines.base.protocol import Run
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli import DenseRun
from qiskit_nmc.engines.statevector import prepare
from qiskit_nmc.planner.rewrites.ancilla import AncillaRun
from qiskit_nmc.program import Channel, Rotation
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control


def prepare_exact(problem: Problem, settings: Settings, control: Control) -> Run:
    """A run of one step: a state vector if there is no noise, or else the dense vector."""
    settings = replace(settings.for_a_check(), precision=0)
    if problem.echo:
        return AncillaRun(DenseRun, problem, settings, control)
    is_pure = all(
        isinstance(each, Rotation)
        or (isinstance(each, Channel) and (each.matrix**2).sum() > len(each.matrix) - 1e-12)
        for each in problem.program.operations
    )
    return (prepare if is_pure else DenseRun)(problem, settings, control)
