"""OpenQASM 3, through the reference parser and Qiskit's converter.

The reference parser takes 6 ms a statement, which is a minute for a published circuit. Statements
that differ only in their numbers and numbered names are therefore parsed once.
"""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr
from dataclasses import replace
from pathlib import Path
from typing import Any

import openqasm3
from openqasm3 import ast
from openqasm3.parser import QASM3ParsingError
from qiskit import QuantumCircuit
from qiskit.circuit.library import IGate, get_standard_gate_name_mapping
from qiskit_qasm3_import import types
from qiskit_qasm3_import.converter import ConvertVisitor
from qiskit_qasm3_import.data import Symbol
from qiskit_qasm3_import.state import LocalScope

from qiskit_nmc.cli.expressions import NUMBER
from qiskit_nmc.cli.text import InputError, notify, quoted
from qiskit_nmc.lowering import limits

MAX_BITS = 100_000
"""Qubits, and classical bits, in one file."""

KNOWN_WORDS = {
    *get_standard_gate_name_mapping(),
    *("include", '"stdgates.inc"', '"qelib1.inc"', "qubit", "bit", "qreg", "creg", "gate", "pi"),
    *("barrier", "if", "else", "for", "in", "input", "const", "float", "angle", "int", "uint"),
    *("ctrl", "negctrl", "inv", "pow", "box", "let", "gphase", "phase", "cphase"),
}

_BOUNDARY = re.compile(r'"[^"\n]*"|[{}]|;(?!\s*else\b)')
_VARYING = re.compile(
    rf"""(?P<kept>"[^"\n]*"|OPENQASM\s+[0-9.]+)
      | (?<![\w.$])(?:
            (?P<number>{NUMBER})(?![\w.]|\s*(?:[nuµm]?s|dt|im)\b)
          | \$[0-9]+\b
          | [^\W0-9]+[0-9]\w*
        )""",
    re.VERBOSE,
)
_SLOT = re.compile(r"_slot([0-9]+)")
_POSITION = re.compile(r"(?:L([0-9]+)(?::C[0-9]+)?|([0-9]+),[0-9]+): (.*)", re.DOTALL)


def parse_qasm3(text: str, path: Path) -> QuantumCircuit:
    """`text` has no comments."""
    shapes: dict[str, list[Any]] = {}
    statements = []
    for line, piece in _pieces(text):
        shape, fillers = _shape_of(piece)
        if shape not in shapes:
            try:
                shapes[shape] = _parse(shape, path, line)
            except InputError:
                _parse(piece, path, line)  # to word the error with the file's own names
                raise
        statements += _filled(shapes[shape], fillers, line - 1)
    converter = _Converter(path)
    try:
        converter.measure(statements)
        return converter.convert(ast.Program(statements)).circuit
    except Exception as error:  # the converter assumes a valid program, and may raise anything
        line, cause = _located(str(getattr(error, "message", error)))
        if isinstance(error, IndexError):
            cause = "an index is outside its register"
        elif isinstance(error, AttributeError):
            cause = "a name is needed here"
        raise InputError(path, converter.line, cause) from None


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    """Runs of whole statements, each with its first line."""
    start = depth = 0
    line = 1
    ends = []
    for mark in _BOUNDARY.finditer(text):
        depth += {"{": 1, "}": -1}.get(mark[0], 0)
        if mark[0] == ";" and depth <= 0:
            ends.append(mark.end())
    for end in (*ends, len(text)):
        piece = text[start:end].lstrip()
        line += text.count("\n", start, end)
        if piece:
            yield line - piece.count("\n"), piece
        start = end


def _shape_of(piece: str) -> tuple[str, list[Any]]:
    fillers: list[Any] = []

    def slot(match: re.Match[str]) -> str:
        word = match[0]
        if match["kept"]:
            return word
        if not match["number"]:
            fillers.append(ast.Identifier(word))
        elif word.isdigit() and len(word) < 100:
            fillers.append(ast.IntegerLiteral(int(word)))
        else:
            fillers.append(ast.FloatLiteral(float(word)))
        return f"_slot{len(fillers) - 1}"

    return _VARYING.sub(slot, piece), fillers


def _filled(node: Any, fillers: list[Any], lines: int) -> Any:
    if isinstance(node, list):
        return [_filled(each, fillers, lines) for each in node]
    if isinstance(node, ast.Identifier) and (slot := _SLOT.fullmatch(node.name)):
        return fillers[int(slot[1])]
    if not isinstance(node, ast.QASMNode):
        return node
    copy = object.__new__(type(node))
    vars(copy).update({key: _filled(value, fillers, lines) for key, value in vars(node).items()})
    if node.span is not None and isinstance(node, ast.Statement):
        copy.span = replace(node.span, start_line=node.span.start_line + lines)
    return copy


def _parse(piece: str, path: Path, first_line: int) -> list[Any]:
    try:
        with redirect_stderr(io.StringIO()):  # the lexer prints what it is about to raise
            return openqasm3.parse(piece).statements
    except RecursionError:
        raise InputError(path, first_line, "the statement nests too deeply") from None
    except (QASM3ParsingError, ValueError, AttributeError) as error:
        line, cause = _located(str(error))
        for fault in getattr(error.__cause__, "args", ()):
            if token := getattr(fault, "offendingToken", None):
                what = "end of the file" if token.text == "<EOF>" else quoted(token.text)
                line, cause = token.line, f"unexpected {what}"
        line = min(line, piece.rstrip().count("\n") + 1)
        raise InputError(path, first_line + line - 1, cause) from None


def _located(message: str) -> tuple[int, str]:
    place = _POSITION.match(message)
    return (int(place[1] or place[2]), place[3]) if place else (1, message)


def _descendants(node: Any) -> Iterator[Any]:
    pending = [node]
    while pending:
        node = pending.pop()
        if isinstance(node, list):
            pending += node
        elif isinstance(node, ast.QASMNode):
            yield node
            pending += vars(node).values()


class _Converter(ConvertVisitor):
    """Adds limits, constants, loops over qubits, and the line of any fault."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.line: int | None = None
        self._path = path
        self._gates: dict[str, tuple[int, int]] = {}  # the instructions and depth of each
        self._repeats = 1

    def measure(self, statements: Sequence[Any]) -> tuple[int, int]:
        """Refuse definitions that unroll too far, since the converter copies them at each use."""
        size = depth = 0
        for statement in statements:
            self.line = statement.span and statement.span.start_line
            if isinstance(statement, ast.QuantumGateDefinition):
                self._gates[statement.name.name] = self.measure(statement.body)
                continue
            for node in _descendants(statement):
                if isinstance(node, ast.QuantumGate):
                    own_size, own_depth = self._gates.get(node.name.name, (1, 0))
                    size, depth = size + own_size, max(depth, own_depth + 1)
                elif _is_inexact_quotient(node):
                    left, right = node.lhs.value, node.rhs.value
                    notify(
                        f"{self._path}:{self.line}: OpenQASM 3 divides integers as integers, so "
                        f"{left}/{right} is {left // right}; write {left}.0/{right} for a fraction"
                    )
            limits.check_size(size)
            limits.check_nesting(depth)
        return size, depth

    def visit(self, node: Any, context: Any = None) -> Any:
        if node.span is not None:
            self.line = node.span.start_line
        context = super().visit(node, context)
        limits.check_size(len(context.circuit.data))
        return context

    def visit_QubitDeclaration(self, node: Any, context: Any) -> Any:
        self._check_bits(node.size, context.circuit.num_qubits, context)
        return super().visit_QubitDeclaration(node, context)

    def visit_ClassicalDeclaration(self, node: Any, context: Any) -> Any:
        self._check_bits(getattr(node.type, "size", None), context.circuit.num_clbits, context)
        return super().visit_ClassicalDeclaration(node, context)

    def visit_Include(self, node: Any, context: Any) -> Any:
        context = super().visit_Include(node, context)
        # The converter's own is U(0, 0, 0), which a device's noise model would not know.
        context.symbol_table.get("id", node).data = IGate
        return context

    def visit_QuantumGate(self, node: Any, context: Any) -> Any:
        for modifier in node.modifiers:
            counts = "ctrl" in modifier.modifier.name and modifier.argument is not None
            if counts and self._resolve_constant_int(modifier.argument, context) > len(node.qubits):
                raise ValueError("the gate has more controls than qubits")
        return super().visit_QuantumGate(node, context)

    def visit_ConstantDeclaration(self, node: Any, context: Any) -> Any:
        if isinstance(node.type, ast.IntType | ast.UintType):
            value: float = self._resolve_constant_int(node.init_expression, context)
            if abs(value) >= 2**64:
                raise ValueError("the constant is too large")
            kind: Any = types.Int(const=True)
        elif isinstance(node.type, ast.FloatType):
            value = float(self._resolve_constant_float(node.init_expression, context))
            kind = types.Float(const=True)
        else:
            raise ValueError("only int, uint and float constants are supported")
        context.symbol_table.insert(Symbol(node.identifier.name, value, kind, context.scope, node))
        return context

    def visit_ForInLoop(self, node: Any, context: Any) -> Any:
        """Qiskit's loops can vary an angle but not a qubit, so those that do are unrolled."""
        name, inside = node.identifier.name, list(_descendants(node.block))
        indices = [
            *(each.indices for each in inside if isinstance(each, ast.IndexedIdentifier)),
            *(each.index for each in inside if isinstance(each, ast.IndexExpression)),
            *(each.set_declaration for each in inside if isinstance(each, ast.ForInLoop)),
        ]
        if ast.Identifier(name) not in _descendants(indices):
            return super().visit_ForInLoop(node, context)
        if any(isinstance(each, ast.BreakStatement | ast.ContinueStatement) for each in inside):
            raise ValueError("break and continue are not supported in a loop over qubits")
        values = self._resolve_generic(node.set_declaration, context, strict=True)[0]
        if isinstance(values, slice):
            values = range(values.start, values.stop, 1 if values.step is None else values.step)
        outer = self._repeats
        self._repeats *= len(values)
        limits.check_size(self._repeats * max(self.measure(node.block)[0], 1))
        for value in values:
            with LocalScope(context) as inner:
                constant = Symbol(name, value, types.Int(const=True), inner.scope, node)
                inner.symbol_table.insert(constant)
                for statement in node.block:
                    self.visit(statement, inner)
        self._repeats = outer
        return context

    def _check_bits(self, size: Any, declared: int, context: Any) -> None:
        if size is not None and declared + self._resolve_constant_int(size, context) > MAX_BITS:
            raise ValueError(f"it declares over the limit of {MAX_BITS:,} qubits or bits")


def _is_inexact_quotient(node: Any) -> bool:
    return (
        isinstance(node, ast.BinaryExpression)
        and node.op.name == "/"
        and isinstance(node.lhs, ast.IntegerLiteral)
        and isinstance(node.rhs, ast.IntegerLiteral)
        and node.lhs.value % (node.rhs.value or 1) != 0
    )
