"""Gates and noise in terms of Pauli strings, and linear algebra on their bits."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import stim
from qiskit.quantum_info import Chi, pauli_basis
from qiskit_aer.noise import QuantumError

from benchmarks.calibration.wide.experiment import Experiment, Step, String

CLIFFORDS = "h", "s", "x", "y", "z", "cx", "cy", "cz", "swap"
"""Those that Qiskit and Stim name alike."""

_GENERATORS = {
    "p": {"Z": 1.0},
    "cp": {"ZI": 0.5, "IZ": 0.5, "ZZ": -0.5},
    "crx": {"IX": 0.5, "ZX": -0.5},
    "xx_plus_yy": {"XX": 0.5, "YY": 0.5},  # with no phase
    "xx_minus_yy": {"XX": 0.5, "YY": -0.5},
}


def rotations(step: Step) -> list[tuple[String, float]]:
    """The commuting factors exp(-i angle P / 2) of a gate."""
    gate, qubits = step
    if gate.name == "PauliEvolution":
        return [
            ((letters, tuple(qubits[place] for place in places)), 2 * gate.time * weight.real)
            for letters, places, weight in gate.operator.to_sparse_list()
        ]
    shares = _GENERATORS.get(gate.name) or {gate.name[1:].upper(): 1.0}
    return [((letters, qubits), share * gate.params[0]) for letters, share in shares.items()]


def fault_chances(e: Experiment) -> dict[int, dict[str, float]]:
    """The chance of each Pauli string in each of the experiment's errors, by the error's `id`."""

    def chances(error: QuantumError) -> dict[str, float]:
        found = Chi(error).data.diagonal().real / 2**error.num_qubits
        labels = pauli_basis(error.num_qubits).to_labels()
        return {label[::-1]: p for label, p in zip(labels, found, strict=True) if p > 1e-14}

    return {id(error): chances(error) for error in e.errors.values()}


@cache
def pauli(string: String, size: int) -> stim.PauliString:
    found = stim.PauliString(size)
    for letter, qubit in zip(*string, strict=True):
        found[int(qubit)] = letter
    return found


def masks(string: stim.PauliString) -> tuple[int, int]:
    """Its qubits with X or Y, and those with Z or Y."""
    x, z = (
        int.from_bytes(np.asarray(b).tobytes(), "little") for b in string.to_numpy(bit_packed=True)
    )
    return x, z


def bits(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


class Span:
    """Of bit vectors. A combination is a mask over the vectors in the order of `add`."""

    def __init__(self) -> None:
        self.vectors: list[int] = []
        self._by_top_bit: dict[int, tuple[int, int]] = {}

    def _reduced(self, vector: int) -> tuple[int, int]:
        combination = 0
        while row := self._by_top_bit.get(vector.bit_length()):
            vector, combination = vector ^ row[0], combination ^ row[1]
        return vector, combination

    def find(self, vector: int) -> int | None:
        rest, combination = self._reduced(vector)
        return None if rest else combination

    def add(self, vector: int) -> None:
        rest, combination = self._reduced(vector)
        if rest:
            self._by_top_bit[rest.bit_length()] = rest, combination | 1 << len(self.vectors)
        self.vectors.append(vector)
