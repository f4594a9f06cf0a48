"""Follows the observables' strings back through the program, and their values forward again."""

import math

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.labels import by_time_series
from qiskit_nmc.engines.base.protocol import TRIFLING_SECONDS, Forecast
from qiskit_nmc.engines.base.saved_work import saved_array, saved_work
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.string_sets import (
    Rows,
    StringSet,
    TooManyStrings,
    closure,
    through_gate,
)
from qiskit_nmc.engines.pauli.subspace import stages
from qiskit_nmc.engines.pauli.subspace.exponentials import Exponential
from qiskit_nmc.engines.pauli.subspace.limits import SteadyState
from qiskit_nmc.errors import NEVER_SETTLES, OverMemory, Unsupported
from qiskit_nmc.gauge.blas import one_blas_thread
from qiskit_nmc.program import Evolution, Generator, Matrix, Slot
from qiskit_nmc.program.preparation import fold_preparation
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Indices, Problem, split_by
from qiskit_nmc.program.series import TimeSeries, group_points
from qiskit_nmc.runtime.control import Control

_LONG_ANGLE = 100.0
"""While no term turns further than this, stepping through time is as cheap."""

_MOST_STRINGS = 2**17
_ENTRIES_A_RADIAN, _ENTRIES_A_GATE, _MOST_ENTRIES = 1000, 1000, 2**24
_LARGEST_BLOCK = 4**6
_LARGEST_LIMIT = 1100
"""Of a block whose null space is found by a dense decomposition."""
_FEW_STRINGS = 4**4
_MOST_UNIQUE_QUBITS = 10
_OSCILLATION, _ROUNDING = 1e-9, 1e-6
_LONG_SECONDS = 2.0


class SubspaceRun:
    """A single step, whose cost does not grow with the time of a constant evolution."""

    per_observable = False

    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        program = problem.program
        self._is_endless = program.is_endless
        angles = (program.longest(each) * each.generator.fastest for each in program.evolutions)
        self._angle = math.inf if self._is_endless else max(angles, default=0)
        if settings.cutoff is not None or self._angle <= _LONG_ANGLE:
            raise Unsupported("only long evolutions with no cut-off are solved directly")
        self._problem, self._settings, self._table = problem, settings, group_points(program)
        self._solved: dict[Generator, SteadyState] = {}
        self._degenerate: set[Generator] = set()
        self._known: dict[tuple[Generator, tuple[int, ...], bytes], tuple] = {}
        self._estimate: Estimate | None = None
        wanted = StringSet(program.num_qubits, _MOST_STRINGS)
        self._numbers, self._wanted = wanted.add_paulis(problem.observables.paulis), wanted.rows
        self._seconds = self._cost(control)

    def _cost(self, control: Control) -> float:
        table = self._table
        last = max(range(len(table.times)), key=lambda i: abs(table.times[i][-1]), default=0)
        seconds = 200 * costs.ARRAY_CALL_SECONDS * len(table.rows)
        for stage in self._plan(table.series(last), control)[1]:
            own, needed = stage.cost(control)
            if needed > self._settings.max_memory:
                raise OverMemory("the matrices of a direct solution do not fit max_memory")
            seconds += own * (1 if isinstance(stage, stages.Replacement) else len(table.rows))
        return seconds

    def parts(self) -> Indices:
        # All the points share the solution for an infinite time.
        if self._seconds < _LONG_SECONDS or self._is_endless:
            return np.zeros_like(self._problem.points)
        return by_time_series(self._problem, self._table)

    def forecast(self, budget: float) -> Forecast | None:
        if self._estimate or self._seconds > max(budget, 10 * TRIFLING_SECONDS):
            return None
        return Forecast(self._seconds, self._seconds, 0.0)

    def advance(self, control: Control, allowance: float) -> float:
        problem, table, seconds = self._problem, self._table, self._seconds
        if seconds < TRIFLING_SECONDS:
            control = control.unhurried()
        norms = abs(problem.observables.matrix).sum(axis=1)[problem.columns]
        saved = saved_work(problem, self._settings, "pauli subspace")
        values, errors = found = saved_array(saved, "values and errors", (2, len(norms)))
        numbers, time_points = table.numbers[problem.points], table.time_points[problem.points]
        for cells in split_by(numbers):
            if not np.isnan(values[cells]).any():
                continue
            try:
                with one_blas_thread(), np.errstate(all="ignore"):
                    state = self._run(table.series(numbers[cells[0]]), control)
            except stages.NotUnique as error:
                self._degenerate.add(error.args[0])
                self._seconds = self._cost(control)
                return seconds
            sums = [problem.observables.matrix @ each[self._numbers] for each in state.values]
            own = np.array(sums)[:, problem.columns[cells], time_points[cells]]
            errors[cells] = norms[cells] * state.errors[time_points[cells]]
            if np.any(np.abs(own[1:]) > _OSCILLATION * norms[cells] + 10 * errors[cells]):
                raise ValueError(NEVER_SETTLES)
            values[cells] = own[0]
            saved.save("values and errors", found)
        self._estimate = self._concluded(values, errors, norms)
        return seconds

    def estimate(self) -> Estimate | None:
        return self._estimate

    def _concluded(self, values: Matrix, errors: Matrix, norms: Matrix) -> Estimate:
        """`errors` bounds the rounding. Stepping through the time would round no less."""
        errors[errors <= 10 * EXACT_ERROR * np.maximum(norms, 1)] = 0
        if not errors.any():
            return Estimate(values, errors, "pauli", "exact", True)
        if np.all(errors <= np.maximum(self._settings.precision, _ROUNDING * norms)):
            return Estimate(values, errors, "pauli", "truncation", True, errors)
        values = np.clip(values, -norms, norms)
        bounds = norms + np.abs(values)
        stds = np.minimum(errors, bounds / 2)
        advice = "The phases are so large that rounding limits them: use a rotating frame."
        return Estimate(values, stds, "pauli", "truncation", False, bounds, advice)

    def _run(self, series: TimeSeries, control: Control) -> stages.State:
        initial, plan = self._plan(series, control)
        state = stages.State(initial[None, :, None], np.zeros(1))
        for stage in plan:
            state = stage(state, control)
        return state

    def _plan(self, series: TimeSeries, control: Control) -> tuple[Matrix, list[stages.StringMap]]:
        """The first stage's expectations, and the stages in the order of time."""
        program = self._problem.program.bound(series.row, but=[series.time_slot])
        blocks, rest = fold_preparation(program, 4)
        rows, plan = self._wanted, list[stages.StringMap]()
        # Gates cost far more here than in the other engines, which only a long time makes up for.
        allowance = min(_ENTRIES_A_RADIAN * self._angle, _MOST_ENTRIES)
        for operation in reversed(rest):
            control.check()
            if not isinstance(operation, Evolution):
                if rows[:, list(operation.qubits)].any():
                    rows, matrix = through_gate(operation, rows, _MOST_STRINGS)
                    plan.append(stages.GateMap(matrix))
                    if (allowance := allowance - matrix.nnz - _ENTRIES_A_GATE) < 0:
                        raise TooManyStrings
                continue
            key = operation.generator, operation.qubits, rows.tobytes()
            if operation.is_endless:
                rows, stage = self._endless(operation, rows, control)
            else:
                if key not in self._known:
                    self._known[key] = self._finite(operation, rows, control)
                kept, (rows, exponential) = len(rows), self._known[key]
                time = operation.time
                times = series.times if isinstance(time, Slot) else np.array([time])
                stage = stages.Finite(exponential, times, kept)
            plan.append(stage)
        initial = np.ones(len(rows))
        for qubits, expectations in blocks:
            initial *= expectations[rows[:, list(qubits)] @ 4 ** np.arange(len(qubits))]
        return initial, plan[::-1]

    @staticmethod
    def _finite(evolution: Evolution, after: Rows, control: Control) -> tuple[Rows, Exponential]:
        generator, most = evolution.generator, min(_LARGEST_BLOCK * len(after), _MOST_STRINGS)
        rows, matrices = closure(generator, evolution.qubits, after, most, control)
        return rows, Exponential(matrices, [drive.waveform for drive in generator.drives])

    def _endless(
        self, evolution: Evolution, after: Rows, control: Control
    ) -> tuple[Rows, stages.StringMap]:
        generator = evolution.generator
        may_be_unique = 4 < generator.num_qubits <= _MOST_UNIQUE_QUBITS
        may_be_unique &= generator not in self._degenerate
        largest = _FEW_STRINGS if may_be_unique else _LARGEST_LIMIT
        most = min(largest * min(len(after), 16 if may_be_unique else math.inf), _MOST_STRINGS)
        try:
            rows, (matrix,) = closure(generator, evolution.qubits, after, int(most), control)
            limit = stages.Limit(matrix, len(after))
            if any(len(block) > largest for block in limit.blocks):
                raise TooManyStrings
        except TooManyStrings:
            if not may_be_unique:
                raise
            replacement = stages.Replacement(evolution, after, self._solved, self._settings.seed)
            return replacement.before, replacement
        return rows, limit
