"""What a truncated backward pass dropped, as plain data that a forward state can read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc.program import Matrix
from qiskit_nmc.program.operations import Operation


class DroppedStrings(NamedTuple):
    """A weighted sample. On average, the true value is `value` + Σ weights[i] · ⟨string i⟩, with
    string i in the state that the first `times[i]` of the `operations` leave."""

    value: float
    operations: tuple[Operation, ...]  # the light cone, in the order that the pass gave it
    letters: NDArray[np.uint8]  # [string, qubit]
    weights: Matrix
    times: NDArray[np.intp]  # ascending
    chances: Matrix  # that each string had to be in the sample
