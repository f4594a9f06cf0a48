"""The backward passes of one problem with one observable, for row after row of its slots."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from qiskit_nmc.engines.base.protocol import TRIFLING_SECONDS
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli.adjoint import Adjoint
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.pauli.taped import TapedPasses
from qiskit_nmc.errors import OverBudget
from qiskit_nmc.planner.derivatives import choice
from qiskit_nmc.planner.derivatives.checked_tape import by_tape
from qiskit_nmc.planner.derivatives.shifts import Values
from qiskit_nmc.planner.derivatives.state_vector import StateAdjoint, is_unitary
from qiskit_nmc.planner.fit_error import with_fit_error
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.control import Control

_UNRIVALLED_SECONDS = 4.0
"""A dense gradient up to this cost is taken without a try at a tape: its value would be exact."""


class Backward:
    """`problem` is at one typical row. An estimate's cell 0 is the value, and cell 1 + i its
    derivative by parameter i. A Jacobian is by [column of the sweep, parameter]."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings

    @cached_property
    def _circuit(self) -> PackedCircuit:
        return PackedCircuit(self._problem.program)

    @cached_property
    def _dense(self) -> Adjoint | StateAdjoint | None:
        """The cheaper of the exact methods: on all Pauli weights, or on all amplitudes."""
        problem, settings, memory = self._problem, self._settings, self._settings.max_memory
        if not choice.allows_dense(problem, settings):
            return None
        program, observables = problem.program, problem.observables
        weights = Adjoint(self._circuit, observables, program.sweep[0], memory)
        if not (settings.may_choose and is_unitary(program)):
            return weights
        amplitudes = StateAdjoint(program, observables, memory)
        return amplitudes if amplitudes.seconds < weights.seconds else weights

    @cached_property
    def _taped(self) -> TapedPasses | None:
        if not choice.allows_tape(self._problem, self._settings):
            return None
        return TapedPasses(self._circuit, self._problem.observables, self._settings.max_memory)

    def at_once(
        self, rows: Matrix, jacobians: list[csr_array], control: Control
    ) -> list[Estimate] | None:
        """For all the rows, if a dense vector is clearly the way."""
        if self._dense and self._dense.seconds <= _UNRIVALLED_SECONDS:
            return self._by_dense(rows, jacobians, 2 * rows.shape[1] + 1, control)
        return None

    def at(
        self,
        row: Matrix,
        jacobian: csr_array,
        value: Estimate,
        values: Values,
        runs: int,
        control: Control,
    ) -> Estimate | None:
        """For one row, whose `value` is known, unless so many `runs` of `values` would cost less.

        The result may not have converged.
        """
        settings, taped = self._settings, None
        if self._taped:
            dense = self._dense.seconds if self._dense else math.inf
            seconds = choice.tape_seconds(value, dense, runs, self._problem, settings, control)
            taped = by_tape(self._taped, value, values, row, jacobian, settings, control, seconds)
        if taped and taped.converged:
            return taped
        exact = self._by_dense(row[None], [jacobian], runs, control)
        return exact[0] if exact else taped

    def _by_dense(
        self, rows: Matrix, jacobians: list[csr_array], runs: int, control: Control
    ) -> list[Estimate] | None:
        dense, settings = self._dense, self._settings
        each = control.within(control.seconds_left / len(rows))
        if not (dense and choice.prefers_dense(dense.seconds, runs, self._problem, settings, each)):
            return None
        with suppress(OverBudget), control.watch("gradient") as progress:
            resources = Resources(settings.threads, settings.max_memory, control, progress)
            if len(rows) * dense.seconds < TRIFLING_SECONDS:
                resources = replace(resources, control=control.unhurried())
            values, slopes = dense.run(rows, resources.hurried())
            return list(map(self._estimate, values, slopes, jacobians))
        return None

    @cached_property
    def _least_error(self) -> Estimate:
        """What is wrong even with a dense vector's value: the fit of any function of time."""
        assert self._dense
        details = {"differentiation": "adjoint"}
        exact = Estimate(
            np.zeros(1), np.zeros(1), self._dense.method, "exact", True, details=details
        )
        return with_fit_error(exact, self._problem, self._settings)

    def _estimate(self, value: float, slopes: Matrix, jacobian: csr_array) -> Estimate:
        least, found = self._least_error, np.append(value, _chained(slopes, jacobian))
        stds = np.zeros_like(found)
        if least.stds[0]:  # by the shift rule, a derivative by one angle errs as a value does
            stds = least.stds[0] * np.append(1, abs(jacobian).sum(axis=0))
        return replace(least, values=found, stds=stds, error_bound=None)


def _chained(slopes: Matrix, jacobian: csr_array) -> Matrix:
    """`slopes @ jacobian`, without the cost of SciPy's transposing it."""
    terms = slopes.repeat(np.diff(jacobian.indptr)) * jacobian.data
    return np.bincount(jacobian.indices, terms, jacobian.shape[1]).astype(float)
