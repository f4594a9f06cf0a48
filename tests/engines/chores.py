"""Tasks and solvers that worker processes can import."""

import os
import signal
import time
from pathlib import Path

import numpy as np

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverTime
from qiskit_nmc.program import Observables, PauliString, Program, Rotation, Slot, Source
from qiskit_nmc.program.problem import Estimate, Problem


class Counted:
    """Leaves a line in a file each time that it is unpickled."""

    def __init__(self, path, arrived=False):
        self.path = path
        if arrived:
            with open(path, "a") as file:
                print(os.getpid(), file=file)

    def __reduce__(self):
        return Counted, (self.path, True)


def square(shared, number, control):
    time.sleep(0.005)
    return number**2


def die_once(folder, number, control):
    if number == 7 and not (mark := Path(folder, "died")).exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return square(folder, number, control)


def fail(shared, number, control):
    raise MemoryError("no room")


def work_until_stopped(folder, number, control):
    Path(folder, f"started {number}").touch()
    while control.seconds_left and not control.cancelled:
        time.sleep(0.01)
    if control.cancelled:
        Path(folder, f"stopped {number}").touch()


def wait_for(condition):
    """The limit only keeps a failing test from hanging."""
    limit = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.01)


def sweep_problem(angles, name="rx"):
    """Z times 1, 2 and 3, at each angle, with the cells shuffled."""
    rotation = Rotation((0,), (1,), Slot(0), Source(0, name, 0))
    program = Program((0,), (rotation,), np.array(angles, dtype=float)[:, None])
    observables = Observables.from_sums([{PauliString((0,), (3,)): w} for w in (1.0, 2.0, 3.0)])
    points, columns = divmod(np.random.default_rng(0).permutation(3 * len(angles)), 3)
    return Problem(program, observables, points, columns)


def cosines(problem, settings, control):
    """Exact values, and errors that show the seed."""
    weights = problem.observables.weights[problem.columns]
    values = weights * np.cos(problem.program.sweep[problem.points, 0])
    stds = np.random.default_rng(settings.seed).random(len(values))
    return Estimate(values, stds, "cosines", "statistical", True, details={"events": np.int64(1)})


def never(problem, settings, control):
    raise OverTime("too slow")


SETTINGS = Settings(precision=0.01, seed=5, threads=1, max_memory=2**30)
