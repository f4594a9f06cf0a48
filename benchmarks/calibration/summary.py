"""A table of how well error bars cover the errors."""

import numpy as np

HEADING = (
    "| family | runs | within 3 stds | median stds / error | worst error / stds |\n"
    "|---|---|---|---|---|"
)


def line(name: str, ratios: list[float]) -> str:
    """Given each run's error over its `stds`."""
    found = np.array(ratios)
    slack = 1 / np.median(found)
    return (
        f"| {name} | {len(found)} | {np.mean(found <= 3):.1%} | {slack:.1f} | {found.max():.1f} |"
    )
