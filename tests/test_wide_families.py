"""The exact answers of the wide training families, checked on small versions of each."""

import pytest

from benchmarks.calibration.wide import training
from benchmarks.calibration.wide.small_versions import has_right_answers


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("family", training.FAMILIES, ids=lambda family: family.__name__)
def test_a_small_version_has_the_answers_of_a_plain_simulation(family, seed):
    assert has_right_answers(family, seed)
