"""The passes of the truncating engines on a training circuit, kept on disk for the fit.

The engines run with the fit's starting constants, so the records do not depend on an earlier fit.
"""

import pickle
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.calibration.cases import Family, Random, pubs
from benchmarks.calibration.families import TRAINING, draw
from qiskit_nmc.engines.base import error_model
from qiskit_nmc.engines.base.error_model import SCALE, SWITCH, ErrorModel, Features
from qiskit_nmc.program.problem import Problem

MEMORY = 2**31
CIRCUITS = 10
"""Of each family."""

_FOLDER = Path(__file__).parents[1] / "build" / "calibration"


class Record(NamedTuple):
    """One value after one pass. The last two are in units of the observable's range."""

    model: str
    features: Callable[[], Features]
    cell: int
    error: float
    most: float  # of the error bar, by a rigorous bound


class Recorder(NamedTuple):
    """`passes` runs one engine on a problem, given the answers and how far off they may be."""

    name: str  # of its folder
    models: tuple[ErrorModel, ...]
    passes: Callable[[Problem, np.ndarray, float, Random], Iterable[Record]]
    families: Sequence[Family] = TRAINING
    wide_circuits: int = CIRCUITS  # of each wide family
    wide_weight: int = 1  # how many times each of those counts


def starting_constants(model: ErrorModel) -> dict[str, dict[str, float]]:
    """Each term counts in full, and no switch or scale acts."""
    return {
        name: {"factor": 1.0}
        | {f: float(r not in (SWITCH, SCALE)) for f, r in term.powered.items()}
        for name, term in model.terms.items()
    }


def records(recorder: Recorder, family: Family, index: int) -> list[Record]:
    path = _FOLDER / recorder.name / f"{family.__name__} {index}.pickle"
    if not path.exists():
        found: list[Record] = []
        start = {model.name: starting_constants(model) for model in recorder.models}
        case, random = draw(family, index)
        problems = list(pubs(case))
        with patch.object(error_model, "_constants", lambda _: start), np.errstate(all="ignore"):
            for problem, truth in problems:
                found += recorder.passes(problem, truth, max(case.doubt, 1e-8), random)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(found))
    return pickle.loads(path.read_bytes())
