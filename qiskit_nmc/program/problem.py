"""What every engine takes, a `Problem`, and what it gives, an `Estimate`."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qiskit_nmc.program.observables import Observables
from qiskit_nmc.program.operations import Program
from qiskit_nmc.program.paulis import Matrix

Indices = NDArray[np.int64]

ErrorKind = Literal["exact", "statistical", "truncation"]
ERROR_KINDS: tuple[ErrorKind, ...] = ("exact", "statistical", "truncation")
"""From the strongest promise to the weakest."""

EXACT_ERROR = 1e-10
"""A result counts as exact if its rigorous bound is below this."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The wanted values: cell i is observable `columns[i]` at sweep point `points[i]`.

    With `echo`, the value of an observable O is 2^-n Tr(O C†(O)) for the program's channel C, and
    the program holds for any input on the circuit's qubits. Our own wires still start in |0⟩.

    With `jacobians`, a gradient of one observable is wanted. Each point has a Jacobian, by [column
    of the sweep, parameter], and its cells are the value and then the derivative by each parameter.
    """

    program: Program
    observables: Observables
    points: NDArray[np.int64]
    columns: NDArray[np.int64]
    echo: bool = field(default=False, compare=False)
    # The light cone drops gates that return a qubit to a definite state before it is reset or
    # measured. A state vector needs them, or the outcome turns random. This twin keeps them.
    uncut: "Problem | None" = field(default=None, compare=False)
    jacobians: tuple[csr_array, ...] = field(default=(), compare=False)

    @property
    def scales(self) -> Matrix:
        """For each cell, the most that it can be. An error in the state moves it in proportion."""
        norms = self.observables.norms[self.columns]
        if self.jacobians:  # by the shift rule, a derivative by one angle is at most a value
            return norms * np.concatenate([[1, *abs(each).sum(axis=0)] for each in self.jacobians])
        return norms**2 if self.echo else norms

    @property
    def limits(self) -> tuple[Matrix, Matrix]:
        """The least and the most that each cell can be."""
        if self.echo or self.jacobians:
            return -self.scales, self.scales
        low, high = self.observables.limits
        return low[self.columns], high[self.columns]

    @property
    def for_state_vectors(self) -> "Problem":
        return self.uncut or self


@dataclass(frozen=True, eq=False)
class Estimate:
    """A value and its error for each cell of a problem."""

    values: Matrix
    stds: Matrix
    method: str
    error_kind: ErrorKind
    converged: bool
    error_bound: Matrix | None = None  # rigorous; for truncation only
    advice: str = ""  # when not converged: what would help
    details: dict[str, Any] = field(default_factory=dict)  # plain data for the pub's metadata
    is_measured: bool = False  # whether `stds` is from a pure state, and so needs no fit
    caution: float = 1.0  # the factor in `stds` that evidence from another method removes
    seconds: float = 0.0  # nominal: the work that the planner spent on it


def split_by(labels: Indices) -> list[Indices]:
    """The positions of each distinct label, by ascending label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
