"""Operations as linear maps from the expectations of one set of strings to those of the next."""

import math
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.string_sets import Rows, StringSet, blocks_of
from qiskit_nmc.engines.pauli.subspace import limits
from qiskit_nmc.engines.pauli.subspace.exponentials import Exponential, product_seconds
from qiskit_nmc.program import Evolution, Generator, Matrix
from qiskit_nmc.runtime.control import Control


class State(NamedTuple):
    """`values[0]` holds expectations, by [string, time point], good to `errors` at each time point.

    The other entries hold samples of what goes on oscillating after an infinite time.
    """

    values: Matrix
    errors: Matrix


class StringMap(Protocol):
    def cost(self, control: Control) -> tuple[float, float]:
        """Nominal seconds, and bytes."""

    def __call__(self, state: State, control: Control) -> State: ...


def _columns(values: Matrix) -> Matrix:
    return values.transpose(1, 0, 2).reshape(values.shape[1], -1)


def _restored(columns: Matrix, like: Matrix) -> Matrix:
    return columns.reshape(len(columns), len(like), -1).transpose(1, 0, 2)


class GateMap(NamedTuple):
    matrix: sparse.csr_array

    def cost(self, control: Control) -> tuple[float, float]:
        return 60 * costs.ARRAY_CALL_SECONDS + 100 * self.matrix.nnz * costs.SPARSE_ENTRY_SECONDS, 0

    def __call__(self, state: State, control: Control) -> State:
        return State(_restored(self.matrix @ _columns(state.values), state.values), state.errors)


class Finite(NamedTuple):
    """An evolution, of whose strings the first `kept` are wanted after it."""

    exponential: Exponential
    times: Matrix  # several only for the one evolution that is swept
    kept: int

    def cost(self, control: Control) -> tuple[float, float]:
        size = self.exponential.largest_block
        return self.exponential.seconds(self.times[-1], control), 48 * size * (
            size + len(self.times)
        )

    def __call__(self, state: State, control: Control) -> State:
        found, errors = self.exponential(_columns(state.values), self.times, control)
        columns = found[:, : self.kept].transpose(1, 2, 0).reshape(self.kept, -1)
        return State(_restored(columns, state.values), state.errors + errors)


class Limit:
    """An infinite time on a small set of strings, whose steady states may be many."""

    def __init__(self, matrix: sparse.csr_array, kept: int) -> None:
        self._matrix, self._kept, self.blocks = matrix, kept, blocks_of(matrix)

    @cached_property
    def _projectors(self) -> list[limits.Projector]:
        return [limits.Projector(self._matrix[b][:, b].toarray()) for b in self.blocks]

    def cost(self, control: Control) -> tuple[float, float]:
        sizes = [len(members) for members in self.blocks]
        return 50 * sum(map(product_seconds, sizes)), 100 * max(sizes, default=0) ** 2

    def __call__(self, state: State, control: Control) -> State:
        columns = _columns(state.values).copy()
        late = np.zeros((limits.LATE_SAMPLES, *state.values.shape[1:]))
        for members, projector in zip(self.blocks, self._projectors, strict=True):
            late[:, members] = projector.late_deviations(state.values[0, members], control)
            columns[members[1:]] = projector(columns[members])[1:]
        values = np.concatenate([_restored(columns, state.values), *[late] * bool(late.any())])
        error = max((projector.error for projector in self._projectors), default=0.0)
        return State(values[:, : self._kept], state.errors + error)


class NotUnique(Exception):
    """Its argument is a generator that may have several steady states."""


class Replacement:
    """An infinite time with one steady state, which replaces the state of its qubits."""

    def __init__(
        self,
        evolution: Evolution,
        after: Rows,
        solved: dict[Generator, limits.SteadyState],
        seed: int,
    ) -> None:
        self._generator, self._solved, self._seed = evolution.generator, solved, seed
        qubits, others = list(evolution.qubits), after.copy()
        others[:, qubits] = 0
        before = StringSet(after.shape[1], len(after))
        self._own, self._others = after[:, qubits] @ 4 ** np.arange(len(qubits)), before.add(others)
        self.before = before.rows

    def cost(self, control: Control) -> tuple[float, float]:
        return limits.unique_cost(self._generator.num_qubits)

    def __call__(self, state: State, control: Control) -> State:
        if self._generator not in self._solved:
            found = limits.unique_steady_state(self._generator, self._seed, control)
            if found is None or not math.isfinite(found.error):
                raise NotUnique(self._generator)
            self._solved[self._generator] = found
        expectations, error = self._solved[self._generator]
        values = state.values[:, self._others] * expectations[self._own, None]
        return State(values, state.errors + error)
