"""Finds the times at which a function may do something sudden, however briefly.

A narrow pulse is computed from quantities that are not narrow. In `abs(t % 5 - 2) < 1e-9`, the
quotient t / 5 passes whole numbers, and then `t % 5 - 2` passes 0. So the function is traced, and
each operation's argument is followed to the levels at which that operation changes its behaviour.
"""

import cmath
from collections.abc import Callable
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.lindblad.functions.inspection import held_data, traceable
from qiskit_nmc.lindblad.functions.reading import Check
from qiskit_nmc.lindblad.functions.tracing import (
    COMPARISONS,
    Graph,
    Interpolant,
    Node,
    escape,
    evaluate,
)
from qiskit_nmc.program import Matrix

EPSILON = float(np.finfo(float).eps)

_MOST_TIMES, _MOST_NODES, _MOST_STEPS, _MOST_NUMBERS = 2**19, 2**15, 2**18, 2**10
_EDGE = np.geomspace(1e-12, 1e-3, 10)
_GRID = np.unique([0, 1, *_EDGE, *(1 - _EDGE), *((np.arange(512) + 0.382) / 512)])

_LINEAR = {np.add, np.subtract, np.multiply, np.negative, np.positive, np.conjugate, np.where}
_LINEAR |= {np.real, np.imag, np.logical_and, np.logical_or, np.logical_xor, np.logical_not}
_CHOICES = {*COMPARISONS, np.maximum, np.minimum, np.fmax, np.fmin}
_PERIODS = {np.floor: 1, np.ceil: 1, np.trunc: 1, np.rint: 0.5}
_PERIODS |= dict.fromkeys((np.sin, np.cos, np.tan), np.pi / 2)


class Landmarks(NamedTuple):
    """Sorted times, strictly inside the span."""

    times: Matrix  # that follow from the function's formula, with the knots
    knots: Matrix  # of its interpolants
    guesses: Matrix  # at which a value that escapes passes a number that the function holds
    is_opaque: bool  # some of the function could not be traced or followed
    is_complete: bool  # it is not opaque, and each of its branches was taken


def find_landmarks(function: Callable[[float], Any], end: float, check: Check) -> Landmarks:
    with np.errstate(all="ignore"):
        return _Search(function, end, check).run()


def distinct(times: Matrix) -> Matrix:
    """Sorted and positive, with those that differ only by rounding taken as one."""
    times = np.sort(times)
    return times[np.diff(times, prepend=0.0) > 8 * EPSILON * times]


class _Search:
    def __init__(self, function: Callable[[float], Any], end: float, check: Check) -> None:
        self._check = check
        self._function, self._end, self._graph = function, end, Graph()
        self._found: dict[Node, Matrix] = {}
        self._knots: list[Matrix] = []
        self._guesses: list[Matrix] = []
        self._is_opaque, self._count = False, 0

    def run(self) -> Landmarks:
        """Traces one time in each interval on which the function takes the same branches."""
        graph, twin = self._graph, self._function
        with suppress(Exception):  # then the function is traced as it is
            twin = traceable(twin)
        edges, traced = np.array([0, self._end]), np.empty(0)
        branches: set[Node] = set()
        while not self._is_spent:
            (empty,) = np.nonzero(np.diff(np.searchsorted(traced, edges)) == 0)
            if not len(empty):
                break
            times = edges[empty] + 0.382 * (edges[empty + 1] - edges[empty])
            for time in times.tolist():
                if not self._is_spent:
                    branches |= self._trace(twin, time)
            traced = np.union1d(traced, times)
            edges = np.r_[0, self._inside([self._found[node] for node in branches]), self._end]
        if self._is_opaque:
            self._follow(graph.node(escape, graph.time))
        lists = list(self._found.values()), self._knots, self._guesses
        times, knots, guesses = map(self._inside, lists)
        return Landmarks(
            times, knots, guesses, self._is_opaque, not (self._is_opaque or self._is_spent)
        )

    @property
    def _is_spent(self) -> bool:
        return self._graph.steps > _MOST_STEPS or len(self._found) > _MOST_NODES

    def _inside(self, lists: list[Matrix]) -> Matrix:
        times = distinct(np.concatenate([[], *lists]))
        return times[(times > 1e-24 * self._end) & (times < self._end * (1 - 8 * EPSILON))]

    def _trace(self, twin: Callable[[Any], Any], time: float) -> set[Node]:
        """Follows each new operation of one run. Returns the nodes on which it branched."""
        self._check()
        graph, agrees = self._graph, False
        with suppress(Exception):  # a real fault is reported when the function is read
            value = np.asarray(self._function(time)).item()
            agrees = cmath.isclose(graph.run(twin, time), value, rel_tol=1e-6)
        nodes, branches = list(graph.visited), graph.branches
        if not agrees or any(node.operation is escape for node in nodes):
            # What comes back from untraced code looks like a constant, but differs between runs.
            self._is_opaque = True
            with suppress(Exception):
                graph.run(twin, time * (1 + 1e-12))
            nodes = [node for node in nodes if node in graph.visited]
        for node in nodes:
            if node not in self._found and not _is_gentle(node):
                for each in node.ancestry()[1:]:
                    self._follow(each)
        return branches.intersection(nodes)

    def _follow(self, node: Node) -> None:
        """Finds the node's landmarks. Those of its ancestors are known."""
        if node in self._found:
            return
        operation, operands, graph = node.operation, node.operands, self._graph
        arguments = [each for each in operands if isinstance(each, Node)]
        levels: Matrix | float = np.array([-1.0, 0.0, 1.0])
        if operation in _LINEAR or (operation is np.divide and operands[1] not in arguments):
            arguments = []
        elif operation in _CHOICES:
            arguments, levels = [graph.node(np.subtract, *operands)], np.zeros(1)
        elif operation in (np.remainder, np.fmod, np.floor_divide):
            arguments, levels = [graph.node(np.floor_divide, *operands)], 1.0
        elif operation in (np.absolute, np.fabs, np.sign, np.heaviside) or _is_polynomial(node):
            levels = np.zeros(1)
        elif isinstance(operation, Interpolant):
            levels = operation.knots
        found = [self._passages(each, _PERIODS.get(operation, levels)) for each in arguments]
        if isinstance(operation, Interpolant):
            self._knots.append(found[0][0])
        if operation is escape:
            numbers, knots = _numbers_and_knots(self._function, *graph.contexts.get(node, ()))
            found.append(self._passages(arguments[0], knots))
            self._knots.append(found[-1][0])
            self._guesses += [self._passages(arguments[0], x)[0] for x in (numbers, np.pi / 2)]
        self._found[node] = distinct(np.concatenate([[], *(x for pair in found for x in pair)]))

    def _passages(self, argument: Node, levels: Matrix | float) -> tuple[Matrix, Matrix]:
        """When the argument passes a level, and when it turns. A number means its multiples."""
        self._check()
        if argument is self._graph.time and isinstance(levels, np.ndarray):
            return levels[(levels > 0) & (levels < self._end)], np.empty(0)
        ancestry = argument.ancestry()
        seeds = np.concatenate([[], *(self._found.get(node, []) for node in ancestry)])
        seeds = np.outer(seeds, [1 - 16 * EPSILON, 1, 1 + 16 * EPSILON])
        times = np.union1d(_GRID * self._end, seeds[seeds < self._end])

        def values(times: Matrix) -> Matrix:
            return evaluate(ancestry, times.ravel()).reshape(times.shape)

        def ranks(times: Matrix) -> np.ndarray:
            if isinstance(levels, np.ndarray):
                found = values(times)
                return levels.searchsorted(found, "left") + levels.searchsorted(found, "right")
            return np.floor(values(times) / levels)

        turns, passages = np.empty(0), None
        with suppress(Exception):  # an interpolant may refuse times at which it is not called
            if any(map(_may_turn, ancestry[1:])):
                turns = _extrema(values, times)
            passages = _changes(ranks, np.union1d(times, turns), _MOST_TIMES - self._count)
        if passages is None:
            self._is_opaque, passages = True, np.empty(0)
        self._count += len(passages)
        return passages, turns


def _numbers_and_knots(*holders: Any) -> tuple[Matrix, Matrix]:
    """The numbers that they hold, and the knots of their interpolants."""
    data = list(islice(chain.from_iterable(map(held_data, holders)), 16 * _MOST_NUMBERS))
    numbers = dict.fromkeys(x for x in data if not isinstance(x, np.ndarray) and abs(x) < 1e300)
    knots = np.concatenate([[], *(x for x in data if isinstance(x, np.ndarray))])
    return np.sort(np.array(list(numbers)[:_MOST_NUMBERS], float)), np.unique(knots)


def _is_polynomial(node: Node) -> bool:
    is_power = node.operation is np.power and not isinstance(node.operands[1], Node)
    return node.operation is np.square or (is_power and node.operands[1] in range(9))


def _is_gentle(node: Node) -> bool:
    """Whether it makes nothing narrow, so that it matters only to a later operation that does."""
    is_scaling = node.operation is np.divide and not isinstance(node.operands[1], Node)
    is_wave = node.operation in (np.sin, np.cos)
    return node.operation in _LINEAR or is_scaling or is_wave or _is_polynomial(node)


def _may_turn(node: Node) -> bool:
    """Whether it may have an extremum that is no landmark of its own or of its ancestors."""
    is_elementary = vars(np).get(getattr(node.operation, "__name__", "")) is node.operation
    is_elementary &= isinstance(node.operation, np.ufunc)
    return not is_elementary or sum(isinstance(each, Node) for each in node.operands) > 1


def _subdivided(low: Matrix, high: Matrix, fewest: int) -> Matrix:
    """A row of times for each interval. Few intervals are cut finely, to save calls."""
    parts = min(max(1024 // len(low), fewest), 256)
    times = low[:, None] + (high - low)[:, None] * (np.arange(parts + 1) / parts)
    times[:, -1] = high
    return times


def _changes(ranks: Callable[[Matrix], Matrix], times: Matrix, most: int) -> Matrix | None:
    """The times at which a step function changes, or None if there are too many."""
    rows, found, tiny = times[None], [], 1e-25 * times[-1]
    while True:
        steps = ranks(rows)
        differs = steps[:, 1:] != steps[:, :-1]
        low, high = rows[:, :-1][differs], rows[:, 1:][differs]
        is_point = high - low <= EPSILON * high + tiny
        found.append(high[is_point])
        if len(low) > most:
            return None
        if is_point.all():
            return distinct(np.concatenate(found))
        rows = _subdivided(low[~is_point], high[~is_point], 2)


def _extrema(values: Callable[[Matrix], Matrix], times: Matrix) -> Matrix:
    """Each extremum that shows on the times, located to rounding."""
    slopes = np.sign(np.diff(values(times)))
    (moving,) = np.nonzero(np.abs(slopes) == 1)
    turns = np.diff(slopes[moving]) != 0
    before, after = moving[:-1][turns], moving[1:][turns]
    low, high, signs = times[before], times[after + 1], slopes[before, None]
    while np.any(high - low > 4 * EPSILON * high + 1e-25 * times[-1]):
        rows = _subdivided(low, high, 6)
        best = np.clip((signs * values(rows)).argmax(axis=1), 1, rows.shape[1] - 2)
        low, high = (rows[np.arange(len(rows)), best + side] for side in (-1, 1))
    return high
