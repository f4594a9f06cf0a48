"""A continuous evolution as a product formula of second or fourth order."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np
from scipy.linalg import expm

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
from qiskit_nmc.program.operations import Discrete
from qiskit_nmc.program.paulis import embed

_OUTER = 1 / (4 - 4 ** (1 / 3))
_STAGES = {2: (1.0,), 4: (_OUTER, _OUTER, 1 - 4 * _OUTER, _OUTER, _OUTER)}
"""By order, the lengths of the symmetric second-order stages of one step (Suzuki's formula)."""
_VARIATION = 3.0
"""A waveform's swing by its own peak takes as many steps as a turn by so many radians."""
_JUMP = 1e-6

_Action = dict[int, Matrix] | tuple[int, WideTerm]
"""By the number of the generator's part, which is 0 for the constant one."""
_Term = tuple[tuple[int, ...], _Action]


class Splitting:
    """A generator's terms, in layers whose terms share no qubit.

    Each stage of a step takes the waveforms' means over its own span, so it misses no pulse.
    """

    def __init__(self, generator: Generator) -> None:
        self._waveforms = [drive.waveform for drive in generator.drives]
        terms = _terms(generator)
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
        self.has_steps = len(self._layers) > 1 or bool(self._waveforms)
        # By [part, qubit], the rate at which the terms act.
        self._rates = np.zeros((1 + len(self._waveforms), generator.num_qubits))
        norms = {}
        for qubits, action in terms if self.has_steps else ():
            if isinstance(action, tuple):
                part, wide = action
                self._rates[part, list(qubits)] += 2 * (abs(wide.coefficient) + abs(wide.rate))
                continue
            for part, matrix in action.items():
                if (key := matrix.tobytes()) not in norms:
                    norms[key] = np.linalg.norm(matrix, 2)
                self._rates[part, list(qubits)] += norms[key]
        self._exponentials: dict[bytes, Matrix] = {}

    def angle(self, start: float, time: float) -> float:
        """How far the busiest qubit turns in this time, with an allowance for changing drives."""
        if not self._waveforms:
            return abs(time) * float(self._rates.max())
        return float(np.diff(np.interp([start, start + time], *self._clock[:2]))[0])

    @cached_property
    def _clock(self) -> tuple[Matrix, Matrix, Matrix]:
        """Times, the angle up to each, and the times at which a waveform jumps."""
        knots = np.unique(np.concatenate([waveform.knots for waveform in self._waveforms]))
        places = np.linspace(0, 1, 9)
        times = np.append(knots[:-1, None] + np.diff(knots)[:, None] * places[:-1], knots[-1])
        sizes, swings, jumps = [np.ones(len(times) - 1)], np.zeros(len(times) - 1), []
        for waveform in self._waveforms:
            first, last = waveform(times[:-1]), waveform(np.nextafter(times[1:], 0))
            peak = waveform.peak or 1.0
            sizes.append(np.maximum(np.abs(first), np.abs(last)))
            swings = np.maximum(swings, np.abs(last - first) / peak)
            jumps.append(times[1:-1][np.abs(first[1:] - last[:-1]) > _JUMP * peak])
        rates = (np.unique(self._rates.T, axis=0) @ np.array(sizes)).max(axis=0)
        angles = np.cumsum(rates * np.diff(times) + _VARIATION * swings)
        # The times must follow from the angles, even while nothing acts.
        angles = np.append(0, angles) + 1e-6 * times / times[-1]
        return times, angles, np.unique(np.concatenate(jumps))

    def operations(
        self, evolution: Evolution, start: float, time: float, steps: int, level: int, order: int
    ) -> Iterator[Discrete]:
        """The evolution for `time` from `start`, in `steps` steps, each halved `level` times."""
        last = len(self._layers) - 1
        sweep = [*range(last), last, last, *reversed(range(last))] if self._layers else []
        made: dict[tuple[int, bytes], list[Discrete]] = {}

        def layer(number: int, areas: Matrix) -> list[Discrete]:
            if (key := (number, areas.tobytes())) not in made:
                made[key] = [
                    operation
                    for term in self._layers[number]
                    for operation in self._exponential(term, areas, evolution)
                ]
            return made[key]

        current, pending = 0, None
        for areas in self._areas(start, time, steps, level, order) / 2:
            for place, number in enumerate(sweep):
                # One layer at two times does not commute with itself.
                if pending is not None and (number != current or (self._waveforms and not place)):
                    yield from layer(current, pending)
                    pending = None
                current, pending = number, areas if pending is None else pending + areas
        if pending is not None:
            yield from layer(current, pending)

    def _areas(self, start: float, time: float, steps: int, level: int, order: int) -> Matrix:
        """By [stage, part], the integral of the part's factor over the stage."""
        if not self._waveforms:
            steps = steps << level if self.has_steps else 1
            return np.tile(np.multiply(_STAGES[order], time / steps), steps)[:, None]
        times, angles, jumps = self._clock
        end = start + time
        first, last = np.interp([start, end], times, angles)
        edges = np.interp(np.linspace(first, last, steps + 1), angles, times)
        edges = np.union1d(
            np.append(edges[1:-1], [start, end]), jumps[(jumps > start) & (jumps < end)]
        )
        places = np.add.outer(np.arange(2**level), np.cumsum(_STAGES[order])).ravel() / 2**level
        ends = np.append(start, edges[:-1, None] + np.diff(edges)[:, None] * places)
        return np.diff([ends, *(waveform.integral(ends) for waveform in self._waveforms)]).T

    def _exponential(self, term: _Term, areas: Matrix, evolution: Evolution) -> Iterator[Discrete]:
        qubits, source = tuple(evolution.qubits[q] for q in term[0]), evolution.source
        action = term[1]
        if isinstance(action, tuple):
            time, wide = float(areas[action[0]]), action[1]
            if wide.coefficient:
                yield Rotation(qubits, wide.pauli.letters, 2 * wide.coefficient * time, source)
            if wide.rate:
                chance = -math.expm1(-2 * wide.rate * time) / 2
                pauli = PauliString(qubits, wide.pauli.letters)
                yield PauliMixture(qubits, (pauli,), (chance,), source)
            return
        exponent = np.asarray(sum(areas[part] * matrix for part, matrix in action.items()))
        if (key := exponent.tobytes()) not in self._exponentials:
            self._exponentials[key] = expm(exponent)
        yield Channel(qubits, self._exponentials[key], source)


def _terms(generator: Generator) -> list[_Term]:
    local: dict[tuple[int, ...], dict[int, Matrix]] = defaultdict(dict)
    terms: list[_Term] = []
    for number, (part, _) in enumerate(generator.parts()):
        for term in part.local:
            local[term.qubits][number] = term.hamiltonian + term.dissipator
        terms += [(wide.pauli.qubits, (number, wide)) for wide in part.wide]
    # Sharing each one-qubit term among its qubit's pairs leaves smaller commutators.
    degrees = Counter(qubit for qubits in local if len(qubits) == 2 for qubit in qubits)
    shared = {qubit: local.pop((qubit,), {}) for qubit in degrees}
    for qubits, action in local.items():
        for qubit in qubits if len(qubits) == 2 else ():
            for number, matrix in shared[qubit].items():
                share = embed(matrix / degrees[qubit], (qubit,), qubits)
                action[number] = action.get(number, 0) + share
    return [*local.items(), *terms]
