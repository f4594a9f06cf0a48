"""Branches, loops and boxes, as Qiskit's blocks where they depend on measured bits."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from openqasm3 import ast
from qiskit.circuit import (
    Clbit,
    QuantumCircuit,
)

from qiskit_nmc.cli.qasm3.blocks import OUTSIDE_LOOP, LoopExit, StatementBlock
from qiskit_nmc.cli.qasm3.conditions import Conditions, is_measured
from qiskit_nmc.cli.qasm3.library import Library
from qiskit_nmc.cli.qasm3.syntax import descendants
from qiskit_nmc.cli.qasm3.values import (
    Evaluator,
    Source,
    name_of,
)
from qiskit_nmc.cli.text import MAX_BITS

_EXPORTED_INDEX = re.compile(r"_loop_i_[0-9]+")


@dataclass
class _Loop:
    """What a `break` or `continue` must know of its loop."""

    depth: int  # of Qiskit's blocks around the loop's body
    is_unrolled: bool = False
    broken: Clbit | None = None  # set by a `break`, to skip the later passes of an unrolled loop


class ControlFlow(StatementBlock):
    def __init__(
        self, place: Source, library: Library, circuit: QuantumCircuit, names: dict[str, Any]
    ) -> None:
        self._circuit, self._conditions = circuit, Conditions(circuit)
        super().__init__(place, library, Evaluator(place, names, self._conditions))
        self._loops: list[_Loop] = []
        self._depth = 0

    def execute(self, node: Any) -> None:
        match node:
            case ast.Box():
                self._box(node)
            case ast.WhileLoop():
                condition = self._conditions.condition(self.values.value(node.while_condition))
                with self._inside(self._circuit.while_loop(condition)), self._looping():
                    self.run_scoped(node.block)
            case ast.BreakStatement() | ast.ContinueStatement():
                self._jump(node)
            case _:
                super().execute(node)

    def branch(self, node: Any, condition: Any) -> None:
        if not is_measured(condition):
            super().branch(node, condition)
            return
        test = self._circuit.if_test(self._conditions.condition(condition))
        with self._inside(test) as otherwise:
            self.run_scoped(node.if_block)
        if node.else_block:
            with self._inside(otherwise):
                self.run_scoped(node.else_block)

    def switch(self, node: Any, value: Any, labels: list[list[int]]) -> None:
        if not is_measured(value):
            super().switch(node, value, labels)
            return
        target, labels = self._conditions.cases(value, labels)
        with self._circuit.switch(target) as case:
            blocks = [*(block for _, block in node.cases), node.default]
            for each, block in zip([*labels, [case.DEFAULT]], blocks, strict=True):
                if each:
                    with self._inside(case(*each)):
                        self.run_scoped(block.statements if block else [])

    def loop(self, node: Any, indices: Sequence[Any]) -> None:
        """A loop is unrolled if its body uses its variable, since Qiskit's has no integer type."""
        circuit, inside = self._circuit, list(descendants(node.block))
        variable = ast.Identifier(name_of(node.identifier))
        if variable not in inside:
            if indices:
                with self._inside(circuit.for_loop(range(len(indices)))), self._looping():
                    self.run_scoped(node.block)
            return
        passes = (self.values.converted(index, node.type) for index in indices)
        if _EXPORTED_INDEX.fullmatch(variable.name) and _is_divided(variable, inside):
            self.place.notify(
                variable.name, f"{variable.name} is divided as a real number, as Qiskit means it"
            )
            passes = (float(index) for index in passes)
        jumps = _jumps(node.block)
        if not jumps:
            for value in passes:
                self.iterate(node, value)
            return
        # Each pass is a loop of its own, of one round, which a jump on a measured bit can leave.
        broken = self._new_clbits(1)[0] if ast.BreakStatement in jumps else None
        if broken is not None:
            circuit.store(broken, False)
        for value in passes:
            with (
                self._unless(broken),
                self._inside(circuit.for_loop(range(1))),
                self._looping(True, broken),
            ):
                if not self.iterate(node, value):
                    break

    def _jump(self, node: Any) -> None:
        if not self._loops:
            raise ValueError(OUTSIDE_LOOP)
        loop, is_break = self._loops[-1], isinstance(node, ast.BreakStatement)
        if loop.is_unrolled and loop.depth == self._depth:
            raise LoopExit(node)
        if is_break and loop.broken is not None:
            self._circuit.store(loop.broken, True)
        if is_break or loop.is_unrolled:
            self._circuit.break_loop()
        else:
            self._circuit.continue_loop()

    @contextmanager
    def _inside(self, block: AbstractContextManager[Any]) -> Iterator[Any]:
        """Within one of Qiskit's control-flow blocks."""
        self._depth += 1
        with block as entered:
            yield entered
        self._depth -= 1

    @contextmanager
    def _looping(self, is_unrolled: bool = False, broken: Clbit | None = None) -> Iterator[None]:
        self._loops.append(_Loop(self._depth, is_unrolled, broken))
        yield
        self._loops.pop()

    @contextmanager
    def _unless(self, bit: Clbit | None) -> Iterator[None]:
        if bit is None:
            yield
        else:
            with self._inside(self._circuit.if_test((bit, False))):
                yield

    def _box(self, node: Any) -> None:
        timing = {}
        if node.duration is not None:
            duration = self.values.duration(node.duration)
            timing = {"duration": duration.value, "unit": duration.unit}
        with self._inside(self._circuit.box(**timing)):
            self.run_scoped(node.body)

    def _new_clbits(self, count: int) -> tuple[Clbit, ...]:
        check_bits(self._circuit.num_clbits + count)
        self._circuit.add_bits(bits := tuple(Clbit() for _ in range(count)))
        return bits


def check_bits(count: int) -> None:
    if count > MAX_BITS:
        raise ValueError(f"it declares over the limit of {MAX_BITS:,} qubits or bits")


def _jumps(body: Sequence[Any]) -> set[type]:
    """Which of `break` and `continue` a loop's body holds, outside any inner loop."""
    found: set[type] = set()
    for node in body:
        if isinstance(node, ast.BreakStatement | ast.ContinueStatement):
            found.add(type(node))
        for field in ("if_block", "else_block", "statements", "body"):
            found |= _jumps(getattr(node, field, ()))
        if isinstance(node, ast.SwitchStatement):
            found |= _jumps([node.default, *(block for _, block in node.cases)])
    return found


def _is_divided(variable: Any, nodes: Sequence[Any]) -> bool:
    """Qiskit's exporter declares a loop's real parameter as an int, and writes half of it i/2."""
    return any(
        isinstance(node, ast.BinaryExpression)
        and node.op.name == "/"
        and variable in descendants(node)
        for node in nodes
    )
