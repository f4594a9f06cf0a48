"""Which bond to try next, and what the bonds so far say of the cost and the error to come."""

import math
from collections.abc import Sequence

from qiskit_nmc.engines.mps.passes import Pass, state_bytes

FIRST_BOND = 4
"""Smaller bonds are hardly quicker."""

LEAST_RISE = 1.4
"""A smaller rise would change the values too little to measure their error."""

_CUBIC_FROM = 24
"""Below about this bond the cost grows as its square, since larger matrices run faster."""

_FLOOR_SHARE = 1e-4
"""Of the last pass's mean loss in a truncation. So the next can lose a thousand times less."""

_HIGHEST_FLOOR = 1e-8
"""A new direction starts light, and must not be dropped each time before it can grow."""


def _effort(bond: float) -> float:
    return bond**3 + _CUBIC_FROM * bond**2 + 40 * _CUBIC_FROM


def seconds_at(bond: float, passes: Sequence[Pass]) -> float:
    """For a whole trajectory. Where the last bonds cost less than they might, so will this one."""
    last = passes[-1]
    power = 1.0
    if len(passes) > 1 and passes[-2].progress == 1 == last.progress:
        growth = math.log(max(last.seconds / passes[-2].seconds, 1))
        power = min(max(growth / math.log(_effort(last.bond) / _effort(passes[-2].bond)), 0.7), 1)
    return last.seconds / max(last.progress, 1e-3) * (_effort(bond) / _effort(last.bond)) ** power


def largest_bond(passes: Sequence[Pass], seconds: float, size: int, max_memory: int) -> int:
    """That fits a trajectory's time and the memory. It is at least the last one."""
    low, high = passes[-1].bond, 2**15
    while high - low > 1:
        bond = (low + high) // 2
        fits = seconds_at(bond, passes) <= seconds and state_bytes(size, bond) <= max_memory
        low, high = (bond, high) if fits else (low, bond)
    return low


def floor_after(passes: Sequence[Pass], precision: float) -> float:
    """It is never so low as to cost time for no gain at this precision."""
    least = 1e-10 * precision**2
    share = _FLOOR_SHARE * passes[-1].loss / max(passes[-1].splits, 1) if passes else 0.0
    floor = min(max(share, least), _HIGHEST_FLOOR)
    return 10.0 ** math.floor(math.log10(floor) + 0.5) if precision else 0.0


def decay_of(passes: Sequence[Pass]) -> float:
    """The power of the bond by which the error falls, or 0 if that is not known yet."""
    if len(passes) < 2 or passes[-1].progress < 1:
        return 0.0
    old, new = passes[-2:]
    fall = math.log(max(old.loss / old.progress, 1e-300) / max(new.loss, 1e-300)) / 2
    return max(fall, 0.0) / math.log(new.bond / old.bond)


def may_get_through(passes: Sequence[Pass], bond: int) -> bool:
    """Whether this bond may reach the end of a circuit that the last ones gave up.

    Entanglement that grows steadily lets each doubling of the bond get a fixed stretch further. We
    allow twice the latest stretch, as the growth may slow down.
    """
    if len(passes) < 2:
        return True
    old, new = passes[-2:]
    stretch = (new.progress - old.progress) / math.log(new.bond / old.bond)
    return new.progress + 2 * stretch * math.log(bond / new.bond) >= 1
