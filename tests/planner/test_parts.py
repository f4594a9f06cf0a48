import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.errors import OverTime
from qiskit_nmc.planner.parts import solve_in_parts
from qiskit_nmc.runtime.checkpoint_file import CheckpointFile
from qiskit_nmc.runtime.control import Control
from tests.engines.chores import SETTINGS, cosines, never, sweep_problem


@pytest.mark.parametrize("points", [1, 7, 700])
@pytest.mark.parametrize("by_observable", [False, True])
def test_cells_come_back_in_their_places(points, by_observable):
    problem = sweep_problem(np.arange(points))
    labels = problem.columns % 2 if by_observable else None
    found = solve_in_parts(problem, SETTINGS, Control(), cosines, labels)
    assert np.array_equal(found.values, (problem.columns + 1) * np.cos(problem.points))
    assert (
        found.details["parts"]
        == found.details["events"]
        == (2 if by_observable else min(points, 256))
    )
    assert len(set(found.stds)) == 3 * points


def test_an_executor_changes_no_number():
    problem = sweep_problem(np.arange(9))
    serial = solve_in_parts(problem, SETTINGS, Control(), cosines)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        spread = solve_in_parts(problem, replace(SETTINGS, executor=pool), Control(), cosines)
    assert np.array_equal(serial.stds, spread.stds)


def test_the_weakest_promise_holds_for_the_whole():
    def solve(problem, settings, control):
        estimate = cosines(problem, settings, control)
        if problem.program.sweep[0, 0] != 1:
            return replace(estimate, error_kind="exact", stds=0 * estimate.stds)
        bound = 2 + estimate.stds
        return replace(
            estimate, error_kind="truncation", error_bound=bound, converged=False, advice="wait"
        )

    problem = sweep_problem([0, 1, 2])
    found = solve_in_parts(problem, SETTINGS, Control(), solve)
    assert (found.error_kind, found.converged, found.advice) == ("truncation", False, "wait")
    assert np.array_equal(found.error_bound > 0, problem.points == 1)


def test_a_part_that_outran_its_share_gets_the_time_that_the_others_left():
    def solve(problem, settings, control):
        hard = problem.program.sweep[0, 0] == 0 and control.seconds_left < 500
        return (never if hard else cosines)(problem, settings, control)

    assert solve_in_parts(
        sweep_problem(range(8)), SETTINGS, Control().within(1000), solve
    ).converged
    problem, short = sweep_problem(range(8)), Control().within(400)
    found, is_hard = solve_in_parts(problem, SETTINGS, short, solve), problem.points == 0
    assert not found.converged and "3 values had no estimate" in found.advice
    assert np.array_equal(found.stds[is_hard], problem.scales[is_hard])
    assert np.allclose(found.values, cosines(problem, SETTINGS, short).values * ~is_hard)
    with pytest.raises(OverTime, match=r"too slow \(0 of 8 parts"):
        solve_in_parts(problem, SETTINGS, short, never)


def test_a_saved_part_is_not_taken_for_one_with_other_cells(tmp_path):
    problem = sweep_problem([0, 1, 2])
    with CheckpointFile(tmp_path / "saved.json") as file:
        settings = replace(SETTINGS, checkpoint=Checkpoint(file))
        first = solve_in_parts(problem, settings, Control(), cosines, problem.points)
        again = solve_in_parts(problem, settings, Control(), never, problem.points)
        other = solve_in_parts(problem, settings, Control(), cosines, problem.columns)
    assert np.array_equal(first.values, again.values) and np.array_equal(first.values, other.values)
