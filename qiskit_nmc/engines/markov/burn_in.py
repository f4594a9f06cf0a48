"""The exact time in which observables settle, if their Pauli strings close on a small set.

That covers a few qubits, independent qubits, and strings that are conserved. It is the only case
in which a conserved quantity can be told from a very slow mode.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import expm

from qiskit_nmc.engines.base.string_sets import (
    StringSet,
    TooManyStrings,
    blocks_of,
    closure,
    norm_of,
    through_gate,
)
from qiskit_nmc.program import Evolution, Matrix, PauliString, Program
from qiskit_nmc.program.problem import Indices
from qiskit_nmc.runtime.control import Control

MOST_STRINGS = 8192

_MOST_WORK = 2**30
"""Σ size³ over the distinct sets of strings that turn into each other: one set of five qubits."""

_MOST_LETTERS = 2**28
"""Of all the strings, summed over the operations."""

_DOUBLINGS = 34
"""Each doubles the rounding error of a conserved mode, which ends at about 1e-6."""

_LEAST_TOLERANCE = 3e-5

_WIDEST_TERM = 1e14
"""A term's entries further below its largest are taken for rounding errors by `closure`."""


def exact_burn_in(
    program: Program, paulis: Sequence[PauliString], tolerance: float, control: Control
) -> float | None:
    """The time after which every endless evolution has its strings within `tolerance` of their
    limits, from any state. Infinite if one never does, and None if that cannot be told: the
    strings are too many, or the rates are so far apart that a slow mode would look conserved.
    """
    endless = (each for each in program.evolutions if each.is_endless)
    dissipators = {id(t.dissipator): t.dissipator for op in endless for t in op.generator.local}
    if any(_spread(each.diagonal()) > _WIDEST_TERM for each in dissipators.values()):
        return None
    try:
        blocks = {
            matrix.tobytes() + wanted.tobytes(): (matrix, wanted)
            for matrix, wanted in _closed_sets(program, paulis, control)
        }
    except TooManyStrings:
        return None
    if sum(len(matrix) ** 3 for matrix, _ in blocks.values()) > _MOST_WORK:
        return None
    tolerance = max(tolerance, _LEAST_TOLERANCE)
    times = [_time_to_limit(*each, tolerance, control) for each in blocks.values()]
    return None if any(map(math.isnan, times)) else max(times, default=0.0)


def _spread(entries: Matrix) -> float:
    """The largest size over the least that is not 0."""
    sizes = abs(entries[entries != 0])
    return float(sizes.max() / sizes.min()) if len(sizes) else 1.0


def _closed_sets(
    program: Program, paulis: Sequence[PauliString], control: Control
) -> Iterator[tuple[Matrix, Indices]]:
    """Each endless generator on each set that it keeps, the identity first; and the rows in use."""
    strings = StringSet(program.num_qubits, MOST_STRINGS)
    strings.add_paulis(paulis)

    operations, rows, letters_seen = program.operations, strings.rows, 0
    first = next(
        i for i, op in enumerate(operations) if isinstance(op, Evolution) and op.is_endless
    )
    for operation in reversed(operations[first:]):
        control.check()
        if (letters_seen := letters_seen + rows.size) > _MOST_LETTERS:
            raise TooManyStrings
        if not isinstance(operation, Evolution):
            rows = through_gate(operation, rows, MOST_STRINGS)[0]
            continue
        count = len(rows)
        rows, matrices = closure(operation.generator, operation.qubits, rows, MOST_STRINGS, control)
        for members in blocks_of(matrices[0]) if operation.is_endless else ():
            if len(members) ** 3 > _MOST_WORK:
                raise TooManyStrings
            yield matrices[0][members][:, members].toarray(), np.flatnonzero(members < count)


def _time_to_limit(
    generator: Matrix, rows: np.ndarray, tolerance: float, control: Control
) -> float:
    """By repeated squaring. No string's mean exceeds 1, so a row's 1-norm bounds its change.

    NaN if something seems conserved, but a mode of second order in the rates could be that slow.
    """
    if not generator[rows].any():
        return 0.0
    step = 1 / norm_of(generator)
    propagator, history = expm(step * generator), []
    for doubling in range(_DOUBLINGS):
        control.check()
        history.append(propagator[rows])
        if 2 * abs(history[-1][:, 1:]).sum(axis=1).max() < tolerance:
            return step * 2**doubling  # every state has been forgotten
        propagator = propagator @ propagator
    far = abs(np.array(history) - propagator[rows]).sum(axis=2).max(axis=1) > tolerance
    if far[-1]:
        return math.inf
    if _spread(generator) ** 2 > 2**_DOUBLINGS:
        return math.nan
    return step * 2 ** int(np.flatnonzero(far).max(initial=-1) + 1)
