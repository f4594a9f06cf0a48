"""A pass on a tree that truncates nothing, and so needs no decomposition of a tensor.

A gate is a sum of r products, where r is its operator Schmidt rank. Each site takes its r factors,
and the bond grows r times. So a shallow circuit shows beforehand where the two sides should meet,
and what their overlap costs. If that is little, this pass replaces those at rising bonds.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.tensor.network import Network, Round, Routed
from qiskit_nmc.engines.tensor.schedule import Segment
from qiskit_nmc.engines.tensor.steps import Picture, steps_of
from qiskit_nmc.engines.tensor.traversal import Side, StateLoss, Traversal
from qiskit_nmc.engines.tensor.work import Effort, Work, copy_seconds, product_seconds

_PASSES = 4.0
"""The most that it may cost, in passes at the smallest bond. A truncated value takes two or more
passes, each dearer than the last."""

_ROUNDING = 1e-14
"""Of a gate's largest Schmidt value."""


class LosslessPass(NamedTuple):
    seconds: float  # nominal
    bond: int
    forward_rounds: int


class LosslessTraversal(Traversal):
    """Its networks leave the gauge, which an exact contraction on a tree does not need."""

    def _share(
        self, rounds: list[Round], states: Side, operators: Side, state_loss: StateLoss
    ) -> tuple[Side, Side]:
        forward = self._accuracy.forward_rounds
        states = self._through(states, Segment(rounds[:forward], {}), operators)
        return states, self._through(operators, Segment(rounds[forward:], {}), states)

    def _evolved(self, side: Side, layers: Round, others: Side) -> Side:
        for network in side:
            _absorb(network, layers, self.work)
            self._hold(side + others)
            self.work.reserve(0)
        return side


def _in_order(layers: Round, picture: Picture) -> list[Routed]:
    return [each for layer in layers[:: -1 if picture.backward else 1] for each in layer]


def _factors(gates: list[Routed], picture: Picture) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each gate on a bond, the factors [term, p', p] on its two sites."""
    key = picture, "factors"
    if new := [each for each in gates if key not in each.gate.steps]:
        steps = np.array([steps_of(each.gate, each.walk, picture)[0] for each in new])
        size = steps.shape[1]
        u, values, v = np.linalg.svd(steps.transpose(0, 1, 3, 2, 4).reshape(-1, size**2, size**2))
        roots, shape = np.sqrt(values)[:, :, None], (len(new), -1, size, size)
        lefts, rights = (roots * u.transpose(0, 2, 1)).reshape(shape), (roots * v).reshape(shape)
        ranks = (values > _ROUNDING * values[:, :1]).sum(axis=1).tolist()
        for each, left, right, rank in zip(new, lefts, rights, ranks, strict=True):
            each.gate.steps[key] = left[:rank], right[:rank]
    return [each.gate.steps[key] for each in gates]


def _absorb(network: Network, layers: Round, work: Work) -> None:
    layout, tensors, gates = network.layout, network.tensors, _in_order(layers, network.picture)
    seconds = 0.0
    for each, factors in zip(gates, _factors(gates, network.picture), strict=True):
        edge = layout.edge[each.walk[0], each.walk[1]]
        network.weights[edge] = np.tile(network.weights[edge], len(factors[0]))
        for site, other, terms in zip(each.walk, each.walk[::-1], factors, strict=True):
            shape, axis = list(tensors[site].shape), 1 + layout.neighbours[site].index(other)
            grown = terms.reshape(-1, shape[0]) @ tensors[site].reshape(shape[0], -1)
            grown = grown.reshape(len(terms), math.prod(shape[:axis]), -1).swapaxes(0, 1)
            shape[axis] *= len(terms)
            tensors[site] = grown.reshape(shape)
            seconds += copy_seconds(grown)
    work.count(Effort(len(gates) * costs.TENSOR_ABSORPTION_SECONDS, updates=seconds))


def lossless_pass(
    rounds: list[Round], state: Network, operators: list[Network]
) -> LosslessPass | None:
    """The cheapest, or None if that is not cheap. With no operators, the state goes all the way."""
    gates = sum(len(layer) for layers in rounds for layer in layers)
    messages = 2 * len(state.layout) * (1 + len(operators)) * costs.TENSOR_MESSAGE_SECONDS
    most = _PASSES * (gates * costs.TENSOR_UPDATE_SECONDS + messages)
    backward = [list(_shapes(operator, reversed(rounds), most)) for operator in operators]
    reach, found = min(map(len, backward), default=1), []
    for forward, ahead in enumerate(_shapes(state, rounds, most)):
        if len(rounds) - forward < reach:
            behind = [shapes[len(rounds) - forward] for shapes in backward]
            products = sum(_products(ahead, each, state.picture) for each in behind)
            products += 3 * state.picture.pure * ahead.sizes @ ahead.widest  # for the norm
            seconds = messages + gates * costs.TENSOR_ABSORPTION_SECONDS
            seconds += product_seconds(float(products), state.tensors[0].dtype)
            bond = max(int(each.widest.max()) for each in [ahead, *behind])
            found.append(LosslessPass(seconds, bond, forward))
    return min((each for each in found if each.seconds <= most), default=None)


class _Shapes(NamedTuple):
    """Of a network's tensors, by site."""

    sizes: np.ndarray
    widest: np.ndarray  # of its bonds


def _shapes(network: Network, rounds: Iterable[Round], most: float) -> Iterator[_Shapes]:
    """At the start and after each round. It ends at a gate on no one bond, and once a mere product
    with each tensor would take over `most` nominal seconds."""
    layout, picture = network.layout, network.picture
    bonds = [float(len(weights)) for weights in network.weights]
    edges = [[layout.edge[u, v] for v in others] for u, others in enumerate(layout.neighbours)]
    rounds = iter(rounds)
    while True:
        own = [[bonds[edge] for edge in each] for each in edges]
        sizes = len(network.tensors[0]) * np.array([math.prod(each) for each in own])
        widest = np.array([max(each, default=1.0) for each in own])
        if product_seconds(float(sizes @ widest), network.tensors[0].dtype) > most:
            return
        yield _Shapes(sizes, widest)
        gates = _in_order(next(rounds, []), picture)
        if not gates or any(len(each.walk) > 2 for each in gates):
            return
        for each, (terms, _) in zip(gates, _factors(gates, picture), strict=True):
            bonds[layout.edge[each.walk[0], each.walk[1]]] *= len(terms)


def _products(state: _Shapes, operator: _Shapes, picture: Picture) -> float:
    """About the multiplications of one message from each site."""
    if not picture.pure:
        return float(state.sizes @ operator.widest + operator.sizes @ state.widest)
    each = state.sizes * operator.sizes / operator.widest + state.widest * operator.sizes
    return float(each @ state.widest) * 2 / 3
