"""Evolutions and quantum jumps on a state vector, with no product formula.

Where the waveforms are constant, the propagator is a series of Chebyshev or Faber polynomials.
Where they vary, the state is a Taylor series in time. Both are summed to the vector's rounding.
"""

import numpy as np

from qiskit_nmc._native import check, ffi, lib, pointer
from qiskit_nmc.engines.base.trajectories.state import Flow, PauliSum
from qiskit_nmc.engines.statevector.operators import (
    REPAYING_RADIANS,
    Masks,
    masks_of,
    prepared,
    resources_left,
)
from qiskit_nmc.engines.statevector.vector import Vector
from qiskit_nmc.program import Waveform
from qiskit_nmc.runtime.control import Control

_TERM_SECONDS = 7e-11
"""For a field along X on one qubit, and one amplitude in single precision."""

_TERMS_A_PASS = 10  # reading and writing the vectors costs as much as so many terms
_CACHED_QUBITS = 19  # beyond them, memory halves the speed
_PRODUCTS_A_STOP = 15
_TAYLOR_PRODUCTS = 2, 4  # more for each radian, in single and in double precision
_PASS_SECONDS, _CALL_SECONDS = 2e-7, 4e-5


def evolve(vector: Vector, flow: Flow, start: float, end: float, control: Control) -> float:
    """With no jump. Returns the distance by which rounding may have moved the normalised state."""
    parts, arrays = [], []
    for terms, waveform in flow.parts:
        operator = prepared(vector, terms, control)
        operator.masks.time_evolved += abs(end - start) * _mean_size(waveform)
        operator.narrow(vector, control)
        parts.append([operator.handle, operator.range[0]])
        if waveform:
            arrays += [pointer(waveform.knots), pointer(waveform.coefficients)]
            parts[-1] += [*waveform.coefficients.shape, *arrays[-2:]]
    packed, error = ffi.new("nmc_flow_part[]", parts), ffi.new("double *")
    resources = resources_left(vector, control)
    check(lib.nmc_vector_evolve(vector.handle, packed, len(parts), start, end, resources, error))
    return float(error[0])


def jump(vector: Vector, operator: PauliSum, threshold: float, control: Control) -> bool:
    """Apply L if ⟨L†L⟩ exceeds the threshold. Returns whether it did."""
    handle, has_jumped = prepared(vector, operator, control).handle, ffi.new("int32_t *")
    resources = resources_left(vector, control)
    check(lib.nmc_vector_jump(vector.handle, handle, threshold, resources, has_jumped))
    return bool(has_jumped[0])


def work_vectors(flow: Flow) -> float:
    """The memory that an evolution needs beside the state, in vectors."""
    tables = 0
    for terms in [terms for terms, _ in flow.parts] + [jump.operator for jump in flow.jumps]:
        masks = masks_of(terms)
        diagonal = masks.weights[masks.x == 0]
        for part in (diagonal.real, diagonal.imag):
            tables += np.count_nonzero(part) > lib.NMC_SHORT_DIAGONAL
    powers = max((each.coefficients.shape[1] for _, each in flow.parts if each), default=1)
    return tables / 2 + 2 + (min(powers, lib.NMC_FEWEST_POWERS) if powers > 1 else 0)


def evolution_seconds(flow: Flow, duration: float, num_qubits: int, is_double: bool) -> float:
    """A forecast for one trajectory on one thread, with its stops at the candidate jumps."""
    duration, angle, terms_a_product, pieces, varying = abs(duration), 0.0, 0.0, 0, 0.0
    for terms, waveform in flow.parts:
        masks, time = masks_of(terms), duration * _mean_size(waveform)
        angle += min(
            masks.half_width_bounds.sum() * time,
            masks.likely_half_widths.sum() * time + REPAYING_RADIANS,
        )
        terms_a_product += _TERMS_A_PASS + _cost_in_terms(masks)
        if waveform:
            used = slice(int(waveform.locate(duration)[0]) + 1)
            lengths, powers = waveform.lengths[used], waveform.coefficients[used, 1:] != 0
            pieces += len(lengths)
            varying = max(varying, lengths @ powers.any(axis=1) / lengths.sum())
            terms_a_product += powers.sum(axis=1).mean() * (1 + is_double)
    stops = 1 + duration * sum(jump.ceiling * _mean_size(jump.waveform) for jump in flow.jumps)
    products = angle * (1 + _TAYLOR_PRODUCTS[is_double] * varying)
    products += _PRODUCTS_A_STOP * (stops + pieces)
    size_bits = num_qubits + is_double
    seconds = terms_a_product * _TERM_SECONDS * 2.0 ** (size_bits + (size_bits > _CACHED_QUBITS))
    return float(products * (seconds + _PASS_SECONDS) + stops * _CALL_SECONDS)


def _mean_size(waveform: Waveform | None) -> float:
    return waveform.mean_size if waveform else 1.0


def _cost_in_terms(masks: Masks) -> float:
    """Strings with the same flips share a term, or two if its entries are complex."""
    is_odd = np.array([each.bit_count() % 2 for each in (masks.x & masks.z).tolist()], bool)
    parts = masks.weights.real != 0, masks.weights.imag != 0
    flips = (np.unique(masks.x[np.where(is_odd, *order)]) for order in (parts, parts[::-1]))
    plain = np.count_nonzero((masks.z == 0) & (masks.x != 0))
    return float(max(2 * sum(map(np.count_nonzero, flips)) - plain / 2, 0))
