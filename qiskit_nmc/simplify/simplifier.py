"""Runs the C library's simplifier, and decides whether its result is worth having."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np

from qiskit_nmc import _native
from qiskit_nmc._native import ffi, lib, pointer
from qiskit_nmc.simplify.packing import NoisyGate, PackedGates
from qiskit_nmc.simplify.unpacking import opening_swaps, unpack

_GATES_BETWEEN_CHECKS = 1 << 14
_MOST_BYTES = 1 << 29

_WORTHWHILE_SHARE = 0.9
_WORTHWHILE_ENTANGLING = 200
"""So many fewer entangling gates may be a whole subroutine, however long the rest is."""


def simplified(
    gates: Sequence[NoisyGate],
    num_qubits: int,
    observed: Collection[int],
    serials: Iterator[int],
    *,
    from_zero: bool = True,
    check: Callable[[], None] = lambda: None,
    max_memory: float = _MOST_BYTES,
) -> list[NoisyGate] | None:
    """Fewer gates that leave the observed wires in the same state, or None if none are found.

    Wires from `num_qubits` on are classical or spare, and their gates stay. Without `from_zero`,
    the observed qubits may start in any state, and the others are maximally mixed. New gates take
    their sources' numbers from `serials`. `check` is called now and then, and may raise to stop.
    """
    packed = PackedGates(gates, num_qubits)
    qubits = sorted(qubit for qubit in observed if qubit < num_qubits)
    made, result = ffi.new("nmc_simplifier **"), ffi.new("nmc_simplified *")
    try:
        limit = int(min(max_memory, _MOST_BYTES))
        status = lib.nmc_simplifier_create(packed.struct, from_zero, limit, made)
        for done in range(0, len(gates), _GATES_BETWEEN_CHECKS):
            check()
            count = min(len(gates) - done, _GATES_BETWEEN_CHECKS)
            status = status or lib.nmc_simplifier_read(made[0], count)
        wanted = pointer(np.array(qubits, np.int32))
        status = status or lib.nmc_simplifier_finish(made[0], wanted, len(qubits), result)
        if status in (lib.NMC_OVER_MEMORY, lib.NMC_GIVEN_UP):
            return None
        _native.check(status)
        if not _is_worthwhile(result):
            return None
        new = unpack(result, gates, packed.wire_starts, serials)
        if from_zero:
            return new
        return [*opening_swaps(ffi.unpack(result.start_wires, num_qubits), qubits, serials), *new]
    finally:
        lib.nmc_simplifier_free(made[0])


def _is_worthwhile(result: Any) -> bool:
    fewer = result.entangling_before - result.entangling_after
    share = 1 if fewer >= _WORTHWHILE_ENTANGLING else _WORTHWHILE_SHARE
    return result.cost_after < share * result.cost_before
