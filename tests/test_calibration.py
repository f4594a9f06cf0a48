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

# Without a deadline, a stage of trajectories and the first pass of a network may take minutes.
SLOW = {"lossy_walk"}
SLOW_AS_NETWORKS = {"kitaev_honeycomb", "dual_unitary", "fermion_stripes", "bilayer_floquet"}


@pytest.mark.parametrize("method", coverage.METHODS)
def test_the_bars_keep_their_promise_on_wide_circuits(method, monkeypatch):
    # A budget of counted work, in place of max_seconds, is the same on every machine.
    monkeypatch.setattr(race, "Race", partial(race.Race, limit=0.2))
    left_out = SLOW | SLOW_AS_NETWORKS if method == "tensor" else SLOW
    families = [family for family in WIDE if family.__name__ not in left_out]
    found = [each for family in families for each in coverage.outcomes(family, 0, [method], None)]
    assert {each.source for each in found if each.kind == "refused"} <= {"Unsupported"}
    ratios = np.array([each.ratio for each in found if each.counts])
    pubs = len({each.family for each in found if each.counts})
    assert pubs >= 6 and ratios.max() <= 3
    # Half of the bars are to be within 6 times the error. The values of one pub go together, so
    # this allows two standard errors of a share of the pubs.
    assert np.mean(ratios >= 1 / 6) >= 0.5 - pubs**-0.5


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
