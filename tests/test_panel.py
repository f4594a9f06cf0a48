"""The panel's judging, scaling and table."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.forks import OutOfTime, Unfinished
from benchmarks.harness import Run
from benchmarks.panel.contest import first_right
from benchmarks.panel.task import SHOTS, Setting, Stopwatch, Task
from benchmarks.panel.trajectories import drawn

TRUTH, STOPWATCH = Run(0.0, np.array([0.5])), Stopwatch(1.0)


def setting(label, seconds, value):
    return Setting(label, lambda _: Run(seconds, np.array([value])))


def raising(error):
    def run(_):
        raise error

    return Setting("broken", run)


def test_a_tool_gets_its_loosest_right_setting():
    ladder = [setting("a", 1, 0.52), setting("b", 2, 0.505), setting("c", 1, 0.5)]
    assert first_right(ladder, TRUTH, STOPWATCH, 3)[0].label == "b"
    assert first_right(ladder, TRUTH, STOPWATCH, 1.5) is None
    assert first_right(ladder[:1], TRUTH, STOPWATCH, 3) is None


def test_a_slow_tool_loses_and_a_broken_one_fails_the_row():
    assert first_right([raising(OutOfTime()), setting("a", 1, 0.5)], TRUTH, STOPWATCH, 3) is None
    with pytest.raises(Unfinished):
        first_right([raising(Unfinished())], TRUTH, STOPWATCH, 3)


@pytest.mark.parametrize(("score", "needed"), [(None, 2500), (lambda rows: rows, SHOTS)])
def test_only_the_time_for_each_trajectory_is_scaled(score, needed):
    def draw(_, count):  # a spread of 0.5 takes 2,500 trajectories for an error of 0.01
        return 5 + 0.1 * count, np.arange(count) % 2

    run = drawn("tool", Task("", None, [], [], (), score=score), draw).run(STOPWATCH)
    assert run.seconds == pytest.approx(5 + 0.1 * needed, rel=0.04)
    assert "scaled from 32" in run.metadata["remark"]


def test_the_command_judges_and_prints_rows():
    root, names = Path(__file__).parent.parent, ["ansatz-small", "phase-estimation"]
    command = [sys.executable, "-m", "benchmarks.panel", "--seed", "3", *names]
    lines = subprocess.check_output(
        command, cwd=root, env=os.environ | {"PYTHONUTF8": "1"}, encoding="utf-8"
    ).splitlines()
    rows = [line.strip("| ").split(" | ") for line in lines[2:4]]
    assert [(row[0], row[3][:9]) for row in rows] == [
        ("ansatz-small", "Aer's den"),
        ("phase-estimation", "Aer's MPS"),
    ]
    ratios = [float(row[5].rstrip("×")) for row in rows]
    mean = float(lines[5].split()[4].rstrip("×,"))
    assert mean == pytest.approx(np.sqrt(np.prod(ratios)), rel=0.02)
