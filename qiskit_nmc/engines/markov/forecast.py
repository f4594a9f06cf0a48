"""How many particles and events a trajectory will have, judged from the local matrices alone."""

import math
from typing import NamedTuple

import numpy as np

from qiskit_nmc._native import lib
from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.markov.stage_list import Layer, LocalMatrix, StageList
from qiskit_nmc.engines.markov.windows import column_rates
from qiskit_nmc.gauge.frames import tensor_power
from qiskit_nmc.program import Matrix

_LARGEST_EXPONENT = 600.0


class GrowthForecast(NamedTuple):
    """For one trajectory, by the paper's assumption that all configurations are equally likely."""

    signed: bool  # whether any rate or probability is negative
    growth: float  # the logarithm of the peak population, were there no annihilation
    room: float  # the logarithm of the number of configurations, where annihilation ends growth
    events: float
    has_flow: bool

    @property
    def particles(self) -> float:
        return _population(self.growth, self.room)

    @property
    def event_seconds(self) -> float:
        return costs.SIGNED_EVENT_SECONDS if self.signed else costs.CLASSICAL_EVENT_SECONDS

    def __str__(self) -> str:
        if not self.signed:
            return (
                "the chain is classical, with no particle growth, and a trajectory has about "
                f"{self.events:.2g} events"
            )
        exponent = min(self.growth, self.room) / math.log(10)
        count = f"{10**exponent:.3g}" if exponent < 6 else f"10^{exponent:.0f}"
        return (
            "the noise is below the classical threshold, and the predicted particle growth is "
            f"exp({self.growth:.3g}), to about {count} particles a trajectory"
        )


def _population(growth: float, room: float) -> float:
    return math.exp(min(growth, room, _LARGEST_EXPONENT))


def _growth_and_events(matrix: LocalMatrix, weights: Matrix) -> tuple[float, float]:
    """The logarithmic growth and the events of a particle, per gate or per unit time."""
    if matrix.kind == lib.NMC_MARKOV_DISTRIBUTION:
        return 0.0, 1.0
    if matrix.kind == lib.NMC_MARKOV_RATES:
        births, positive, negative = column_rates(matrix.entries, weights)
        return births, positive + negative
    pairs = np.maximum(-matrix.entries, 0).sum(axis=0)
    return math.log1p(2 * pairs @ tensor_power(weights, matrix.width)), 1.0


def _layer_totals(layer: Layer, by_matrix: Matrix) -> list[float]:
    if layer.window is None:
        return by_matrix[layer.matrices].sum(axis=0).tolist()
    births, events = by_matrix[layer.matrices[layer.mixtures == 0]].sum(axis=0).tolist()
    return [births + layer.window.births, events + layer.window.events]


def forecast(stage_list: StageList) -> GrowthForecast:
    by_matrix = np.reshape(
        [_growth_and_events(m, stage_list.weights) for m in stage_list.matrices], (-1, 2)
    )
    by_layer = [_layer_totals(layer, by_matrix) for layer in stage_list.layers]
    room = stage_list.num_qubits * math.log(len(stage_list.weights))
    growth = saved = peak = 0.0
    events, has_flow = by_layer[0][1], False
    for stage in stage_list.stages:
        if stage.action == lib.NMC_MARKOV_SAVE:
            saved = growth
        elif stage.action == lib.NMC_MARKOV_RESTORE:
            growth = saved
        elif stage.action in (lib.NMC_MARKOV_GATES, lib.NMC_MARKOV_FLOW):
            length = stage.time if stage.action == lib.NMC_MARKOV_FLOW else 1.0
            gain, work = (length * value for value in by_layer[stage.first])
            has_flow |= stage.action == lib.NMC_MARKOV_FLOW and work > 0
            growth += gain
            # Growth puts most of a stage's events at its end, unless it has stopped.
            events += work * _population(growth, room) / (1 + gain if growth < room else 1)
            peak = max(peak, growth)
    return GrowthForecast(any(gain > 0 for gain, _ in by_layer), peak, room, events, has_flow)
