"""The statements that mean the same in a program and in the body of a gate."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Barrier, Clbit, Delay, Qubit

from qiskit_nmc.cli.qasm3 import unitaries
from qiskit_nmc.cli.qasm3.library import Library, Signature
from qiskit_nmc.cli.qasm3.syntax import descendants
from qiskit_nmc.cli.qasm3.unitaries import Part, Unitary
from qiskit_nmc.cli.qasm3.values import (
    Angle,
    Duration,
    Evaluator,
    Location,
    as_register,
    name_of,
    unsupported,
)
from qiskit_nmc.lowering.inputs import limits

_CONTROLS = {"ctrl": True, "negctrl": False}


class LoopExit(Exception):
    """A `break` or `continue` that is reached whatever was measured."""

    def __init__(self, statement: Any) -> None:
        self.is_break = isinstance(statement, ast.BreakStatement)


class StatementBlock(ABC):
    """Runs statements. Loops are unrolled, and a branch on constants is decided at once."""

    def __init__(self, place: Location, library: Library, values: Evaluator) -> None:
        self.place, self.library, self.values = place, library, values
        self._passes = 1  # through the current statement, by the loops around it

    @abstractmethod
    def emit(self, unitary: Unitary, qubits: Sequence[Qubit]) -> None: ...

    @abstractmethod
    def all_qubits(self) -> Sequence[Qubit]: ...

    def run(self, statements: Sequence[Any]) -> None:
        for statement in statements:
            self.place.line = statement.span.start_line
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
            case ast.QuantumBarrier():
                if qubits := self._operands(node.qubits):
                    self.emit(unitaries.primitive(Barrier(len(qubits))), qubits)
            case ast.DelayInstruction():
                duration = values.duration(node.duration)
                delay = unitaries.primitive(Delay(duration.value, duration.unit))
                for qubit in self._operands(node.qubits):
                    self.emit(delay, (qubit,))
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration():
                # Assignments are refused, so a variable keeps its first value.
                if node.init_expression is None:
                    raise ValueError("only bits can be declared without a value")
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

    def loop(self, node: Any, indices: Sequence[Any]) -> None:
        for index in indices:
            if not self.iterate(node, self.values.converted(index, node.type)):
                break

    def iterate(self, node: Any, value: Any) -> bool:
        """Run a loop's body once, and tell whether the loop goes on."""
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
            self.library.signature(node)
            unitary = self.library.build(node.name.name, tuple(map(values.angle, node.arguments)))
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
            return unitaries.power(unitary, exponent, lambda text: self.place.notify(text, text))
        count = 1 if argument is None else self.values.integer(argument)
        if count < 1:
            raise ValueError(f"{name} needs at least one control")
        if count + unitary.width > num_operands:
            raise ValueError("the gate has more controls and targets than qubits")
        return unitaries.controlled(unitary, (_CONTROLS[name],) * count)

    def define(self, node: Any) -> None:
        """A gate's body runs at each new set of angles, and sees only the constants above it."""
        line, size, depth, constants = self.place.line, 0, 0, {}
        for each in descendants(node.body):
            if isinstance(each, ast.QuantumGate):
                self.place.line = each.span.start_line if each.span else line
                called = self.library.signature(each)
                size, depth = size + called.size, max(depth, called.depth)
            elif isinstance(each, ast.Identifier):
                value = self.values.scope.get(each.name)
                if isinstance(value, int | float | Duration):
                    constants[each.name] = value
        self.place.line = line
        limits.check_size(size)
        limits.check_nesting(depth + 1)

        def build(*angles: Angle) -> Unitary:
            return _GateBody(self.place, self.library, constants).build(node, angles)

        signature = Signature(len(node.arguments), len(node.qubits), build, max(size, 1), depth + 1)
        self.library.define(name_of(node.name), signature)


class _GateBody(StatementBlock):
    def __init__(self, place: Location, library: Library, constants: dict[str, Any]) -> None:
        super().__init__(place, library, Evaluator(place, constants))
        self._positions: dict[Qubit, int] = {}
        self._parts: list[Part] = []
        self._size = 0

    def build(self, node: Any, angles: Sequence[Angle]) -> Unitary:
        self.place.line = node.span.start_line
        self._positions = {Qubit(): position for position in range(len(node.qubits))}
        arguments = zip([*node.arguments, *node.qubits], [*angles, *self._positions], strict=True)
        for identifier, value in arguments:
            self.values.declare(identifier, value)
        self.run(node.body)
        return unitaries.sequence(node.name.name, angles, len(node.qubits), self._parts)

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
