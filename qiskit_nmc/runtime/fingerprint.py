"""A short summary of data, in which floats may differ by rounding.

Checkpoints store these, so a change to what is computed here needs a new version of their format.
"""

import hashlib
import json
import math
from array import array
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_BLOCK = 256
_TOLERANCE = 1e-12

# Pseudo-random and in ±[1, 2): a change to one number moves both sums by at least as much, and
# changes to several cancel in both only by a vanishing chance.
_UNIFORM = np.frombuffer(hashlib.shake_256(b"weights").digest(8 * _BLOCK), "<i4") / 2**31
_WEIGHTS = (_UNIFORM + np.sign(_UNIFORM)).reshape(2, _BLOCK)


class Fingerprint:
    """A hash of the discrete data, and two weighted sums of each block of floats.

    Hashing rounded floats would not do, as two that are a bit apart may round differently.
    Add everything before reading `summary`.
    """

    def __init__(self) -> None:
        self._words: list[Any] = []
        self._numbers = array("d")

    def exact(self, *words: Any) -> None:
        """Add strings, integers, None, or lists of them."""
        self._words.append(words)

    def angle(self, value: float) -> None:
        """Add a number whose multiples of 2π do not matter."""
        if math.isfinite(value):
            self._numbers.extend((math.cos(value), math.sin(value)))
        else:
            self.absolute(value)

    def absolute(self, values: ArrayLike) -> None:
        """Add numbers of a natural scale 1, such as probabilities, in which 1e-17 is as 0."""
        self._numbers.frombytes(np.arcsinh(self._finite_parts(values)).tobytes())

    def relative(self, values: ArrayLike) -> None:
        """Add numbers in any unit, such as times, each compared with its own size."""
        parts = self._finite_parts(values)
        self.exact(hashlib.sha256(np.sign(parts).astype(np.int8).tobytes()).hexdigest())
        self._numbers.frombytes(np.log(np.abs(parts[parts != 0])).tobytes())

    def scaled(self, values: ArrayLike) -> None:
        """Add numbers in one unit, such as an operator's weights, compared with the largest."""
        parts = self._finite_parts(values)
        self.relative(largest := np.abs(parts).max(initial=0))
        self._numbers.frombytes((parts / (largest or 1)).tobytes())

    def include(self, other: "Fingerprint") -> None:
        """Add a finished fingerprint, at a cost that hardly grows with its content."""
        self.exact(other.summary["sha256"])
        few = len(other._numbers) <= _BLOCK
        self._numbers.extend(other._numbers if few else other.summary["sums"])

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Plain data, for `matches`."""
        text = json.dumps([self._words, len(self._numbers)], default=int)
        blocks = np.pad(self._numbers, (0, -len(self._numbers) % _BLOCK)).reshape(-1, _BLOCK)
        sums = [math.fsum(row) for block in blocks for row in (block * _WEIGHTS).tolist()]
        return {"sha256": hashlib.sha256(text.encode()).hexdigest(), "sums": sums}

    def matches(self, summary: dict[str, Any]) -> bool:
        own = self.summary
        return own["sha256"] == summary["sha256"] and np.allclose(
            own["sums"], summary["sums"], rtol=1e-15, atol=_TOLERANCE
        )

    def _finite_parts(self, values: ArrayLike) -> np.ndarray:
        """The real and imaginary parts. One that is not finite is recorded, and counts as 0."""
        parts = np.array(values, dtype=complex).ravel().view(float)
        odd = np.flatnonzero(~np.isfinite(parts))
        self.exact(np.shape(values), odd.tolist(), parts[odd].tolist())
        parts[odd] = 0
        return parts
