"""The statements that mean the same in a program and in the body of a gate."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Barrier, Clbit, Delay, Qubit

from qiskit_nmc.cli.qasm3 import unitaries
from qiskit_nmc.cli.qasm3.library import Library, Signature
from qiskit_nmc.cli.qasm3.numbers import Duration, Real, Turn
from qiskit_nmc.cli.qasm3.syntax import NO_QUBIT, descendants
from qiskit_nmc.cli.qasm3.unitaries import Part, Unitary
from qiskit_nmc.cli.qasm3.values import (
    Evaluator,
    Source,
    as_register,
    name_of,
    unsupported,
)
from qiskit_nmc.lowering.inputs import limits

_CONTROLS = {"ctrl": True, "negctrl": False}
_ANALYTIC = (ast.IntegerLiteral, ast.FloatLiteral, ast.UnaryExpression, ast.QuantumPhase)
OUTSIDE_LOOP = "break and continue belong in a loop"


class LoopExit(Exception):
    """A `break` or `continue` that is reached whatever was measured."""

    def __init__(self, statement: Any) -> None:
        self.is_break = isinstance(statement, ast.BreakStatement)


class StatementBlock(ABC):
    """Runs statements. Loops are unrolled, and a branch on constants is decided at once."""

    def __init__(self, place: Source, library: Library, values: Evaluator) -> None:
        self.place, self.library, self.values = place, library, values
        self._passes = 1  # through the current statement, by the loops around it

    @abstractmethod
    def emit(self, unitary: Unitary, qubits: Sequence[Qubit]) -> None: ...

    @abstractmethod
    def all_qubits(self) -> Sequence[Qubit]: ...

    def run(self, statements: Sequence[Any]) -> None:
        for statement in statements:
            self.place.line = statement.span.start_line
            self.place.check()
            if getattr(statement, "annotations", None):
                self.place.notify("annotation", "annotations are ignored")
            self.execute(statement)

    def run_scoped(self, statements: Sequence[Any], names: dict[str, Any] | None = None) -> None:
        outer, line = self.values.scope, self.place.line
        self.values.scope = outer.new_child(names).new_child()
        try:
            self.run(statements)
        finally:
            self.values.scope = outer
        self.place.line = line

    def execute(self, node: Any) -> None:
        values = self.values
        match node:
            case ast.QuantumGate() | ast.QuantumPhase():
                self._call(node)
            case ast.ExpressionStatement(expression=ast.FunctionCall() as call):  # on no qubit
                self._call(ast.QuantumGate([], call.name, call.arguments, []))
            case ast.ExpressionStatement(expression=ast.Identifier() as name):
                self._call(ast.QuantumGate([], name, [], []))
            case ast.QuantumBarrier():
                if qubits := self._operands(node.qubits):
                    self.emit(unitaries.primitive(Barrier(len(qubits))), qubits)
            case ast.DelayInstruction():
                duration = values.duration(node.duration)
                delay = unitaries.primitive(Delay(duration.value, duration.unit))
                for qubit in self._operands(node.qubits):
                    self.emit(delay, (qubit,))
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration():
                if isinstance(node.type, ast.StretchType):
                    raise ValueError(
                        "a stretch has no length until a device schedules it; give each delay a "
                        "duration, such as 100ns"
                    )
                if node.init_expression is None:
                    raise ValueError(
                        f"the variable {name_of(node.identifier)!r} needs its value here: only a "
                        "bit, a bool or a uint of a given width can be set later"
                    )
                value = values.converted(values.value(node.init_expression), node.type)
                values.declare(node.identifier, value)
            case ast.AliasStatement():
                value = values.value(node.value)
                if not all(isinstance(bit, Qubit | Clbit) for bit in as_register(value)):
                    raise ValueError("an alias names qubits or bits")
                values.declare(node.target, value)
            case ast.CompoundStatement():
                self.run_scoped(node.statements)
            case ast.BranchingStatement():
                self.branch(node, values.value(node.condition))
            case ast.SwitchStatement():
                labels = [list(map(values.integer, each)) for each, _ in node.cases]
                if len({x for each in labels for x in each}) < sum(map(len, labels)):
                    raise ValueError("the switch names a value twice")
                self.switch(node, values.value(node.target), labels)
            case ast.ForInLoop():
                indices = values.sequence(node.set_declaration)
                with self._repeated(len(indices[: limits.MAX_INSTRUCTIONS + 1]), node.block):
                    self.loop(node, indices)
            case ast.BreakStatement() | ast.ContinueStatement():
                raise LoopExit(node)
            case _:
                raise unsupported(node)

    def branch(self, node: Any, condition: Any) -> None:
        if not isinstance(condition, int):
            raise ValueError("a condition needs bits, booleans or integers")
        self.run_scoped(node.if_block if condition else node.else_block)

    def switch(self, node: Any, value: Any, labels: list[list[int]]) -> None:
        if not isinstance(value, int):
            raise ValueError("a switch needs bits or an integer")
        taken = (
            block for each, (_, block) in zip(labels, node.cases, strict=True) if value in each
        )
        if block := next(taken, node.default):
            self.run_scoped(block.statements)

    def loop(self, node: Any, indices: Sequence[Any]) -> None:
        for index in indices:
            if not self.iterate(node, self.values.converted(index, node.type)):
                break

    def iterate(self, node: Any, value: Any) -> bool:
        """Run a loop's body once, and tell whether the loop goes on."""
        self.place.check()
        try:
            self.run_scoped(node.block, {name_of(node.identifier): value})
        except LoopExit as jump:
            return not jump.is_break
        return True

    @contextmanager
    def _repeated(self, count: int, body: Sequence[Any]) -> Iterator[None]:
        outer = self._passes
        self._passes *= max(count, 1)
        limits.check_size(self._passes * max(len(body), 1))
        yield
        self._passes = outer

    def _operands(self, nodes: Sequence[Any]) -> Sequence[Qubit]:
        """The qubits of a barrier or a delay, which are all if none is named."""
        named = (qubit for node in nodes for qubit in as_register(self.values.bits(node, Qubit)))
        return list(dict.fromkeys(named)) if nodes else self.all_qubits()

    def _call(self, node: Any) -> None:
        values, line = self.values, self.place.line
        operands = [values.bits(each, Qubit) for each in node.qubits]
        if isinstance(node, ast.QuantumPhase):
            unitary = unitaries.global_phase(values.angle(node.argument))
        elif node.duration is not None:
            raise ValueError("a gate with a duration is not supported")
        else:
            is_periodic = self.library.signature(node).is_periodic and not node.modifiers
            angles = tuple(values.angle(each, is_periodic) for each in node.arguments)
            unitary = self.library.build(node.name.name, angles)
            self.place.line = line
        for modifier in reversed(node.modifiers):
            unitary = self._modified(unitary, modifier, len(operands))
        if not unitary.width:  # a global phase is the same whichever qubits it names
            self.emit(unitary, ())
            return
        if len(operands) != unitary.width:
            raise ValueError(f"the gate takes {unitary.width} qubit(s), not {len(operands)}")
        for qubits in _broadcast(operands):
            if len(qubits) > 1 and len(set(qubits)) < len(qubits):
                raise ValueError("the gate has duplicate qubits")
            self.emit(unitary, qubits)

    def _modified(self, unitary: Unitary, modifier: Any, num_operands: int) -> Unitary:
        name, argument = modifier.modifier.name, modifier.argument
        if name == "inv":
            return unitaries.inverse(unitary)
        if name == "pow":
            if not isinstance(exponent := self.values.angle(argument), float):
                raise ValueError("the exponent of pow cannot depend on an input")
            return unitaries.power(unitary, exponent)
        count = 1 if argument is None else self.values.integer(argument)
        if count < 1:
            raise ValueError(f"{name} needs at least one control")
        if count + unitary.width > num_operands:
            raise ValueError("the gate has more controls and targets than qubits")
        return unitaries.controlled(unitary, (_CONTROLS[name],) * count)

    def define(self, node: Any) -> None:
        """A gate's body runs at each new set of angles, and sees only the constants above it."""
        line, size, depth, constants, is_analytic = self.place.line, 0, 0, {}, True
        for each in descendants(node.body):
            if isinstance(each, ast.Identifier):
                if isinstance(
                    value := self.values.scope.get(each.name), int | float | Duration | Turn
                ):
                    constants[each.name] = value
            elif isinstance(each, ast.QuantumGate):
                self.place.line = each.span.start_line if each.span else line
                self.place.check()
                called = self.library.signature(each)
                size, depth = size + called.size, max(depth, called.depth)
                is_analytic &= called.is_analytic
            elif isinstance(each, ast.BinaryExpression):
                is_analytic &= each.op.name in ("+", "-", "*", "/")
            else:
                is_analytic &= isinstance(each, _ANALYTIC)
        self.place.line = line
        limits.check_size(size)
        limits.check_nesting(depth + 1)
        name, qubits = name_of(node.name), [each for each in node.qubits if each != NO_QUBIT]

        def build(*angles: Real) -> Unitary:
            if (name, node.body, qubits, len(angles)) == ("global_phase", [], [], 1):
                return unitaries.global_phase(*angles)  # Qiskit exports it with an empty body
            return _GateBody(self.place, self.library, constants).build(node, qubits, angles)

        signature = Signature(
            len(node.arguments), len(qubits), build, max(size, 1), depth + 1, is_analytic
        )
        self.library.define(name, signature)


class _GateBody(StatementBlock):
    def __init__(self, place: Source, library: Library, constants: dict[str, Any]) -> None:
        super().__init__(place, library, Evaluator(place, constants))
        self._positions: dict[Qubit, int] = {}
        self._parts: list[Part] = []
        self._size = 0

    def build(self, node: Any, qubits: list[Any], angles: Sequence[Real]) -> Unitary:
        self.place.line = node.span.start_line
        self._positions = {Qubit(): position for position in range(len(qubits))}
        arguments = zip([*node.arguments, *qubits], [*angles, *self._positions], strict=True)
        for identifier, value in arguments:
            self.values.declare(identifier, value)
        try:
            self.run(node.body)
        except LoopExit:
            raise ValueError(OUTSIDE_LOOP) from None
        return unitaries.sequence(node.name.name, angles, len(qubits), self._parts)

    def emit(self, unitary: Unitary, qubits: Sequence[Qubit]) -> None:
        self._size += unitary.size
        limits.check_size(self._size)
        self._parts.append((unitary, tuple(self._positions[qubit] for qubit in qubits)))

    def all_qubits(self) -> Sequence[Qubit]:
        return list(self._positions)


def _broadcast(operands: list[Any]) -> Sequence[Sequence[Qubit]]:
    """A gate on registers is one gate for each index. A single qubit takes part in them all."""
    sizes = {len(each) for each in operands if isinstance(each, tuple)}
    if not sizes:
        return [operands]
    if len(sizes) > 1:
        raise ValueError(f"the registers differ in size: {' and '.join(map(str, sorted(sizes)))}")
    return [
        [each[i] if isinstance(each, tuple) else each for each in operands]
        for i in range(sizes.pop())
    ]
