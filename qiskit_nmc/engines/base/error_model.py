"""A calibrated error bar: a sum of terms, each a product of powers of a pass's features.

An engine names its terms and computes the features. The constants are in the file
`error_constants.json` of its folder, which only `python -m benchmarks.calibration fit` writes.
"""

import json
from collections.abc import Mapping
from functools import cache, reduce
from operator import mul
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.program import Matrix

Features = Mapping[str, Matrix | float]
"""By name. None is negative. Errors count in units of the observable's range."""

Range = tuple[float, float]
AMOUNT: Range = (0.5, 3.0)
"""The powers allowed for a measure of what was lost. The term vanishes with it."""
SWITCH: Range = (0.0, 5.0)
"""For a feature that is 2 in some runs and 1 in the others."""
SCALE: Range = (0.0, 2.0)


class ErrorTerm(NamedTuple):
    """A fitted factor, times the features `plain`, times fitted powers of those `powered`."""

    plain: tuple[str, ...]
    powered: Mapping[str, Range] = {}
    least: float = 0.0  # of the factor, where theory gives one


MIRROR = 0.34
"""For a loss that can count in full, as all lost weight does in a mirror circuit. Three bars must
cover that."""

CAUTION = 2.0
"""Widens a fitted bar until there is evidence from outside the truncation."""


def cautious(fitted: Matrix, change: Matrix) -> Matrix:
    """The bar of a run on its own, whose value has just moved by `change`."""
    return np.maximum(CAUTION * fitted, change)


class ErrorModel(NamedTuple):
    name: str  # its first word names the engine
    terms: Mapping[str, ErrorTerm]

    @property
    def file(self) -> Path:
        """Holds the constants of all the engine's models."""
        return _file(self.name)

    def parts(self, features: Features) -> dict[str, Matrix]:
        """The size of each term."""
        found: dict[str, Any] = {}
        for name, constants in _constants(self.name)[self.name].items():
            term = self.terms[name]
            factors = [features[feature] for feature in term.plain]
            factors += [features[feature] ** constants[feature] for feature in term.powered]
            found[name] = reduce(mul, factors, constants["factor"])
        return found


def _file(name: str) -> Path:
    return Path(__file__).parents[1] / name.split()[0] / "error_constants.json"


@cache
def _constants(name: str) -> dict[str, dict[str, dict[str, float]]]:
    return json.loads(_file(name).read_text(encoding="utf-8"))
