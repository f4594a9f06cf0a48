"""Sums of Pauli strings, prepared to act on a state vector, with bounds on their spectra."""

import math
import weakref
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from qiskit_nmc._native import check, ffi, lib, pointer
from qiskit_nmc.engines.base.trajectories.state import PauliSum
from qiskit_nmc.engines.statevector.vector import Vector
from qiskit_nmc.errors import OverMemory
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control

_LANCZOS_STEPS = 48
_LANCZOS_MARGIN = 0.04
"""From a random start, k steps leave an extreme eigenvalue further out than a share ε of the
spectrum's width with a chance of at most 1.65 √N exp(-(2k - 1) √ε) in N dimensions (Kuczyński and
Woźniakowski, 1992). That is 1e-5 on 20 qubits, for the worst possible spectrum."""

REPAYING_RADIANS = 2 * _LANCZOS_STEPS
"""What a tighter range must save, to be worth finding."""


class Masks:
    """A sum's strings as bit masks, and what is known of its spectrum, for any vector.

    Each pair of numbers is for the sum's Hermitian part and then for its anti-Hermitian part.
    """

    def __init__(self, operator: PauliSum) -> None:
        self.weights = np.array(operator.weights, dtype=complex)
        self.x, self.z = (
            np.array(
                [
                    sum(1 << q for q, letter in zip(*pauli, strict=True) if letter in letters)
                    for pauli in operator.strings
                ],
                dtype=np.uint64,
            )
            for letters in ((1, 2), (2, 3))
        )
        parts = self.weights.view(float).reshape(-1, 2)
        qubits = int(np.bitwise_or.reduce(self.x | self.z)).bit_count()
        # As if its 2^qubits eigenvalues were drawn from a normal distribution.
        likely = np.linalg.norm(parts, axis=0) * math.sqrt(2 * math.log(2) * qubits)
        self.half_width_bounds: Matrix = np.abs(parts).sum(axis=0)
        self.likely_half_widths: Matrix = np.minimum(likely, self.half_width_bounds)
        self.extremes: dict[int, tuple[float, float]] = {}  # by Lanczos's method
        self.time_evolved = 0.0


_masks: dict[tuple[int, int], Masks] = {}


def masks_of(operator: PauliSum) -> Masks:
    """Kept for as long as the operator lives."""
    if (key := (id(operator.strings), id(operator.weights))) not in _masks:
        _masks[key] = Masks(operator)
        weakref.finalize(operator.weights, _forget, key, operator.strings)
    return _masks[key]


def _forget(key: tuple[int, int], _strings_whose_identity_is_in_the_key: Any) -> None:
    _masks.pop(key, None)


class Operator:
    """Owns an `nmc_operator`: the strings of `masks` with these weights."""

    def __init__(self, vector: Vector, masks: Masks, weights: np.ndarray, control: Control) -> None:
        self.masks, self.range = masks, ffi.new("nmc_range *")
        arrays = pointer(masks.x), pointer(masks.z), pointer(weights.view(float))
        terms, made = (
            ffi.new("nmc_pauli_sum *", [len(weights), *arrays]),
            ffi.new("nmc_operator **"),
        )
        resources = resources_left(vector, control)
        check(lib.nmc_operator_create(vector.handle, terms, resources, made, self.range))
        self._next_look = 0.0
        self.handle = ffi.gc(made[0], lib.nmc_operator_free)

    def narrow(self, vector: Vector, control: Control) -> None:
        """Tighten `range` by Lanczos's method, once the evolutions so far would have repaid that.

        A series takes one product for each radian, and the sum of the weights can be several times
        the largest eigenvalue.
        """
        masks, low, high = self.masks, self.range.low, self.range.high
        if masks.time_evolved < self._next_look:
            return
        self._next_look = 1.5 * masks.time_evolved
        for axis, part in enumerate((masks.weights.real, masks.weights.imag)):
            excess = (high[axis] - low[axis]) / 2 - masks.likely_half_widths[axis]
            if axis not in masks.extremes and excess * masks.time_evolved > REPAYING_RADIANS:
                with suppress(OverMemory):  # the wider range is right too
                    masks.extremes[axis] = self._extremes(part, vector, control)
            if found := masks.extremes.get(axis):
                low[axis], high[axis] = max(low[axis], found[0]), min(high[axis], found[1])

    def _extremes(self, weights: Matrix, vector: Vector, control: Control) -> tuple[float, float]:
        """Of the Hermitian sum with these weights."""
        operator, resources = self, resources_left(vector, control)
        if not np.array_equal(weights, self.masks.weights):
            operator = Operator(vector, self.masks, weights + 0j, control)
            resources.max_memory -= lib.nmc_operator_bytes(operator.handle)
        steps, arrays = ffi.new("int32_t *", _LANCZOS_STEPS), np.zeros((2, _LANCZOS_STEPS))
        check(lib.nmc_operator_lanczos(operator.handle, resources, steps, *map(pointer, arrays)))
        values = eigvalsh_tridiagonal(arrays[0, : steps[0]], arrays[1, : steps[0] - 1])
        margin = _LANCZOS_MARGIN * (values[-1] - values[0])
        return float(values[0] - margin), float(values[-1] + margin)


def prepared(vector: Vector, operator: PauliSum, control: Control) -> Operator:
    """Made once for a vector and all its copies."""
    masks = masks_of(operator)
    if masks not in vector.operators:
        made = vector.operators[masks] = Operator(vector, masks, masks.weights, control)
        held = vector.operators.get("bytes", 0)
        vector.operators["bytes"] = held + lib.nmc_operator_bytes(made.handle)
    found: Operator = vector.operators[masks]
    return found


def resources_left(vector: Vector, control: Control) -> Any:
    """The vector's resources, less the memory of its operators."""
    resources = vector.resources(control)
    resources.max_memory = max(resources.max_memory - vector.operators.get("bytes", 0), 0)
    return resources
