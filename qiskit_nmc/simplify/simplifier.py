"""Runs the C library's simplifier, and decides whether its result is worth having."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic

from qiskit_nmc import _native
from qiskit_nmc._native import ffi, lib
from qiskit_nmc.simplify.gates import Gate, GateColumns
from qiskit_nmc.simplify.inverses import surviving_operations
from qiskit_nmc.simplify.packing import PackedGates
from qiskit_nmc.simplify.unpacking import Unpacker

_GATES_BETWEEN_CHECKS = 1 << 14
_MOST_BYTES = 1 << 29

_WORTHWHILE_SHARE = 0.9
_MANY_GATES = 100
"""So many fewer entangling gates may be a whole subroutine, however long the rest is."""


@dataclass(frozen=True)
class Simplifier(Generic[Gate]):
    """Finds fewer gates that leave the `observed` wires in the same state.

    Wires from `num_qubits` on are classical or spare, and their gates stay. Without `from_zero`,
    the observed qubits may start in any state, and the others are maximally mixed.
    """

    num_qubits: int
    observed: Collection[int]
    from_zero: bool
    unpacker: Unpacker[Gate]
    check: Callable[[], None]  # is called now and then, and may raise to stop
    max_memory: float

    def simplify(
        self, given: list[Gate] | GateColumns[Gate], slack: Callable[[], float] | None = None
    ) -> tuple[list[Gate], float]:
        """The new gates, or the same ones if nothing is gained; and a bound on their error.

        That is 0 unless tiny gates, which a transpiler's approximations leave, keep most of the
        circuit from cancelling. Those are then dropped, up to `slack()` in the diamond norm.
        """
        packed = PackedGates(given, self.num_qubits)
        if packed.keeps_some and (left := surviving_operations(list(given))) is not None:
            given = [
                gate
                if len(own) == len(gate.gates)
                else self.unpacker.make(gate.qubits, own, None, gate.source)
                for gate, own in zip(given, left, strict=True)
                if own or gate.own_errors
            ]
            packed = PackedGates(given, self.num_qubits)
        with self._result(packed, 0.0) as result:
            if result is None:
                return list(given), 0.0
            gates = self._unpack(result, given) if _is_worthwhile(result) else list(given)
            large = result.entangling_after - result.remnants
        if not (slack and result.remnants and large >= _MANY_GATES):
            return gates, 0.0
        with self._result(PackedGates(gates, self.num_qubits), slack()) as result:
            if result is None or 2 * result.entangling_after > large:
                return gates, 0.0
            return self._unpack(result, gates), result.error

    @property
    def _qubits(self) -> list[int]:
        return sorted(wire for wire in self.observed if wire < self.num_qubits)

    @contextmanager
    def _result(self, packed: PackedGates, slack: float) -> Iterator[Any]:
        """An `nmc_simplified`, or None if the work was given up. Its arrays last for the block."""
        qubits = self._qubits
        made, result = ffi.new("nmc_simplifier **"), ffi.new("nmc_simplified *")
        limit = int(min(self.max_memory / 2, _MOST_BYTES))  # unpacking copies the result
        try:
            status = lib.nmc_simplifier_create(packed.struct, self.from_zero, slack, limit, made)
            for done in range(0, packed.count, _GATES_BETWEEN_CHECKS):
                self.check()
                count = min(packed.count - done, _GATES_BETWEEN_CHECKS)
                status = status or lib.nmc_simplifier_read(made[0], count)
            status = status or lib.nmc_simplifier_finish(made[0], qubits, len(qubits), result)
            if status not in (lib.NMC_OVER_MEMORY, lib.NMC_GIVEN_UP):
                _native.check(status)
            yield None if status else result
        finally:
            lib.nmc_simplifier_free(made[0])

    def _unpack(self, result: Any, old: Sequence[Gate] | GateColumns[Gate]) -> list[Gate]:
        gates = self.unpacker.gates(result, old)
        if self.from_zero:
            return gates
        start_wires = ffi.unpack(result.start_wires, self.num_qubits)
        return [*self.unpacker.opening_swaps(start_wires, self._qubits), *gates]


def _is_worthwhile(result: Any) -> bool:
    fewer = result.entangling_before - result.entangling_after
    share = 1 if fewer >= _MANY_GATES else _WORTHWHILE_SHARE
    return result.cost_after < share * result.cost_before
