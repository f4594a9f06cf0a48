"""Derivatives by every angle at once, from a truncated pass that is recorded and read backward."""

import math
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.pauli.groups import ObservableGroup, PlanRoom
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import GivenUp, Resources
from qiskit_nmc.errors import OverMemory
from qiskit_nmc.program import Matrix, Observables
from qiskit_nmc.runtime.threads import thread_map

_PLANS_SHARE = 32
"""Plans are kept between passes in one part in so many of `max_memory`."""

_LEAST_THREAD_BYTES = 2**26


class TapedPass(NamedTuple):
    """Entry 0 of each array is for the value, and entry 1 + i for its derivative by column i."""

    cutoff: float  # in the units of the observable's weights
    values: Matrix
    missed_norms2: Matrix  # about Σ w² over the strings that it lacks
    seconds: float  # nominal


class TapedPasses:
    """For one observable: all its strings at once, or each alone if its light cone is far less.

    The circuit must hold no evolution.
    """

    def __init__(self, circuit: PackedCircuit, observables: Observables, max_memory: int) -> None:
        terms, weights = observables.row(0)
        paulis = [observables.paulis[term] for term in terms]
        acts = np.array([bool(pauli.qubits) for pauli in paulis]) & (weights != 0)
        self._constant, weights = float(weights[~acts].sum()), weights[acts]
        paulis = [pauli for pauli, kept in zip(paulis, acts, strict=True) if kept]
        self.largest_weight = float(np.abs(weights).max(initial=0)) or 1.0
        room = PlanRoom(max_memory // _PLANS_SHARE)
        self._groups = [ObservableGroup(circuit, paulis, weights, room)] if paulis else []
        if len(paulis) > 1:
            each = [
                ObservableGroup(circuit, [pauli], weights[place : place + 1], room)
                for place, pauli in enumerate(paulis)
            ]
            sample = [group.shape.operations for group in each[:: -(-len(each) // 8)]]
            if 2 * np.mean(sample) < self._groups[0].shape.operations:
                self._groups = each

    def run(
        self, row: Matrix, cutoff: float, resources: Resources, most_seconds: float = math.inf
    ) -> TapedPass:
        """Raises `GivenUp` once it has taken more than `most_seconds`, which are nominal."""
        row, groups = np.ascontiguousarray(row, dtype=np.float64), self._groups
        workers = min(resources.threads, len(groups), resources.max_memory // _LEAST_THREAD_BYTES)
        alone, share = resources.shared_by(1), resources.shared_by(workers)
        totals, seconds = np.zeros((2, 1 + len(row))), 0.0
        totals[0, 0] = self._constant

        def side_by_side(group: ObservableGroup) -> tuple[Matrix, float] | None:
            try:
                return _record(group, row, cutoff, share, most_seconds)
            except OverMemory:
                return None

        with thread_map(workers) as each:
            for first in range(0, len(groups), 8 * max(workers, 1)):
                some = groups[first : first + 8 * max(workers, 1)]
                found = list(each(side_by_side, some)) if workers > 1 else [None] * len(some)
                for group, known in zip(some, found, strict=True):
                    own, cost = known or _record(group, row, cutoff, alone, most_seconds)
                    totals += own
                    if (seconds := seconds + cost) > most_seconds:
                        raise GivenUp("the pass outgrew its allowance")
                if resources.progress:
                    resources.progress[0] = (first + len(some)) / len(groups)
        return TapedPass(cutoff, totals[0], totals[1], seconds)


def _record(
    group: ObservableGroup, row: Matrix, cutoff: float, resources: Resources, most_seconds: float
) -> tuple[Matrix, float]:
    """The two arrays of one group's pass, and its nominal seconds."""
    plan = group.plan()
    return plan.gradient(group.weights, row, cutoff, resources, most_seconds), plan.seconds
