"""The statements that build a circuit: declarations, measurements and assignments."""

import re
from collections.abc import Sequence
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

from qiskit_nmc.cli.qasm3.conditions import is_measured
from qiskit_nmc.cli.qasm3.control_flow import ControlFlow, check_bits
from qiskit_nmc.cli.qasm3.library import Library
from qiskit_nmc.cli.qasm3.pragmas import read_operation
from qiskit_nmc.cli.qasm3.unitaries import Unitary
from qiskit_nmc.cli.qasm3.values import (
    CONSTANTS,
    Source,
    as_register,
    name_of,
    unsupported,
)
from qiskit_nmc.lowering.inputs import limits


class TopLevel(ControlFlow):
    """The top level of a file."""

    def __init__(self, place: Source, library: Library, num_physical_qubits: int) -> None:
        circuit = QuantumCircuit([Qubit() for _ in range(num_physical_qubits)])
        names = CONSTANTS | {f"${index}": qubit for index, qubit in enumerate(circuit.qubits)}
        super().__init__(place, library, circuit, names)
        self._is_physical = num_physical_qubits > 0
        self._inputs: list[Parameter] = []
        self._size = 0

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
            case _:
                super().execute(node)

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
            qubits: list[Qubit] = []
            for name, index in operands:
                indices: Any = [[ast.IntegerLiteral(int(index))]] if index else []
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
        check_bits(count + (circuit.num_qubits if kind is Qubit else circuit.num_clbits))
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
