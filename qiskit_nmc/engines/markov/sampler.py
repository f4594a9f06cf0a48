"""A stage list compiled by the C library."""

from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc._native import check, ffi, kernel, lib, pointer
from qiskit_nmc.engines.markov.stage_list import StageList
from qiskit_nmc.engines.markov.tally import Tally
from qiskit_nmc.gauge.chain import Mixture
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control


class Batch(NamedTuple):
    """Consecutive groups of one stream of random numbers."""

    seed: int
    first_group: int
    shots: int
    group_size: int
    max_bytes: int
    centres: Matrix
    states: np.ndarray | None = None  # [shot, qubit] takes the last states, within one process


class Sampler:
    """Serves any number of threads. Its pickle is the plain arrays, compiled again on arrival.

    `table` holds the arrays of an `nmc_markov_observable_table`, by field.
    """

    def __init__(self, stage_list: StageList, table: dict[str, np.ndarray], max_bytes: int) -> None:
        self._arguments = stage_list, table, max_bytes
        self.num_qubits, self.num_cells = stage_list.num_qubits, len(table["columns"])
        matrices = [(kind, width, pointer(entries)) for kind, width, entries in stage_list.matrices]
        layers = [
            (len(which), pointer(which), pointer(where))
            + (() if mixtures is None or window is None else (pointer(mixtures), *window[:2]))
            for which, where, mixtures, window in stage_list.layers
        ]
        mixtures = list(map(_mixture_fields, stage_list.mixtures))
        arrays = {
            "matrices": ffi.new("nmc_markov_matrix[]", matrices),
            "layers": ffi.new("nmc_markov_layer[]", layers),
            "mixtures": ffi.new("nmc_markov_mixture[]", mixtures),
            "stages": ffi.new("nmc_markov_stage[]", stage_list.stages),
        }
        spec = {
            "num_qubits": stage_list.num_qubits,
            "num_states": len(stage_list.weights),
            "observables": {
                "num_cells": self.num_cells,
                "num_observables": len(table["term_starts"]) - 1,
                **{name: pointer(array) for name, array in table.items()},
            },
            **arrays,
            **{f"num_{name}": len(array) for name, array in arrays.items()},
        }
        chain = ffi.new("nmc_markov_chain **")
        check(lib.nmc_markov_create(ffi.new("nmc_markov_spec *", spec), max_bytes, chain))
        self._chain = ffi.gc(chain[0], lib.nmc_markov_free)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sampler, self._arguments

    def sample(self, batch: Batch, control: Control) -> Tally:
        """At the deadline this returns the groups that are whole."""
        moments = np.zeros((self.num_cells, 4))
        tally = ffi.new("nmc_markov_tally *", {"moments": pointer(moments)})
        request = batch._asdict() | {"isa": kernel(), "centres": pointer(batch.centres)}
        del request["states"]
        if batch.states is not None:
            tally.states = pointer(batch.states)
        status = lib.nmc_markov_sample(
            self._chain, ffi.new("nmc_markov_batch *", request), control.halt, tally
        )
        if status != lib.NMC_OVER_TIME:
            check(status)
        return Tally(moments, tally.groups, tally.shots, tally.events, tally.particles)


def _mixture_fields(mixture: Mixture) -> tuple[Any, ...]:
    knots, cells, weights = mixture
    counts = len(cells), cells.max() + 1, *weights.shape[1:]
    return *counts, pointer(knots), pointer(cells), pointer(weights)
