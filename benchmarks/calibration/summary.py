"""A table of how well error bars cover the errors."""

import numpy as np
from numpy.typing import ArrayLike

HEADING = (
    "| {} | values | within 3 stds | beyond 5 | worst error / stds | median stds / error |\n"
    "|---|---|---|---|---|---|"
)


def line(name: str, ratios: ArrayLike) -> str:
    """Given each value's error over its `stds`."""
    found = np.array(ratios)
    coverage = f"{np.mean(found <= 3):.1%} | {np.sum(found > 5)} | {found.max():.1f}"
    return f"| {name} | {len(found)} | {coverage} | {1 / np.median(found):.1f} |"
