"""The statements that build a circuit: declarations, measurements and control flow."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from openqasm3 import ast
from qiskit.circuit import (
    CircuitInstruction,
    ClassicalRegister,
    Clbit,
    Measure,
    Parameter,
    QuantumCircuit,
    QuantumRegister,
    Qubit,
    Reset,
)

from qiskit_nmc.cli.qasm3.blocks import OUTSIDE_LOOP, LoopExit, StatementBlock
from qiskit_nmc.cli.qasm3.conditions import Conditions, is_measured
from qiskit_nmc.cli.qasm3.library import Library
from qiskit_nmc.cli.qasm3.pragmas import read_operation
from qiskit_nmc.cli.qasm3.syntax import descendants
from qiskit_nmc.cli.qasm3.unitaries import Unitary
from qiskit_nmc.cli.qasm3.values import (
    CONSTANTS,
    Evaluator,
    Source,
    as_register,
    name_of,
    unsupported,
)
from qiskit_nmc.cli.text import MAX_BITS
from qiskit_nmc.lowering.inputs import limits

_EXPORTED_INDEX = re.compile(r"_loop_i_[0-9]+")


@dataclass
class _Loop:
    """What a `break` or `continue` must know of its loop."""

    depth: int  # of Qiskit's blocks around the loop's body
    is_unrolled: bool = False
    broken: Clbit | None = None  # set by a `break`, to skip the later passes of an unrolled loop


class TopLevel(StatementBlock):
    """The top level of a file."""

    def __init__(self, place: Source, library: Library, num_physical_qubits: int) -> None:
        self._circuit = circuit = QuantumCircuit([Qubit() for _ in range(num_physical_qubits)])
        self._conditions = Conditions(circuit)
        names = CONSTANTS | {f"${index}": qubit for index, qubit in enumerate(circuit.qubits)}
        super().__init__(place, library, Evaluator(place, names, self._conditions))
        self._is_physical = num_physical_qubits > 0
        self._inputs: list[Parameter] = []
        self._loops: list[_Loop] = []
        self._depth = self._size = 0

    def build(self, statements: Sequence[Any]) -> QuantumCircuit:
        self.run(statements)
        # An input that nothing uses is still a parameter, which the user may set.
        unused = set(self._inputs).difference(self._circuit.parameters)
        self._circuit.global_phase = sum(each - each for each in unused)
        return self._circuit

    def all_qubits(self) -> Sequence[Qubit]:
        return self._circuit.qubits

    def emit(self, unitary: Unitary, qubits: Sequence[Qubit]) -> None:
        if unitary.disputed:
            self.place.notify(
                "phase",
                "a control or a power shows the global phase of U, u2 or u3, which is read as the "
                "OpenQASM 3 specification has it; Qiskit's gates of those names have another",
            )
        if qubits:
            self._append(unitary.operation(self.place.check), qubits, (), unitary.size)

    def execute(self, node: Any) -> None:
        values = self.values
        match node:
            case ast.QuantumGate():
                super().execute(node)
            case ast.QuantumMeasurementStatement():
                target = None if node.target is None else values.bits(node.target, Clbit)
                self._measure(node.measure, target)
            case ast.QuantumReset():
                for qubit in as_register(values.bits(node.qubits, Qubit)):
                    self._append(Reset(), (qubit,))
            case ast.Include():
                self.library.include(node.filename)
            case ast.Pragma():
                self._pragma(node.command)
            case ast.QuantumGateDefinition():
                self.define(node)
            case ast.QubitDeclaration():
                if self._is_physical:
                    raise ValueError("declared qubits cannot be mixed with physical ones, like $0")
                self._declare_bits(node.qubit, node.size, Qubit)
            case ast.ClassicalDeclaration(type=ast.BitType(size=size)):
                bits = self._declare_bits(node.identifier, size, Clbit)
                if node.init_expression is not None:
                    self._assign(bits, node.init_expression)
            case ast.ClassicalDeclaration(type=ast.BoolType() | ast.UintType()) if self._varies(
                node
            ):
                size = getattr(node.type, "size", None)
                bits = self._new_clbits(1 if size is None else values.integer(size))
                if node.init_expression is not None:
                    self._assign(bits, node.init_expression)
                values.declare(node.identifier, bits[0] if size is None else bits)
            case ast.ClassicalAssignment():
                if not is_measured(target := values.value(node.lvalue)):
                    raise ValueError(
                        "this assignment is not supported: only bits, and a bool or a uint that is "
                        "declared without a value, can change"
                    )
                self._assign(target, node.rvalue, node.op.name[:-1])
            case ast.IODeclaration():
                self._declare_io(node)
            case ast.Box():
                self._box(node)
            case ast.WhileLoop():
                condition = self._conditions.condition(values.value(node.while_condition))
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

    def _append(
        self, operation: Any, qubits: Sequence[Qubit], clbits: Sequence[Clbit] = (), size: int = 1
    ) -> None:
        self._size += size
        limits.check_size(self._size)
        self.place.check()
        if self._depth:
            self._circuit.append(operation, qubits, clbits, copy=False)
        else:  # Qiskit's documented fast path, which is not for use inside blocks
            self._circuit._append(CircuitInstruction(operation, qubits, clbits))

    def _measure(self, node: Any, target: Any) -> None:
        if not isinstance(node, ast.QuantumMeasurement):
            raise unsupported(node)
        qubits = as_register(self.values.bits(node.qubit, Qubit))
        clbits = self._new_clbits(len(qubits)) if target is None else as_register(target)
        if len(qubits) != len(clbits):
            raise ValueError(f"{len(qubits)} qubit(s) cannot be measured into {len(clbits)} bit(s)")
        for qubit, clbit in zip(qubits, clbits, strict=True):
            self._append(Measure(), (qubit,), (clbit,))

    def _varies(self, declaration: Any) -> bool:
        """Whether a variable needs bits of its own, since its value is not known in advance."""
        kind, first = declaration.type, declaration.init_expression
        has_width = isinstance(kind, ast.BoolType) or kind.size is not None
        is_unknown = first is None or isinstance(first, ast.QuantumMeasurement)
        return has_width and (is_unknown or is_measured(self.values.value(first)))

    def _assign(self, target: Any, node: Any, symbol: str = "") -> None:
        """`symbol` is that of a compound assignment, such as ^ for ^=."""
        bits = as_register(target)
        if isinstance(node, ast.QuantumMeasurement):
            self._measure(node, bits)
        elif getattr(node, "width", len(bits)) != len(bits):
            raise ValueError(f"the value does not fit {len(bits)} bit(s)")
        else:
            value = self.values.value(node)
            self._conditions.assign(
                bits, self.values.binary(symbol, target, value) if symbol else value
            )

    def _pragma(self, command: str) -> None:
        if re.match(r"braket\s+result\b", command):
            self.place.notify("result", "Braket's results are left out; name observables with -o")
        elif command.split() != ["braket", "verbatim"]:  # which only forbids recompiling
            operation, operands = read_operation(command)
            qubits = []
            for name, index in operands:
                indices = [[ast.IntegerLiteral(int(index))]] if index else []
                operand = ast.IndexedIdentifier(ast.Identifier(name), indices)
                qubits += as_register(self.values.bits(operand, Qubit))
            if not len(set(qubits)) == len(qubits) == operation.num_qubits:
                raise ValueError(f"the pragma takes {operation.num_qubits} distinct qubit(s)")
            self._append(operation, qubits)

    def _declare_io(self, node: Any) -> None:
        if node.io_identifier.name == "output" and isinstance(node.type, ast.BitType):
            self._declare_bits(node.identifier, node.type.size, Clbit)
        elif node.io_identifier.name == "input" and isinstance(
            node.type, ast.FloatType | ast.AngleType
        ):
            self._inputs.append(Parameter(name_of(node.identifier)))
            self.values.declare(node.identifier, self.values.converted(self._inputs[-1], node.type))
        else:
            raise ValueError("an input must be a float or an angle, and an output must be bits")

    def _declare_bits(self, identifier: Any, size: Any, kind: type) -> Any:
        circuit = self._circuit
        if len(self.values.scope.maps) > 2:
            raise ValueError("qubits and bits must be declared at the top level")
        count = 1 if size is None else self.values.integer(size)
        if count < 0:
            raise ValueError("a register cannot have a negative size")
        _check_bits(count + (circuit.num_qubits if kind is Qubit else circuit.num_clbits))
        if size is None:
            self.values.declare(identifier, bit := kind())
            circuit.add_bits([bit])
            return bit
        register_type = QuantumRegister if kind is Qubit else ClassicalRegister
        register = register_type(count, name_of(identifier))
        self.values.declare(identifier, bits := tuple(register))
        circuit.add_register(register)
        if kind is Clbit:
            self._conditions.registers[bits] = register
        return bits

    def _new_clbits(self, count: int) -> tuple[Clbit, ...]:
        _check_bits(self._circuit.num_clbits + count)
        self._circuit.add_bits(bits := tuple(Clbit() for _ in range(count)))
        return bits


def _check_bits(count: int) -> None:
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
