"""The error of a truncated pass."""

import numpy as np


def truncation_errors(
    outcomes: np.ndarray, weights: np.ndarray, cutoff: float, coarser: np.ndarray | None
) -> np.ndarray:
    return (
        np.minimum(np.sqrt(outcomes["surviving_mass"]), outcomes["dropped_sum"] / 2)
        + outcomes["remainder"]
    )
