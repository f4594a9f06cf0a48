"""Random maps of classical bits, applied to many shots at once."""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from qiskit_nmc.engines.base.trajectories.state import Bits
from qiskit_nmc.program import Matrix, PauliMixture

ZERO = 1e-13
"""A chance, or an entry of a transfer matrix, that is only rounding."""


class BitMap(NamedTuple):
    """What usually happens to some bits, and the rare flips that follow it.

    For each `(i, inputs)` of `terms`, bit i is flipped if all those inputs were 1. Then a shot is
    singled out with the `chance`, and gets one of the `flips`, or none. Their cumulative chances
    are in the row of `edges` that the input bits spell, or in its only row.
    """

    terms: tuple[tuple[int, tuple[int, ...]], ...] = ()
    chance: float = 0.0
    flips: Bits = np.zeros((0, 0), np.uint8)  # [bit, choice], and a last choice that flips none
    edges: Matrix = np.zeros((1, 0))

    @classmethod
    def of_chances(cls, chances: Matrix) -> "BitMap":
        """From the chance of each [input, output], with the first bit as the lowest."""
        states, width = np.arange(len(chances)), len(chances).bit_length() - 1
        usual = chances.argmax(axis=1)
        # The Möbius transform gives the algebraic normal form of the usual flips.
        form = (usual ^ states).tolist()
        for bit in range(width):
            form = [x ^ form[i ^ 1 << bit] if i >> bit & 1 else x for i, x in enumerate(form)]
        terms = tuple((bit, _ones(i)) for i, x in enumerate(form) for bit in _ones(x))
        edges = chances[states[:, None], usual[:, None] ^ states[1:]].clip(0).cumsum(axis=1)
        if (chance := float(edges.max())) < ZERO:
            return cls(terms)
        flips = np.append(states[1:], 0) >> np.arange(width)[:, None] & 1
        return cls(terms, chance, flips.astype(np.uint8), edges / chance)

    @classmethod
    def of_channel(cls, matrix: Matrix) -> "BitMap | None":
        """What a channel does to the outcomes of measuring Z after it. None if those depend on more
        than the outcomes of measuring Z before it."""
        strings, signs = _z_strings(len(matrix).bit_length() // 2)
        rows = matrix[strings]
        block = rows[:, strings]
        rows[:, strings] = 0
        if np.abs(rows).max() > ZERO:
            return None
        return cls.of_chances(signs @ block.T @ signs / len(signs))

    @classmethod
    def of_mixture(cls, mixture: PauliMixture) -> "BitMap":
        flips = np.zeros((len(mixture.qubits), len(mixture.paulis) + 1), np.uint8)
        for choice, pauli in enumerate(mixture.paulis):
            for qubit, letter in zip(*pauli, strict=True):
                flips[mixture.qubits.index(qubit), choice] = letter != 3
        edges = np.cumsum(np.multiply(mixture.probabilities, flips[:, :-1].any(axis=0)))
        if not edges.any():
            return cls()
        return cls((), min(float(edges[-1]), 1.0), flips, edges[None] / edges[-1])

    @property
    def acts(self) -> bool:
        return bool(self.terms or self.chance)

    def apply(self, bits: Bits, rows: tuple[int, ...], rng: np.random.Generator) -> None:
        """To these rows of the bits."""
        count = rng.binomial(bits.shape[1], self.chance) if self.chance else 0
        if count:
            shots = rng.choice(bits.shape[1], count, replace=False, shuffle=False)
            rare, edges = (np.array(rows)[:, None], shots), self.edges
            if len(edges) > 1:
                edges = edges[(1 << np.arange(len(rows))) @ bits[rare]]
            choices = (edges <= rng.random((count, 1))).sum(axis=1)
        products = [
            reduce(np.bitwise_and, [bits[rows[i]] for i in inputs], np.uint8(1))
            for _, inputs in self.terms
        ]
        for (bit, _), product in zip(self.terms, products, strict=True):
            bits[rows[bit]] ^= product
        if count:
            bits[rare] ^= self.flips[:, choices]


def _ones(number: int) -> tuple[int, ...]:
    return tuple(bit for bit in range(number.bit_length()) if number >> bit & 1)


@cache
def _z_strings(width: int) -> tuple[list[int], Matrix]:
    """Their indices, and their signs on each basis state."""
    strings = [sum(3 << 2 * bit for bit in _ones(subset)) for subset in range(2**width)]
    return strings, hadamard(2**width, float)
