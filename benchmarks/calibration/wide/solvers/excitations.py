"""A few excitations on any graph, under gates that conserve their number and noise that loses them.

The circuit starts with `x` gates. Every operator becomes a sparse matrix on the basis states with
that many ones, or under noise with at most that many.
"""

from itertools import combinations, takewhile

import numpy as np
from qiskit.quantum_info import Kraus, Operator, Pauli
from qiskit_aer.noise import QuantumError
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from benchmarks.calibration.wide.experiment import Evolution, Experiment, Step, String


class _Sector:
    """A basis state's key is the exclusive or of a random number for each of its ones."""

    def __init__(self, size: int, counts: range) -> None:
        states = [ones for count in counts for ones in combinations(range(size), count)]
        self._codes = np.random.default_rng(0).integers(2**63, size=size)
        ones = np.zeros((size, len(states)), np.uint8)
        rows = np.repeat(np.arange(len(states)), list(map(len, states)))
        ones[[qubit for state in states for qubit in state], rows] = 1
        keys = np.bitwise_xor.reduce(ones * self._codes[:, None])
        self._keys, self._ones = np.sort(keys), ones[:, keys.argsort()]

    def _key(self, ones: list[int]) -> int:
        return np.bitwise_xor.reduce(self._codes[ones])

    def state(self, ones: list[int]) -> np.ndarray:
        return (self._keys == self._key(ones)).astype(complex)

    def matrix(self, local: np.ndarray | str, qubits: tuple[int, ...]) -> sparse.csr_array:
        """What leaves the sector is left out."""
        if isinstance(local, str):
            local = Pauli(local[::-1]).to_matrix()
        patterns, entries = 2 ** np.arange(len(qubits)) @ self._ones[list(qubits)], []
        for new, old in zip(*np.nonzero(abs(local) > 1e-14), strict=True):
            rows = columns = np.flatnonzero(patterns == old)
            if flips := [qubit for bit, qubit in enumerate(qubits) if (new ^ old) >> bit & 1]:
                keys = self._keys[columns] ^ self._key(flips)
                rows = np.searchsorted(self._keys[:-1], keys)
                stays = self._keys[rows] == keys
                rows, columns = rows[stays], columns[stays]
            entries.append((np.full(len(rows), local[new, old], complex), rows, columns))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), (len(patterns),) * 2)

    def evolved(self, state: np.ndarray, evolution: Evolution) -> np.ndarray:
        drift = sum(-1j * w * self.matrix(s, tuple(q)) for s, q, w in evolution.hamiltonian)
        if state.ndim == 1:
            return expm_multiply(evolution.time * drift, state)
        jumps = [rate**0.5 * self.matrix(jump, tuple(q)) for jump, q, rate in evolution.jumps]
        drift -= sum(jump.T.conj() @ jump for jump in jumps) / 2
        generator = sparse.kronsum(drift.conj(), drift) + sum(
            sparse.kron(j, j.conj()) for j in jumps
        )
        return expm_multiply(evolution.time * generator, state.ravel()).reshape(state.shape)


def solve(e: Experiment, strings: list[String]) -> list[float]:
    steps = list(e.steps())
    ones = [
        s.qubits[0] for s in takewhile(lambda s: getattr(s.operation, "name", "") == "x", steps)
    ]
    is_mixed = bool(e.errors or (e.evolution and e.evolution.jumps))
    sector = _Sector(e.size, range(0 if is_mixed else len(ones), len(ones) + 1))
    state = sector.state(ones)
    state = np.outer(state, state) if is_mixed else state
    kraus = {id(error): Kraus(error).data for error in e.errors.values()}
    known: dict[tuple, list[sparse.csr_array]] = {}

    def operators(step: Step) -> list[sparse.csr_array]:
        gate, qubits = step
        is_noise = isinstance(gate, QuantumError)
        key = (id(gate), qubits) if is_noise else (gate.name, *gate.params, qubits)
        if key not in known:
            local = kraus[id(gate)] if is_noise else [Operator(gate).data]
            known[key] = [sector.matrix(each, qubits) for each in local]
        return known[key]

    for step in steps[len(ones) :]:
        if isinstance(step.operation, Evolution):
            state = sector.evolved(state, step.operation)
        elif is_mixed:
            state = sum(each @ (each @ state).T.conj() for each in operators(step))
        else:
            state = operators(step)[0] @ state
    images = (sector.matrix(*string) @ state for string in strings)
    return [(image.trace() if is_mixed else np.vdot(state, image)).real for image in images]
