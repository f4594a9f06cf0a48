"""A state or an operator as one tensor a site, in the gauge of belief propagation."""

import copy
import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.tensor.gates import FusedGate
from qiskit_nmc.engines.tensor.layout import Layout, Pair
from qiskit_nmc.engines.tensor.steps import Picture, steps_of
from qiskit_nmc.engines.tensor.update import (
    DOUBLE_FLOOR,
    ROUNDING,
    SINGLE_FLOOR,
    Truncation,
    Update,
    simple_update,
)
from qiskit_nmc.engines.tensor.work import Effort, Work, total
from qiskit_nmc.program import Matrix

_RELATIVE_FLOOR = 3e-3
"""Weight below this share of the worst loss so far is not worth keeping on any bond."""

_LOSSLESS = 1e-22
"""Of the squared norm. Rounding may exceed `ROUNDING` where the bond leaves no room for it."""

_UNCOUNTED = 1 << 16
"""An update of fewer entries, times its gate's, allocates too little to count."""

_NO_GATE = np.ones((1, 1, 1, 1))


class Routed(NamedTuple):
    """A gate on its walk."""

    gate: FusedGate
    walk: list[int]
    coherence: float
    """About how many gates' losses add in phase: those of many weak gates on one bond do."""


Round = list[list[Routed]]
"""Layers of gates whose walks share no site. A round holds about one gate for each bond."""


class Accuracy(NamedTuple):
    bond: int
    floor: float  # the weight that any update may discard, once the network is not exact
    exact_size: float = math.inf  # a bond times the physical size, past which it gives up exactness
    forward_rounds: int | None = None  # where the two sides meet, in a pass that truncates nothing


class Network:
    """Stands for exp(`log_scale`) times the tensors, contracted with 1 / weights on each bond.

    A tensor is [physical, bond to each neighbour], has norm 1, and includes the weights of all its
    bonds, which are the Schmidt values as belief propagation sees them. Arrays are replaced and
    never modified, so copies share them. The arithmetic is exact to double precision until the
    first truncation.
    """

    def __init__(self, layout: Layout, picture: Picture, tensors: list[np.ndarray]) -> None:
        self.layout, self.picture = layout, picture
        norms = [math.sqrt(np.vdot(tensor, tensor).real) for tensor in tensors]
        self.tensors = [tensor / norm for tensor, norm in zip(tensors, norms, strict=True)]
        self.log_scale = sum(map(math.log, norms))
        self.weights = [
            np.ones(tensors[u].shape[1 + layout.neighbours[u].index(v)]) for u, v in layout.edges
        ]
        self.is_exact = True
        self.log_kept = 0.0
        """The logarithm of the share of the squared norm that the truncations have kept."""
        self.loss = 0.0
        """The sum of the discarded weights, each times its gate's coherence."""
        self.erased = 0.0
        """The sum of the sizes of the erasures that an operator's truncations may have dropped."""
        self.exposure = np.zeros(len(layout))
        """By site, the largest such sum along any chain of gates that ends there."""
        self._worst = 0.0

    @classmethod
    def product(cls, layout: Layout, picture: Picture, vectors: Sequence[np.ndarray]) -> "Network":
        shapes = [(-1,) + (1,) * len(others) for others in layout.neighbours]
        return cls(layout, picture, list(map(np.reshape, vectors, shapes)))

    def copy(self) -> "Network":
        twin = copy.copy(self)
        twin.tensors, twin.weights = list(self.tensors), list(self.weights)
        twin.exposure = self.exposure.copy()
        return twin

    @property
    def nbytes(self) -> int:
        return sum(tensor.nbytes for tensor in self.tensors)

    @property
    def bond(self) -> int:
        return max(map(len, self.weights), default=1)

    @property
    def is_double(self) -> bool:
        return self.tensors[0].real.dtype == np.float64

    @property
    def _resolution(self) -> float:
        return 0.0 if self.is_double else SINGLE_FLOOR

    def support(self) -> set[int]:
        """The sites where an operator is not plainly the identity."""
        plain = [1.0, 0.0, 0.0, 0.0]
        tensors = enumerate(self.tensors)
        return {site for site, t in tensors if t.size > 4 or t.ravel().tolist() != plain}

    def density(self) -> Matrix:
        """By site, the share of an operator's squared norm whose strings act there."""
        return np.array([self._density(site) for site in range(len(self.tensors))])

    def _density(self, site: int) -> float:
        idle = self.tensors[site][0]
        return max(1 - float(np.vdot(idle, idle)), 0.0)

    def transform(self, transfers: dict[int, Matrix]) -> None:
        """Apply one-qubit channels."""
        for site, transfer in transfers.items():
            tensor = self.tensors[site]
            matrix = self.picture.matrix(transfer).astype(tensor.dtype)
            tensor = np.tensordot(matrix, tensor, 1)
            if (norm := float(np.linalg.norm(tensor))) ** 2 < ROUNDING:
                self.log_scale = -math.inf
            else:
                self.tensors[site] = tensor / norm
                self.log_scale += math.log(norm)

    def evolve(self, layers: Round, accuracy: Accuracy, work: Work) -> None:
        """Apply a round of gates, and restore the gauge if they spoil it."""
        touched: set[int] = set()
        for layer in reversed(layers) if self.picture.backward else layers:
            layer = [routed for routed in layer if not self._ignores(routed.gate)]
            if layer and self.log_scale > -math.inf:
                self._apply(layer, accuracy, work)
                touched.update(site for routed in layer for site in routed.walk)
        if self.picture.damping != 1:
            for matching in self.layout.matchings:
                self._regauge([pair for pair in matching if pair[0] in touched], accuracy, work)

    def canonicalise(self, work: Work) -> None:
        """Bring a network on a tree into its gauge, with no bond larger than it needs."""
        levels, parents = self.layout.levels(self.layout.centre)
        sites = [site for level in levels[1:] for site in level]
        for site in [*reversed(sites), *sites]:
            self._regauge([(site, parents[site])], Accuracy(self.bond, ROUNDING), work)

    def sliced(self, bonds: Sequence[int]) -> "Network":
        """A copy with only the first so many values of each bond."""
        twin, layout = self.copy(), self.layout
        twin.weights = [weights[:bond] for weights, bond in zip(self.weights, bonds, strict=True)]
        for site, others in enumerate(layout.neighbours):
            cuts = (slice(bonds[layout.edge[site, other]]) for other in others)
            twin.tensors[site] = self.tensors[site][(slice(None), *cuts)]
        return twin

    def _ignores(self, gate: FusedGate) -> bool:
        """Whether this is an operator that is the identity on the gate's sites, and stays so."""
        if self.picture.pure or any(self.tensors[site].size > 4 for site in gate.sites):
            return False
        if any(self.tensors[site][1:].any() for site in gate.sites):
            return False
        unital = isinstance(gate.operation, np.ndarray) and not gate.operation[1:, 0].any()
        return self.picture.backward or unital or gate.is_unitary

    def _truncation(self, accuracy: Accuracy) -> Truncation:
        if self.is_exact:
            return Truncation(accuracy.bond, ROUNDING)
        return Truncation(accuracy.bond, max(accuracy.floor, _RELATIVE_FLOOR * self._worst))

    def _apply(self, layer: list[Routed], accuracy: Accuracy, work: Work) -> None:
        bond, floor = self._truncation(accuracy)

        def apply(routed: Routed) -> tuple[list[Update], Effort]:
            pairs = list(pairwise(routed.walk))
            steps = steps_of(routed.gate, routed.walk, self.picture)
            # The zip-up truncates in a poor gauge, so it keeps more, and the way back decides.
            way_out = Truncation(bond if len(pairs) == 1 else 2 * bond, floor)
            updates = [
                self._update(pair, step, way_out, work)
                for pair, step in zip(pairs, steps, strict=True)
            ]
            if len(pairs) > 1:
                way_back = Truncation(bond, floor)
                updates += [self._update(pair, None, way_back, work) for pair in reversed(pairs)]
            return updates, updates[0].cost if len(updates) == 1 else total(u.cost for u in updates)

        # Only these sites change. A staircase on n sites has n layers, so none may visit them all.
        sites = [site for each in layer for site in each.walk]
        held, entries = work.held - self._bytes_at(sites), self._mean_size([e.walk for e in layer])
        for routed, updates in zip(layer, work.map(apply, layer, entries), strict=True):
            self._record(routed.walk, updates, routed.coherence)
            if self.picture.backward and self.loss and (size := routed.gate.relaxation):
                share = max(map(self._density, routed.gate.sites))
                lost = sum(update.loss for update in updates)
                self.erased += min(size * share, math.sqrt(lost * share))
        work.held = held + self._bytes_at(sites)
        self._coarsen(accuracy, sites, work)

    def _bytes_at(self, sites: list[int]) -> int:
        return sum(self.tensors[site].nbytes for site in sites)

    def _regauge(self, pairs: list[Pair], accuracy: Accuracy, work: Work) -> None:
        pairs = [pair for pair in pairs if len(self.weights[self.layout.edge[pair]]) > 1]
        bond, floor = self._truncation(accuracy)
        truncation = Truncation(bond, min(floor, max(accuracy.floor, self._resolution)))

        def apply(pair: Pair) -> tuple[Update, Effort]:
            update = self._update(pair, None, truncation, work)
            return update, update.cost

        if pairs:
            updates = work.map(apply, pairs, self._mean_size(pairs))
            for pair, update in zip(pairs, updates, strict=True):
                self._record(pair, [update], 1.0)
            self._coarsen(accuracy, [site for site, _ in pairs], work)

    def _mean_size(self, walks: Sequence[Sequence[int]]) -> int:
        return sum(self.tensors[site].size for walk in walks for site in walk[:2]) // len(walks)

    def _update(
        self, pair: Pair, gate: np.ndarray | None, truncation: Truncation, work: Work
    ) -> Update:
        """Update one bond. With no gate, the physical indices count among the other bonds."""
        (u, v), tensors, layout = pair, self.tensors, self.layout
        edge, lead = layout.edge[pair], int(gate is not None)
        first, second = layout.neighbours[u], layout.neighbours[v]
        to_left, from_left = _orders(len(first), first.index(v), lead)
        to_right, from_right = _orders(len(second), second.index(u), lead)
        left, right = tensors[u].transpose(to_left), tensors[v].transpose(to_right)
        gate = np.ascontiguousarray(_NO_GATE if gate is None else gate, left.dtype)
        (new_p, new_q, p, q), bond = gate.shape, len(self.weights[edge])
        if (left.size + right.size) * gate.size > _UNCOUNTED:
            work.reserve(_scratch([left, right], gate, bond, truncation.bond))
        new_left, new_right, weights, update = simple_update(
            np.ascontiguousarray(left).reshape(p, bond, -1),
            np.ascontiguousarray(right).reshape(q, bond, -1),
            self.weights[edge],
            gate,
            truncation,
        )
        self.weights[edge], kept = weights, len(weights)
        left_shape = (new_p, kept)[1 - lead :] + left.shape[1 + lead :]
        right_shape = (new_q, kept)[1 - lead :] + right.shape[1 + lead :]
        tensors[u] = new_left.reshape(left_shape).transpose(from_left)
        tensors[v] = new_right.reshape(right_shape).transpose(from_right)
        return update

    def _record(self, sites: Sequence[int], updates: list[Update], coherence: float) -> None:
        lost = 0.0
        for update in updates:
            self.log_scale += math.log(update.norm) if update.norm else -math.inf
            if update.loss > _LOSSLESS:
                lost += update.loss
                self.log_kept += math.log1p(-min(update.loss, 1 - 1e-9))
                self._worst = max(self._worst, update.loss)
        self.loss += coherence * lost
        if self.loss:
            exposure = self.exposure
            worst = max(exposure[site] for site in sites) + coherence * lost
            for site in sites:
                exposure[site] = worst

    def _coarsen(self, accuracy: Accuracy, changed: list[int], work: Work) -> None:
        """Go on in the cheapest arithmetic that the losses allow, with what it can resolve."""
        bonds_at = (max(self.tensors[site].shape[1:]) for site in changed)
        if self.is_exact and max(bonds_at) * len(self.tensors[0]) > accuracy.exact_size:
            self.loss += DOUBLE_FLOOR
            self.exposure += DOUBLE_FLOOR
        was_exact, self.is_exact = self.is_exact, not self.loss
        floor = self._truncation(accuracy).floor
        to_single = floor >= SINGLE_FLOOR and self.is_double
        if not (to_single or (was_exact and self.loss)):
            return
        least = min(floor, SINGLE_FLOOR) / 100
        bonds = [max(int((weights**2 > least).sum()), 1) for weights in self.weights]
        for pair, weights, bond in zip(self.layout.edges, self.weights, bonds, strict=True):
            if bond < len(weights):
                lost = float(weights[bond:] @ weights[bond:])
                self.exposure[list(pair)] += lost
                self.loss += lost
        short, before = self.sliced(bonds), self.nbytes
        self.tensors, self.weights = short.tensors, short.weights
        if to_single:
            dtype = np.complex64 if self.picture.pure else np.float32
            self.tensors = [tensor.astype(dtype) for tensor in self.tensors]
        work.held += self.nbytes - before


@cache
def _orders(degree: int, place: int, lead: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The axes that bring a tensor's bond to the front, after the physical index if it is to
    `lead`, and those that bring it back."""
    rest = [axis for axis in range(lead, degree + 1) if axis != 1 + place]
    order = [0] * lead + [1 + place, *rest]
    return tuple(order), tuple(np.argsort(order).tolist())


def _scratch(views: list[np.ndarray], gate: np.ndarray, bond: int, limit: int) -> int:
    """About how many bytes an update allocates."""
    rests = [view.size // (size * bond) for view, size in zip(views, gate.shape[2:], strict=True)]
    rows, columns = (
        new * min(rest, old * bond)
        for rest, new, old in zip(rests, gate.shape[:2], gate.shape[2:], strict=True)
    )
    kept = min(rows, columns, limit)
    grown = sum(new * kept * rest for new, rest in zip(gate.shape[:2], rests, strict=True))
    return gate.itemsize * (
        2 * (views[0].size + views[1].size)
        + grown
        + 3 * rows * columns
        + 8 * min(rows, columns) ** 2
    )
