"""Circuits that treat all the qubits of a group alike, so that the state is symmetric in them."""

import math
from collections import Counter
from functools import cache, reduce
from itertools import groupby, product

import numpy as np
from qiskit.quantum_info import PTM, Operator, Pauli, pauli_basis
from qiskit_aer.noise import QuantumError
from scipy import sparse
from scipy.linalg import expm, logm
from scipy.sparse.linalg import expm_multiply

from benchmarks.calibration.wide.experiment import Evolution, Experiment, Solver, Step, String
from benchmarks.calibration.wide.solvers.paulis import rotations


@cache
def _axis_to_z(size: int, letter: str) -> np.ndarray:
    """A quarter turn of the Dicke states, which are numbered by their count of ones."""
    ones = np.arange(size)
    lowering = np.diag(np.sqrt((ones + 1) * (size - ones)), 1)
    turns = {"X": lowering - lowering.T, "Y": -1j * (lowering + lowering.T), "Z": 0 * lowering}
    return expm(math.pi / 4 * turns[letter])


@cache
def _mean_parity(size: int, weight: int) -> np.ndarray:
    """Of `weight` of the qubits, in each Dicke state: a Krawtchouk polynomial."""
    sums = [
        sum(
            (-1) ** k * math.comb(ones, k) * math.comb(size - ones, weight - k)
            for k in range(weight + 1)
        )
        for ones in range(size + 1)
    ]
    return np.array([each / math.comb(size, weight) for each in sums])


def in_groups(groups: list[range]) -> Solver:
    """For no noise. Every gate and string has one kind of letter, and each run of gates with one
    letter is symmetric within each group. The state is in the product of their Dicke bases."""
    group_of = {qubit: number for number, group in enumerate(groups) for qubit in group}

    def weights(qubits: tuple[int, ...]) -> tuple[int, ...]:
        owners = [group_of[qubit] for qubit in qubits]
        return tuple(map(owners.count, range(len(groups))))

    def diagonal(counts: tuple[int, ...]) -> np.ndarray:
        return reduce(np.multiply.outer, map(_mean_parity, map(len, groups), counts))

    def turned(state: np.ndarray, letter: str, back: bool = False) -> np.ndarray:
        for group in groups:  # each product moves the first axis to the end
            turn = _axis_to_z(len(group), letter)
            state = np.tensordot(state, turn.conj() if back else turn.T, (0, 0))
        return state

    def solve(e: Experiment, strings: list[String]) -> list[float]:
        state = np.zeros([len(group) + 1 for group in groups], complex)
        state.flat[0] = 1
        factors = (factor for step in e.steps() for factor in rotations(step))
        for letter, run in groupby(factors, lambda factor: factor[0][0][0]):
            angles: Counter = Counter()
            for (_, qubits), angle in run:
                angles[weights(qubits)] += angle
            phases = np.exp(-0.5j * sum(angle * diagonal(w) for w, angle in angles.items()))
            state = turned(phases * turned(state, letter), letter, back=True)
        chances = {letter: abs(turned(state, letter)) ** 2 for letter in "XYZ"}
        return [(chances[s[0]] * diagonal(weights(qubits))).sum() for s, qubits in strings]

    return solve


class _Moments:
    """The value of a Pauli string depends only on its counts of I, X, Y and Z."""

    def __init__(self, size: int) -> None:
        letters = np.indices((size + 1,) * 3).reshape(3, -1).T
        letters = letters[letters.sum(axis=1) <= size]
        self.counts = np.column_stack([size - letters.sum(axis=1), letters])
        self._places = np.zeros((size + 1,) * 3, int)
        self._places[tuple(letters.T)] = np.arange(len(letters))

    def place(self, counts: np.ndarray) -> np.ndarray:
        return self._places[tuple(counts.T[1:])]

    def generator(self, local: np.ndarray) -> sparse.csr_array:
        """A generator of transfer matrices, summed over all the qubits or all the pairs."""
        width, entries = 1 if len(local) == 4 else 2, []
        words = list(product(range(4), repeat=width))
        for row, column in zip(*np.nonzero(abs(local) > 1e-13), strict=True):
            rest, ways = self.counts.copy(), local[row, column] / width
            for letter in words[row]:
                ways = ways * rest[:, letter]
                rest[:, letter] -= 1
            rows = np.flatnonzero(ways)
            columns = self.place(rest[rows] + np.bincount(words[column], minlength=4))
            entries.append((ways[rows], rows, columns))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), (len(self.counts),) * 2)


def _transfer_generator(hamiltonian: np.ndarray, jump: np.ndarray) -> np.ndarray:
    basis = pauli_basis(len(jump) // 2).to_matrix(array=True)
    drift = -1j * hamiltonian - jump.T.conj() @ jump / 2
    images = drift @ basis + basis @ drift.T.conj() + jump @ basis @ jump.T.conj()
    return np.einsum("aij,bji->ab", basis, images).real / len(jump)


def with_noise(e: Experiment, strings: list[String]) -> list[float]:
    """For one group. Each run of equal steps acts once on every qubit or every pair, and so does
    each kind of term in an evolution."""
    moments = _Moments(e.size)
    values = 1.0 * ~moments.counts[:, 1:3].any(axis=1)

    def kind(step: Step) -> object:
        is_gate = not isinstance(step.operation, QuantumError | Evolution)
        return (step.operation.name, step.operation.params) if is_gate else id(step.operation)

    def on_first(terms: list) -> list[tuple[np.ndarray, float]]:
        firsts = [(each, w) for each, qubits, w in terms if list(qubits) in ([0], [0, 1])]
        return [(Pauli(s).to_matrix() if isinstance(s, str) else s, w) for s, w in firsts]

    for _, run in groupby(e.steps(), kind):
        operation = next(run).operation
        if isinstance(operation, Evolution):
            parts = [_transfer_generator(w * h, 0 * h) for h, w in on_first(operation.hamiltonian)]
            parts += [w * _transfer_generator(0 * j, j) for j, w in on_first(operation.jumps)]
            generator = operation.time * sum(map(moments.generator, parts))
        else:
            channel = operation if isinstance(operation, QuantumError) else Operator(operation)
            generator = moments.generator(logm(PTM(channel).data.real).real)
        values = expm_multiply(generator, values)
    counts = np.array([[0, *map(letters.count, "XYZ")] for letters, _ in strings])
    return values[moments.place(counts)].tolist()
