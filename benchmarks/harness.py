"""Timing, checks and table rows, shared by all benchmarks.

A *job* takes no arguments and returns an `Answer`. It is what the clock measures. A function that
returns a job does the set-up, off the clock. A *side* runs a job once and returns its `Run`:

    def b7() -> Iterator[Row]:
        sides = cold(estimator_job, workloads.open_chain), peers.cold("qutip", qubits=10)
        ours, theirs = alternate(sides, repeats=(3, 1))
        checked = agree(ours, theirs[0].values, 1e-6)
        yield speed_up("B7", ours, "QuTiP", theirs, f"cold; {checked}")
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from resource import RUSAGE_SELF, getrusage
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

T = TypeVar("T")


@dataclass(frozen=True)
class Answer:
    """A job's values, with their error bars if it has any."""

    values: ArrayLike
    stds: ArrayLike | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    """One timed job. Its arrays are flat."""

    seconds: float
    values: np.ndarray
    stds: np.ndarray | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)


Job = Callable[[], Answer]
Side = Callable[[], Run]


class Row(NamedTuple):
    """One line of the table. The fields are its columns."""

    benchmark: str
    ours: str
    against: str
    result: str
    method: str


class CheckFailed(Exception):
    """A run did not compute what its row would claim."""


def timed(job: Job) -> Run:
    start = time.perf_counter()
    answer = job()
    seconds = time.perf_counter() - start
    stds = None if answer.stds is None else np.ravel(answer.stds)
    return Run(seconds, np.ravel(answer.values), stds, answer.metadata)


def in_new_process(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function in a new interpreter, which inherits no heap, caches or threads."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def cold(set_up: Callable[..., Job], *arguments: Any, **keywords: Any) -> Side:
    """A side whose every run is the first call in a new process. All its parts must pickle."""
    return partial(in_new_process, _first_call, partial(set_up, *arguments, **keywords))


def _first_call(set_up: Callable[[], Job]) -> Run:
    return timed(set_up())


def warm(job: Job) -> Side:
    """A side that runs in this process, after one untimed call."""
    job()
    return partial(timed, job)


def alternate(sides: Sequence[Side], repeats: int | Sequence[int]) -> list[list[Run]]:
    """Each side's runs. They take turns, and a side with fewer repeats runs between the others'."""
    counts = [repeats] * len(sides) if isinstance(repeats, int) else repeats
    turns = sorted(
        ((turn + 1) / (count + 1), index)
        for index, count in enumerate(counts)
        for turn in range(count)
    )
    runs: list[list[Run]] = [[] for _ in sides]
    for _, index in turns:
        runs[index].append(sides[index]())
    return runs


def agree(runs: Iterable[Run], reference: ArrayLike, tolerance: float) -> str:
    """Check every value of every run against the reference, and describe the check."""
    expected = np.ravel(reference)
    if not np.abs(expected).max() > 4 * tolerance:
        raise CheckFailed(f"the reference is too near zero for a tolerance of {tolerance:.2g}")
    differences = []
    for run in runs:
        if run.values.shape != expected.shape:
            raise CheckFailed(f"{run.values.size} values for {expected.size} in the reference")
        differences.append(np.abs(run.values - expected))
    largest = np.max(differences)
    if not largest <= tolerance:
        raise CheckFailed(f"a value is off by {largest:.2g}, and the tolerance is {tolerance:.2g}")
    return f"off by {largest:.2g}, of {tolerance:.2g} allowed"


def require(condition: object, failure: str) -> None:
    if not condition:
        raise CheckFailed(failure)


def peak_bytes() -> int:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if not status.exists():
        return getrusage(RUSAGE_SELF).ru_maxrss  # macOS counts in bytes
    # On Linux, getrusage's peak starts from that of the parent process.
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])


def seconds_of(runs: Iterable[Run]) -> np.ndarray:
    return np.array([run.seconds for run in runs])


def number(value: float) -> str:
    """Three significant digits, and no exponent."""
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def spread(samples: ArrayLike, unit: str, counted: str = "runs") -> str:
    """The median with its range, such as "2.58 s (2.51–2.70, 3 runs)"."""
    values = np.ravel(samples)
    median = number(float(np.median(values))) + unit
    if len(values) == 1:
        return f"{median} (once)"
    return f"{median} ({number(values.min())}–{number(values.max())}, {len(values)} {counted})"


def times(runs: Sequence[Run]) -> str:
    seconds = seconds_of(runs)
    return spread(seconds, " s") if np.median(seconds) >= 0.1 else spread(1e3 * seconds, " ms")


def summary(runs: Sequence[Run]) -> str:
    """The runs' times, and the last value of the last."""
    last = runs[-1]
    bar = f" ± {last.stds[-1]:.2g}" if last.stds is not None and last.stds[-1] else ""
    return f"{times(runs)}; {last.values[-1]:.6f}{bar}"


def speed_up(name: str, ours: Sequence[Run], peer: str, theirs: Sequence[Run], method: str) -> Row:
    """The row for a peer's median time over ours."""
    ratio = np.median(seconds_of(theirs)) / np.median(seconds_of(ours))
    return Row(name, summary(ours), f"{peer}: {summary(theirs)}", f"{number(ratio)}×", method)


def gain(name: str, new: Sequence[Run], label: str, old: Sequence[Run], method: str) -> Row:
    """The row for two of our own settings, which ran in alternating pairs."""
    ratios = spread(seconds_of(old) / seconds_of(new), "×", "pairs")
    return Row(name, times(new), f"{label}: {times(old)}", ratios, method)
