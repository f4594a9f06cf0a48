"""Loops and branches, as steps that a classical bit guards."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CASE_DEFAULT, Parameter
from qiskit.circuit.classical import expr

from qiskit_nmc.lowering.inputs.kinds import kind_of
from qiskit_nmc.lowering.inputs.snapshots import bind
from qiskit_nmc.lowering.walk.classical import Clbits, Memory, constant
from qiskit_nmc.lowering.walk.steps import Bit, Unrolled

CONTROL_FLOW = {"break_loop", "continue_loop", "for_loop", "if_else", "switch_case", "while_loop"}

Indices = Sequence[int]


class ControlFlow:
    """Sets the guard around each block, which `record` then walks."""

    def __init__(
        self,
        unrolled: Unrolled,
        memory: Memory,
        record: Callable[[QuantumCircuit, Indices, Indices], None],
        while_turns: int,
    ) -> None:
        self._while_turns = while_turns
        self._unrolled, self._memory, self._record = unrolled, memory, record
        self._exits = 0  # how many `break` and `continue` instructions were met
        self._continued: list[Bit] = []  # for each open loop: where `continue` left its body

    def run(self, operation: Any, qubits: Indices, clbits: Indices, scope: Clbits) -> None:
        kind = kind_of(operation)
        if kind == "if_else":
            met = self._memory.condition(operation.condition, scope)
            cases = zip((met, self._memory.negate(met)), operation.params, strict=True)
            self._branch(list(cases), qubits, clbits)
        elif kind == "switch_case":
            self._branch(self._cases(operation, scope), qubits, clbits)
        elif kind == "for_loop":
            self._loop(operation, qubits, clbits)
        elif kind == "while_loop":
            self._while(operation, qubits, clbits, scope)
        elif not self._continued:
            raise ValueError("it is outside any loop")
        else:
            if kind == "continue_loop":
                self._continued[-1] = self._memory.differ(self._continued[-1], self._unrolled.guard)
            self._exits += 1
            self._unrolled.guard = False

    def _cases(self, switch: Any, scope: Clbits) -> list[tuple[Bit, Any]]:
        memory = self._memory
        target = memory.evaluate(expr.lift(switch.target), scope)
        cases: list[tuple[Bit, Any]] = []
        rest: Bit = True
        for values, block in switch.cases_specifier():
            if CASE_DEFAULT in values:
                return [*cases, (rest, block)]
            # The alternatives exclude each other, so "or" is "differ".
            met = reduce(memory.differ, (memory.equal(target, constant(v)) for v in values))
            rest = memory.differ(rest, met)
            cases.append((met, block))
        return [*cases, (rest, None)]

    def _branch(self, cases: list[tuple[Bit, Any]], qubits: Indices, clbits: Indices) -> None:
        """Exactly one of the cases' bits is true."""
        unrolled, memory = self._unrolled, self._memory
        outer = unrolled.guard
        left_early: Bit = False
        for met, block in cases:
            if block is not None:
                exits = self._exits
                unrolled.guard = entered = memory.both(outer, met)
                self._record(block, qubits, clbits)
                if self._exits != exits:
                    left_early = memory.differ(left_early, memory.differ(entered, unrolled.guard))
        unrolled.guard = memory.differ(outer, left_early)

    def _loop(self, loop: Any, qubits: Indices, clbits: Indices) -> None:
        unrolled, (indices, variable, body) = self._unrolled, loop.params
        outer = unrolled.guard
        for index in indices:
            if unrolled.guard is False:
                break
            block = body
            if isinstance(variable, Parameter) and variable in body.parameters:
                block = bind(body, {variable: index})
            elif isinstance(variable, expr.Var):
                self._memory.declare(variable, constant(index))
            self._turn(block, qubits, clbits)
        unrolled.guard = outer

    def _while(self, loop: Any, qubits: Indices, clbits: Indices, scope: Clbits) -> None:
        """A fixed number of turns. `Unrolled.overran` tells the shots that needed more."""
        if not self._while_turns:
            raise ValueError("its length has no bound; use a for_loop that ends with break_loop")
        unrolled, memory = self._unrolled, self._memory
        outer = unrolled.guard
        for turn in range(self._while_turns + 1):
            unrolled.guard = memory.both(unrolled.guard, memory.condition(loop.condition, scope))
            if unrolled.guard is False or turn == self._while_turns:
                break
            self._turn(loop.blocks[0], qubits, clbits)
        unrolled.overran = memory.either(unrolled.overran, unrolled.guard)
        unrolled.guard = outer

    def _turn(self, body: QuantumCircuit, qubits: Indices, clbits: Indices) -> None:
        self._continued.append(False)
        self._record(body, qubits, clbits)
        self._unrolled.guard = self._memory.differ(self._unrolled.guard, self._continued.pop())
