"""What truncation does to the user's own circuit, measured on patches that are solved exactly.

Lost weight costs the whole value in a mirror circuit, and next to nothing in a scrambling one. No
pass can tell which it is. A patch of the circuit mostly behaves as the whole does, so passes at
small bonds on two patches show how much error a loss brings.
"""

import math
from contextlib import suppress
from functools import cache, partial

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.protocol import Prepare
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.tensor.error_bar import PatchTest, lost_share
from qiskit_nmc.engines.tensor.network import Accuracy
from qiskit_nmc.engines.tensor.passes import Passes, Route
from qiskit_nmc.engines.tensor.patches import cut_patch
from qiskit_nmc.engines.tensor.schedule import Compiler
from qiskit_nmc.engines.tensor.targets import ScaledObservables
from qiskit_nmc.engines.tensor.update import SINGLE_FLOOR
from qiskit_nmc.engines.tensor.work import Work
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program import Matrix, PauliString, Program
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.program.series import group_points
from qiskit_nmc.runtime.control import Control

_PURE_QUBITS, _MIXED_QUBITS, _LEAST_QUBITS = 18, 9, 6
"""Of the first test's larger patch. Each later one has four times the entries."""
_LARGEST_SHARE = 0.72
"""Of the circuit's qubits. A larger patch would leave the fit nothing to test."""
_BONDS, _LARGE_BONDS, _LARGE_QUBITS = (4, 8), (4, 8, 16), 16
_PRECISION = 0.01


class Patches:
    """Of a bound program with no evolution. A test takes two, as one alone may hit the
    truncated value by chance. The next test replaces the smaller by a larger one."""

    def __init__(
        self,
        program: Program,
        strings: list[PauliString],
        echo: bool,
        is_pure: bool,
        settings: Settings,
        exact: Prepare,
    ) -> None:
        self._solver = exact
        self._cut = cache(partial(cut_patch, program, strings, echo=echo))
        self._is_pure, self._settings = is_pure, settings
        self._step, self._most = 1 + is_pure, int(_LARGEST_SHARE * program.num_qubits)
        self._first = min(_PURE_QUBITS if is_pure else _MIXED_QUBITS - echo, self._most)
        self._exact: dict[int, Matrix] = {}
        self._rows: dict[tuple[int, bool], Matrix] = {}

    def _pair(self, number: int) -> list[tuple[int, Problem]]:
        size = self._first + number * self._step
        if not _LEAST_QUBITS <= size <= self._most:
            return []
        found = [(each, self._cut(each)) for each in (size - self._step, size)]
        pair = [(size, patch) for size, patch in found if patch]
        return pair if len(pair) == len(found) else []

    def seconds(self, number: int, meets: bool, control: Control) -> float:
        """About what the test of this number costs, in nominal seconds. Infinite if there
        can be none. Without `meets`, the state goes all the way."""
        total = 0.0
        for size, patch in self._pair(number):
            if (size, meets) not in self._rows:
                gates = len({op.source for op in patch.program.operations if op.qubits[1:]})
                total += (
                    gates * len(_BONDS) * (1 + len(patch.columns)) * costs.TENSOR_UPDATE_SECONDS
                )
            if size not in self._exact:
                total += self._exact_seconds(patch, control)
            total += 1e-12  # a pair that is known already costs nothing, and is no missing one
        return total or math.inf

    def _exact_seconds(self, patch: Problem, control: Control) -> float:
        with suppress(Unsupported, OverMemory):
            if forecast := self._solver(patch, self._settings, control).forecast(math.inf):
                return forecast.total
        return math.inf

    def test(self, number: int, meets: bool, work: Work) -> PatchTest:
        """Raises `Unsupported` or `OverMemory` if a patch cannot be solved."""
        pair = self._pair(number)
        if not pair:
            raise Unsupported("there is no patch of this size")
        for size, patch in pair:
            if size not in self._exact:
                self._exact[size] = self._solve(patch, work)
            if (size, meets) not in self._rows:
                self._rows[size, meets] = _passes_on(patch, self._exact[size], meets, work)
        errors, lost = np.concatenate([self._rows[size, meets] for size, _ in pair]).T
        return PatchTest(errors, lost, 2.0 ** (-pair[-1][1].program.num_qubits / 2))

    def _solve(self, patch: Problem, work: Work) -> Matrix:
        run = self._solver(patch, self._settings, work.control)
        work.spend(run.advance(work.control, math.inf))
        if (estimate := run.estimate()) is None or estimate.error_kind != "exact":
            raise Unsupported("the patch's outcomes are random")
        return estimate.values


def _passes_on(patch: Problem, exact: Matrix, meets: bool, work: Work) -> Matrix:
    """A row for each pass and value, with its error and the share of the weight that was lost."""
    program, observed = patch.program, ScaledObservables(patch.observables, patch.columns)
    compiler = Compiler(program, group_points(program).series(0), _PRECISION, patch.echo, work)
    if (layout := compiler.graph or compiler.tree) is None:
        raise Unsupported("the patch is too dense")
    passes = Passes(program, compiler, observed, _PRECISION, echo=patch.echo)
    rows: list[tuple[float, float]] = []
    for bond in _LARGE_BONDS if program.num_qubits >= _LARGE_QUBITS else _BONDS:
        route = Route(layout) if meets else Route(layout, 0)
        outcome = passes.run(route, Accuracy(bond, SINGLE_FLOOR), 0, work)
        lost = lost_share(outcome, observed.sums)[0]
        rows += zip(np.abs(outcome.values[0] - exact), lost, strict=True)
    return np.array(rows)
