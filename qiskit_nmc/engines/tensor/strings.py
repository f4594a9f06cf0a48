"""The expectations of many Pauli strings in one state, from the messages of its norm."""

from collections import ChainMap
from collections.abc import Sequence
from heapq import heapify, heappop, heappush

import numpy as np

from qiskit_nmc.engines.tensor.contraction import Beliefs
from qiskit_nmc.engines.tensor.layout import Pair
from qiskit_nmc.program import Matrix

Product = dict[int, Matrix]
"""An operator that is a product: by site, the weights of the four letters."""

_IDENTITY = np.array([1.0, 0, 0, 0])
_MEMO_BYTES = 1 << 25


class Strings:
    """Contracts the smallest subtree that joins a product's sites, with and without the product.

    Products that agree on a branch share its message. On a graph with loops, a product must lie on
    one site or on one bond.
    """

    def __init__(self, beliefs: Beliefs) -> None:
        self._beliefs, self._overlap = beliefs, beliefs.overlap
        levels, self._parents = beliefs.overlap.layout.levels(beliefs.root)
        self._depths = {site: depth for depth, level in enumerate(levels) for site in level}
        self._memo: dict[tuple, tuple[int, np.ndarray]] = {}
        self._norms: dict[Pair, float] = {}
        self._bytes = 0

    def expectations(self, products: Sequence[Product]) -> Matrix:
        values = []
        for product in products:
            if self._bytes > _MEMO_BYTES:
                self._memo, self._bytes = {}, 0
            values.append(self._expectation(product) if product else 1.0)
        return np.array(values)

    def _expectation(self, product: Product) -> float:
        parents: Sequence[int] | dict[int, int] = self._parents
        queue = [(-self._depths[site], site) for site in product]
        if tuple(product) in self._overlap.layout.edge:
            (_, child), (_, parent) = sorted(queue)
            parents = {child: parent}
        heapify(queue)
        inputs: dict[int, dict[Pair, tuple[int, np.ndarray]]] = {site: {} for site in product}
        while True:
            _, site = heappop(queue)
            if not queue:
                return self._send(site, -1, product.get(site), inputs[site])[1].real.item()
            parent = parents[site]
            if parent not in inputs:
                inputs[parent] = {}
                heappush(queue, (-self._depths[parent], parent))
            inputs[parent][site, parent] = self._send(site, parent, product.get(site), inputs[site])

    def _send(
        self,
        site: int,
        target: int,
        weights: Matrix | None,
        inputs: dict[Pair, tuple[int, np.ndarray]],
    ) -> tuple[int, np.ndarray]:
        """A number that names the message, and the message in the scale of the norm's."""
        weights = _IDENTITY if weights is None else weights
        key = site, target, weights.tobytes(), *sorted(number for number, _ in inputs.values())
        if key not in self._memo:
            overlap, known = self._overlap, self._beliefs.messages
            messages = ChainMap({pair: message for pair, (_, message) in inputs.items()}, known)
            message, cost = overlap.send((site, target), messages, weights)
            overlap.work.count(cost)
            self._memo[key] = len(self._memo), message / self._norm(site, target)
            self._bytes += message.nbytes + 500
        return self._memo[key]

    def _norm(self, site: int, target: int) -> float:
        if target >= 0:
            return self._beliefs.norms[site, target] or 1e-30
        if (site, target) not in self._norms:
            value, cost = self._overlap.send((site, -1), self._beliefs.messages)
            self._overlap.work.count(cost)
            self._norms[site, target] = value.real.item() or 1e-30
        return self._norms[site, target]
