"""Values from a state and the operators that have come to meet it, with the errors of loops."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.tensor.contraction import ONE, Beliefs, Overlap, Value
from qiskit_nmc.engines.tensor.loops import leading_part, loop_correlation, loop_weights
from qiskit_nmc.engines.tensor.network import Network
from qiskit_nmc.engines.tensor.operators import LETTER_WEIGHTS
from qiskit_nmc.engines.tensor.steps import Picture
from qiskit_nmc.engines.tensor.strings import Product, Strings
from qiskit_nmc.engines.tensor.work import Work

BACKWARD = Picture(backward=True)

_SINGLE_TOLERANCE = 2e-5
_SERIES_LIMIT = 0.5
"""Beyond this total weight of several loops, the first terms of their series mean nothing."""


class Reading(NamedTuple):
    value: float
    loop_error: float = 0.0


class StateReader:
    """Reads one state. With `normalise`, values are divided by its norm or trace."""

    def __init__(
        self, state: Network, root: int, tolerance: float, work: Work, *, normalise: bool = True
    ) -> None:
        self._state, self._root, self._work = state, root, work
        self._tolerance = tolerance if state.is_double else max(tolerance, _SINGLE_TOLERANCE)
        self._norm: Beliefs | None = None
        self._total = ONE
        self._short: StateReader | None = None
        self._norm_loops: dict[int, np.ndarray] = {}
        if normalise:
            layout = state.layout
            identity = Network.product(layout, BACKWARD, [LETTER_WEIGHTS[0]] * len(layout))
            self._norm = Beliefs(Overlap(state, identity, work), root, self._tolerance).start()
            self._total = self._norm.settle()

    @property
    def trace_error(self) -> float:
        """How far the truncation has moved a density operator's trace, as a logarithm."""
        if self._state.picture.pure or self._state.is_exact or self._norm is None:
            return 0.0
        return abs(self._total.log) if self._total.sign > 0 else math.inf

    def loop_correlation(self) -> float:
        if self._state.layout.is_tree or self._norm is None:
            return 0.0
        norm = self._shortened()._norm
        assert norm is not None
        if self._norm.unsettled or norm.unsettled:
            return 1.0
        return loop_correlation(norm) + self._tolerance

    def products(self, products: Sequence[Product]) -> list[Reading]:
        assert self._norm is not None
        layout = self._state.layout
        if layout.is_tree:
            self._norm.settle(everywhere=True)
        direct = [layout.is_tree or len(p) < 2 or tuple(p) in layout.edge for p in products]
        chosen = [product for product, is_direct in zip(products, direct, strict=True) if is_direct]
        values = iter(Strings(self._norm).expectations(chosen).tolist())
        return [
            Reading(next(values)) if is_direct else self._wide_product(product)
            for product, is_direct in zip(products, direct, strict=True)
        ]

    def _wide_product(self, product: Product) -> Reading:
        if not all(weights.any() for weights in product.values()):
            return Reading(0.0)
        layout = self._state.layout
        vectors = [product.get(site, LETTER_WEIGHTS[0]) for site in range(len(layout))]
        return self.operator(Network.product(layout, BACKWARD, vectors))

    def operator(self, operator: Network) -> Reading:
        """With the first terms of the loop series."""
        held = self._work.held
        reading = self._corrected(operator)
        self._work.held = held  # its messages are gone
        return reading

    def _corrected(self, operator: Network) -> Reading:
        if -math.inf in (operator.log_scale, self._state.log_scale):
            return Reading(0.0)
        layout = self._state.layout
        if layout.is_tree:
            beliefs = Beliefs(Overlap(self._state, operator, self._work), self._root, 0.0)
            return Reading(self._ratio(beliefs.start().tree_value()))
        beliefs, value, doubt = self._settled(operator)
        short, short_value = self._shortened(), value
        short_operator = leading_part(operator, is_pure=self._state.picture.pure)
        if short is not self or short_operator is not operator:
            beliefs, short_value, _ = short._settled(short_operator)
        numbers = [
            n for n, cycle in enumerate(layout.cycles) if beliefs.changed.intersection(cycle)
        ]
        own = loop_weights(beliefs, [layout.cycles[number] for number in numbers])
        common = short._loops_of_the_norm(numbers)
        spread = float(np.abs(own - common).max(axis=1, initial=0).sum())
        if spread < _SERIES_LIMIT or (len(layout.cycles) == 1 and common[:, 1].sum() < 0.5):
            factors = (1 + own[:, 0]) / np.maximum(1 + common[:, 0], 0.5)
            value += short_value * (float(factors.prod()) - 1)
        return Reading(value, doubt + spread * max(abs(short_value), min(spread, 1) * abs(value)))

    def _settled(self, operator: Network) -> tuple[Beliefs, float, float]:
        """The messages, the value, and how far that still moves if they did not converge."""
        overlap = Overlap(self._state, operator, self._work)
        # The value is stationary at the fixed point, so its error is the tolerance's square.
        needed = max(self._tolerance, 0.1 * min(operator.loss, 1))
        tolerance = max(0.1 * math.sqrt(needed), self._tolerance)
        beliefs = Beliefs(overlap, self._root, tolerance)
        if self._norm is None:
            beliefs.start(sites=set())
        else:
            beliefs.start(self._norm, operator.support())
        negligible = self._total.log + math.log(self._tolerance)
        value = self._ratio(beliefs.settle(negligible=negligible))
        others = [abs(self._ratio(other)) for other in beliefs.unsettled]
        return beliefs, value, 3 * max(others, default=0.0)

    def _ratio(self, value: Value) -> float:
        return value.over(self._total) if self._total.sign else 0.0

    def _shortened(self) -> "StateReader":
        if self._short is None:
            state = leading_part(self._state, is_pure=self._state.picture.pure)
            if state is self._state:
                return self
            normalise = self._norm is not None
            self._short = StateReader(
                state, self._root, self._tolerance, self._work, normalise=normalise
            )
        return self._short

    def _loops_of_the_norm(self, numbers: list[int]) -> np.ndarray:
        if self._norm is None:
            return np.zeros((len(numbers), 2))
        new = [number for number in numbers if number not in self._norm_loops]
        cycles = [self._state.layout.cycles[number] for number in new]
        self._norm_loops.update(zip(new, loop_weights(self._norm, cycles), strict=True))
        return np.reshape([self._norm_loops[number] for number in numbers], (-1, 2))
