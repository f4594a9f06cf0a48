"""Pauli propagation's two backward passes, as runs on a problem that asks for a gradient."""

import math
from dataclasses import replace

import numpy as np

from qiskit_nmc.engines.base.adjoint import AdjointRun
from qiskit_nmc.engines.base.protocol import TRIFLING_SECONDS, Forecast
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli.adjoint import Adjoint
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.pauli.taped import TapedPasses
from qiskit_nmc.engines.pauli.taped_error import derivative_errors, is_exact, passes_at, passes_to
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program import Matrix, Observables, Program, Slot
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control


def prepare_adjoint(problem: Problem, settings: Settings, control: Control) -> AdjointRun:
    """On the dense vector of all Pauli weights."""
    program, arguments = problem.program, (problem.observables, settings.max_memory)
    if settings.cutoff is not None:
        raise Unsupported("the dense vector takes no cut-off")
    for each in program.evolutions:
        if each.is_endless or (each.generator.drives and isinstance(each.time, Slot)):
            raise Unsupported("the evolution does not commute with its generator, or never ends")
    # An evolution's cost depends on its time, and so cannot be kept for other points.
    adjoint = (
        _adjoint(program, *arguments)
        if program.evolutions
        else program.derived(_adjoint, *arguments)
    )

    def run(rows: Matrix, control: Control) -> tuple[Matrix, Matrix]:
        with control.watch("gradient") as progress:
            if len(rows) * adjoint.seconds < TRIFLING_SECONDS:
                control = control.unhurried()
            resources = Resources(settings.threads, settings.max_memory, control, progress)
            return adjoint.run(rows, resources.hurried())

    return AdjointRun(problem, "pauli", adjoint.seconds, run)


def _adjoint(program: Program, observables: Observables, max_memory: int) -> Adjoint:
    largest = np.abs(program.sweep).max(axis=0)
    return Adjoint(program.derived(PackedCircuit), observables, largest, max_memory)


def _passes(program: Program, observables: Observables, max_memory: int) -> TapedPasses:
    return TapedPasses(program.derived(PackedCircuit), observables, max_memory)


class TapedRun:
    """On a list of Pauli strings, at one point. Its one step has a cost that cannot be foreseen.

    The errors come from the size of what is dropped, and not from where that would have gone.
    """

    per_observable = False

    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        if problem.program.evolutions:
            raise Unsupported("a recorded pass takes no evolution")
        self._problem, self._settings = problem, settings
        self._estimate: Estimate | None = None

    def parts(self) -> Indices:
        return self._problem.points

    def forecast(self, budget: float) -> Forecast | None:
        return None if self._estimate else Forecast(TRIFLING_SECONDS)

    def advance(self, control: Control, allowance: float) -> float:
        problem, settings, cutoff = self._problem, self._settings, self._settings.cutoff
        source = problem.program.derived(_passes, problem.observables, settings.max_memory)
        (row,), (jacobian,) = problem.program.sweep, problem.jacobians
        with control.watch("gradient") as progress:
            allowed = control.within(control.seconds_left * (0.5 if cutoff is None else 0.8))
            resources = Resources(settings.threads, settings.max_memory, allowed, progress)
            if cutoff is not None:
                passes = passes_at(source, row, cutoff, resources, math.inf)
            elif not settings.precision:
                passes = passes_at(source, row, 0, resources, allowance)
            else:
                passes = passes_to(source, row, jacobian, settings.precision, resources, allowance)
        is_whole = is_exact(passes, source.largest_weight)
        if len(passes) < 3 and not is_whole:
            raise Unsupported("too few recorded passes fitted to tell their error")
        last, details = passes[-1], {"differentiation": "adjoint"}
        values = np.append(last.values[0], last.values[1:] @ jacobian)
        found = Estimate(values, np.zeros_like(values), "pauli", "exact", True, details=details)
        if not is_whole:
            errors = derivative_errors(passes, jacobian)
            found = replace(
                found,
                stds=np.append(math.sqrt(last.missed_norms2[0]), errors),
                error_kind="truncation",
                converged=cutoff is not None or errors.max(initial=0) <= settings.precision,
                advice="Finer cut-offs did not fit. Raise max_seconds and max_memory together.",
            )
        self._estimate = found
        return sum(each.seconds for each in passes)

    def estimate(self) -> Estimate | None:
        return self._estimate
