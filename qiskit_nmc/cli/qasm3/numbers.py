"""OpenQASM 3's numeric types, and arithmetic on them.

A literal is Python's own number, and a float that depends on an `input` is a Qiskit parameter
expression. Where the specification leaves a result to the implementation, it is refused.
"""

import math
import operator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import ParameterExpression

Real: TypeAlias = float | ParameterExpression

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge}
_BITWISE = {"&": operator.and_, "|": operator.or_, ">>": operator.rshift}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_DEFAULT_BITS, _MAX_BITS = 64, 1024
_LEAST_INPUT_BITS = 20
"""An input is not rounded to its type, so the type must be fine enough for that not to matter."""


class Integer(int):
    """An integer that knows its type, and any division that dropped a remainder on the way."""

    width: int | None  # None if it is left to the implementation
    is_unsigned: bool
    division: str

    def __new__(
        cls, value: int, width: int | None = None, is_unsigned: bool = False, division: str = ""
    ) -> "Integer":
        self = super().__new__(cls, value)
        self.width, self.is_unsigned, self.division = width, is_unsigned, division
        return self

    @property
    def fits(self) -> bool:
        limit = 2 ** ((self.width or _DEFAULT_BITS) - (not self.is_unsigned))
        return (0 if self.is_unsigned else -limit) <= self < limit


@dataclass(frozen=True)
class Turn:
    """A value of the type `angle`, which lies in [0, 2π) and wraps around."""

    value: Any  # in steps of 2π / 2^width; or, from an input, in radians that are not yet wrapped
    width: int

    @property
    def radians(self) -> Real:
        if isinstance(self.value, int):
            return self.value / 2**self.width * math.tau
        return math.pi - principal(math.pi - self.value)


@dataclass(frozen=True)
class Duration:
    value: float
    unit: str


def principal(angle: ParameterExpression) -> ParameterExpression:
    """The same angle in (-π, π], in functions that Qiskit has. The offset keeps π at the top."""
    offset = 1e-12
    return 2 * ((angle - offset) / 2).tan().arctan() + offset


def real(value: Any) -> Real:
    if isinstance(value, float | ParameterExpression):
        return value
    if isinstance(value, Turn):
        return value.radians
    if not isinstance(value, int):
        raise ValueError("a number is needed here; only a condition can depend on a measured bit")
    if division := getattr(value, "division", ""):
        raise ValueError(
            f"OpenQASM 3 divides integers as integers, so {division} drops its remainder; write "
            f"{division.replace('/', '.0/')} (with a variable, 1.0*k/n), or int(...) to drop it"
        )
    return float(value)


def to_integer(value: Any, width: int | None, is_unsigned: bool, is_cast: bool) -> Integer:
    """Only a cast may drop a fraction."""
    if not isinstance(value, int | float):
        raise ValueError("only a constant integer or float can become an integer")
    if not is_cast and value != int(value):
        raise ValueError(f"{value} is not an integer")
    if not (integer := Integer(int(value), _checked(width), is_unsigned)).fits:
        raise ValueError(f"{int(value)} does not fit its integer type")
    return integer


def to_float(value: Any, width: int | None) -> Real:
    if width not in (None, 16, 32, 64, 128):
        raise ValueError("a float has 16, 32, 64 or 128 bits")
    if isinstance(value := real(value), ParameterExpression):
        return _unrounded(value, width)
    with np.errstate(over="ignore"):
        return float(np.dtype(f"float{min(width or 64, 64)}").type(value))


def to_turn(value: Any, width: int | None) -> Turn:
    width = _checked(width) or _DEFAULT_BITS
    if isinstance(value, Turn) and isinstance(value.value, int):
        turns = Fraction(value.value, 2**value.width)
    elif isinstance(radians := periodic(value), ParameterExpression):
        return Turn(_unrounded(radians, width), width)
    else:
        turns = Fraction(radians) / Fraction(math.tau)
    return Turn(round(turns * 2**width) % 2**width, width)


def periodic(value: Any) -> Real:
    """The value in radians, for a use in which whole turns do not matter."""
    is_input = isinstance(value, Turn) and not isinstance(value.value, int)
    return value.value if is_input else real(value)


def _checked(width: int | None) -> int | None:
    if width is not None and not 0 < width <= _MAX_BITS:
        raise ValueError(f"a type has from 1 to {_MAX_BITS} bits")
    return width


def _unrounded(value: ParameterExpression, width: int | None) -> ParameterExpression:
    if (width or _DEFAULT_BITS) < _LEAST_INPUT_BITS:
        raise ValueError(
            f"what depends on an input cannot be rounded to {width} bits; use 32 or 64"
        )
    return value


def unary(symbol: str, value: Any) -> Any:
    if symbol == "-":
        return -value if isinstance(value, float | ParameterExpression) else binary("-", 0, value)
    if symbol == "!" and isinstance(value, int):
        return not value
    if symbol == "~" and isinstance(value, Integer) and value.is_unsigned:
        return Integer(~value % 2 ** (value.width or _DEFAULT_BITS), value.width, True)
    raise _inapplicable(symbol, "this value")


def binary(symbol: str, left: Any, right: Any) -> Any:
    if isinstance(left, int) and isinstance(right, int):
        return _on_integers(symbol, left, right)
    if isinstance(left, Duration) or isinstance(right, Duration):
        return _on_durations(symbol, left, right)
    is_angular = isinstance(left, Turn) or isinstance(right, Turn)
    if is_angular and (result := _on_turns(symbol, left, right)) is not None:
        return result
    left, right = real(left), real(right)
    if isinstance(left, float) and isinstance(right, float):
        return _on_floats(symbol, left, right)
    operations = _ARITHMETIC | {"/": operator.truediv, "**": operator.pow}
    if symbol not in operations:
        raise _inapplicable(symbol, "an input")
    return operations[symbol](left, right)


def _on_integers(symbol: str, left: int, right: int) -> Any:
    division = getattr(left, "division", "") or getattr(right, "division", "")
    operands = (left,) if symbol in ("<<", ">>", "**") else (left, right)  # that give the type
    declared = [x for x in operands if isinstance(x, Integer) and (x.width or not x.division)]
    is_unsigned = bool(declared) and all(each.is_unsigned for each in declared)
    widths = [each.width or 0 for each in declared]
    width = max(widths) if widths and all(widths) else None
    if symbol in ("**", "<<") and right > _MAX_BITS and left not in (0, 1, -1):
        raise OverflowError
    if symbol in ("/", "%"):  # toward zero, as in C
        quotient = abs(left) // abs(right) * (-1 if (left < 0) != (right < 0) else 1)
        remainder = left - quotient * right
        value = quotient if symbol == "/" else remainder
        if symbol == "/" and remainder:
            division = division or f"{left:d}/{right:d}"
    elif symbol == "**":
        if right < 0:
            return _on_floats(symbol, real(left), real(right))
        value = int(left) ** int(right)
    elif symbol == "<<":
        value = left << min(right, 2 * _MAX_BITS)
        if is_unsigned:
            value %= 2 ** (width or _DEFAULT_BITS)
    elif symbol == "^" and is_unsigned:
        value = left ^ right
    elif symbol in _BITWISE:
        value = _BITWISE[symbol](left, right)
    else:
        value = _on_floats(symbol, left, right)
    if isinstance(value, bool):
        return value
    if value.bit_length() > _MAX_BITS:
        raise OverflowError
    result = Integer(value, width, is_unsigned, division)
    if (width or (is_unsigned and len(declared) == 2)) and not result.fits:
        raise ValueError(
            f"the result {value} is outside its operands' type, and may or may not wrap around; "
            "cast an operand with int(...)"
        )
    return result if declared or division else value


def _on_turns(symbol: str, left: Any, right: Any) -> Any:
    """None if the operation is on the angles' values as floats."""
    width = max(each.width for each in (left, right) if isinstance(each, Turn))
    if symbol == "*" and isinstance(left, int):
        left, right = right, left
    if symbol in ("*", "/", "<<", ">>") and isinstance(right, int):
        real(right)  # refuses a dropped remainder
        if isinstance(left.value, int):
            return Turn(int(_on_integers(symbol, left.value, int(right))) % 2**width, width)
        operand = left.value if symbol == "*" else left.radians
        return Turn(binary(symbol, operand, right), width)
    is_linear = symbol in ("+", "-")
    are_angles = isinstance(left, Turn) and isinstance(right, Turn)
    if not (is_linear or symbol in _COMPARISONS or (are_angles and symbol in ("/", "&", "|"))):
        return None
    left, right = to_turn(left, width), to_turn(right, width)
    if not (isinstance(left.value, int) and isinstance(right.value, int)):
        if not is_linear:
            raise _inapplicable(symbol, "an input angle and another angle")
        return Turn(binary(symbol, periodic(left), periodic(right)), width)
    value = _on_integers(symbol, left.value, right.value)
    if symbol == "/" and isinstance(value, Integer):  # with a remainder
        raise ValueError("one angle divides another as an integer; cast them with float(...)")
    return value if symbol in ("/", *_COMPARISONS) else Turn(value % 2**width, width)


def _on_floats(symbol: str, left: float, right: float) -> Any:
    if function := _ARITHMETIC.get(symbol) or _COMPARISONS.get(symbol):
        return function(left, right)
    match symbol:
        case "/":
            return left / right
        case "%":
            return math.copysign(abs(left) % abs(right), left)
        case "**":
            if isinstance(power := left**right, complex):
                raise ValueError(f"({left:g})**{right:g} is not a real number")
            return power
        case "&&":
            return bool(left and right)
        case "||":
            return bool(left or right)
    raise _inapplicable(symbol, "these numbers")


def _on_durations(symbol: str, left: Any, right: Any) -> Duration | float:
    if symbol == "*" and isinstance(left, int | float):
        left, right = right, left
    if symbol in ("*", "/") and isinstance(right, int | float):
        return Duration(_on_floats(symbol, left.value, real(right)), left.unit)
    if symbol in ("+", "-", "/") and isinstance(left, Duration) and isinstance(right, Duration):
        if left.unit != right.unit and "dt" in (left.unit, right.unit):
            raise ValueError("a duration in dt cannot be combined with one in seconds")
        scale = _SECONDS.get(right.unit, 1) / _SECONDS.get(left.unit, 1)
        value = _on_floats(symbol, left.value, right.value * scale)
        return value if symbol == "/" else Duration(value, left.unit)
    raise _inapplicable(symbol, "a duration")


def _inapplicable(symbol: str, what: str) -> ValueError:
    hint = "; a power is written '**'" * (symbol == "^")
    return ValueError(f"{symbol!r} cannot be applied to {what}{hint}")
