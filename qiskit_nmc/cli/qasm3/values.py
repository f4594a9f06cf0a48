"""The value of an expression.

Numbers are those of numbers.py. A register is a tuple of bits, and what depends on a measurement is
a Qiskit `Expr`.
"""

import math
import operator
from collections import ChainMap
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Clbit, ParameterExpression, Qubit

from qiskit_nmc.cli.qasm3 import numbers
from qiskit_nmc.cli.qasm3.conditions import Conditions, is_measured
from qiskit_nmc.cli.qasm3.numbers import Duration, Real
from qiskit_nmc.cli.text import notify

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
CONSTANTS |= {"euler": math.e, "ℇ": math.e}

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
    "ln": (math.log, operator.methodcaller("log")),
    "sqrt": (math.sqrt, lambda value: value**0.5),
    "abs": (abs, abs),
    "floor": (math.floor, None),
    "ceiling": (math.ceil, None),
}


@dataclass
class Source:
    """The file that is being read."""

    path: Path
    version: int
    check: Callable[[], None]  # raises once the time or the memory has run out
    line: int | None = None
    _noticed: set[Any] = field(default_factory=set)

    def notify(self, topic: Any, message: str) -> None:
        """Only the first notice on a topic is given, since a loop meets its lines many times."""
        if topic not in self._noticed:
            self._noticed.add(topic)
            notify(f"{self.path}:{self.line}: {message}")


class Evaluator:
    """Evaluates expressions among the names that are in scope."""

    def __init__(
        self, place: Source, names: dict[str, Any], conditions: Conditions | None = None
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

    def angle(self, node: Any, is_periodic: bool = False) -> Real:
        value = (numbers.periodic if is_periodic else numbers.real)(self.value(node))
        if isinstance(value, float) and not math.isfinite(value):
            raise OverflowError
        return value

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
        match kind:
            case ast.IntType() | ast.UintType():
                return numbers.to_integer(value, width, isinstance(kind, ast.UintType), explicit)
            case ast.FloatType():
                return numbers.to_float(value, width)
            case ast.AngleType():
                return numbers.to_turn(value, width)
            case ast.BoolType() if isinstance(value, int | float):
                return bool(value)
        raise ValueError(
            "only values of type int, uint, float, angle, bool and duration are read, and what "
            "depends on an input can only be a float or an angle"
        )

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
                return self.binary(node.op.name, self.value(node.lhs), self.value(node.rhs))
            case ast.UnaryExpression():
                return self._unary(node.op.name, self.value(node.expression))
            case ast.IndexExpression():
                return self._indexed(self.value(node.collection), node.index)
            case ast.BooleanLiteral():
                return node.value
            case ast.BitstringLiteral():
                return numbers.Integer(node.value, node.width, True)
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
        return numbers.unary(symbol, value)

    def binary(self, symbol: str, left: Any, right: Any) -> Any:
        if (is_measured(left) or is_measured(right)) and self._conditions is not None:
            return self._conditions.binary(symbol, left, right)
        if symbol == "/" and self._place.version == 2:  # which has no integer division
            left = numbers.real(left)
        return numbers.binary(symbol, left, right)

    def _call(self, name: str, arguments: list[Any]) -> Any:
        if name == "mod" and len(arguments) == 2:
            return self.binary("%", *arguments)
        if name not in _FUNCTIONS or len(arguments) != 1:
            raise ValueError(f"there is no function {name!r} of {len(arguments)} argument(s)")
        on_number, on_parameter = _FUNCTIONS[name]
        if not isinstance(value := numbers.real(arguments[0]), ParameterExpression):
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


def _joined(left: Any, right: Any) -> tuple[Any, ...]:
    bits = as_register(left) + as_register(right)
    if not any(all(isinstance(bit, kind) for bit in bits) for kind in (Qubit, Clbit)):
        raise ValueError("'++' joins qubits to qubits, or bits to bits")
    if len(set(bits)) < len(bits):
        raise ValueError("a register cannot be joined to a part of itself")
    return bits
