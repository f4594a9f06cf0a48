"""How often the truth lies within three `stds`, on the families that had no part in the fit.

Each pub is raced by the real planner, with the two truncating methods alone, as the exact ones
would solve such small circuits outright. It has a random precision and a random budget. A run is
the result at that budget, or at a quarter or a sixteenth of it, if that differs and has an error.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from itertools import chain
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.calibration.cases import Family, log_uniform, pubs
from benchmarks.calibration.families import HELD_OUT, draw
from benchmarks.calibration.summary import HEADING, line
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli import refinement as pauli_refinement
from qiskit_nmc.engines.tensor import lossless
from qiskit_nmc.engines.tensor import refinement as tensor_refinement
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.planner import race as planner
from qiskit_nmc.planner import table
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.control import Control

METHODS = "pauli", "tensor", "auto"
CIRCUITS = 40

_BUDGETS = 0.1, 1.5  # nominal seconds
_SHARES = 1 / 16, 1 / 4, 1
_TRUNCATING = "cutoff", "max_bond"


class Outcome(NamedTuple):
    family: str
    method: str
    converged: bool
    ratio: float  # the error over `stds`, of the pub's first value


def results(problem: Problem, settings: Settings, budget: float) -> Iterator[Estimate]:
    """The budget is a count of work, so the results are the same on every machine."""
    race = planner.Race(problem, settings, Control(), limit=budget)
    marks = [share * budget for share in _SHARES]
    with suppress(Unsupported, OverBudget):
        for spent in race.steps():
            if spent >= marks[0] and any(
                each.competes and each.estimate for each in race.candidates.prepared
            ):
                yield race.conclusion()
                if not (marks := [mark for mark in marks if mark > spent]):
                    return
        yield race.conclusion()


def outcomes(
    families: Iterable[Family], indices: Iterable[int], scale: float = 1
) -> Iterator[Outcome]:
    """`scale` multiplies the budgets."""
    for index, family in ((index, family) for index in indices for family in families):
        case, random = draw(family, index)
        for problem, truth in pubs(case):
            size = math.sqrt(abs(problem.observables.matrix).sum(axis=1).max())
            precision = size * log_uniform(random, 1e-3, 3e-2)
            budget = scale * log_uniform(random, *_BUDGETS)
            keeps_loops = random.random() < 0.5
            for method in METHODS:
                with _truncating_alone(keeps_loops):
                    found = list(results(problem, Settings(precision, 0, 1, 2**31, method), budget))
                for value, last in {each.values[0]: each for each in found}.items():
                    # A value that a symmetry fixes tests nothing, nor does that of no pass at all.
                    error = abs(value - truth[0])
                    if error > max(case.doubt, 1e-8) and last.details.get("particles", 1):
                        ratio = error / max(last.stds[0], 1e-300)
                        yield Outcome(family.__name__, method, last.converged, ratio)


def _truncating_alone(keeps_loops: bool) -> ExitStack:
    stack, small = ExitStack(), pauli_refinement.Refinement
    for change in (
        patch.object(table, "ENGINES", [e for e in table.ENGINES if e.selected_by in _TRUNCATING]),
        patch.object(small, "_dense_cost", math.inf),
        patch.object(small, "wants_exact", False),
        patch.object(small, "try_closed_set", lambda *_: None),
        patch.object(lossless, "_PASSES", 0),
        patch.object(
            tensor_refinement, "FEW_SITES", tensor_refinement.FEW_SITES * (not keeps_loops)
        ),
    ):
        stack.enter_context(change)
    return stack


def print_tables(found: Iterable[Outcome]) -> None:
    by_method, by_family = defaultdict(list), defaultdict(list)
    for family, method, converged, ratio in found:
        by_method[f"`{method}`"].append(ratio)
        by_method[f"`{method}`, {'converged' if converged else 'cut short'}"].append(ratio)
        by_family[family].append(ratio)
    for heading, groups in (("method", by_method), ("family, by all three", by_family)):
        print(HEADING.format(heading))
        print(*(line(name, groups[name]) for name in sorted(groups)), "", sep="\n")


def _held_out(index: int) -> list[Outcome]:
    return list(outcomes(HELD_OUT, [index]))


def main() -> None:
    with ProcessPoolExecutor() as pool:
        print_tables(chain.from_iterable(pool.map(_held_out, range(CIRCUITS))))
