"""Spells out wide projectors and wide unitaries, for the engines that hold no state to apply them
to. That takes time which grows exponentially with their width, so the planner puts it off."""

from dataclasses import replace
from functools import partial

from qiskit_nmc.engines.base.protocol import Engine, Prepare, Run
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.program import Program, Unitary
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.program.synthesized import synthesized
from qiskit_nmc.runtime.control import Control

_STRING_SECONDS = 5e-6  # for each string that projectors expand to
_ENTRY_SECONDS = 2e-5  # for each entry of a unitary's matrix


class PlainProblem:
    """One problem's plain forms, each of which is made once for all the engines."""

    def __init__(self, problem: Problem) -> None:
        self._entries = problem.program.derived(_unitary_entries)
        self._strings = problem.observables.expanded_size
        self._is_echo = problem.echo
        self._known: dict[tuple[Problem, tuple[bool, bool]], Problem] = {}

    def serve(self, engine: Engine) -> Engine:
        """The same row of the table, for this problem."""
        strings = self._strings * (self._is_echo or not engine.holds_a_pure_state)
        entries = self._entries * (not engine.takes_unitaries)
        if not (strings or entries):
            return engine
        seconds = engine.prepare_seconds + strings * _STRING_SECONDS + entries * _ENTRY_SECONDS
        prepare = partial(self._prepare, engine.prepare, (bool(strings), bool(entries)))
        return engine._replace(prepare=prepare, prepare_seconds=seconds)

    def _prepare(
        self,
        prepare: Prepare,
        form: tuple[bool, bool],
        problem: Problem,
        settings: Settings,
        control: Control,
    ) -> Run:
        if (problem, form) not in self._known:
            self._known[problem, form] = plain(problem, control, *form)
        return prepare(self._known[problem, form], settings, control)


def plain(
    problem: Problem, control: Control, projectors: bool = True, unitaries: bool = True
) -> Problem:
    """Raises `Unsupported` if a term has too many projectors."""
    program, observables = problem.program, problem.observables
    if projectors:
        observables = observables.expanded
    if unitaries:
        program = without_unitaries(program, control)
    uncut = problem.uncut and plain(problem.uncut, control, projectors, unitaries)
    return replace(problem, program=program, observables=observables, uncut=uncut)


def without_unitaries(program: Program, control: Control) -> Program:
    if not program.derived(_unitary_entries):
        return program
    return replace(program, operations=tuple(synthesized(program.operations, control.check)))


def synthesis_seconds(program: Program) -> float:
    """Nominal, of `without_unitaries`."""
    return program.derived(_unitary_entries) * _ENTRY_SECONDS


def _unitary_entries(program: Program) -> int:
    if Unitary not in set(map(type, program.operations)):  # far quicker than the loop
        return 0
    return sum(each.matrix.size for each in program.operations if isinstance(each, Unitary))
