"""The value of an expression.

Integers and floats are Python's, and a number that depends on an `input` is a Qiskit parameter
expression. A register is a tuple of bits. What depends on a measurement is a Qiskit `Expr`.
"""

import math
import operator
from collections import ChainMap
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from openqasm3 import ast
from qiskit.circuit import Clbit, ParameterExpression, Qubit

from qiskit_nmc.cli.qasm3.conditions import Conditions, is_measured
from qiskit_nmc.cli.text import notify

Angle: TypeAlias = float | ParameterExpression

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
CONSTANTS |= {"euler": math.e, "ℇ": math.e}

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge}
_BITWISE = {"&": operator.and_, "|": operator.or_, "<<": operator.lshift, ">>": operator.rshift}
_FUNCTIONS: dict[str, tuple[Callable[[float], float], Callable[[Any], Any] | None]] = {
    # On a number, and on a parameter. Qiskit's exporter writes abs, asin, acos and atan.
    **{
        name: (getattr(math, name), operator.methodcaller(name))
        for name in ("sin", "cos", "tan", "exp", "log")
    },
    **{
        prefix + name: (getattr(math, f"a{name}"), operator.methodcaller(f"arc{name}"))
        for name in ("sin", "cos", "tan")
        for prefix in ("a", "arc")
    },
    "sqrt": (math.sqrt, lambda value: value**0.5),
    "abs": (abs, abs),
    "floor": (math.floor, None),
    "ceiling": (math.ceil, None),
}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_MAX_INTEGER_BITS = 1024


@dataclass
class Location:
    """The line that is being read, for errors and notices."""

    path: Path
    line: int | None = None
    _noticed: set[Any] = field(default_factory=set)

    def notify(self, topic: Any, message: str) -> None:
        """Only the first notice on a topic is given, since a loop meets its lines many times."""
        if topic not in self._noticed:
            self._noticed.add(topic)
            notify(f"{self.path}:{self.line}: {message}")


@dataclass(frozen=True)
class Duration:
    value: float
    unit: str


class Evaluator:
    """Evaluates expressions among the names that are in scope."""

    def __init__(
        self, place: Location, names: dict[str, Any], conditions: Conditions | None = None
    ) -> None:
        self.scope: ChainMap[str, Any] = ChainMap({}, names)
        self._place, self._conditions = place, conditions

    def declare(self, identifier: Any, value: Any) -> None:
        """A name may hide one of an outer scope, but not one of its own."""
        name = name_of(identifier)
        if name in self.scope.maps[0]:
            raise ValueError(f"{name!r} is already defined")
        self.scope[name] = value

    def integer(self, node: Any) -> int:
        if not isinstance(value := self.value(node), int):
            raise ValueError("a constant integer is needed here")
        return int(value)

    def angle(self, node: Any) -> Angle:
        value = _number(self.value(node))
        if isinstance(value, ParameterExpression):
            return value
        if not math.isfinite(value):
            raise OverflowError
        return float(value)

    def duration(self, node: Any) -> Duration:
        if not isinstance(value := self.value(node), Duration):
            raise ValueError("a constant duration is needed here, such as 100ns")
        return value

    def bits(self, node: Any, kind: type) -> Any:
        """One bit of this kind, or a tuple of them."""
        value = self.value(node)
        if not all(isinstance(bit, kind) for bit in as_register(value)[:1]):
            raise ValueError(f"a {'qubit' if kind is Qubit else 'bit'} is needed here")
        return value

    def sequence(self, node: Any) -> range | list[Any]:
        """What a `for` loop runs over."""
        if isinstance(node, ast.DiscreteSet):
            return [self.value(each) for each in node.values]
        if not isinstance(node, ast.RangeDefinition) or node.start is None or node.end is None:
            raise ValueError("a loop needs a range with both ends, or a set of values")
        return _inclusive(self.integer(node.start), self.integer(node.end), self._step(node))

    def converted(self, value: Any, kind: Any, *, explicit: bool = False) -> Any:
        """The value as one of the type `kind`. Only an explicit cast may drop a fraction."""
        width = None if getattr(kind, "size", None) is None else self.integer(kind.size)
        if is_measured(value):
            if not explicit or self._conditions is None:
                raise ValueError("only a condition can depend on a measured bit")
            return self._conditions.cast(value, kind, width)
        if isinstance(kind, ast.DurationType) and isinstance(value, Duration):
            return value
        if not isinstance(kind, ast.IntType | ast.UintType | ast.FloatType | ast.BoolType):
            raise ValueError("only values of type int, uint, float, bool and duration are read")
        if isinstance(_number(value), ParameterExpression):
            if not isinstance(kind, ast.FloatType):
                raise ValueError("what depends on an input can only be a float")
            return value
        if isinstance(kind, ast.BoolType):
            return bool(value)
        if isinstance(kind, ast.FloatType):
            return float(np.float32(value) if width == 32 else value)
        if not explicit and value != int(value):
            raise ValueError(f"{value} is not an integer")
        signed = isinstance(kind, ast.IntType)
        limit = 2 ** min((width or 64) - signed, _MAX_INTEGER_BITS)
        if not -limit * signed <= int(value) < limit:
            raise ValueError(f"{int(value)} does not fit its integer type")
        return int(value)

    def value(self, node: Any) -> Any:
        match node:
            case ast.IntegerLiteral() | ast.FloatLiteral():
                return node.value
            case ast.Identifier():
                try:
                    return self.scope[node.name]
                except KeyError:
                    raise ValueError(f"{node.name!r} is not defined in this scope") from None
            case ast.IndexedIdentifier():
                value = self.value(node.name)
                for index in node.indices:
                    value = self._indexed(value, index)
                return value
            case ast.BinaryExpression():
                return self._binary(node.op.name, self.value(node.lhs), self.value(node.rhs))
            case ast.UnaryExpression():
                return self._unary(node.op.name, self.value(node.expression))
            case ast.IndexExpression():
                return self._indexed(self.value(node.collection), node.index)
            case ast.BooleanLiteral() | ast.BitstringLiteral():
                return node.value
            case ast.DurationLiteral():
                return Duration(node.value, node.unit.name)
            case ast.Concatenation():
                return _joined(self.value(node.lhs), self.value(node.rhs))
            case ast.Cast():
                return self.converted(self.value(node.argument), node.type, explicit=True)
            case ast.FunctionCall():
                return self._call(name_of(node.name), [self.value(x) for x in node.arguments])
        raise unsupported(node)

    def _step(self, node: Any) -> int:
        step = 1 if node.step is None else self.integer(node.step)
        if not step:
            raise ValueError("the step of a range cannot be zero")
        return step

    def _indexed(self, register: Any, index: Any) -> Any:
        if not isinstance(register, tuple):
            raise ValueError("only a register of qubits or bits can be indexed")
        size = len(register)

        def position(node: Any) -> int:
            value = self.integer(node)
            return value + size if -size <= value < 0 else value

        def bit(at: int) -> Any:
            if not 0 <= at < size:
                raise ValueError(f"the index {at} is outside its register of {size}")
            return register[at]

        if isinstance(index, ast.DiscreteSet):
            return tuple(bit(position(each)) for each in index.values)
        if len(index) != 1:
            raise ValueError("a register takes one index; write several as a set, such as {0, 2}")
        if not isinstance(span := index[0], ast.RangeDefinition):
            return bit(position(span))
        step = self._step(span)
        first, last = (0, size - 1) if step > 0 else (size - 1, 0)
        first = first if span.start is None else position(span.start)
        last = last if span.end is None else position(span.end)
        if not (positions := _inclusive(first, last, step)):
            raise ValueError("the range is empty; it is start:end or start:step:end")
        return tuple(map(bit, positions))

    def _unary(self, symbol: str, value: Any) -> Any:
        if is_measured(value) and self._conditions is not None:
            return self._conditions.unary(symbol, value)
        if symbol == "-":
            return -_number(value)
        if symbol == "!" and isinstance(value, int):
            return not value
        raise ValueError(f"{symbol!r} cannot be applied to this value")

    def _binary(self, symbol: str, left: Any, right: Any) -> Any:
        if not (isinstance(left, int | float) and isinstance(right, int | float)):
            if (is_measured(left) or is_measured(right)) and self._conditions is not None:
                return self._conditions.binary(symbol, left, right)
            if isinstance(left, Duration) or isinstance(right, Duration):
                return _timed(symbol, left, right)
            return _symbolic(symbol, _number(left), _number(right))
        if isinstance(left, int) and isinstance(right, int):
            return self._on_integers(symbol, left, right)
        return _on_floats(symbol, left, right)

    def _on_integers(self, symbol: str, left: int, right: int) -> Any:
        if symbol in ("/", "%"):  # toward zero, as in C
            quotient = abs(left) // abs(right) * (-1 if (left < 0) != (right < 0) else 1)
            remainder = left - quotient * right
            if symbol == "/" and remainder:
                self._place.notify(
                    ("division", self._place.line),
                    f"OpenQASM 3 divides integers as integers, so {left}/{right} is {quotient}; "
                    f"write {left}.0/{right} for a fraction",
                )
            return quotient if symbol == "/" else remainder
        if symbol in ("**", "<<") and right > _MAX_INTEGER_BITS and left not in (0, 1, -1):
            raise OverflowError
        if symbol == "**" and right >= 0:
            value = left**right
        elif symbol in _BITWISE:
            value = _BITWISE[symbol](left, min(right, 2048) if symbol == "<<" else right)
        else:
            value = _on_floats(symbol, left, right)
        if isinstance(value, int) and value.bit_length() > _MAX_INTEGER_BITS:
            raise OverflowError
        return value

    def _call(self, name: str, arguments: list[Any]) -> Any:
        if name == "mod" and len(arguments) == 2:
            return self._binary("%", *arguments)
        if name not in _FUNCTIONS or len(arguments) != 1:
            raise ValueError(f"there is no function {name!r} of {len(arguments)} argument(s)")
        on_number, on_parameter = _FUNCTIONS[name]
        if not isinstance(value := _number(arguments[0]), ParameterExpression):
            try:
                return float(on_number(value))
            except ValueError:
                raise ValueError(f"{name}({value:g}) is not a real number") from None
        if on_parameter is None:
            raise ValueError(f"{name} cannot be applied to an input")
        return on_parameter(value)


def name_of(identifier: Any) -> str:
    if not isinstance(identifier, ast.Identifier):
        raise ValueError("a name is needed here")
    return identifier.name


def as_register(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def unsupported(node: Any) -> ValueError:
    """Names the construct in words: a SubroutineDefinition is a "subroutine definition"."""
    words = "".join(f" {c.lower()}" if c.isupper() else c for c in type(node).__name__)
    return ValueError(f"this{words} is not supported here")


def _inclusive(first: int, last: int, step: int) -> range:
    return range(first, last + (1 if step > 0 else -1), step)


def _number(value: Any) -> Any:
    if not isinstance(value, int | float | ParameterExpression):
        hint = "; only a condition can depend on a measured bit" * is_measured(value)
        raise ValueError(f"a number is needed here{hint}")
    return value


def _joined(left: Any, right: Any) -> tuple[Any, ...]:
    bits = as_register(left) + as_register(right)
    if not any(all(isinstance(bit, kind) for bit in bits) for kind in (Qubit, Clbit)):
        raise ValueError("'++' joins qubits to qubits, or bits to bits")
    if len(set(bits)) < len(bits):
        raise ValueError("a register cannot be joined to a part of itself")
    return bits


def _on_floats(symbol: str, left: float, right: float) -> Any:
    if function := _ARITHMETIC.get(symbol) or _COMPARISONS.get(symbol):
        return function(left, right)
    match symbol:
        case "/":
            return left / right
        case "%":
            return math.copysign(abs(left) % abs(right), left)
        case "**":
            if isinstance(power := float(left) ** right, complex):
                raise ValueError(f"({left:g})**{right:g} is not a real number")
            return power
        case "&&":
            return bool(left and right)
        case "||":
            return bool(left or right)
    raise _inapplicable(symbol)


def _symbolic(symbol: str, left: Any, right: Any) -> ParameterExpression:
    operations = _ARITHMETIC | {"/": operator.truediv, "**": operator.pow}
    if symbol not in operations:
        raise _inapplicable(symbol, "an input")
    # As floats, so that Qiskit does no integer arithmetic of its own.
    operands = (float(each) if isinstance(each, int) else each for each in (left, right))
    return operations[symbol](*operands)


def _inapplicable(symbol: str, what: str = "these numbers") -> ValueError:
    hint = "; a power is written '**'" * (symbol == "^")
    return ValueError(f"{symbol!r} cannot be applied to {what}{hint}")


def _timed(symbol: str, left: Any, right: Any) -> Duration | float:
    """Arithmetic in which at least one side is a duration."""
    if symbol == "*" and isinstance(left, int | float):
        left, right = right, left
    if symbol in ("*", "/") and isinstance(right, int | float):
        return Duration(_on_floats(symbol, left.value, right), left.unit)
    if symbol in ("+", "-", "/") and isinstance(left, Duration) and isinstance(right, Duration):
        if left.unit != right.unit and "dt" in (left.unit, right.unit):
            raise ValueError("a duration in dt cannot be combined with one in seconds")
        scale = _SECONDS.get(right.unit, 1) / _SECONDS.get(left.unit, 1)
        value = _on_floats(symbol, left.value, right.value * scale)
        return value if symbol == "/" else Duration(value, left.unit)
    raise _inapplicable(symbol, "a duration")
