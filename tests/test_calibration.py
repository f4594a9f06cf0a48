"""A seeded slice of `python -m benchmarks.calibration`."""

import json
from functools import partial

import numpy as np
import pytest

from benchmarks.calibration import coverage
from benchmarks.calibration.families import WIDE
from benchmarks.calibration.fit import MODELS, Fit
from benchmarks.calibration.records import Record, starting_constants
from qiskit_nmc.engines.base.error_model import ErrorModel, ErrorTerm
from qiskit_nmc.planner import race

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("method", coverage.METHODS)
def test_the_bars_keep_their_promise_on_wide_circuits(method, monkeypatch):
    # A budget of counted work, in place of max_seconds, is the same on every machine.
    monkeypatch.setattr(race, "Race", partial(race.Race, limit=0.2))
    found = [each for family in WIDE for each in coverage.outcomes(family, 0, [method], None)]
    ratios = np.array([each.ratio for each in found if each.counts])
    assert len(ratios) >= 20
    assert ratios.max() <= 3


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_the_stored_constants_are_those_of_todays_terms(model):
    stored, wanted = json.loads(model.file.read_text())[model.name], starting_constants(model)
    assert {name: own.keys() for name, own in stored.items()} == {
        name: own.keys() for name, own in wanted.items()
    }
    assert all(stored[name]["factor"] > 0.99 * term.least for name, term in model.terms.items())


def test_the_fit_finds_a_known_law():
    random = np.random.default_rng(0)
    sizes = 10 ** random.uniform(-4, 0, 2000)
    errors = 0.2 * sizes**1.5 * np.abs(random.normal(size=2000))
    found = [
        Record("law", lambda size=size: {"size": size}, 0, error, 1)
        for size, error in zip(sizes, errors, strict=True)
    ]
    fit = Fit(ErrorModel("law", {"only": ErrorTerm((), {"size": (0.5, 3)})}), found)
    constants = fit.constants(fit.solve(fit.table, 15 ** (1 / 6)))["only"]  # E|z|^6 = 15
    assert constants == pytest.approx({"factor": 0.2, "size": 1.5}, rel=0.15)
