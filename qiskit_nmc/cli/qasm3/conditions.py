"""Expressions on measured bits, as Qiskit's classical expressions."""

from typing import Any

from openqasm3 import ast
from qiskit.circuit import ClassicalRegister, Clbit, QuantumCircuit
from qiskit.circuit.classical import expr, types

_LOGIC = {"&&": expr.logic_and, "||": expr.logic_or}
_BITWISE = {"&": expr.bit_and, "|": expr.bit_or, "^": expr.bit_xor}
_COMPARISONS = {"==": expr.equal, "!=": expr.not_equal, "<": expr.less, "<=": expr.less_equal}
_COMPARISONS |= {">": expr.greater, ">=": expr.greater_equal}


def is_measured(value: Any) -> bool:
    """Whether the value is known only when the circuit runs."""
    first = value[0] if isinstance(value, tuple) and value else value
    return isinstance(first, Clbit | expr.Expr)


class Conditions:
    """Builds the conditions of one circuit. A register's bit 0 is its least significant."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._circuit = circuit

    def condition(self, value: Any) -> Any:
        """What `if_test` takes. A plain comparison is a pair, which every backend knows."""
        node = self._lifted(value)
        match node:
            case expr.Var(var=Clbit() as bit):
                return bit, True
            case expr.Unary(op=expr.Unary.Op.LOGIC_NOT, operand=expr.Var(var=Clbit() as bit)):
                return bit, False
            case expr.Binary(op=expr.Binary.Op.EQUAL, left=expr.Var(), right=expr.Value()):
                return node.left.var, node.right.value
        return _as(node, types.Bool())

    def unary(self, symbol: str, value: Any) -> expr.Expr:
        node = self._lifted(value)
        if symbol == "-":
            raise ValueError("'-' cannot be applied to measured bits")
        is_logic = symbol == "!" or node.type.kind is types.Bool
        return expr.logic_not(node) if is_logic else expr.bit_not(node)

    def binary(self, symbol: str, left: Any, right: Any) -> expr.Expr:
        sides = self._lifted(left), self._lifted(right)
        if symbol in _LOGIC:
            return _LOGIC[symbol](*sides)
        if symbol in ("<<", ">>") and is_measured(left) and not is_measured(right):
            shift = expr.shift_left if symbol == "<<" else expr.shift_right
            return shift(_as(sides[0], types.Uint(_width(sides[0]))), sides[1])
        if not (function := _COMPARISONS.get(symbol) or _BITWISE.get(symbol)):
            raise ValueError(f"{symbol!r} cannot be applied to measured bits")
        width = max(map(_width, sides))
        is_boolean = width == 1 and symbol in ("==", "!=", *_BITWISE)
        common = types.Bool() if is_boolean else types.Uint(width)
        return function(*(_as(side, common) for side in sides))

    def cast(self, value: Any, kind: Any, width: int | None) -> expr.Expr:
        node = self._lifted(value)
        if isinstance(kind, ast.BoolType):
            return _as(node, types.Bool())
        if not isinstance(kind, ast.IntType | ast.UintType):
            raise ValueError("measured bits can be cast only to bool, int and uint")
        width = width or max(64, _width(node) + 1)
        if width - isinstance(kind, ast.IntType) < _width(node):
            raise ValueError(f"this cast loses a bit or makes it a sign; use uint[{_width(node)}]")
        return _as(node, types.Uint(width))

    def _lifted(self, value: Any) -> expr.Expr:
        if not is_measured(value):
            if not isinstance(value, int) or value < 0:
                raise ValueError("a condition needs bits, booleans or integers from 0")
        elif isinstance(value, tuple):
            value = self._register(list(value))
        return expr.lift(value)

    def _register(self, bits: list[Clbit]) -> ClassicalRegister:
        """Qiskit compares only whole registers, so a slice becomes one."""
        registers = self._circuit.cregs
        for register in registers:
            if len(register) == len(bits) and list(register) == bits:
                return register
        register = ClassicalRegister(name=f"slice {len(registers)}", bits=bits)
        self._circuit.add_register(register)
        return register


def _width(node: expr.Expr) -> int:
    return 1 if node.type.kind is types.Bool else node.type.width


def _as(node: expr.Expr, kind: Any) -> expr.Expr:
    if node.type == kind:
        return node
    if isinstance(node, expr.Value):
        return expr.Value((bool if kind.kind is types.Bool else int)(node.value), kind)
    return expr.cast(node, kind)
