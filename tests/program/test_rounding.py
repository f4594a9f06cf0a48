import math

import numpy as np
import pytest

from qiskit_nmc.program.rounding import rounded_up


@pytest.mark.parametrize(
    ("error", "text"),
    [
        (0.0103, "0.011"),
        (np.float64(0.0991), "0.1"),
        (0.01, "0.01"),
        (1.201e-7, "1.3e-07"),
        (0.0, "0"),
        (math.inf, "inf"),
    ],
)
def test_an_error_never_reads_as_less_than_it_is(error, text):
    assert rounded_up(error) == text
