"""What a row of the panel is made of: a task, and tools that each offer settings for it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from benchmarks import forks, peers
from benchmarks.harness import Run

PRECISION = 0.01
SHOTS = 1024
"""The estimator's and the sampler's defaults."""


class Stopwatch(NamedTuple):
    """Times a job in a fork. It raises `Unfinished` after `cap` seconds of processor time."""

    cap: float
    clock: str = "perf_counter"
    is_for_truth: bool = False
    """If so, a tool that samples goes on until its values can check others."""

    def local(self, job: Callable[[], Any]) -> tuple[float, Any]:
        return forks.clocked(job, self.cap, self.clock)

    def peer(self, file: str, program: str, request: dict[str, Any]) -> tuple[float, Any]:
        return peers.served(program, file, request, self.cap, self.clock)


class Setting(NamedTuple):
    """One way to run a tool on one task."""

    label: str
    run: Callable[[Stopwatch], Run]


Tool = Callable[["Task"], Iterable[Setting]]
"""Gives its settings from the loosest to the tightest. It must pickle."""


class Task(NamedTuple):
    title: str
    circuit: QuantumCircuit
    observables: list
    """Empty for a sampling task."""
    tools: Sequence[Tool]
    """The likeliest winner is first, since its time caps the others'."""
    truth: Tool | ArrayLike
    """A formula's values, or a tool whose first setting is trusted."""
    noise: Any = None
    """A `NoiseModel`, or a backend that each side reads on the clock."""
    points: np.ndarray | None = None
    """A row of parameter values for each point. The values are by point, then by observable."""
    score: Callable[[np.ndarray], np.ndarray] | None = None
    """For a sampling task: from a row of bits for each shot, a number or a row for each."""
    written: "Task | None" = None
    """An easier spelling with the same values, on which the truth is found."""


def mean_of(seconds: float, samples: ArrayLike) -> Run:
    """A run whose values are the means of independent rows."""
    rows = np.reshape(samples, (len(samples), -1))
    return Run(seconds, rows.mean(axis=0), rows.std(axis=0) / np.sqrt(max(len(rows) - 1, 1)))
