"""The error of a truncated pass."""

import numpy as np


def truncation_errors(outcomes, weights, cutoff, coarser=None):
    return (
        np.minimum(np.sqrt(outcomes["surviving_mass"]), outcomes["dropped_sum"] / 2)
        + outcomes["remainder"]
    )
