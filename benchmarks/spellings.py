"""Is a circuit answered as well once it is transpiled, routed or twirled?

    python -m benchmarks.spellings [--noisy] [--seconds S] [circuit ...]

It uses only public names, so it also runs on an earlier release.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.spelled_circuits import CIRCUITS, DEVICES, FORMS, device, on_device
from benchmarks.workloads import Workload, answer
from qiskit_nmc import NMCEstimator, PrecisionWarning

_GRADES = "not converged", "converged", "exact"
_TRANSPILER_ERROR = 1e-3
"""From level 2 on, Qiskit drops gates that are nearly the identity."""


class Outcome(NamedTuple):
    value: float
    std: float
    grade: int
    method: str
    seconds: float

    def __str__(self) -> str:
        return (
            f"{self.value:+.4f} ± {self.std:.2g} | {_GRADES[self.grade]} | {self.method} | "
            f"{self.seconds:.2f} s"
        )


def _solve(make: Callable[..., NMCEstimator], work: Workload, seconds: float) -> Outcome:
    estimator = make(threads=1, seed=1, max_seconds=seconds, progress=False)
    start = time.process_time()
    found = answer(estimator, work)
    grade = found.metadata["converged"] + (found.metadata["error_kind"] == "exact")
    value, std = np.ravel([found.values, found.stds]).tolist()
    return Outcome(value, std, grade, found.metadata["method"], time.process_time() - start)


def _without_noise(circuits: dict[str, Workload], seconds: float) -> bool:
    pairs = worse = apart = 0
    for name, work in circuits.items():
        written = _solve(NMCEstimator, work, seconds)
        print(f"| {name} | written | {written} | |", flush=True)
        for form, respell in FORMS.items():
            other = _solve(NMCEstimator, respell(work), seconds)
            allowed = 4 * (written.std + other.std) + _TRANSPILER_ERROR
            is_worse, is_apart = (
                other.grade < written.grade,
                abs(other.value - written.value) > allowed,
            )
            remark = "disagrees" if is_apart else "worse" * is_worse
            print(f"| | {form} | {other} | {remark} |", flush=True)
            pairs, worse, apart = pairs + 1, worse + is_worse, apart + is_apart
    print(f"\nOf {pairs} pairs, {worse} are worse when respelled, and {apart} disagree.")
    return not (worse or apart)


def _with_noise(circuits: dict[str, Workload], seconds: float) -> None:
    """A written circuit has no device's noise, so these are to compare with another release."""
    outcomes = []
    for name, work in circuits.items():
        for backend, level in DEVICES.items():
            make = partial(NMCEstimator.from_backend, device(backend))
            outcomes.append(_solve(make, on_device(work, level, backend), seconds))
            print(f"| {name} | {backend}, level {level} | {outcomes[-1]} | |", flush=True)
    converged = sum(outcome.grade > 0 for outcome in outcomes)
    total = sum(outcome.seconds for outcome in outcomes)
    print(
        f"\nOf {len(outcomes)} circuits, {converged} converged, in {total:.0f} s of processor time."
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.spellings")
    parser.add_argument("names", nargs="*", metavar="circuit")
    parser.add_argument("--noisy", action="store_true", help="under each device's noise")
    parser.add_argument("--seconds", type=float, default=5, help="the budget of each estimate")
    arguments = parser.parse_args()
    makers = {make.__name__: make for make in CIRCUITS}
    if unknown := set(arguments.names) - set(makers):
        parser.error(f"no circuit is called {min(unknown)!r}; choose from {', '.join(makers)}")
    circuits = {name: makers[name](np.random.default_rng(1)) for name in arguments.names or makers}
    warnings.simplefilter("ignore", PrecisionWarning)
    print("| circuit | form | value | result | method | time | |\n" + "|---" * 7 + "|")
    if arguments.noisy:
        _with_noise(circuits, arguments.seconds)
        return 0
    return 0 if _without_noise(circuits, arguments.seconds) else 1


if __name__ == "__main__":
    sys.exit(main())
