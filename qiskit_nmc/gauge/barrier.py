"""An interior-point method for the gauge's linear programs.

It guides the search for frames, and solves the programs that are too large for the simplex method
to be quick. `lp` checks what it returns, and falls back on HiGHS.

The constraints are X V = V T and w X = T[0, 0] w, where T = base + x · direction and x ≥ 0. Each
row of X has only 4^k equations of its own, and just the column sums tie the rows together, so
Newton's equations are solved row by row, far faster than a general solver can.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, dtrtri

from qiskit_nmc.gauge.frames import Frame, width_of
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control

_MAX_ITERATIONS = 60
_MAX_CENTRINGS = 10
_MAX_PROJECTIONS = 8
_RIDGE = 1e-14


def with_headroom(transfer: Matrix) -> Matrix:
    """A generator plus a multiple of the identity, so that X ≥ 0 can include the diagonal.

    That multiple caps the escape rates, at about ten times what optimal matrices need.
    """
    return transfer + 8 * abs(transfer).max() * np.eye(len(transfer))


class Point(NamedTuple):
    """Primal and dual variables, or a step in them."""

    values: Matrix  # the rows of X's positive part, those of its negative part if any, then x
    slacks: Matrix
    own_duals: Matrix  # [row, Pauli string]
    tie_duals: Matrix


class Slopes(NamedTuple):
    """Derivatives of the objective with its barrier."""

    by_vertices: Matrix
    by_masses: Matrix


class Barrier:
    """Minimises x with X ≥ 0 or, given a `penalty`, the escape rate plus that · negative weight.

    `orbit` numbers the orbits of the local states under a symmetry of the whole problem. Only one
    row of X is kept for each.
    """

    def __init__(
        self,
        base: Matrix,
        direction: Matrix,
        frame: Frame,
        orbit: np.ndarray,
        penalty: float | None = None,
    ) -> None:
        self._base, self._direction = base, direction
        self._vertices, masses = frame.vertices(width_of(base)), frame.masses(width_of(base))
        size = len(masses)
        _, self.states, self._copies = np.unique(orbit, return_index=True, return_counts=True)
        self._load = size * self._copies * masses[self.states]
        self._members = np.eye(len(self.states))[orbit]
        # X V = V T already fixes w X V, so those combinations of the sums are not asked for again.
        left, singular, _ = np.linalg.svd(self._members.T @ self._vertices)
        self._free = left[:, (singular > 1e-9).sum() :]
        self._sums = self._members @ self._free
        self._products = (self._vertices[:, :, None] * self._vertices[:, None]).reshape(size, -1)
        (self._own, self._tie), (self._own_step, self._tie_step) = (
            (self._vertices[self.states] @ t, t[0, 0] * size * masses @ self._sums)
            for t in (base, direction)
        )
        mass = np.outer(self._load / size, np.ones(size))
        if penalty is None:
            self._cost = np.append(0 * mass, 1)
        else:
            escapes = mass * (self.states[:, None] != np.arange(size))
            self._cost = np.append([escapes, penalty * mass], 1e-3)
        # A row stands for several of the whole program, and so does its weight in the barrier.
        weights = np.append(
            np.tile(np.repeat(self._copies, size), 1 if penalty is None else 2), 1.0
        )
        self._weights = weights / weights.sum()

    def parts(self, flat: Matrix) -> Matrix:
        """[positive or negative, row, column] of something laid out like `Point.values`."""
        return flat[:-1].reshape(-1, len(self.states), len(self._vertices))

    def follow(self, gap: float, control: Control, off_centre: float = 0.05) -> tuple[Point, bool]:
        """Go along the central path until within `gap` of the optimum. Says if it got there."""
        size = len(self._vertices)
        values = np.full(len(self._cost), max(self._base[0, 0] + self._direction[0, 0], 1) / size)
        values[-1] = 1
        slacks = self._cost + 10 * self._weights / values
        point = Point(values, slacks, 0 * self._own, 0 * self._tie)
        centrings = iter(range(_MAX_CENTRINGS))
        for _ in range(_MAX_ITERATIONS):
            control.check()
            products = point.values * point.slacks
            if abs(products / (gap * self._weights) - 1).max() < off_centre and (
                max(abs(left).max(initial=0) for left in self._residuals(point))
                < max(1e-3 * gap, 5e-8)
            ):
                return point, True
            try:
                newton = self._newton(point)
            except np.linalg.LinAlgError:
                break
            target, now = gap * self._weights, products.sum()
            if now > 1.5 * gap:  # Mehrotra's corrector, doubled since the trial step is damped
                trial = newton(0 * target)
                reached = (point.values + trial.values) @ (point.slacks + trial.slacks)
                aim = max(now * min(reached / now, 1) ** 2, gap)
                target = aim * self._weights - 2 * trial.values * trial.slacks
            elif next(centrings, None) is None:
                break  # rounding keeps it from getting any closer
            step = newton(target)
            if not np.isfinite(step.values).all() or abs(step.own_duals).max() > 1e9:
                break
            point = Point(*(old + change for old, change in zip(point, step, strict=True)))
        return point, False

    def solve(self, gap: float, control: Control) -> tuple[Matrix, float] | None:
        """X's rows and x, within about `gap` of the optimum and feasible to rounding error.

        A negative part that the barrier alone could explain is removed. The result is None if that
        fails, as it may within the gap of a threshold.
        """
        point, _ = self.follow(gap, control, off_centre=3)
        if (
            not point.values @ point.slacks < 10 * gap
            or abs(self._residuals(point)[2]).max() > 10 * gap
        ):
            return None
        values = point.values.copy()
        if self.parts(self._cost * values)[1:].sum() < 10 * gap:
            self.parts(values)[1:] = 0
        for _ in range(_MAX_PROJECTIONS):
            own_left, tie_left, _ = self._residuals(point._replace(values=values))
            if max(abs(own_left).max(), abs(tie_left).max(initial=0)) < 5e-13:
                return self._net(values), values[-1]
            try:
                change = self._projector(values + 1e-30)(0 * values, own_left, tie_left)[0]
            except np.linalg.LinAlgError:
                break
            values = np.where(values > 0, np.maximum(values + change, 0), 0)
        return None

    def smooth_value(self, point: Point, gap: float) -> float:
        """The objective with its barrier, which rounds off the optimum's kinks."""
        return float(self._cost @ point.values - gap * self._weights @ np.log(point.values))

    def slopes(self, point: Point) -> Slopes:
        """By the envelope theorem, those of the Lagrangian. They hold along symmetric changes."""
        size, rates = len(self._vertices), self._net(point.values)
        transfer = self._base + point.values[-1] * self._direction
        per_state = self._sums @ point.tie_duals
        by_vertices = -rates.T @ point.own_duals
        by_vertices[self.states] += point.own_duals @ transfer.T
        by_masses = size * transfer[0, 0] * per_state
        by_masses[self.states] -= size * self._copies * (rates @ per_state)
        return Slopes(by_vertices, by_masses)

    def _net(self, flat: Matrix) -> Matrix:
        parts = self.parts(flat)
        return parts[0] - parts[1] if len(parts) == 2 else parts[0]

    def _transposed(self, own_duals: Matrix, tie_duals: Matrix) -> Matrix:
        """The constraints' transpose, applied to the dual variables."""
        pulled = np.empty(len(self._cost))
        parts = self.parts(pulled)
        parts[0] = own_duals @ self._vertices.T + self._load[:, None] * (self._sums @ tie_duals)
        parts[1:] = -parts[0]
        pulled[-1] = -np.vdot(own_duals, self._own_step) - tie_duals @ self._tie_step
        return pulled

    def _residuals(self, point: Point) -> tuple[Matrix, Matrix, Matrix]:
        rates, x = self._net(point.values), point.values[-1]
        return (
            self._own + x * self._own_step - rates @ self._vertices,
            self._tie + x * self._tie_step - self._load @ rates @ self._sums,
            self._cost - self._transposed(point.own_duals, point.tie_duals) - point.slacks,
        )

    def _newton(self, point: Point) -> Callable[[Matrix], Point]:
        """The function that gives the damped step toward values · slacks = target."""
        own_left, tie_left, dual_left = self._residuals(point)
        ratios = point.values / point.slacks
        mend = self._projector(ratios)

        def step(target: Matrix) -> Point:
            push = target / point.slacks - point.values - ratios * dual_left
            values, own_duals, tie_duals, pulled = mend(push, own_left, tie_left)
            slacks = dual_left - pulled
            primal = 1 / max(1.0, -1.01 * (values / point.values).min())
            dual = 1 / max(1.0, -1.01 * (slacks / point.slacks).min())
            return Point(primal * values, dual * slacks, dual * own_duals, dual * tie_duals)

        return step

    def _projector(self, ratios: Matrix) -> Callable[..., tuple[Matrix, ...]]:
        """The function that finds the change nearest to `push`, in the metric 1/ratios, that
        cancels the constraints' residuals. It gives that change, its duals, and `_transposed`."""
        ratio = self.parts(ratios).sum(axis=0)
        size, letters = self._vertices.shape
        normal = (ratio @ self._products).reshape(-1, letters, letters)
        normal += (_RIDGE * normal[:, :1, :1] + 1e-30) * np.eye(letters)
        whiten = np.array([dtrtri(lower.T)[0].T for lower in np.linalg.cholesky(normal)])

        # With each row's own duals eliminated, the unknowns are the tie duals and x.
        spread = (whiten.reshape(-1, letters) @ self._vertices.T).reshape(-1, letters, size)
        spread *= (ratio * self._load[:, None])[:, None]
        by_tie = spread.reshape(-1, size)
        if len(self.states) < size:
            by_tie = by_tie @ self._members
        by_x = -(whiten @ self._own_step[..., None]).ravel()
        columns = self._load**2 @ ratio @ self._members
        square = np.diag(columns + _RIDGE * columns.max()) - by_tie.T @ by_tie
        schur = np.empty((len(self._tie) + 1,) * 2)
        schur[:-1, :-1] = self._free.T @ square @ self._free
        schur[-1, :-1] = schur[:-1, -1] = -(by_x @ by_tie) @ self._free - self._tie_step
        schur[-1, -1] = -by_x @ by_x - 1 / ratios[-1]
        factors, pivots, singular = dgetrf(schur)
        if singular:
            raise np.linalg.LinAlgError

        def mend(push: Matrix, own_left: Matrix, tie_left: Matrix) -> tuple[Matrix, ...]:
            rates = self._net(push)
            own = (whiten @ (own_left - rates @ self._vertices)[..., None]).ravel()
            side = np.empty(len(schur))
            side[:-1] = tie_left - self._load @ rates @ self._sums - own @ by_tie @ self._free
            side[-1] = -push[-1] / ratios[-1] - own @ by_x
            solved = dgetrs(factors, pivots, side)[0]
            own -= by_tie @ (self._free @ solved[:-1]) + by_x * solved[-1]
            own_duals = (own.reshape(-1, 1, letters) @ whiten)[:, 0]
            pulled = self._transposed(own_duals, solved[:-1])
            change = push + ratios * pulled
            change[-1] = solved[-1]
            return change, own_duals, solved[:-1], pulled

        return mend
