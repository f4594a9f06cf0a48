"""How often the truth lies within three `stds`, for `NMCEstimator` on 30 to 150 qubits.

Each circuit is one pub of up to three observables, with a random precision and `max_seconds`, and
each method runs it once. These rules were fixed before the held-out families were first run:

- A truncated value counts, converged or not, unless both its error and its bar are within the
  doubt on the answer: 1e-6, or 3e-4 where the transpiler may have rounded angles.
- A value that is called exact counts only if it is wrong, and then as beyond 5 `stds`.
- A statistical value does not count, and has a row of its own. A pub that raises is tallied.
"""

import argparse
import json
import math
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from benchmarks.calibration.cases import Family, log_uniform
from benchmarks.calibration.families import WIDE, draw
from benchmarks.calibration.summary import HEADING, line
from benchmarks.calibration.wide import held_out
from benchmarks.calibration.wide.small_versions import has_right_answers
from qiskit_nmc import NMCEstimator
from qiskit_nmc.errors import OverBudget, Unsupported

METHODS = "auto", "pauli", "tensor", "mps"

_VALUES = 500
"""A method goes on, with one more circuit of each family, until so many of its values count."""
_MOST_CIRCUITS = 24
_PRECISIONS = 1e-3, 3e-2
_SECONDS = 0.3, 1.5
_FILE = Path(__file__).parents[1] / "build" / "coverage.jsonl"


class Outcome(NamedTuple):
    """Of one observable, by one method."""

    family: str
    circuit: int
    spelling: str
    method: str
    precision: float
    answer: float
    doubt: float
    kind: str = "refused"  # or the result's `error_kind`
    value: float = math.nan
    std: float = math.nan
    converged: bool = False
    evidence: str = "none"
    source: str = ""  # the method that gave the value, or the error that was raised
    seconds: float = 0.0

    @property
    def error(self) -> float:
        return abs(self.value - self.answer)

    @property
    def ratio(self) -> float:
        return self.error / self.std if self.std else math.inf

    @property
    def ending(self) -> str:
        return self.source if self.kind == "refused" else self.kind

    @property
    def is_telling(self) -> bool:
        return self.kind != "refused" and not max(self.error, self.std) <= self.doubt

    @property
    def counts(self) -> bool:
        return self.is_telling and self.kind != "statistical"


def outcomes(
    family: Family, index: int, methods: Iterable[str], scale: float | None = 1.0
) -> list[Outcome]:
    """`scale` multiplies `max_seconds`, and None lifts it."""
    (case, random), found = draw(family, index), []
    precision, seconds = log_uniform(random, *_PRECISIONS), log_uniform(random, *_SECONDS)
    for method in methods:
        asked = family.__name__, index, case.spelling, method, precision
        estimator = NMCEstimator(
            case.noise, method=method, seed=index, threads=1, max_seconds=scale and scale * seconds
        )
        start = time.process_time()
        try:
            (result,) = estimator.run([(case.circuit, case.observables, None, precision)]).result()
        except Exception as error:  # the tables name it, and the other pubs go on
            name = (
                type(error).__name__ if isinstance(error, Unsupported | OverBudget) else repr(error)
            )
            found += [Outcome(*asked, answer, case.doubt, source=name) for answer in case.answers]
            continue
        meta, spent = result.metadata, time.process_time() - start
        how = bool(meta["converged"]), meta.get("evidence", "none"), meta["method"], spent
        found += [
            Outcome(*asked, answer, case.doubt, meta["error_kind"], value, std, *how)
            for answer, value, std in zip(
                case.answers, result.data.evs.tolist(), result.data.stds.tolist(), strict=True
            )
        ]
    return found


def print_tables(found: list[Outcome]) -> None:
    by_method, by_family = defaultdict(list), defaultdict(list)
    for each in filter(lambda each: each.is_telling, found):
        name = f"`{each.method}`"
        if not each.counts:
            by_method[f"{name}, statistical (not counted)"].append(each.ratio)
            continue
        state = "converged" if each.converged else "cut short"
        for row in (name, f"{name}, {state}", f"{name}, evidence: {each.evidence}"):
            by_method[row].append(each.ratio)
        by_family[f"{each.family}, {name}"].append(each.ratio)
    for heading, groups in (("family", by_family), ("method", by_method)):
        print(HEADING.format(heading))
        print(*(line(name, groups[name]) for name in sorted(groups)), "", sep="\n")
    for method in sorted({each.method for each in found}):
        own = [each for each in found if each.method == method]
        pubs = Counter({(each.family, each.circuit): each.ending for each in own}.values())
        counted = {(each.family, each.circuit) for each in own if each.counts}
        families = len({family for family, _ in counted})
        print(f"{method}: from {len(counted)} pubs of {families} families. All pubs: {dict(pubs)}")
    print(*(each for each in found if each.counts and not each.ratio <= 3), sep="\n")


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--training", type=int, metavar="N", help="N circuits of each wide training family")
    add("--first", type=int, default=0, help="the number of the first circuit")
    add("--families", nargs="+", metavar="NAME", help="only these")
    add("--methods", nargs="+", choices=METHODS, default=METHODS)
    add("--scale", type=float, default=1.0, help="multiplies max_seconds, for a slow machine")
    add("--processes", type=int, default=1, help="at most one for each idle core")


def _quietly() -> None:
    warnings.simplefilter("ignore", UserWarning)  # on noiseless gates, and on missed precisions


def main(options: argparse.Namespace) -> None:
    families = WIDE if options.training else held_out.FAMILIES
    if not options.training:  # the tests check the others
        wrong = [f.__name__ for f in families for seed in (0, 1) if not has_right_answers(f, seed)]
        assert not wrong, f"small versions of {wrong} disagree with a plain simulation"
    if options.families:
        families = [{each.__name__: each for each in families}[name] for name in options.families]
    found: list[Outcome] = []
    _FILE.parent.mkdir(exist_ok=True)
    # Once this process has transpiled, Qiskit's threads would hang a fork of it.
    with (
        ProcessPoolExecutor(options.processes, get_context("spawn"), _quietly) as pool,
        _FILE.open("w") as file,
    ):
        for index in range(options.first, options.first + (options.training or _MOST_CIRCUITS)):
            counted = Counter(each.method for each in found if each.counts)
            methods = [m for m in options.methods if options.training or counted[m] < _VALUES]
            task = partial(outcomes, index=index, methods=methods, scale=options.scale)
            for batch in pool.map(task, families if methods else []):
                found += batch
                print(
                    *(json.dumps(each._asdict()) for each in batch), sep="\n", file=file, flush=True
                )
    print_tables(found)
