"""What the trajectory driver asks of an engine that holds a pure state."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc._native import ffi, pointer
from qiskit_nmc.program import Matrix, PauliString, Waveform
from qiskit_nmc.runtime.control import Control

Steps = NDArray[np.int32]
"""Numbers of gates in a `GateTable`, in the order in which they act."""

NO_STEPS: Steps = np.zeros(0, np.int32)
FIRST_STEP: Steps = np.zeros(1, np.int32)

Bits = NDArray[np.uint8]
"""By [bit, shot], each 0 or 1."""


class PauliSum(NamedTuple):
    """Σ weights[i] · strings[i]. The strings are distinct, and may include the identity."""

    strings: tuple[PauliString, ...]
    weights: NDArray[np.complex128]


class Jump(NamedTuple):
    """A jump operator L on the program's qubits. Its rate is ⟨L†L⟩, times any waveform."""

    operator: PauliSum
    waveform: Waveform | None
    ceiling: float  # at least the largest eigenvalue of L†L


class Flow(NamedTuple):
    """An evolution as quantum jumps, between which dψ/dt = -i Σ f(t) A ψ.

    The sum is over `parts`: each is an operator A with its waveform f, or None for 1. Their
    anti-Hermitian part is -i/2 Σ L†L, less any multiple of the identity.
    """

    parts: tuple[tuple[PauliSum, Waveform | None], ...]
    jumps: tuple[Jump, ...]


class Reading(NamedTuple):
    """Of one trajectory. Both distances are trace distances from its true state."""

    values: Matrix  # of the `Sums`, without their offsets
    distance_bound: float = 0.0  # rigorous
    likely_distance: float = 0.0


class Sample(NamedTuple):
    """Independent outcomes of measuring some qubits in Z."""

    bits: Bits
    distance: float = 0.0  # at least the state's trace distance from the true one
    fidelity: float = 1.0  # with the true state, as estimated from the weights dropped


class State(Protocol):
    """A pure state, which starts as |0…0⟩ and knows its `GateTable` and its `Sums`.

    Operators need not be unitary, and every result is that of the normalised state. Different
    states may be used from different threads.
    """

    def copy(self) -> "State": ...

    def run(self, steps: Steps, control: Control) -> None:
        """Apply these gates. They may be fused, and reordered where they commute."""

    def density(self, qubits: tuple[int, ...], control: Control) -> np.ndarray:
        """The reduced density matrix of at most five qubits, the first as the lowest bit."""

    def apply(self, qubits: tuple[int, ...], matrix: np.ndarray, control: Control) -> None:
        """Apply one operator on at most five qubits, such as that of a measurement's outcome."""

    def evolve(self, flow: Flow, start: float, end: float, control: Control) -> None:
        """From one time to another, with no jump. If the flow has neither waveforms nor jumps,
        `end` may come before `start`."""

    def jump(self, operator: PauliSum, threshold: float, control: Control) -> bool:
        """Apply L if ⟨L†L⟩ exceeds the threshold. Returns whether it did."""

    def finish(self, steps: Steps, control: Control) -> Reading:
        """Apply the last gates and read the sums. If there are no such gates, the state is left as
        it was. Otherwise it is not used again, so a qubit may leave it after its last gate."""

    def sample(
        self, steps: Steps, qubits: tuple[int, ...], shots: int, seed: int, control: Control
    ) -> Sample:
        """Apply the last gates and draw outcomes, which the 64-bit seed decides. As for `finish`,
        the state is left as it was if there are no such gates, and is otherwise not used again."""


def new_shots(qubits: NDArray[np.int32], shots: int, seed: int) -> tuple[Bits, Any]:
    """Room for outcomes, and its `nmc_shots`, which is valid while it and `qubits` live."""
    bits = np.empty((len(qubits), shots), np.uint8)
    return bits, ffi.new("nmc_shots *", (pointer(qubits), len(qubits), shots, seed, pointer(bits)))
