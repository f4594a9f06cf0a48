"""Runs plain lists of gates on the C library's sparse state vector."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from qiskit_nmc._native import check, ffi, lib, pointer
from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.packed_strings import PackedStrings
from qiskit_nmc.engines.base.trajectories.sampler import Readings, Sums
from qiskit_nmc.engines.base.trajectories.unravel import KrausGate
from qiskit_nmc.runtime.control import Control

MOST_LOSS = 0.45
"""Past this trace distance a state says next to nothing, and its trajectory is given up."""


def fitting_capacity(wanted: int, num_qubits: int, max_memory: int) -> int:
    """An amplitude takes two keys, and a row of 32 under the widest gate."""
    return max(1, min(wanted, max_memory // (600 + num_qubits // 4)))


class SparseSimulator:
    """A `Simulator` that keeps at most `capacity` amplitudes, and counts its nominal seconds."""

    def __init__(self, num_qubits: int, sums: Sums, capacity: int) -> None:
        self._num_qubits, self._weights, self._capacity = num_qubits, sums.weights, capacity
        self._strings = PackedStrings(sums.paulis)
        self._usual: dict[int, tuple[Any, ...]] = {}
        self.seconds, self.trajectories, self._doubt = 0.0, 0, 0.0

    def __call__(
        self, circuits: Sequence[list[KrausGate]], shots: int, seed: int, control: Control
    ) -> Readings:
        rng = np.random.default_rng(seed)
        strings, losses = np.empty(self._weights.shape[1]), ffi.new("nmc_losses *")
        count = len(circuits) * shots
        readings = Readings(np.empty((count, self._weights.shape[0])), np.empty((count, 2)))
        for row, (gates, _) in enumerate(product(circuits, range(shots))):
            if not self._usual:  # later trajectories have most of the first one's gates
                self._usual = {id(gate): _pack(gate) for gate in gates}
            packed = [self._usual.get(id(gate)) or _pack(gate) for gate in gates]
            order = ffi.new("nmc_kraus_gate *[]", [each[0] for each in packed])
            draws = pointer(rng.random(len(gates)))
            trajectory = ffi.new("nmc_trajectory *", [self._num_qubits, len(gates), order, draws])
            check(
                lib.nmc_amplitudes_run(
                    trajectory,
                    self._strings.struct,
                    self._capacity,
                    MOST_LOSS,
                    control.halt,
                    pointer(strings),
                    losses,
                )
            )
            readings.values[row] = self._weights @ strings
            readings.losses[row] = losses.sure_loss, losses.likely_loss
            self.seconds += (
                costs.SPARSE_TRAJECTORY_SECONDS
                + len(gates) * costs.SPARSE_GATE_SECONDS
                + losses.work * costs.SPARSE_AMPLITUDE_SECONDS
            )
            self.trajectories += 1
            self._doubt = losses.doubt
        return readings

    def judge(
        self, circuit: list[KrausGate], seed: int, control: Control
    ) -> tuple[Readings, float]:
        return self([circuit], 1, seed, control), self._doubt


def _pack(gate: KrausGate) -> tuple[Any, ...]:
    """An `nmc_kraus_gate`, and what must live as long: its matrices, and the gate for its id."""
    kraus = ffi.from_buffer("double[]", np.ascontiguousarray(gate.kraus, dtype=np.complex128))
    fields = [len(gate.qubits), len(gate.kraus), gate.qubits, kraus]
    return ffi.new("nmc_kraus_gate *", fields), kraus, gate
