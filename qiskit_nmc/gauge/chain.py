"""A program as a Markov chain, perhaps with negative entries, on the outcomes of a POVM.

With q states a qubit, a local matrix is indexed [to, from] by Σ state[i] q^i over its qubits.
A matrix that is classical has no negative entry at all (off the diagonal, for a rate matrix), not
even a rounding error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc.program import Matrix, Slot, Source


class Initial(NamedTuple):
    """The distribution of a few qubits' outcomes, independent of all the others."""

    qubits: tuple[int, ...]
    probabilities: Matrix


class Gate(NamedTuple):
    """One discrete step on one or two qubits. The columns sum to 1."""

    qubits: tuple[int, ...]
    matrix: Matrix
    source: Source


class Link(NamedTuple):
    """Rates on one or two qubits. The columns sum to 0."""

    qubits: tuple[int, ...]
    matrix: Matrix


class Mixture(NamedTuple):
    """Weights, by piece of time, on the vertices of that piece's cell. They sum to 1."""

    knots: Matrix
    cells: NDArray[np.uint32]  # [piece]
    weights: Matrix  # [piece, vertex, Bernstein coefficient], none negative


class DrivenLink(NamedTuple):
    """Rates that depend on time, as a mixture of constant ones."""

    qubits: tuple[int, ...]
    matrices: tuple[Matrix, ...]  # by cell, and then by vertex
    mixture: Mixture


class Flow(NamedTuple):
    """Continuous time under the sum of the links' rates. An infinite time stands for the limit."""

    links: tuple[Link, ...]
    time: float | Slot
    source: Source
    driven: tuple[DrivenLink, ...] = ()


@dataclass(frozen=True, eq=False)
class Chain:
    """An initial distribution and the stages after it. Equal matrices are one array object."""

    num_qubits: int
    readings: Matrix  # [letter, state]: a Pauli letter's mean is Σ readings · probability
    weights: Matrix  # [state]: the outcome probabilities of a maximally mixed qubit
    initial: tuple[Initial, ...]  # covers every qubit once
    stages: tuple[Gate | Flow, ...]
