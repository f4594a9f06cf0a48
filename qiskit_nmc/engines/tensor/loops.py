"""What belief propagation leaves out on a graph with loops.

The first terms of the loop series (Evenbly et al., "Loop series expansions for tensor networks")
multiply the Bethe value by 1 + w for each short cycle, where w is the sum of the eigenvalues of the
cycle's transfer matrix but the largest, relative to that one.
"""

import math
from functools import reduce

import numpy as np

from qiskit_nmc.engines.tensor.contraction import Beliefs, length, meet
from qiskit_nmc.engines.tensor.layout import Pair
from qiskit_nmc.engines.tensor.network import Network
from qiskit_nmc.engines.tensor.work import NO_COST, Effort, total

_KRYLOV = 4
_NEGLIGIBLE = 1e-5
_MOST_HOPS = 16
_SMALL_BOND, _SMALL_LOSS = 6, 0.05
_SMALL_TENSOR = 4096
"""In entries for each letter. Up to here, a message costs little more than its call."""


def leading_part(network: Network, *, is_pure: bool) -> Network:
    """The network without the tails of its bonds, which carry little around a loop.

    Unless the state `is_pure`, more is kept: a rare fault has next to no norm, and yet it may reach
    all the way round.
    """
    degree = max(2, *map(len, network.layout.neighbours))
    least = _SMALL_BOND if is_pure else round(_SMALL_TENSOR ** (1 / degree))
    bonds = [
        max(int(np.searchsorted(np.cumsum(weights**2), 1 - _SMALL_LOSS)) + 1, least)
        for weights in network.weights
    ]
    return network if min(bonds) >= network.bond else network.sliced(bonds)


def loop_weights(beliefs: Beliefs, cycles: list[list[int]]) -> np.ndarray:
    """For each cycle, w and the sum of the sizes of its terms."""
    overlap = beliefs.overlap
    size = max((overlap.size(site) for cycle in cycles for site in cycle), default=0)
    weights = overlap.work.map(lambda cycle: _loop_weight(beliefs, cycle), cycles, size)
    return np.reshape(weights, (-1, 2))


def _loop_weight(beliefs: Beliefs, cycle: list[int]) -> tuple[tuple[float, float], Effort]:
    """By Arnoldi's method, in the space that the fixed point leaves."""
    overlap, messages = beliefs.overlap, beliefs.messages
    pairs = list(zip(cycle, cycle[1:] + cycle[:1], strict=True))
    if any(messages[pair].size == 1 for pair in pairs):
        return (0.0, 0.0), NO_COST
    spent: list[Effort] = []

    def around(vector: np.ndarray) -> np.ndarray:
        for before, pair in zip(pairs[-1:] + pairs, pairs, strict=False):
            vector, cost = _response(beliefs, before, pair, vector)
            spent.append(cost)
        return vector

    noise = overlap.noise(overlap.layout.edge[pairs[-1]], np.random.default_rng(0))
    vector = around(_excited(beliefs, pairs[-1], noise))
    basis: list[np.ndarray] = []
    hessenberg = np.zeros((_KRYLOV + 1, _KRYLOV))
    norm, small = length(vector), _NEGLIGIBLE
    while len(basis) < _KRYLOV and small < norm < math.inf:
        basis.append(vector / norm)
        vector, column = around(basis[-1]), hessenberg[:, len(basis) - 1]
        for row, other in enumerate(basis):
            column[row] = np.vdot(other, vector).real
            vector = vector - float(column[row]) * other
        norm = column[len(basis)] = length(vector)
        small = max(_NEGLIGIBLE, 0.02 * np.abs(hessenberg[: len(basis)]).max())
    if not math.isfinite(norm):
        return (0.0, 1e30), total(spent)
    if not basis:
        return (0.0, norm), total(spent)
    square = hessenberg[: len(basis), : len(basis)]
    return (float(square.trace()), float(np.abs(np.linalg.eigvals(square)).sum())), total(spent)


def _response(
    beliefs: Beliefs, before: Pair, pair: Pair, change: np.ndarray
) -> tuple[np.ndarray, Effort]:
    """How the message on `pair` follows a change of the one on `before`."""
    site = pair[0]
    inputs = {(v, site): beliefs.messages[v, site] for v in beliefs.overlap.layout.neighbours[site]}
    message, cost = beliefs.overlap.send(pair, inputs | {before: change})
    norm = beliefs.norms[pair]
    return _excited(beliefs, pair, message / norm if norm else 0 * message), cost


def _excited(beliefs: Beliefs, pair: Pair, change: np.ndarray) -> np.ndarray:
    """Without its part along the fixed point."""
    own, opposite = beliefs.messages[pair], beliefs.messages[pair[::-1]]
    both = meet(own, opposite)
    return change - own * (meet(change, opposite) / both) if abs(both) > 1e-12 else change


def loop_correlation(beliefs: Beliefs) -> float:
    """The largest correlation that a state carries from one end of a bond to the other by the long
    way round, which the updates and the messages take to be none.

    Random changes of all the messages travel on together, along every path, as far as that way is.
    """
    overlap, layout = beliefs.overlap, beliefs.overlap.layout
    lengths: dict[Pair, int] = {}
    for cycle in sorted(layout.cycles, key=len, reverse=True):
        for u, v in zip(cycle, cycle[1:] + cycle[:1], strict=True):
            lengths[u, v] = lengths[v, u] = min(len(cycle) - 2, _MOST_HOPS)
    rng = np.random.default_rng(0)
    changes = {
        pair: _excited(beliefs, pair, overlap.noise(layout.edge[pair], rng))
        for pair in lengths
        if beliefs.messages[pair].size > 1
    }
    pairs, found = list(changes), 0.0

    def follow(pair: Pair) -> tuple[np.ndarray | None, Effort]:
        site, target = pair
        sources = [(other, site) for other in layout.neighbours[site] if other != target]
        parts = [_response(beliefs, s, pair, changes[s]) for s in sources if s in changes]
        if not parts:
            return None, NO_COST
        return reduce(np.add, [part for part, _ in parts]), total(cost for _, cost in parts)

    for hops in range(1, max(lengths.values(), default=0) + 1):
        results, changes = overlap.work.map(follow, pairs, 0), {}
        for pair, change in zip(pairs, results, strict=True):
            if change is not None:
                size = length(change * overlap.roots(layout.edge[pair]))
                if not size <= _NEGLIGIBLE**2:
                    changes[pair] = change
                if hops == lengths[pair]:
                    found = max(found, size if size < 1 else 1.0)
    return found
