"""Shot noise: what a number of measurements of each Pauli term would give.

A term with the expectation p gives +1 in a binomial number of its N measurements, so their mean has
the variance (1 - p²)/N. The terms' expectations come from a pub of their own.
"""

from dataclasses import replace

import numpy as np
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import SparseObservable

from qiskit_nmc.primitives.cells import Cells, PauliKey, pauli_sum
from qiskit_nmc.program.observables import MAX_PROJECTORS
from qiskit_nmc.program.problem import Estimate, split_by

_IDENTITY: PauliKey = ("", ())
_MOST_WASTE = 16
"""A grid of points and strings shares work, so it may hold this many values for each one wanted."""


class Measurements:
    """Asks for the expectations behind one pub, as `self.pub`, and then draws its values."""

    def __init__(self, pub: EstimatorPub) -> None:
        self._cells = cells = Cells.of(pub)
        self._sums = [_terms(index, each) for index, each in enumerate(cells.observables)]
        self._ranges = np.reshape(list(map(_range, cells.observables, self._sums)), (-1, 2))
        self._constants = [terms.pop(_IDENTITY, 0.0) for terms in self._sums]
        strings: dict[PauliKey, int] = {}
        self._columns = [
            [strings.setdefault(string, len(strings)) for string in terms] for terms in self._sums
        ]
        width = pub.circuit.num_qubits
        wanted = [SparseObservable.from_sparse_list([(*string, 1)], width) for string in strings]
        # The terms' errors may add up to more than the precision. Such a sum is then solved as a
        # whole too, and its terms serve only to draw the noise.
        for observable, terms, columns in zip(
            cells.observables, self._sums, self._columns, strict=True
        ):
            if not 0 < sum(map(abs, terms.values())) <= 1:
                columns.append(len(wanted))
                wanted.append(observable)
        self._groups = split_by(cells.columns) if pub.size else []
        # Each wanted value, by its flat index in the grid of all points and columns.
        self._places = [
            cells.points[group, None] * len(wanted) + columns
            for group, columns in zip(self._groups, self._columns, strict=False)
        ]
        self.pub = self._pub_for(pub, wanted) if pub.size else pub

    def _pub_for(self, pub: EstimatorPub, wanted: list[SparseObservable]) -> EstimatorPub:
        observables = np.empty(len(wanted), dtype=object)
        for index, observable in enumerate(wanted):
            observables[index] = observable
        sweep = self._cells.sweep
        if len(sweep) * len(wanted) <= _MOST_WASTE * sum(each.size for each in self._places):
            sweep = sweep[:, None]
        else:
            needed = np.unique(np.concatenate([each.ravel() for each in self._places]))
            self._places = [np.searchsorted(needed, each) for each in self._places]
            sweep, observables = sweep[needed // len(wanted)], observables[needed % len(wanted)]
        parameters = tuple(pub.circuit.parameters)
        return EstimatorPub(
            pub.circuit,
            ObservablesArray(observables, pub.circuit.num_qubits, copy=False, validate=False),
            BindingsArray({parameters: sweep} if parameters else None, sweep.shape[:-1]),
            pub.precision,
            validate=False,
        )

    def draw(self, estimate: Estimate, shots: int, rng: np.random.Generator) -> Estimate:
        """From the estimate of `self.pub`. Each of the values gets measurements of its own."""
        values, stds = np.empty((2, len(self._cells.columns)))
        for group, places, terms, constant in zip(
            self._groups, self._places, self._sums, self._constants, strict=False
        ):
            weights = np.array(list(terms.values()))
            found, errors = estimate.values[places], estimate.stds[places]
            means = np.clip(found[:, : len(terms)], -1, 1)
            measured = 2 * rng.binomial(shots, (1 + means) / 2) / shots - 1
            values[group] = constant + measured @ weights
            if places.shape[1] == len(terms):
                error = errors @ np.abs(weights)
            else:
                error = errors[:, -1]
                if estimate.error_kind != "exact":
                    values[group] = found[:, -1] + (measured - means) @ weights
            stds[group] = np.sqrt((1 - means**2) @ weights**2 / shots + error**2)
        low, high = self._ranges[self._cells.columns].T
        values, stds = np.clip(values, low, high), np.minimum(stds, (high - low) / 2)
        details = {**estimate.details, "shot_noise": shots}
        details.pop("history", None)  # it is of the single terms, before they were measured
        return replace(
            estimate,
            values=values,
            stds=stds,
            error_kind="statistical",
            error_bound=None,
            details=details,
        )


def _range(observable: SparseObservable, strings: dict[PauliKey, float]) -> tuple[float, float]:
    """Bounds on the observable's values: from its Pauli strings, and from its terms as given."""
    constant = strings.get(_IDENTITY, 0.0)
    radius = sum(abs(weight) for string, weight in strings.items() if string != _IDENTITY)
    low = high = 0.0
    for symbols, _, weight in observable.to_sparse_list():
        least = -1 if set(symbols) & set("XYZ") else 0 if symbols else 1  # of its eigenvalues
        low += min(weight.real, least * weight.real)
        high += max(weight.real, least * weight.real)
    return max(low, constant - radius), min(high, constant + radius)


def _terms(index: int, observable: SparseObservable) -> dict[PauliKey, float]:
    for symbols, _, weight in observable.to_sparse_list():
        if not np.isfinite(weight):
            raise ValueError(f"Observable {index} has a NaN or infinite coefficient.")
        if sum(symbol not in "XYZ" for symbol in symbols) > MAX_PROJECTORS:
            raise ValueError(
                f"shot_noise measures each Pauli term, and a term of observable {index} has over "
                f"{MAX_PROJECTORS} projectors, which is the limit."
            )
    return pauli_sum(observable)
