"""The passes of a truncated gradient on a training circuit."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from benchmarks.calibration.cases import Random, log_uniform
from benchmarks.calibration.families import algorithms, lattices
from benchmarks.calibration.records import MEMORY, Record, Recorder
from qiskit_nmc.engines import statevector
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli import gradients, taped_error
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.pauli.taped import TapedPasses
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.program import Rotation, Slot
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control

_SECONDS, _TRUTH_SECONDS = 0.5, 0.5
"""Nominal, for all the passes and for the exact gradient."""
_DERIVATIVES = 4
"""Of each pass, by single angles, and as many by shared ones."""


def _with_slots(problem: Problem, random: Random) -> tuple[Problem, int]:
    """A gradient by each angle, and then by each that all like gates share. Returns the number of
    single angles too. Some are 0, where a truncation drops the strings that carry a derivative."""
    operations = list(problem.program.operations)
    places = [place for place, each in enumerate(operations) if isinstance(each, Rotation)]
    row = np.array([operations[place].angle for place in places])
    row[random.random(len(row)) < random.choice([0, 0, 0.3])] = 0
    _, kinds = np.unique([str(operations[p].letters) for p in places], return_inverse=True)
    jacobian = csr_array(np.hstack([np.eye(len(row)), np.eye(kinds.max() + 1)[kinds]]))
    for column, place in enumerate(places):
        operations[place] = replace(operations[place], angle=Slot(column))
    program = replace(problem.program, operations=tuple(operations), sweep=row[None])
    cells = np.zeros(1 + jacobian.shape[1], np.int64)
    return Problem(program, problem.observables, cells, cells, jacobians=(jacobian,)), len(row)


def _exact_derivatives(problem: Problem) -> np.ndarray | None:
    for prepare in (statevector.prepare_adjoint, gradients.prepare_adjoint):
        with suppress(Unsupported, OverBudget):
            run = prepare(problem, Settings(0, 0, 1, MEMORY), Control())
            if (ahead := run.forecast(_TRUTH_SECONDS)) and ahead.total < _TRUTH_SECONDS:
                run.advance(Control(), np.inf)
                return run.estimate().values[1:]
    return None


def _passes(problem: Problem, _: np.ndarray, doubt: float, random: Random) -> Iterator[Record]:
    """It drives the tape itself, so the estimator's own values neither check it nor widen it."""
    kinds = set(map(type, problem.program.operations))
    if Rotation not in kinds or problem.program.evolutions or len(problem.observables) > 1:
        return
    problem, singles = _with_slots(problem, random)
    if (truth := _exact_derivatives(problem)) is None:
        return
    (row,), (jacobian,) = problem.program.sweep, problem.jacobians
    tape = TapedPasses(PackedCircuit(problem.program), problem.observables, MEMORY)
    precision = log_uniform(random, 1e-3, 3e-2) * tape.largest_weight
    resources = Resources(1, MEMORY, Control())
    passes = taped_error.passes_to(tape, row, jacobian, precision, resources, _SECONDS)
    for count in range(3, len(passes) + 1):
        errors = np.abs(passes[count - 1].values[1:] @ jacobian - truth)
        features = taped_error.features(passes[:count], jacobian)
        wrong = random.permutation(np.flatnonzero(errors > doubt))
        for cell in (
            *wrong[wrong < singles][:_DERIVATIVES],
            *wrong[wrong >= singles][:_DERIVATIVES],
        ):
            own = partial(dict, {name: sizes[cell] for name, sizes in features.items()})
            yield Record(taped_error.MODEL.name, own, 0, errors[cell], np.inf)


RECORDER = Recorder(
    "pauli gradient", (taped_error.MODEL,), _passes, [*lattices.FAMILIES, *algorithms.FAMILIES]
)
