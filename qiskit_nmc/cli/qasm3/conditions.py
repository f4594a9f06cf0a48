"""Expressions on measured bits, as Qiskit's classical expressions."""

from dataclasses import dataclass
from typing import Any

from openqasm3 import ast
from qiskit.circuit import ClassicalRegister, Clbit, QuantumCircuit
from qiskit.circuit.classical import expr, types

_LOGIC = {"&&": expr.logic_and, "||": expr.logic_or}
_BITWISE = {"&": expr.bit_and, "|": expr.bit_or, "^": expr.bit_xor}
_COMPARISONS = {"==": expr.equal, "!=": expr.not_equal, "<": expr.less, "<=": expr.less_equal}
_COMPARISONS |= {">": expr.greater, ">=": expr.greater_equal}


@dataclass(frozen=True)
class Signed:
    """Measured bits, cast to `int`. Qiskit has only unsigned types."""

    bits: expr.Expr
    has_sign: bool  # whether one of the measured bits is the sign

    def biased(self, constant: int) -> tuple[expr.Expr, int]:
        """Itself and a constant, both raised by 2^(width - 1), which keeps their order."""
        half = 2 ** (_width(self.bits) - 1)
        if not -half <= constant < half:
            width = _width(self.bits)
            raise ValueError(f"an int[{width}] is never {constant}; use uint[{width}]")
        return expr.bit_xor(self.bits, half), constant + half


def is_measured(value: Any) -> bool:
    """Whether the value is known only when the circuit runs."""
    first = value[0] if isinstance(value, tuple) and value else value
    return isinstance(first, Clbit | expr.Expr | Signed)


class Conditions:
    """Builds the conditions of one circuit. A register's bit 0 is its least significant."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._circuit = circuit
        self.registers: dict[tuple[Clbit, ...], ClassicalRegister] = {}

    def condition(self, value: Any) -> Any:
        """What `if_test` takes. A plain comparison is a pair, which every backend knows."""
        node = self._lifted(value.bits if isinstance(value, Signed) else value)
        match node:
            case expr.Var(var=Clbit() as bit):
                return bit, True
            case expr.Unary(op=expr.Unary.Op.LOGIC_NOT, operand=expr.Var(var=Clbit() as bit)):
                return bit, False
            case expr.Binary(op=expr.Binary.Op.EQUAL, left=expr.Var(), right=expr.Value()):
                return node.left.var, node.right.value
        return _as(node, types.Bool())

    def cases(self, value: Any, labels: list[list[int]]) -> tuple[expr.Expr, list[list[int]]]:
        """What `switch` takes, and those of each case's labels that the value can equal."""
        if isinstance(value, Signed):
            return value.biased(0)[0], [[value.biased(x)[1] for x in each] for each in labels]
        width = _width(node := self._lifted(value))
        kept = [[x for x in each if 0 <= x < 2**width] for each in labels]
        return _as(node, types.Uint(width)), kept

    def assign(self, bits: tuple[Clbit, ...], value: Any) -> None:
        if _width(node := self._lifted(value)) > len(bits):
            raise ValueError(f"the value does not fit {len(bits)} bit(s)")
        target = self._lifted(bits if len(bits) > 1 else bits[0])
        self._circuit.store(target, _as(node, target.type))

    def unary(self, symbol: str, value: Any) -> expr.Expr:
        if symbol == "-" or (symbol == "~" and isinstance(value, Signed)):
            raise ValueError(f"{symbol!r} cannot be applied to measured bits as a signed integer")
        node = self._lifted(value.bits if isinstance(value, Signed) else value)
        is_logic = symbol == "!" or node.type.kind is types.Bool
        return expr.logic_not(node) if is_logic else expr.bit_not(node)

    def binary(self, symbol: str, left: Any, right: Any) -> Any:
        if symbol in _COMPARISONS and isinstance(left, Signed) and isinstance(right, int):
            left, right = left.biased(right)
        elif symbol in _COMPARISONS and isinstance(right, Signed) and isinstance(left, int):
            right, left = right.biased(left)
        elif isinstance(left, Signed) and symbol == "<<":
            raise ValueError("a shift could change the sign of this int; cast the bits to uint")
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

    def cast(self, value: Any, kind: Any, width: int | None) -> Any:
        node = self._lifted(value)
        if isinstance(kind, ast.BoolType):
            return _as(node, types.Bool())
        if not isinstance(kind, ast.IntType | ast.UintType):
            raise ValueError("measured bits can be cast only to bool, int and uint")
        width = width or max(64, _width(node) + 1)
        if width < _width(node):
            raise ValueError(f"this cast loses a bit; use uint[{_width(node)}]")
        bits = _as(node, types.Uint(width))
        return Signed(bits, width == _width(node)) if isinstance(kind, ast.IntType) else bits

    def _lifted(self, value: Any) -> expr.Expr:
        if isinstance(value, Signed):
            if value.has_sign:
                raise ValueError("bits with a sign can only be compared with a constant; use uint")
            return value.bits
        if not is_measured(value):
            if not isinstance(value, int) or value < 0:
                raise ValueError("a condition needs bits, booleans or integers from 0")
            value = value if isinstance(value, bool) else int(value)
        elif isinstance(value, tuple):
            value = self._register(value)
        return expr.lift(value)

    def _register(self, bits: tuple[Clbit, ...]) -> ClassicalRegister:
        """Qiskit compares only whole registers, so a slice becomes one."""
        if bits not in self.registers:
            self.registers[bits] = ClassicalRegister(name=f"slice {len(self.registers)}", bits=bits)
            self._circuit.add_register(self.registers[bits])
        return self.registers[bits]


def _width(node: expr.Expr) -> int:
    return 1 if node.type.kind is types.Bool else node.type.width


def _as(node: expr.Expr, kind: Any) -> expr.Expr:
    if node.type == kind:
        return node
    if isinstance(node, expr.Value):
        return expr.Value((bool if kind.kind is types.Bool else int)(node.value), kind)
    return expr.cast(node, kind)
