"""Observables as functions of a particle's outcomes, in the arrays that the C library reads."""

from itertools import chain

import numpy as np

from qiskit_nmc._native import lib
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program import Matrix, Observables

_LARGEST_READING = 1e60
"""Its fourth power must fit a double."""

_PSEUDO_HITS = 9


class ObservableTable:
    """An observable is `offsets` + `scales` · (the mean of its readings).

    A reading is the estimate from one particle, and a hit is one that is not 0. All statistics
    here are of readings, which are scaled to a variance of about 1 in a classical chain.
    """

    def __init__(self, observables: Observables, readings: Matrix, weights: Matrix) -> None:
        paulis = observables.paulis
        lengths = np.array([len(pauli.qubits) for pauli in paulis], dtype=np.int64)
        qubits = np.fromiter(chain.from_iterable(pauli.qubits for pauli in paulis), np.int64)
        letters = np.fromiter(chain.from_iterable(pauli.letters for pauli in paulis), np.int64)

        count = len(observables)
        owners = np.repeat(np.arange(count), np.diff(observables.starts))
        constant = lengths[observables.terms] == 0
        self.offsets = np.bincount(owners, observables.weights * constant, count)
        sampled = ~constant & (observables.weights != 0)
        terms, coefficients = observables.terms[sampled], observables.weights[sampled]
        self._owners = owners = owners[sampled]

        def over_factors(by_letter: Matrix) -> Matrix:
            strings = np.repeat(np.arange(len(paulis)), lengths)
            logarithms = np.bincount(strings, np.log(by_letter[letters]), len(paulis))[terms]
            return np.exp(np.minimum(logarithms, 700.0))

        largest = np.abs(readings).max(axis=1)
        peaks = over_factors(largest)
        if np.any(peaks > _LARGEST_READING**2) or np.any(
            (squares := over_factors(readings**2 @ weights)) > _LARGEST_READING**2
        ):
            raise Unsupported(
                f"an observable has a Pauli string on {lengths[terms].max()} qubits, which no "
                'number of trajectories can sample; use method="pauli"'
            )
        norms = np.bincount(owners, np.abs(coefficients), count)
        fractions = coefficients / norms[owners]
        spreads = np.sqrt(np.bincount(owners, fractions**2 * squares, count))
        fractions /= spreads[owners]

        self.scales = np.multiply(norms, spreads, dtype=float)
        self.ranges = np.divide(1, spreads, out=np.zeros(count), where=spreads > 0)
        self._variances = fractions**2 * squares
        self._hit_rates = 1 / over_factors(readings**4 @ weights / (readings**2 @ weights) ** 2)

        starts = np.concatenate([[0], np.cumsum(lengths[terms])])
        shifts = (np.cumsum(lengths) - lengths)[terms] - starts[:-1]
        sources = np.arange(starts[-1]) + np.repeat(shifts, lengths[terms])
        table = np.zeros((4, lib.NMC_MARKOV_MAX_STATES), dtype=np.float32)
        table[:, : len(weights)] = readings / largest[:, None]
        self.factor_counts = np.bincount(owners, lengths[terms], count)
        self.arrays: dict[str, np.ndarray] = {
            "term_starts": np.searchsorted(owners, np.arange(count + 1)).astype(np.uint32),
            "factor_starts": starts.astype(np.uint32),
            "factors": (4 * qubits + letters)[sources].astype(np.uint32),
            "weights": fractions * peaks,
            "readings": table,
        }

    def unseen_variance(self, shots: int) -> Matrix:
        """The variance of a mean that the sample's own spread may miss.

        A string on k qubits reads 0 in all but one trajectory in 3^k, so a sample may hold few of
        its hits or none. Its second moment is known, though. The allowance is the string's whole
        variance while less than one hit is expected, and falls to that of a few extra hits once
        many are, as in Wilson's interval.
        """
        unseen = _PSEUDO_HITS / (_PSEUDO_HITS + shots * self._hit_rates)
        return np.bincount(self._owners, self._variances * unseen, len(self.scales)) / shots
