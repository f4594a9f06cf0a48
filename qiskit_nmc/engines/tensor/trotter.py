"""A continuous evolution as a product formula of second or fourth order."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.linalg import expm

from qiskit_nmc.engines.tensor.gates import Discrete
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program import (
    Channel,
    Evolution,
    Generator,
    Matrix,
    PauliMixture,
    PauliString,
    Rotation,
    WideTerm,
)
from qiskit_nmc.program.paulis import embed

_OUTER = 1 / (4 - 4 ** (1 / 3))
_STAGES = {2: (1.0,), 4: (_OUTER, _OUTER, 1 - 4 * _OUTER, _OUTER, _OUTER)}
"""By order, the lengths of the symmetric second-order stages of one step (Suzuki's formula)."""

_Term = tuple[tuple[int, ...], Matrix | WideTerm]


class Splitting:
    """A generator's terms, in layers whose terms share no qubit."""

    def __init__(self, generator: Generator) -> None:
        if generator.drives:
            raise Unsupported("method='tensor' takes no time-dependent term")
        # Sharing each one-qubit term among its qubit's pairs leaves smaller commutators.
        local = {term.qubits: term.hamiltonian + term.dissipator for term in generator.local}
        degrees = Counter(qubit for qubits in local if len(qubits) == 2 for qubit in qubits)
        shared = {q: local.pop((q,)) / degree for q, degree in degrees.items() if (q,) in local}
        terms: list[_Term] = []
        for qubits, matrix in local.items():
            if len(qubits) == 2:
                matrix = matrix + sum(embed(shared[q], (q,), qubits) for q in qubits if q in shared)
            terms.append((qubits, matrix))
        terms += [(term.pauli.qubits, term) for term in generator.wide]

        self._layers: list[list[_Term]] = []
        taken: list[set[int]] = [set() for _ in range(generator.num_qubits)]
        for term in sorted(terms, key=lambda term: term[0]):
            layer = next(i for i in count() if all(i not in taken[q] for q in term[0]))
            if layer == len(self._layers):
                self._layers.append([])
            self._layers[layer].append(term)
            for qubit in term[0]:
                taken[qubit].add(layer)
        self.num_terms = len(terms)
        self.rate = 0.0
        """The fastest rate at which terms that overlap act on a qubit. 0 if none overlap."""
        if len(self._layers) > 1:
            rates, norms = np.zeros(generator.num_qubits), {}
            for qubits, action in terms:
                if isinstance(action, WideTerm):
                    rates[list(qubits)] += 2 * (abs(action.coefficient) + abs(action.rate))
                    continue
                if (key := action.tobytes()) not in norms:
                    norms[key] = np.linalg.norm(action, 2)
                rates[list(qubits)] += norms[key]
            self.rate = float(rates.max())
        self._exponentials: dict[tuple[bytes, float], Matrix] = {}

    def operations(
        self, evolution: Evolution, time: float, steps: int, order: int
    ) -> Iterator[Discrete]:
        """The evolution for `time`, in so many steps."""
        last = len(self._layers) - 1
        sweep = [*range(last), last, last, *reversed(range(last))] if self._layers else []
        made: dict[tuple[int, float], list[Discrete]] = {}

        def layer(number: int, length: float) -> list[Discrete]:
            if (number, length) not in made:
                made[number, length] = [
                    operation
                    for term in self._layers[number]
                    for operation in self._exponential(term, length * time / steps, evolution)
                ]
            return made[number, length]

        current, length = 0, 0.0
        for _ in range(steps):
            for stage in _STAGES[order]:
                for number in sweep:
                    if number != current:
                        yield from layer(current, length)
                        current, length = number, 0.0
                    length += stage / 2
        if sweep:
            yield from layer(current, length)

    def _exponential(self, term: _Term, time: float, evolution: Evolution) -> Iterator[Discrete]:
        qubits, source = tuple(evolution.qubits[q] for q in term[0]), evolution.source
        action = term[1]
        if isinstance(action, WideTerm):
            letters = action.pauli.letters
            if action.coefficient:
                yield Rotation(qubits, letters, 2 * action.coefficient * time, source)
            if action.rate:
                chance = -math.expm1(-2 * action.rate * time) / 2
                yield PauliMixture(qubits, (PauliString(qubits, letters),), (chance,), source)
            return
        if (key := (action.tobytes(), time)) not in self._exponentials:
            self._exponentials[key] = expm(time * action)
        yield Channel(qubits, self._exponentials[key], source)
