"""Calls a user's function of time, and names the time of any bad value."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qiskit_nmc.program import Matrix

_AT_A_TIME = 2**12

Check = Callable[[], None]
"""Is called now and then, and raises to stop the work."""


def no_check() -> None:
    pass


class Reader:
    """Calls a function of time, on whole arrays if it takes them, and checks its values."""

    def __init__(self, function: Callable[[Any], Any], name: str, check: Check = no_check) -> None:
        self._function, self.name, self.check = function, name, check
        self._takes_arrays = True
        self.calls = 0  # for one time each

    def __call__(self, times: Matrix) -> np.ndarray:
        """The values at a flat array of times. They are finite, and may be complex."""
        self.check()
        with np.errstate(all="ignore"):
            values = self._at_once(times) if self._takes_arrays else None
            if values is None:
                self._takes_arrays, values = False, self._one_by_one(times)
        self.refuse(times, values, ~np.isfinite(values), "not finite")
        return values * np.float64(1) if values.dtype.kind == "c" else values.astype(float)

    def _at_once(self, times: Matrix) -> np.ndarray | None:
        try:
            values = np.asarray(self._function(times.copy()))
        except Exception:
            return None
        if values.shape != times.shape or values.dtype.kind not in "biufc":
            return None
        some = slice(len(times) // 7, None, len(times) // 3 + 1)
        agree = np.allclose(values[some], self._one_by_one(times[some]), rtol=1e-12, atol=0)
        return values if agree else None

    def _one_by_one(self, times: Matrix) -> np.ndarray:
        values, function = list[complex](), self._function
        self.calls += len(times)
        for time in times.tolist():
            if len(values) % _AT_A_TIME == 0:
                self.check()
            try:
                value = function(time)
            except Exception as error:
                raise ValueError(f"{self.name} raises {error!r} at time {time:.9g}") from error
            if not isinstance(value, float | int | complex):
                try:
                    value = complex(np.asarray(value).item() + 0)
                except (TypeError, ValueError):
                    message = f"{self.name} is {value!r} at time {time:.9g}, which is no number"
                    raise ValueError(message) from None
            values.append(value)
        return np.array(values)

    def refuse(self, times: Matrix, values: np.ndarray, bad: np.ndarray, fault: str) -> None:
        if bad.any():
            first = np.flatnonzero(bad)[times[bad].argmin()]
            raise ValueError(
                f"{self.name} is {values[first]:.6g} at time {times[first]:.9g}, which is {fault}"
            )
