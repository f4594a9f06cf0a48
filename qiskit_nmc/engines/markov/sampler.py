"""A script compiled by the C library."""

from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc._native import check, ffi, kernel, lib, pointer
from qiskit_nmc.engines.markov.script import Script
from qiskit_nmc.engines.markov.tally import Tally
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

    `meter` holds the arrays of an `nmc_markov_meter`, by field.
    """

    def __init__(self, script: Script, meter: dict[str, np.ndarray], max_bytes: int) -> None:
        self._arguments = script, meter, max_bytes
        self.num_qubits, self.num_cells = script.num_qubits, len(meter["columns"])
        matrices = [(kind, width, pointer(entries)) for kind, width, entries in script.matrices]
        layers = [(len(which), pointer(which), pointer(where)) for which, where in script.layers]
        arrays = {
            "matrices": ffi.new("nmc_markov_matrix[]", matrices),
            "layers": ffi.new("nmc_markov_layer[]", layers),
            "stages": ffi.new("nmc_markov_stage[]", script.stages),
        }
        spec = {
            "num_qubits": script.num_qubits,
            "num_states": len(script.weights),
            "meter": {
                "num_cells": self.num_cells,
                "num_observables": len(meter["term_starts"]) - 1,
                **{name: pointer(array) for name, array in meter.items()},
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
