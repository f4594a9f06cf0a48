"""Lets an engine that knows only expectation values estimate an operator echo.

With one more qubit a, the state (1 + P Z_a) / 2^(n+1) gives O Z_a the mean 2^-n Tr(O C(P)), whether
or not the channel C is unital. The echo is the weighted sum of these over the Pauli strings P of O.
"""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from qiskit_nmc.engines.base.protocol import Engine, Forecast, Prepare, Run
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.planner.merging import Part, merge
from qiskit_nmc.planner.parts import restrict
from qiskit_nmc.program import Channel, Matrix, Observables, PauliString, Source
from qiskit_nmc.program.paulis import pauli_matrices, sandwich
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

MAX_STRINGS = 4096
"""Each is a run of its own."""

_DEPOLARIZE = np.diag([1.0, 0.0, 0.0, 0.0])


def with_ancilla(engine: Engine) -> Engine:
    """The same row of the table, for echoes."""
    return engine._replace(prepare=partial(AncillaRun, engine.prepare), takes_echoes=True)


@cache
def _flip_if_negative(letter: int) -> Matrix:
    """Flips the second qubit where this letter is -1 on the first."""
    paulis = pauli_matrices(1)
    unitary = np.eye(4) + np.kron(paulis[1] - paulis[0], (paulis[0] - paulis[letter]) / 2)
    return np.ascontiguousarray(sandwich(unitary, unitary.conj().T).real)


def _correlation(problem: Problem, string: PauliString) -> Problem:
    """The ordinary problem whose values are 2^-n Tr(O C(string)), for each O of this one."""
    program, ancilla = problem.program, problem.program.num_qubits
    steps: list[tuple[tuple[int, ...], Matrix]] = []
    steps += [((q,), _DEPOLARIZE) for q, wire in enumerate(program.wires) if wire >= 0]
    steps += [((q, ancilla), _flip_if_negative(a)) for q, a in zip(*string, strict=True)]
    prefix = [Channel(*step, Source(-1 - i, "echo", 0)) for i, step in enumerate(steps)]
    program = replace(
        program, wires=(*program.wires, -1), operations=(*prefix, *program.operations)
    )
    old = problem.observables
    tagged = tuple(PauliString((*qubits, ancilla), (*letters, 3)) for qubits, letters in old.paulis)
    observables = Observables(tagged, old.starts, old.terms, old.weights)
    return Problem(program, observables, problem.points, problem.columns)


@dataclass(eq=False)
class _Term:
    """One string P, the cells whose observables hold it, and its weight in each."""

    number: int
    cells: Indices
    weights: Matrix
    started: Run | None = None
    estimate: Estimate | None = None


class AncillaRun:
    """An engine's run for each string. A step of this run is a step of each of those."""

    per_observable = False

    def __init__(
        self,
        prepare: Prepare,
        problem: Problem,
        settings: Settings,
        control: Control,
    ) -> None:
        count = len(problem.observables.paulis)
        if count > MAX_STRINGS:
            raise Unsupported(
                f"this method takes an echo of at most {MAX_STRINGS} Pauli strings, not {count}"
            )
        self._prepare, self._problem = prepare, problem
        self._settings, self._control = settings, control
        by_cell = problem.observables.matrix[problem.columns]
        self._norms = abs(by_cell).sum(axis=1)
        by_string = by_cell.tocsc()
        spans = map(slice, by_string.indptr, by_string.indptr[1:])
        self._terms = [
            _Term(number, by_string.indices[span], by_string.data[span])
            for number, span in enumerate(spans)
            if span.start < span.stop
        ]
        self._open = list(self._terms)
        self._start(self._terms[0])

    def _start(self, term: _Term) -> Run:
        if term.started is None:
            string, settings = self._problem.observables.paulis[term.number], self._settings
            problem = _correlation(restrict(self._problem, term.cells), string)
            seeds = np.random.SeedSequence([settings.seed, term.number])
            checkpoint = settings.checkpoint and settings.checkpoint.within(f"string {term.number}")
            settings = replace(
                settings,
                precision=settings.precision / (float(self._norms[term.cells].max()) or 1),
                seed=int(seeds.generate_state(1, np.uint64)[0]),
                checkpoint=checkpoint,
            )
            term.started = self._prepare(problem, settings, self._control)
        return term.started

    def parts(self) -> Indices:
        """Sweep points are split as the engine splits them for the first string."""
        first, points = self._terms[0], self._problem.points
        labels = np.zeros(len(self._problem.program.sweep), dtype=np.int64)
        labels[points[first.cells]] = self._start(first).parts()
        return labels[points]

    def forecast(self, budget: float) -> Forecast | None:
        """The first string that is unfinished stands for the others."""
        while self._open:
            term, count = self._open[0], len(self._open)
            if forecast := self._start(term).forecast(budget / count):
                error = forecast.error * (float(self._norms[term.cells].max()) or 1)
                return Forecast(forecast.step * count, forecast.total * count, error)
            if term.estimate is None:
                return None
            self._open.pop(0)
        return None

    def advance(self, control: Control, allowance: float) -> float:
        terms, spent = list(self._open), 0.0
        for place, term in enumerate(terms):
            run = self._start(term)
            seconds = control.seconds_left / (len(terms) - place)
            if not place or run.forecast(seconds * self._settings.threads):
                spent += run.advance(control.within(seconds), allowance / len(terms))
            term.estimate = run.estimate() or term.estimate
        return spent

    def estimate(self) -> Estimate | None:
        parts = []
        for term in self._terms:
            if (estimate := term.estimate or self._start(term).estimate()) is None:
                return None
            parts.append(Part(estimate, term.cells, term.weights))
        return merge(parts, len(self._problem.points))
