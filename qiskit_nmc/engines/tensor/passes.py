"""One pass at one bond dimension: the state forward, the operators backward, and their overlap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.tensor.layout import Layout
from qiskit_nmc.engines.tensor.lossless import LosslessPass, LosslessTraversal, lossless_pass
from qiskit_nmc.engines.tensor.network import Accuracy, Network
from qiskit_nmc.engines.tensor.operators import (
    ZERO_STATE,
    Sum,
    choose_damping,
    operator_network,
)
from qiskit_nmc.engines.tensor.readout import BACKWARD, Reading, StateReader
from qiskit_nmc.engines.tensor.schedule import Compiler, Schedule
from qiskit_nmc.engines.tensor.steps import Picture
from qiskit_nmc.engines.tensor.targets import (
    FEW_OPERATORS,
    IDENTITY,
    ScaledObservables,
    Targets,
    placed,
)
from qiskit_nmc.engines.tensor.traversal import StateLoss, Traversal, worst_loss
from qiskit_nmc.engines.tensor.work import NO_COST, Work
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program import Matrix, Program

SYMPTOMS = (
    "state",  # the weight that the state lost near each term, summed over the terms
    "operator",  # the weight that the operator lost
    "state_root",  # the square roots of those two, summed in quadrature
    "operator_root",
    "erased",  # the erasures that the operator may have lost, added in phase
    "trace",  # how far a density operator's trace has moved
    "loops",  # the size of the first terms of the loop series
    "correlation",  # what the state carries around a loop
)
"""The signs of error that a pass reports for each value, in units of the observable."""

_LARGE_LOSS = 0.02
_PERFECT_CORRELATION = 0.5  # that of a GHZ state

_STATE_WEIGHT = 4.0
"""How much worse a state's loss is than an operator's. The errors barely change from 2 to 10."""
_DENSITY_WEIGHT = 2.0
"""A density operator's error grows as the root of its loss, and not in proportion to it."""


class Route(NamedTuple):
    """A way to the values, which passes take at ever larger bonds."""

    layout: Layout
    most_operators: float = FEW_OPERATORS  # with more, none goes backward, and the state serves all


@dataclass(frozen=True)
class Outcome:
    """Plain data, so that a checkpoint can hold it."""

    bond: int
    level: int  # of the evolutions' steps
    on_tree: bool
    values: Matrix  # [time point, observable], of the scaled observables without their constants
    symptoms: Matrix  # [symptom, time point, observable]
    is_pure: bool
    is_lossless: bool
    largest_bond: int
    meeting: float  # the share of the rounds that went forward
    lossless_share: float  # of the rounds
    cost: Sequence[float] = NO_COST
    peak_bytes: int = 0

    @property
    def seconds(self) -> float:
        return sum(self.cost)


class Passes:
    """Makes passes through one time series."""

    def __init__(
        self,
        program: Program,
        compiler: Compiler,
        observed: ScaledObservables,
        precision: float,
        *,
        echo: bool,
    ) -> None:
        """`precision` is relative to the 2-norm of an observable's weights."""
        self._program, self._compiler, self._observed = program, compiler, observed
        self._precision, self._echo = precision, echo
        self._damping: float | None = None
        self._correlations: dict[Layout, float] = {}
        self._starts: dict[Route, tuple[Targets, list[Network]]] = {}

    def run(self, route: Route, accuracy: Accuracy, level: int, work: Work) -> Outcome:
        layout = route.layout
        schedule = self._compiler.schedule(level, layout, work)
        kind = Traversal if accuracy.forward_rounds is None else LosslessTraversal
        traversal = kind(schedule, accuracy, work)
        rows = self._echoes(traversal, layout) if self._echo else self._values(traversal, route)
        table = np.stack(rows, axis=1)
        if not np.isfinite(table).all():
            raise FloatingPointError("a value is not finite")
        total = max(traversal.forward + traversal.backward, 1)
        return Outcome(
            accuracy.bond,
            level,
            layout.is_tree,
            table[0],
            table[1:],
            schedule.is_unitary,
            traversal.lossless == traversal.forward + traversal.backward,
            traversal.largest_bond,
            1 - traversal.backward / total,
            traversal.lossless / total,
        )

    @cached_property
    def _tolerance(self) -> float:
        """Of belief propagation."""
        return min(max(0.02 * self._precision, 1e-11), 1e-4)

    def lossless(self, route: Route, work: Work) -> LosslessPass | None:
        """A pass that is sure to be exact, if there is a cheap one."""
        if self._echo or self._compiler.has_steps or not route.layout.is_tree:
            return None
        schedule = self._compiler.schedule(0, route.layout, work)
        if schedule.intervals:
            return None
        state = self._initial_state(schedule, route.layout, work)
        return lossless_pass(schedule.closing.rounds, state, self._start(route, work)[1])

    def _initial_state(self, schedule: Schedule, layout: Layout, work: Work) -> Network:
        if schedule.is_unitary:
            picture, zero = Picture(pure=True), np.array([1, 0j])
        else:
            if self._damping is None:
                strings = [placed(s, self._compiler.sites) for s in self._observed.strings]
                circuits = self._compiler.circuits(0, work)
                # Long strings come back in a mirror, so their loss must count in full.
                is_plain = self._compiler.undoes_itself
                self._damping = 1.0 if is_plain else choose_damping(circuits, strings, work)
            picture = Picture(damping=self._damping)
            zero = ZERO_STATE * picture.scales
        return Network.product(layout, picture, [zero] * len(layout))

    def _values(self, traversal: Traversal, route: Route) -> list[Matrix]:
        schedule, work = traversal.schedule, traversal.work
        state = self._initial_state(schedule, route.layout, work)
        targets, operators = self._start(route, work)
        if operators:
            pairs = traversal.meetings([state], operators, self._state_loss(targets))
            return [self._meet(states[0], targets, others, work) for states, others in pairs]
        return [
            self._read(last, targets, schedule.closing.final, work)
            for last in traversal.ends(state)
        ]

    def _state_loss(self, targets: Targets) -> StateLoss:
        # A loss that cannot matter counts as 0, so that the state goes on: it is the cheaper side.
        terms = float((targets.norms(1) / targets.norms(2)).max())  # the root of their number
        free = 0.1 * self._precision / terms

        def scaled(states: list[Network], operators: list[Network]) -> float:
            (state,) = states
            if not state.loss:
                return 0.0
            near = max(float(state.exposure @ operator.density()) for operator in operators)
            loss = min(near, state.loss)
            cost = _STATE_WEIGHT * loss
            if not state.picture.pure:
                cost = max(cost, _DENSITY_WEIGHT * math.sqrt(loss) / terms)
            return cost if cost > free else 0.0

        return scaled

    def _start(self, route: Route, work: Work) -> tuple[Targets, list[Network]]:
        """The operators, and their networks if they go backward."""
        if route not in self._starts:
            layout, sites = route.layout, self._compiler.sites
            self._starts[route] = self._observed.by_string(sites), []
            targets = self._observed.fewest(layout, sites)
            if len(targets.operators) <= route.most_operators:
                found = [operator_network(layout, BACKWARD, t, work) for t in targets.operators]
                if all(found):
                    self._starts[route] = targets, list(filter(None, found))
        return self._starts[route]

    def _read(
        self, state: Network, targets: Targets, final: dict[int, Matrix], work: Work
    ) -> Matrix:
        """Every string from the state alone."""
        strings = [string for terms in targets.operators for string in terms]
        products = [
            {
                site: final[site][letter] if site in final else np.eye(4)[letter]
                for site, letter in zip(*string, strict=True)
            }
            for string in strings
        ]
        readout = StateReader(state, state.layout.centre, self._tolerance, work)
        losses = [len(string.qubits) * state.exposure.max() for string in strings]
        return _table(
            targets,
            readout.products(products),
            readout,
            self._correlation(readout, state, has_series=False),
            state,
            losses,
            [],
        )

    def _meet(
        self, state: Network, targets: Targets, operators: list[Network], work: Work
    ) -> Matrix:
        densities = [operator.density() for operator in operators]
        readout = StateReader(state, _middle(state.layout, densities), self._tolerance, work)
        readings = [readout.operator(operator) for operator in operators]
        losses = [state.exposure.max() * density.sum() for density in densities]
        return _table(
            targets,
            readings,
            readout,
            self._correlation(readout, state, has_series=True),
            state,
            losses,
            operators,
        )

    def _correlation(self, readout: StateReader, state: Network, *, has_series: bool) -> float:
        """The error that the state's loops may cause. A loop series has the weak ones already."""
        # It takes many messages, and once is enough while the truncation dwarfs its changes.
        if state.layout not in self._correlations or state.exposure.max() < _LARGE_LOSS:
            self._correlations[state.layout] = readout.loop_correlation()
        found = self._correlations[state.layout]
        return min((found / _PERFECT_CORRELATION) ** 2 + (not has_series) * found, 1)

    def _echoes(self, traversal: Traversal, layout: Layout) -> list[Matrix]:
        """Each observable is a sum of operators, and each of them meets all."""
        observed, work = self._observed, traversal.work
        wires = self._program.wires
        zeros = [site for site in range(len(layout)) if site >= len(wires) or wires[site] < 0]
        ends = observed.fewest(layout, self._compiler.sites)
        starts = observed.fewest(layout, list(range(len(wires))))
        rows = np.zeros(
            (len(traversal.schedule.intervals) or 1, 1 + len(SYMPTOMS), len(observed.constants))
        )

        def networks(picture: Picture, sums: list[Sum], zeros: list[int]) -> list[Network]:
            found = [operator_network(layout, picture, terms, work, zeros) for terms in sums]
            if not all(found) or len(found) > 2 * FEW_OPERATORS:
                raise Unsupported("this echo's observable has too many terms for a tensor network")
            return list(filter(None, found))

        for column, constant in enumerate(observed.constants / observed.scales):
            row = ends.coefficients[[column]]
            if not row.nnz:
                continue
            sums = [starts.operators[i] for i in row.indices] + [{IDENTITY: 1.0}] * bool(constant)
            factors = np.append(row.data, [constant] * bool(constant))
            sources = networks(Picture(), sums, zeros)
            sinks = networks(BACKWARD, [ends.operators[i] for i in row.indices], [])
            sizes = np.outer(
                factors * [np.linalg.norm(list(terms.values())) for terms in sums],
                row.data * ends.norms(2)[row.indices],
            )
            pairs = traversal.meetings(sources, sinks, lambda own, _: worst_loss(own))
            for number, pair in enumerate(pairs):
                for (i, j), size in np.ndenumerate(np.abs(sizes)):
                    entry = self._echo_entry(pair[0][i], pair[1][j], size, work)
                    rows[number, 1:, column] += entry[1:]
                    rows[number, 0, column] += factors[i] * row.data[j] * entry[0]
        return list(rows)

    def _echo_entry(self, source: Network, sink: Network, size: float, work: Work) -> Matrix:
        """The two sides lose much the same strings, so the value is divided by the norms kept."""
        root = _middle(sink.layout, [sink.density()])
        value, loops = StateReader(source, root, self._tolerance, work, normalise=False).operator(
            sink
        )
        gain = math.exp(min(-(source.log_kept + sink.log_kept) / 2, 1.0))
        lost = -math.expm1(-source.loss - sink.loss)
        entry = dict.fromkeys(SYMPTOMS, 0.0)
        entry.update(operator=size * lost, operator_root=size * math.sqrt(lost), loops=size * loops)
        return np.array([gain * value, *entry.values()])


def _middle(layout: Layout, densities: list[Matrix]) -> int:
    """The root for the messages: loops far from it matter least."""
    return layout.centre if layout.is_tree else int(np.sum(densities, axis=0).argmax())


def _table(
    targets: Targets,
    readings: list[Reading],
    readout: StateReader,
    correlation: float,
    state: Network,
    state_losses: list[float],
    operators: list[Network],
) -> Matrix:
    """[the value and then each symptom, observable].

    A truncation projects the state, which also changes the distant sites that are correlated with
    the bond. So a term's state loss is the largest exposure anywhere, for each of its letters.
    """
    coefficients, sums, squares = targets.coefficients, targets.norms(1), targets.norms(2) ** 2
    values, loops = np.reshape(readings, (-1, 2)).T
    lost, erased = -np.expm1(-np.array([(o.loss, o.erased) for o in operators] or [(0, 0)])).T
    losses = -np.expm1(-np.minimum(state_losses, state.loss)), lost
    sizes = abs(coefficients)
    whole = sizes @ sums
    return np.array(
        [
            coefficients @ np.clip(values, -sums, sums),
            *(sizes @ (sums * loss) for loss in losses),
            *(np.sqrt(sizes.power(2) @ (squares * loss)) for loss in losses),
            sizes @ (sums * erased),
            whole * min(readout.trace_error, 1),
            sizes @ (np.minimum(loops + np.maximum(np.abs(values) - sums, 0), 2 * sums)),
            whole * correlation,
        ]
    )
