"""Fits the constants of the error bars on the training families.

The fit minimises the mean of log(bar) + (error / (tolerance · bar))^6 / 6. The first part wants
tight bars, and the second forbids outliers. The tolerance is the largest at which the bars still
hold for families that were left out of the fit.
"""

import json
import math
from collections.abc import Collection
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from benchmarks.calibration import gradient_records, pauli_records, tensor_records
from benchmarks.calibration.families import WIDE
from benchmarks.calibration.records import CIRCUITS, Record, Recorder, records, starting_constants
from benchmarks.calibration.summary import HEADING, line
from qiskit_nmc.engines.base.error_model import CAUTION, ErrorModel

RECORDERS = pauli_records.RECORDER, gradient_records.RECORDER, tensor_records.RECORDER
MODELS = [model for recorder in RECORDERS for model in recorder.models]
_POWER = 6
_STEEPEST = 2.0
"""Past this log(ratio) the penalty grows only linearly, which keeps its gradient finite."""
_RIDGE = 2e-3
"""Draws each parameter towards its start, so that a term on which the data say little stays."""
_FACTORS = 1e-3, 20.0
_FOLDS = 5
_TOLERANCES = 2.6 * 0.95 ** np.arange(40)
_MOST_BEYOND = {3: 0.01, 3 * CAUTION: 0.001}
"""The largest share of the left-out errors that may lie beyond so many fitted bars."""
_WORST = 4.5 * CAUTION
"""In fitted bars. No error of the training runs may lie beyond it."""


class Table(NamedTuple):
    """The logarithm of a record's term is `offsets + slopes @ parameters`."""

    offsets: np.ndarray  # [record, term]
    slopes: np.ndarray  # [record, term, parameter]
    errors: np.ndarray
    most: np.ndarray

    def rows(self, chosen: np.ndarray) -> "Table":
        return Table(*(column[chosen] for column in self))

    def without(self, term: int) -> "Table":
        return self._replace(offsets=self.offsets - 1e3 * (np.arange(len(self.offsets.T)) == term))

    def ratios(self, parameters: np.ndarray) -> np.ndarray:
        bars = np.exp(logsumexp(self.offsets + self.slopes @ parameters, axis=1))
        return self.errors / np.clip(bars, 1e-100, self.most)


class Fit:
    """Its parameters are the logarithms of the factors, and the powers."""

    def __init__(self, model: ErrorModel, found: list[Record]) -> None:
        start = starting_constants(model)
        self.names = [(term, name) for term, own in start.items() for name in own]
        is_power = np.array([name != "factor" for _, name in self.names])
        self._start = np.array([start[term][name] for term, name in self.names]) * is_power
        self._bounds = [
            model.terms[term].powered.get(name)
            or (math.log(max(model.terms[term].least, _FACTORS[0])), math.log(_FACTORS[1]))
            for term, name in self.names
        ]
        rows = [(record.features(), record.cell) for record in found]
        logs = {
            name: np.log([_entry(features[name], cell) + 1e-100 for features, cell in rows])
            for name in rows[0][0]
        }
        offsets = np.zeros((len(found), len(start)))
        slopes = np.zeros((*offsets.shape, len(self.names)))
        for column, (term, name) in enumerate(self.names):
            place = list(start).index(term)
            slopes[:, place, column] = logs.get(name, 1.0)
            offsets[:, place] = sum(logs[feature] for feature in model.terms[term].plain)
        self.table = Table(offsets, slopes, *np.transpose([record[-2:] for record in found]))

    def solve(self, table: Table, tolerance: float, guess: np.ndarray | None = None) -> np.ndarray:
        targets, slopes = (
            np.log(table.errors / tolerance),
            table.slopes.reshape(-1, len(self.names)),
        )

        def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            terms = table.offsets + (slopes @ parameters).reshape(table.offsets.shape)
            bars = logsumexp(terms, axis=1)
            excess = targets - bars
            force = np.exp(_POWER * np.minimum(excess, _STEEPEST))
            value = bars + force * (1 / _POWER + np.maximum(excess - _STEEPEST, 0))
            shares = np.exp(terms - bars[:, None]) * (1 - force[:, None]) / len(bars)
            pull = _RIDGE * (parameters - self._start)
            return value.mean() + pull @ pull / _RIDGE, shares.ravel() @ slopes + 2 * pull

        start = self._start if guess is None else guess
        return minimize(loss, start, jac=True, bounds=self._bounds, options={"maxcor": 30}).x

    def constants(self, parameters: np.ndarray) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for (term, name), value in zip(self.names, parameters, strict=True):
            found.setdefault(term, {})[name] = float(
                f"{math.exp(value) if name == 'factor' else value:.3g}"
            )
        return found


def _entry(feature: np.ndarray | float, cell: int) -> float:
    return float(np.ravel(feature)[min(cell, np.size(feature) - 1)])


def calibrate(fit: Fit, folds: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The tolerance, the parameters, and each error over the bar of a fit without its family."""
    parameters, left_out = None, np.empty(len(folds))
    for tolerance in _TOLERANCES:
        parameters = fit.solve(fit.table, tolerance, parameters)
        if fit.table.ratios(parameters).max() > _WORST:
            continue
        for fold in range(_FOLDS):
            own = fit.solve(fit.table.rows(folds != fold), tolerance, parameters)
            left_out[folds == fold] = fit.table.rows(folds == fold).ratios(own)
        if all(np.mean(left_out > bars) <= share for bars, share in _MOST_BEYOND.items()):
            return tolerance, parameters, left_out
    raise ArithmeticError("no tolerance covers the families that are left out: a term is missing")


def _records_of(name: str, circuit: tuple[int, int]) -> list[tuple[int, Record]]:
    (recorder,) = (each for each in RECORDERS if each.name == name)  # a family cannot be pickled
    number, index = circuit
    return [(number, record) for record in records(recorder, recorder.families[number], index)]


def training_records(recorder: Recorder) -> list[tuple[int, Record]]:
    """Each with the number of its family."""
    wide = [*range(recorder.wide_circuits)] * recorder.wide_weight
    circuits = [
        (number, index)
        for number, family in enumerate(recorder.families)
        for index in (wide if family in WIDE else range(CIRCUITS))
    ]
    with ProcessPoolExecutor() as pool:
        return list(chain.from_iterable(pool.map(partial(_records_of, recorder.name), circuits)))


def refit(model: ErrorModel, found: list[tuple[int, Record]]) -> dict[str, dict[str, float]]:
    """The model's constants. It prints how they cover, and how a fit without each term would."""
    numbers, own = zip(*(pair for pair in found if pair[1].model == model.name), strict=True)
    fit = Fit(model, list(own))
    tolerance, parameters, left_out = calibrate(fit, np.array(numbers) % _FOLDS)
    print(line(f"{model.name}, as fitted", fit.table.ratios(parameters)))
    print(line(f"{model.name}, families left out", left_out), flush=True)
    for place, term in enumerate(model.terms):
        table = fit.table.without(place)
        ratios = table.ratios(fit.solve(table, tolerance, parameters))
        print(line(f"{model.name}, without {term}", ratios), flush=True)
    return fit.constants(parameters)


def main(names: Collection[str] = ()) -> None:
    """Refits the models of these names, or all."""
    if unknown := set(names) - {model.name for model in MODELS}:
        raise SystemExit(f"{sorted(unknown)} is not among {[model.name for model in MODELS]}")
    print(HEADING.format("fitted bar"))
    for recorder in RECORDERS:
        models = [model for model in recorder.models if not names or model.name in names]
        found = training_records(recorder) if models else []
        for model in models:
            constants = json.loads(model.file.read_text()) | {model.name: refit(model, found)}
            model.file.write_text(json.dumps(constants, indent=2) + "\n")
