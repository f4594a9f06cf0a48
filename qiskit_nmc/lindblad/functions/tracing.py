"""A number that records the arithmetic done with it, so that a function reveals its formula.

The function runs as usual, on one time. What it computes from that time becomes a graph of NumPy
operations, which can then be evaluated at any times. The graph ends where a value *escapes*: where
it is handed, as a plain number, to code that cannot be traced.
"""

import inspect
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_nmc.program import Matrix

COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)


@dataclass(eq=False, slots=True)
class Node:
    """An operation on numbers and on earlier nodes. The time itself has no operation."""

    serial: int
    operation: Any
    operands: tuple[Any, ...]

    def ancestry(self) -> list["Node"]:
        """Itself and all that it is computed from, in the order of computation."""
        found, waiting = {self}, [self]
        while waiting:
            new = {each for each in waiting.pop().operands if isinstance(each, Node)} - found
            found |= new
            waiting += new
        return sorted(found, key=lambda node: node.serial)


def evaluate(ancestry: list[Node], times: Matrix) -> Matrix:
    """The real part of the last node, with NaN as 0."""
    values: dict[Node, Any] = {ancestry[0]: times}
    uses = {each: node for node in ancestry for each in node.operands if isinstance(each, Node)}
    for node in ancestry[1:]:
        operands = [values[each] if isinstance(each, Node) else each for each in node.operands]
        values[node] = node.operation(*operands) * 1.0
        for each in node.operands:
            if uses.get(each) is node:
                values.pop(each, None)
    last = np.real(values[ancestry[-1]])
    return np.where(np.isnan(last), 0.0, last)


@dataclass(frozen=True, eq=False)
class Interpolant:
    """An operation that is smooth between its knots."""

    function: Callable[[Any], Any]
    knots: Matrix

    def __call__(self, values: Any) -> Any:
        if isinstance(values, Traced):
            return values.graph.apply(self, values)
        return self.function(values)


class Graph:
    """The nodes of all runs of one function. Equal computations share a node."""

    def __init__(self) -> None:
        self.time = Node(0, None, ())
        self.nodes: dict[Hashable, Node] = {(): self.time}
        self.interpolants: dict[Hashable, Interpolant] = {}
        self.contexts: dict[Node, list[Any]] = {}  # the local variables around each escape
        self.steps = 0
        self.visited: dict[Node, None] = {}  # by the latest run
        self.branches: set[Node] = set()  # whose values have steered it

    def run(self, function: Callable[[Any], Any], time: float) -> Any:
        """Traces the function at one time, and returns its value."""
        self.visited, self.branches = {}, set()
        result = function(Traced(self, self.time, np.float64(time)))
        result = result.item() if isinstance(result, np.ndarray) else result
        return result.value if isinstance(result, Traced) else result

    def node(self, operation: Any, *operands: Any) -> Node:
        if (key := (operation, *operands)) not in self.nodes:
            self.nodes[key] = Node(len(self.nodes), operation, operands)
        return self.nodes[key]

    def apply(self, operation: Any, *operands: Any) -> Any:
        """On an array, the result is an array of traced numbers."""
        if any(isinstance(each, np.ndarray | list | tuple) for each in operands):
            arrays = [np.empty((), object) if isinstance(x, Traced) else x for x in operands]
            for array, operand in zip(arrays, operands, strict=True):
                if isinstance(operand, Traced):
                    array.fill(operand)
            return np.frompyfunc(lambda *x: self.apply(operation, *x), len(arrays), 1)(*arrays)
        self.steps += 1
        value = operation(*(x.value if isinstance(x, Traced) else x for x in operands)) * 1.0
        if not any(isinstance(each, Traced) for each in operands):
            return value
        node = self.node(operation, *(x.node if isinstance(x, Traced) else x for x in operands))
        self.visited[node] = None
        return Traced(self, node, value)


def escape(value: Any) -> Any:
    """The operation that marks a value as handed to code that cannot be traced."""
    return value


class Traced:
    """A value, and the node that computes it from the time. Truth values are 0.0 and 1.0."""

    __slots__ = ("graph", "node", "value")
    __hash__ = None  # type: ignore[assignment]
    shape, ndim, size = (), 0, 1

    def __init__(self, graph: Graph, node: Node, value: Any) -> None:
        self.graph, self.node, self.value = graph, node, value

    def _branch(self, operation: Any, *others: Any) -> Any:
        """A result that is piecewise constant, as a plain number."""
        is_test = others and self.node.operation in COMPARISONS
        result = self if is_test else self.graph.apply(operation, self, *others)
        self.graph.branches.add(result.node)
        return result.value

    def __bool__(self) -> bool:
        return bool(self._branch(np.not_equal, 0))

    def __int__(self) -> int:
        return int(self._branch(np.trunc))

    def __floor__(self) -> int:
        return int(self._branch(np.floor))

    def __ceil__(self) -> int:
        return int(self._branch(np.ceil))

    def __round__(self, digits: int | None = None) -> Any:
        return int(self._branch(np.rint)) if digits is None else _round(self, digits)

    __index__ = __trunc__ = __int__

    def _escaped(self) -> Any:
        """As a plain number. The callers' variables hint at what it will be compared with."""
        node, frame = self.graph.apply(escape, self).node, inspect.currentframe()
        if node not in self.graph.contexts:
            variables = self.graph.contexts[node] = []
            while frame and (frame := frame.f_back) and frame.f_code is not Graph.run.__code__:
                variables += frame.f_locals.values()
        return self.value

    def __float__(self) -> float:
        return float(self._escaped())

    def __complex__(self) -> complex:
        return complex(self._escaped())

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self._escaped(), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method == "__call__" and not options and ufunc.nout == 1:
            return self.graph.apply(_LOGICAL.get(ufunc, ufunc), *operands)
        return getattr(ufunc, method)(*_plain(operands), **options)

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        if function in _FUNCTIONS and isinstance(operands[0], Traced):
            return _FUNCTIONS[function](*operands, **options)
        return function(*_plain(operands), **{k: _plain(each) for k, each in options.items()})

    def __getattr__(self, name: str) -> Any:
        """NumPy computes `exp` of an array of objects by calling their `exp`, and so on."""
        if name in ("real", "imag"):
            return self.graph.apply(getattr(np, name), self)
        if isinstance(ufunc := vars(np).get(name), np.ufunc):
            return lambda *others: ufunc(self, *others)
        raise AttributeError(name)

    def astype(self, kind: Any) -> Any:
        return int(self) if np.dtype(kind).kind in "iu" else self

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return np.floor_divide(self, other), np.remainder(self, other)


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return value._escaped() if isinstance(value, Traced) else value


def _round(value: Any, decimals: int = 0) -> Any:
    return np.rint(value * 10.0**decimals) / 10.0**decimals


def _interpolate(
    value: Traced, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    table = xp, fp, left, right, period
    key, knots = tuple(np.asarray(each).tobytes() for each in table), np.array(xp, float)
    if period:
        value, knots = value % period, np.unique(knots % period)
    new = Interpolant(lambda values: np.interp(values, *table), knots)
    return value.graph.interpolants.setdefault(key, new)(value)


def _clip(value: Any, a_min: Any = None, a_max: Any = None) -> Any:
    value = value if a_min is None else np.maximum(value, a_min)
    return value if a_max is None else np.minimum(value, a_max)


_LOGICAL = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: lambda test, *choices: test.graph.apply(np.where, test, *choices),
    np.sinc: lambda value: value.graph.apply(np.sinc, value),
    np.real: lambda value: value.real,
    np.imag: lambda value: value.imag,
    np.zeros_like: lambda _, dtype=float: np.zeros((), dtype),
    np.ones_like: lambda _, dtype=float: np.ones((), dtype),
    np.full_like: lambda _, fill, dtype=float: np.full((), fill, dtype),
    np.ndim: lambda _: 0,
    np.shape: lambda _: (),
    np.round: _round,
    np.interp: _interpolate,
    np.clip: _clip,
    np.isclose: lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
}


def _add_operators() -> None:
    def method(ufunc: Any, order: int) -> Callable[..., Any]:
        return lambda *operands: operands[0].graph.apply(ufunc, *operands[::order])

    arithmetic = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide}
    arithmetic |= {"floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power}
    logic = dict(zip(("and", "or", "xor", "invert"), _LOGICAL.values(), strict=True))
    others: dict[str, Any] = dict(
        zip(("lt", "le", "gt", "ge", "eq", "ne"), COMPARISONS, strict=True)
    )
    others |= {"neg": np.negative, "pos": np.positive, "abs": np.absolute}
    for name, ufunc in {**arithmetic, **logic, **others}.items():
        setattr(Traced, f"__{name}__", method(ufunc, 1))
        if name not in others:
            setattr(Traced, f"__r{name}__", method(ufunc, -1))


_add_operators()
