"""The `Run` of a method that cannot pause: it samples until the precision or the deadline."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from qiskit_nmc.engines.base.protocol import Forecast
from qiskit_nmc.program.problem import Estimate, Indices
from qiskit_nmc.runtime.control import Control


@dataclass
class OneStepRun:
    solve: Callable[[Control], Estimate]
    parts: Callable[[], Indices]
    seconds: float  # nominal
    error: float  # expected after those seconds
    per_observable: bool = False
    _estimate: Estimate | None = None

    def forecast(self, budget: float) -> Forecast | None:
        if self._estimate:
            return None
        error = self.error
        if self.seconds > budget:
            # A sample's error falls as the square root of its size. An exact run is all or nothing.
            error = error * math.sqrt(self.seconds / max(budget, 1e-9)) if error else math.inf
        return Forecast(min(self.seconds, budget), self.seconds, error)

    def advance(self, control: Control, allowance: float) -> float:
        self._estimate = self.solve(control)
        return self.seconds

    def estimate(self) -> Estimate | None:
        return self._estimate
