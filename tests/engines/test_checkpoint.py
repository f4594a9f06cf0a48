import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qiskit_nmc.engines.checkpoint import CheckpointFile
from qiskit_nmc.engines.parts import solve_in_parts
from qiskit_nmc.runtime.control import Control
from tests.engines.chores import SETTINGS, cosines, never, sweep_problem

SAMPLE = Path(__file__).with_name("checkpoint-v1.json")
PUBS = [sweep_problem([0.5, 1.0]), sweep_problem([2.0])]


def run(path, pubs=PUBS, solve=cosines, settings=SETTINGS, seeded=True):
    with CheckpointFile(path) as file:
        return [
            file.solve(index, problem, settings, Control(), solve, seeded=seeded).stds.tolist()
            for index, problem in enumerate(pubs)
        ]


@pytest.fixture
def saved(tmp_path):
    return shutil.copy(SAMPLE, tmp_path / "run.json")


def test_version_1_is_read_and_finished_pubs_are_not_solved_again(saved, tmp_path):
    assert run(saved, solve=never) == run(tmp_path / "new.json")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new.json", "run.json"]


def test_an_interrupted_run_keeps_its_finished_parts_and_its_seed(tmp_path):
    problem, solved = sweep_problem(np.arange(6)), []

    def part(problem, settings, control):
        solved.append(problem.program.sweep[0, 0])
        if len(solved) == 4:
            raise KeyboardInterrupt
        return cosines(problem, settings, control)

    def solve(problem, settings, control):
        return solve_in_parts(problem, settings, control, part)

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "run", [problem], solve)
    resumed = run(tmp_path / "run", [problem], solve, replace(SETTINGS, seed=6), seeded=False)
    assert solved == [0, 1, 2, 3, 3, 4, 5]
    assert resumed == [solve_in_parts(problem, SETTINGS, Control(), cosines).stds.tolist()]


def test_names_threads_and_memory_may_differ(saved):
    settings = replace(SETTINGS, threads=9, max_memory=2**20)
    assert run(saved, [sweep_problem([0.5, 1.0], "circuit-17")], never, settings) == run(saved)[:1]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"pubs": [PUBS[0], sweep_problem([2.0 + 1e-12])]}, "another problem.*pub 1"),
        ({"pubs": PUBS[::-1]}, "another problem"),
        ({"settings": replace(SETTINGS, precision=0.02)}, "another problem"),
        ({"settings": replace(SETTINGS, seed=6)}, "another seed"),
    ],
)
def test_a_foreign_checkpoint_is_refused_and_kept(saved, changes, reason):
    with pytest.raises(ValueError, match=reason):
        run(saved, **changes)
    assert saved.read_bytes() == SAMPLE.read_bytes()


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda text: text[:-40], "damaged"),
        (lambda text: text.replace(b'"seed": 5', b'"seed": 6'), "checksum"),
        (lambda text: text.replace(b'"version": 1', b'"version": 2'), "version 2"),
        (lambda text: b"[1, 2]", "other kind of file"),
        (lambda text: b"\x89PNG\xff", "other kind of file"),
        (lambda text: b"[" * 10**5, "other kind of file"),
    ],
)
def test_a_damaged_checkpoint_is_refused_and_kept(saved, spoil, reason):
    saved.write_bytes(spoiled := spoil(saved.read_bytes()))
    with pytest.raises(ValueError, match=reason):
        run(saved)
    assert saved.read_bytes() == spoiled


def test_a_file_that_appears_during_the_run_is_kept(tmp_path):
    path = tmp_path / "run"

    def solve(*arguments):
        path.write_text("notes")
        return cosines(*arguments)

    with pytest.raises(ValueError, match="changed by something else"):
        run(path, solve=solve)
    assert path.read_text() == "notes"


def test_a_path_that_cannot_be_written_fails_before_any_work(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        run(tmp_path / "absent" / "run", solve=never)
    with pytest.raises(ValueError, match="not a regular file"):
        run(tmp_path, solve=never)
