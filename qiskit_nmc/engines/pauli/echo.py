"""Operator echoes: the observable is carried to a meeting point from both ends of the circuit.

Each list of strings then grows through half of the circuit only, and their overlap is the echo.
"""

import math
from functools import cached_property

import numpy as np

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli.echo_error import FORWARD, WHOLE, EchoShape, assess
from qiskit_nmc.engines.pauli.groups import ObservableGroup
from qiskit_nmc.engines.pauli.halves import Halves, Order
from qiskit_nmc.engines.pauli.plans import EchoPlan, Resources
from qiskit_nmc.engines.pauli.refinement import Refinement
from qiskit_nmc.engines.pauli.sparse import SparseRun, Use
from qiskit_nmc.engines.pauli.truncation import History
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Problem, split_by
from qiskit_nmc.program.series import SeriesTable, TimeSeries
from qiskit_nmc.runtime.control import Control

_TRIAL_CUTOFF = 1e-2
"""Of the rough passes that look for the meeting point."""


class EchoRefinement(Refinement):
    """The echo of one observable at one sweep point. Its group may hold the identity."""

    def __init__(self, group: ObservableGroup, halves: Halves) -> None:
        # A dense vector only gives expectation values, so it gets no memory.
        super().__init__(group, TimeSeries(np.zeros(0)), 0)
        self._halves = halves
        self._plan: EchoPlan | None = None
        self.bounds = np.full(1, group.norm * float(np.linalg.norm(group.weights)))
        self.stds = self.bounds / 2

    @property
    def weight_scale(self) -> float:
        return math.sqrt(self.scale)

    @property
    def _dense_cost(self) -> float:
        return math.inf

    def _run_pass(
        self, cutoff: float, resources: Resources, allowed: float, most_strings: float
    ) -> np.ndarray:
        if self._plan is None:
            found = [self._balanced(order, resources) for order in self._halves.orders]
            self._plan = min(found, key=lambda each: each[0])[1]
        return self._run_plan(self._plan, cutoff, resources, allowed, most_strings)

    def _run_plan(
        self, plan: EchoPlan, cutoff: float, resources: Resources, *allowance: float
    ) -> np.ndarray:
        try:
            return plan.run(self.group.weights, cutoff, resources, *allowance)
        finally:
            self.spent += plan.seconds

    def _balanced(self, order: Order, resources: Resources) -> tuple[tuple[float, float], EchoPlan]:
        """Bisects for the cut at which both halves drop the same share, or else do the same work.

        Returns those two figures for the worse half, and the plan.
        """
        low, high, tried = 0, order.forward.struct.length, []
        while low <= high:
            cut = (low + high) // 2
            plan = EchoPlan(*order, cut, self.group.paulis)
            sides = self._run_plan(plan, _TRIAL_CUTOFF, resources)[FORWARD:]
            shares = sides["dropped_norm2"] / (sides["dropped_norm2"] + sides["value"] + 1e-300)
            forward, backward = zip(shares.round(9).tolist(), sides["work"].tolist(), strict=True)
            tried.append((max(forward, backward), plan))
            low, high = (cut + 1, high) if forward < backward else (low, cut - 1)
        return min(tried, key=lambda each: each[0])

    @property
    def shape(self) -> EchoShape:
        group, halves = self.group, self._halves
        identity = sum(w for p, w in zip(group.paulis, group.weights, strict=True) if not p.qubits)
        return EchoShape(group.weights, abs(identity), halves.polarization, halves.coherence)

    def _assess(self, history: History) -> tuple[Matrix, Matrix, Matrix]:
        value, error, bound = assess(history, self.shape)
        if self.fixed_cutoff is not None:  # the user asked for the truncated value itself
            overlap = history[-1][1]["value"][WHOLE]
            value, error = overlap, error + abs(value - overlap) / 2
        return np.full(1, value), np.full(1, error), np.full(1, bound)


class EchoRun(SparseRun):
    """An echo is quadratic in its observable, so each observable is a group of its own."""

    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        if not problem.echo:
            raise Unsupported("only an echo has two halves")
        super().__init__(problem, settings, control)
        points = np.arange(len(problem.program.sweep))
        self._table = SeriesTable(problem.program.sweep, -1, [], points, 0 * points)

    @cached_property
    def _uses(self) -> list[Use]:
        problem, observables = self._problem, self._problem.observables
        observed = {qubit for pauli in observables.paulis for qubit in pauli.qubits}
        points = np.unique(problem.points).tolist()
        halves = {point: Halves(problem.program, point, observed) for point in points}
        return [
            self._use(cells, halves[problem.points[cells[0]]])
            for cells in split_by(problem.points * len(observables) + problem.columns)
        ]

    def _use(self, cells: np.ndarray, halves: Halves) -> Use:
        observables = self._problem.observables
        terms, weights = observables.row(self._problem.columns[cells[0]])
        acts = np.array([bool(observables.paulis[term].qubits) for term in terms]) & (weights != 0)
        if not acts.any():
            return Use(cells, float(weights @ weights), [])
        # Only a channel that is not unital mixes the identity with the other strings.
        kept = acts if acts.all() or not halves.polarization else weights != 0
        paulis, scale = [observables.paulis[t] for t in terms[kept]], np.abs(weights[acts]).max()
        group = ObservableGroup(self._plan.circuit, paulis, weights[kept] / scale)
        each = EchoRefinement(group, halves)
        each.scale = float(scale**2)
        each.targets[:] = self._settings.precision / each.scale
        return Use(cells, float(weights[~kept] @ weights[~kept]), [(each, each.scale)])
