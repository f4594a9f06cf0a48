import numpy as np
import pytest

from qiskit_nmc.claims.agreement import SIGNIFICANCE, Values, compare


def judge(gaps, ours, theirs, kind="statistical", precision=0.01, reach=1.0):
    gaps = np.atleast_1d(np.array(gaps, dtype=float))
    ones = np.ones(len(gaps))
    values = Values(
        0 * ones, ours * ones, gaps, None if theirs is None else theirs * ones, reach * ones
    )
    return compare(values, precision, kind)


@pytest.mark.parametrize(
    ("gaps", "ours", "theirs", "verdict"),
    [
        (0, 0, 0, "consistent"),
        (1e-10, 0, 0, "consistent"),
        (1e-7, 0, 0, "inconsistent"),
        (0.029, 0.006, 0.008, "consistent"),  # 2.9 of both errors, and over 3 of each
        (0.031, 0.006, 0.008, "inconsistent"),
        ([0.035] + [0] * 99, 0, 0.01, "consistent"),  # one of a hundred may be that far
        ([0.05] + [0] * 99, 0, 0.01, "inconsistent"),
        ([0.02] * 30, 0, 0.01, "inconsistent"),  # but not all of them this far
        ([0.02] * 30, 0.01, 0.001, "consistent"),  # unless one error of ours explains it
        (0.1, 0, 0.5, "undecided"),
        (0.01, 0.1, 0.01, "undecided"),  # our failure confirms nothing
        (0.9, 0.1, 0.01, "inconsistent"),
        (0.01, 0.03, 0.05, "consistent"),  # short of the precision, yet as good as the claim
        ([0, 0, 0], 0, np.array([0.01, 0.01, 5]), "consistent"),
        ([0, 0, 0], np.array([0, 0, 0.5]), 0.01, "undecided"),
        (0.003, 0, None, "consistent"),
        (0.02, 0, None, "inconsistent"),
        (1e308, 0, 1e-300, "inconsistent"),
    ],
)
def test_verdicts(gaps, ours, theirs, verdict):
    assert judge(gaps, ours, theirs).verdict == verdict


def test_a_truncation_error_adds_linearly():
    assert judge(0.04, 0.006, 0.008, "truncation").verdict == "consistent"
    assert judge(0.043, 0.006, 0.008, "truncation").verdict == "inconsistent"


def test_width_is_relative_to_the_observable():
    assert judge(0.5, 0, 1, reach=127).verdict == "consistent"
    assert judge(0.001, 0, 0.005, reach=0.01).verdict == "undecided"


def test_each_value_has_its_own_verdict_and_deviation():
    found = judge([0.01, -0.1, 0], 0, np.array([0.01, 0.01, 1]))
    assert found.verdicts.tolist() == ["consistent", "inconsistent", "undecided"]
    assert found.deviations == pytest.approx([1, -10, 0], abs=1e-6)


@pytest.mark.parametrize(("count", "ours"), [(1, 0.005), (40, 0), (40, 0.01)])
def test_true_claims_are_rarely_refuted(count, ours):
    rng, trials = np.random.default_rng(0), 3000
    # One draw of our error serves all the values, as one set of trajectories does.
    gaps = rng.normal(0, 0.01, (trials, count)) + rng.normal(0, ours, (trials, 1))
    refuted = sum(judge(row, ours, 0.01).verdict == "inconsistent" for row in gaps)
    assert refuted < SIGNIFICANCE * trials + 4 * np.sqrt(SIGNIFICANCE * trials)
