"""A seeded slice of `python -m benchmarks.calibration`."""

import json

import numpy as np
import pytest

from benchmarks.calibration import coverage
from benchmarks.calibration.families import HELD_OUT, TRAINING
from benchmarks.calibration.fit import MODELS, Fit
from benchmarks.calibration.records import Record, starting_constants
from qiskit_nmc.engines.base.error_model import ErrorModel, ErrorTerm

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_bars_cover_families_that_they_were_not_fitted_on():
    assert not {each.__name__ for each in HELD_OUT} & {each.__name__ for each in TRAINING}
    found = list(coverage.outcomes(HELD_OUT, [0, 1], scale=0.3))
    for method in coverage.METHODS:
        ratios = np.array([each.ratio for each in found if each.method == method])
        assert len(ratios) > 40
        # At a true rate of 1%, more than three misses in 100 have a chance of 2%.
        assert np.sum(ratios > 3) <= 3
        assert ratios.max() < 5
        assert np.median(ratios) > 1 / 25  # a bar that is always huge would cover them too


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
