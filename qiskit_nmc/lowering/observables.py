"""A pub's observables as sums of Pauli strings, with projectors and readout errors."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qiskit_nmc.lowering.gates import channels
from qiskit_nmc.lowering.light_cone import ANY_LETTER, Masks
from qiskit_nmc.lowering.noise.matching import Noise
from qiskit_nmc.lowering.walk.steps import Unrolled
from qiskit_nmc.program import Channel, Matrix, Observables, PauliString
from qiskit_nmc.program.observables import MAX_PROJECTORS, add_product, without_zeros

_SYMBOLS = {
    **{"X": (1, 0.0, 1.0), "+": (1, 0.5, 0.5), "-": (1, 0.5, -0.5)},
    **{"Y": (2, 0.0, 1.0), "r": (2, 0.5, 0.5), "l": (2, 0.5, -0.5)},
    **{"Z": (3, 0.0, 1.0), "0": (3, 0.5, 0.5), "1": (3, 0.5, -0.5)},
}
"""Each symbol of a `SparseObservable` as (letter, weight of the identity, weight of the letter)."""

_LETTER_OF_BYTE = bytes.maketrans(b"XYZ", bytes([1, 2, 3]))

_EXPANDED_PROJECTORS = 4
"""A term with more keeps them as letters, which a state reads at once."""


class Observed:
    """Observables on a circuit's qubits, not yet expanded."""

    def __init__(self, observables: Iterable[Any]) -> None:
        self.sums = [observable.to_sparse_list() for observable in observables]
        self._scales: dict[int, float] = {}
        self.masks: Masks = {}
        self._most_projectors = 0
        sites: list[tuple[int, str]] = []
        for index, terms in enumerate(self.sums):
            for symbols, qubits, weight in terms:
                if not math.isfinite(weight.real):
                    raise ValueError(f"Observable {index} has a NaN or infinite coefficient.")
                if symbols.strip("XYZ"):
                    count = len(symbols) - sum(map(symbols.count, "XYZ"))
                    self._most_projectors = max(self._most_projectors, count)
                sites += zip(qubits, symbols, strict=True)
        for qubit, symbol in dict.fromkeys(sites):
            self.masks[qubit] = self.masks.get(qubit, 0) | 1 << _SYMBOLS[symbol][0]

    def add_readout_errors(self, noise: Noise, unrolled: Unrolled) -> None:
        """A misread letter P is a P + b I, whichever letter it is.

        Expanding would double the strings for each qubit. So a channel gives s (a P + b I), with
        the largest s ≤ 1 for which there is one, and the strings' weights make up for s.
        """
        for qubits in noise.tables.local_readout:
            if len(qubits) > 1 and not self.masks.keys().isdisjoint(qubits):
                raise ValueError(
                    f"readout=True needs one-qubit readout errors, but {qubits} share one."
                )
        for qubit, mask in self.masks.items():
            to_one, to_zero = noise.readout_flips(qubit)
            slope, shift = 1 - to_one - to_zero, to_zero - to_one
            if not shift and (slope == 1 or self._most_projectors <= MAX_PROJECTORS):
                self._scales[qubit] = slope
                continue
            letters = np.array([mask >> letter & 1 for letter in range(4)])
            count = letters.sum()
            # A mixture of a fixed state with: nothing done, or else (slope < 0) a turn by π that
            # flips these letters. No turn flips all three, but the mean of three gives -1/3.
            share = abs(slope) * (3 if slope < 0 and count == 3 else 1)
            diagonal = np.full(4, slope) if slope >= 0 else slope * letters
            if slope < 0 and count == 2:
                diagonal = slope * (2 * letters - 1)
            self._scales[qubit] = scale = max(1.0, share + abs(shift) * math.sqrt(count))
            matrix = np.diag(diagonal / scale)
            matrix[:, 0] = shift / scale * letters
            matrix[0, 0] = 1
            source = unrolled.source("readout")
            unrolled.add(
                (qubit,), [Channel((qubit,), channels.finish(matrix), source)], None, source
            )

    def expand(self, wire_of: Mapping[int, int], known: Mapping[int, Matrix]) -> Observables:
        """`known` has the Pauli expectations of the observed qubits that have no wire."""
        return Observables.from_sums([self._expand(terms, wire_of, known) for terms in self.sums])

    def _expand(
        self, terms: list[Any], wire_of: Mapping[int, int], known: Mapping[int, Matrix]
    ) -> dict[PauliString, float]:
        total: dict[PauliString, float] = {}
        is_plain = not (known or self._scales)
        for symbols, qubits, coefficient in terms:
            weight, factors = coefficient.real, []
            if is_plain and not symbols.strip("XYZ"):
                letters = tuple(symbols.encode().translate(_LETTER_OF_BYTE))
                pauli = PauliString(tuple(map(wire_of.__getitem__, qubits)), letters)
                total[pauli] = total.get(pauli, 0.0) + weight
                continue
            for symbol, qubit in zip(symbols, qubits, strict=True):
                letter, constant, slope = _SYMBOLS[symbol]
                slope *= self._scales.get(qubit, 1.0)
                if qubit in known:
                    weight *= constant + slope * float(known[qubit][letter])
                else:
                    factors.append((wire_of[qubit], letter, constant, slope))
            if len(factors) > _EXPANDED_PROJECTORS:
                factors = _with_projector_letters(factors)
            add_product(total, weight, factors)
        return without_zeros(total)

    def collapse_warning(self, unrolled: Unrolled) -> str | None:
        """Says so if a qubit's last step is a measurement, and X or Y is wanted of it."""
        waiting = {qubit for qubit, mask in self.masks.items() if mask & ANY_LETTER & ~(1 << 3)}
        collapsed = []
        for step in reversed(unrolled.steps if unrolled.num_wires > unrolled.num_qubits else ()):
            if step.source.name == "measure" and step.qubits[0] in waiting:
                collapsed.append(step.qubits[0])
            if step.source.name != "delay":
                waiting.difference_update(step.qubits)
        if not collapsed:
            return None
        shown = ", ".join(map(str, sorted(collapsed)[:12])) + (", …" if len(collapsed) > 12 else "")
        return (
            f"The circuit's final measurements collapse qubits {shown}, so X and Y on them are 0, "
            "as in Aer. Call remove_final_measurements() to observe the state before them."
        )


def _with_projector_letters(
    factors: list[tuple[int, int, float, float]],
) -> list[tuple[int, int, float, float]]:
    """Each projector as one letter, if there are many. One that readout has scaled is none."""
    if (
        sum(constant == abs(slope) == 0.5 for *_, constant, slope in factors)
        <= _EXPANDED_PROJECTORS
    ):
        return factors
    return [
        (wire, letter + (4 if slope > 0 else 8), 0.0, 1.0)
        if constant == abs(slope) == 0.5
        else (wire, letter, constant, slope)
        for wire, letter, constant, slope in factors
    ]
