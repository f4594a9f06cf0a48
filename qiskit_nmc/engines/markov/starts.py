"""Copies of a chain that enter its endless flows from other states, far apart from each other."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_nmc.gauge.chain import Chain, Flow, Gate
from qiskit_nmc.program import Observables

_State = tuple[int, int]
"""A qubit's eigenstate: the Pauli letter, and the eigenvalue."""


def restarted(chain: Chain, observables: Observables) -> list[Chain]:
    """From product states in which the observables are large and small, and along ±x, ±y and ±z."""
    effects = chain.weights[:, None] * chain.readings.T
    effects = effects @ np.linalg.inv(chain.readings @ effects)
    resets = {
        (letter, sign): np.outer(
            np.maximum(effects[:, 0] + sign * effects[:, letter], 0), np.ones(len(effects))
        )
        for letter in (3, 1, 2)
        for sign in (1, -1)
    }
    starts: list[tuple[dict[int, _State], _State]]
    starts = [(_extreme(observables, sign), (3, sign)) for sign in (1, -1)]
    starts += [({}, state) for state in resets]

    def stages(chosen: dict[int, _State], elsewhere: _State) -> Iterator[Gate | Flow]:
        for stage in chain.stages:
            if isinstance(stage, Flow) and stage.time == math.inf:
                for qubit in sorted({qubit for link in stage.links for qubit in link.qubits}):
                    yield Gate((qubit,), resets[chosen.get(qubit, elsewhere)], stage.source)
            yield stage

    return [replace(chain, stages=tuple(stages(*start))) for start in starts]


def _extreme(observables: Observables, sign: int) -> dict[int, _State]:
    """Greedily gives the largest terms this sign."""
    states: dict[int, _State] = {}
    for entry in np.argsort(-abs(observables.weights), kind="stable").tolist():
        pairs = list(zip(*observables.paulis[observables.terms[entry]], strict=True))
        free = [(qubit, letter) for qubit, letter in pairs if qubit not in states]
        if free and all(states.get(qubit, (letter,))[0] == letter for qubit, letter in pairs):
            states.update((qubit, (letter, 1)) for qubit, letter in free)
            value = observables.weights[entry] * math.prod(states[qubit][1] for qubit, _ in pairs)
            states[free[0][0]] = free[0][1], 1 if value * sign > 0 else -1
    return states
