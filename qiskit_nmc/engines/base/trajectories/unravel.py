"""A program as unitaries and rare faults, from which each trajectory's circuit is drawn.

Aer would sample every Kraus operator of every error in every trajectory, and fuse nothing. Here a
channel is a unitary, or with a known small chance a fault. The faults are drawn in advance, so
the unitaries fuse, and the trajectories with no fault need not be sampled at all.
"""

import math
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qiskit_nmc.program import Channel, Matrix, PauliMixture, Program, Rotation
from qiskit_nmc.program.paulis import commutation_signs, pauli_matrices

Qubits = tuple[int, ...]
Pattern = tuple[tuple[int, int], ...]
"""A trajectory's faults: each site, and which of its alternatives happens there."""

_ZERO = 1e-13
_LEAST_CHANCE = 1e-6  # dividing by less would magnify round-off
_MOST_CHANCE = 0.9
_CX = np.eye(4, dtype=complex)[[0, 3, 2, 1]]
_TO_Z = {1: np.array([[1, 1], [1, -1]]) / 2**0.5, 2: np.array([[1, -1j], [1, 1j]]) / 2**0.5}


class KrausGate(NamedTuple):
    """Kraus operators on some qubits. One operator is a unitary."""

    qubits: Qubits
    kraus: np.ndarray


class Site(NamedTuple):
    """Where, with `chances[i]`, the gates `faults[i]` act in place of `usual`."""

    usual: KrausGate | None
    chances: tuple[float, ...] = ()
    faults: tuple[list[KrausGate], ...] = ()


@dataclass
class _Block:
    """Consecutive sites on the same one or two qubits, or a site that cannot be fused."""

    qubits: Qubits
    fusable: bool
    sites: list[int] = field(default_factory=list)


class Unravelling:
    """Of one bound program. `splits` carries the channels' decompositions between programs."""

    def __init__(self, program: Program, splits: dict[int, Site]) -> None:
        self._sites: list[Site] = []
        self._blocks: list[_Block] = []
        self._block_of: list[int] = []
        self._latest: dict[int, int] = {}
        for operation in program.operations:
            if isinstance(operation, Rotation):
                for gate in _rotation(operation):
                    self._add(gate.qubits, Site(gate))
            elif isinstance(operation, PauliMixture):
                faults = tuple(_pauli(*pauli) for pauli in operation.paulis)
                self._add(operation.qubits, Site(None, operation.probabilities, faults))
            else:
                assert isinstance(operation, Channel)
                self._add_channel(operation, splits)
        self._fused = [self._fuse(block, {}) for block in self._blocks]
        chances = np.array([sum(site.chances) for site in self._sites])
        self._risky = np.flatnonzero(chances)
        self._chances = np.minimum(chances[self._risky], 1)
        # The chance of a fault at or before each risky site.
        with np.errstate(divide="ignore"):
            self._by_then = -np.expm1(np.cumsum(np.log1p(-self._chances)))
        self.fault_chance = float(self._by_then[-1]) if len(self._risky) else 0.0

    def circuit(self, pattern: Pattern = ()) -> list[KrausGate]:
        faults, blocks = dict(pattern), list(self._fused)
        for index in {self._block_of[site] for site in faults}:
            blocks[index] = self._fuse(self._blocks[index], faults)
        return [gate for gates in blocks for gate in gates]

    def draw(self, rng: np.random.Generator, at_least_one: bool) -> Pattern:
        hit = rng.random(len(self._risky)) < self._chances
        if at_least_one:
            first = np.searchsorted(self._by_then, rng.random() * self.fault_chance)
            hit[:first], hit[first] = False, True
        pattern = []
        for site in self._risky[hit].tolist():
            totals = np.cumsum(self._sites[site].chances)
            pattern.append((site, int(np.searchsorted(totals, rng.random() * totals[-1]))))
        return tuple(pattern)

    def _add_channel(self, channel: Channel, splits: dict[int, Site]) -> None:
        qubits = channel.qubits
        if self._latest.keys().isdisjoint(qubits):
            # A reset or a preparation of untouched qubits is no noise.
            unitary = _preparing(channel.matrix)
            if unitary is not None:
                if abs(unitary[0, 0]) < 1 - _ZERO or np.abs(unitary[1:, 0]).max() > _ZERO:
                    self._add(qubits, Site(KrausGate(qubits, unitary[None])))
                return
        if id(channel.matrix) not in splits:
            splits[id(channel.matrix)] = _split(channel.matrix)
        usual, chances, faults = splits[id(channel.matrix)]

        def placed(gate: KrausGate) -> KrausGate:
            return KrausGate(tuple(qubits[i] for i in gate.qubits), gate.kraus)

        faults = tuple([placed(gate) for gate in gates] for gates in faults)
        self._add(qubits, Site(usual and placed(usual), chances, faults))

    def _add(self, qubits: Qubits, site: Site) -> None:
        fusable = len(qubits) <= 2 and (site.usual is None or len(site.usual.kraus) == 1)
        index, *others = {self._latest.get(qubit, -1) for qubit in qubits}
        if others or index < 0 or not (fusable and self._blocks[index].fusable):
            index = len(self._blocks)
            self._blocks.append(_Block(qubits, fusable))
            self._latest.update(dict.fromkeys(qubits, index))
        self._blocks[index].sites.append(len(self._sites))
        self._block_of.append(index)
        self._sites.append(site)

    def _fuse(self, block: _Block, faults: dict[int, int]) -> list[KrausGate]:
        gates: list[KrausGate] = []
        for index in block.sites:
            site = self._sites[index]
            usual = [site.usual] if site.usual else []
            gates += site.faults[faults[index]] if index in faults else usual
        if not block.fusable:
            return gates
        fused: list[KrausGate] = []
        for gate in gates:
            kraus = _widened(gate, block.qubits)
            if fused and len(kraus) == 1:
                kraus = kraus @ fused.pop().kraus
            fused.append(KrausGate(block.qubits, kraus))
        return fused


def is_random(circuit: list[KrausGate]) -> bool:
    return any(len(gate.kraus) > 1 for gate in circuit)


def _widened(gate: KrausGate, qubits: Qubits) -> np.ndarray:
    if gate.qubits == qubits:
        return gate.kraus
    if len(gate.qubits) == 2:
        return gate.kraus[:, [0, 2, 1, 3]][:, :, [0, 2, 1, 3]]
    wide = np.zeros((len(gate.kraus), 4, 4), dtype=complex)
    if gate.qubits[0] == qubits[0]:
        wide[:, :2, :2] = wide[:, 2:, 2:] = gate.kraus
    else:
        wide[:, ::2, ::2] = wide[:, 1::2, 1::2] = gate.kraus
    return wide


def _pauli(qubits: Qubits, letters: tuple[int, ...]) -> list[KrausGate]:
    sites = zip(qubits, letters, strict=True)
    return [KrausGate((qubit,), pauli_matrices(1)[[letter]]) for qubit, letter in sites if letter]


def _rotation(rotation: Rotation) -> list[KrausGate]:
    qubits, letters, angle = rotation.qubits, rotation.letters, rotation.angle
    assert isinstance(angle, float)
    into: list[KrausGate] = []
    if len(qubits) > 2:  # turn the letters into Z, and gather their parity on the last qubit
        sites = zip(qubits, letters, strict=True)
        into = [KrausGate((qubit,), _TO_Z[a][None].astype(complex)) for qubit, a in sites if a != 3]
        into += [KrausGate(pair, _CX[None]) for pair in pairwise(qubits)]
        qubits, letters = qubits[-1:], (3,)
    paulis = pauli_matrices(len(qubits))
    axis = paulis[sum(letter * 4**i for i, letter in enumerate(letters))]
    turn = math.cos(angle / 2) * paulis[0] - 1j * math.sin(angle / 2) * axis
    back = [KrausGate(gate.qubits, gate.kraus.conj().transpose(0, 2, 1)) for gate in reversed(into)]
    return [*into, KrausGate(qubits, turn[None]), *back]


def _preparing(matrix: Matrix) -> np.ndarray | None:
    """A unitary that does to |0…0⟩ what this channel does, if the outcome is pure."""
    width = (len(matrix).bit_length() - 1) // 2
    image = matrix @ reduce(np.kron, [np.array([1, 0, 0, 1])] * width)
    weights, states = np.linalg.eigh(np.tensordot(image, pauli_matrices(width), 1) / 2**width)
    return states[:, ::-1] if weights[-1] > 1 - _ZERO else None


def _split(matrix: Matrix) -> Site:
    """A channel on the qubits 0 to k - 1, as a unitary and as rare a fault as we can find."""
    width = (len(matrix).bit_length() - 1) // 2
    qubits, size = tuple(range(width)), 2**width
    if is_collapse(matrix):
        return Site(KrausGate(qubits, _by_outcome(_kraus(_choi(matrix)))))
    if not np.count_nonzero(matrix - np.diag(np.diag(matrix))):
        strings = range(1, len(matrix))
        chances = {s: commutation_signs(s, width) @ np.diag(matrix) / size**2 for s in strings}
        faults = {s: _pauli(qubits, tuple(s >> 2 * i & 3 for i in qubits)) for s in strings}
        likely = [s for s in strings if chances[s] > _ZERO]
        if len(likely) == 1 and chances[likely[0]] > 1 - _ZERO:
            return Site(KrausGate(qubits, pauli_matrices(width)[likely]))
        return Site(None, tuple(chances[s] for s in likely), tuple(faults[s] for s in likely))
    choi = _choi(matrix)
    kraus = _kraus(choi)
    if len(kraus) == 1:
        return Site(KrausGate(qubits, kraus))
    left, _, right = np.linalg.svd(kraus[0])
    candidates = [
        (_unitary_weight(kraus, u), u) for u in (np.eye(size, dtype=complex), left @ right)
    ]
    weight, unitary = max(candidates, key=lambda candidate: candidate[0])
    chance = 1 - weight + _LEAST_CHANCE
    if chance > _MOST_CHANCE:
        return Site(KrausGate(qubits, kraus))
    rest = (choi - (1 - chance) * np.outer(unitary, unitary.conj())) / chance
    return Site(KrausGate(qubits, unitary[None]), (chance,), ([KrausGate(qubits, _kraus(rest))],))


def _choi(matrix: Matrix) -> np.ndarray:
    """Σ |K⟩⟨K|, with each Kraus operator's rows stacked."""
    size = math.isqrt(len(matrix))
    rows = pauli_matrices(size.bit_length() - 1).reshape(size**2, -1)
    action = (rows.T @ matrix @ rows.conj() / size).reshape((size,) * 4)
    return action.transpose(0, 2, 1, 3).reshape(size**2, -1)


def is_collapse(matrix: Matrix) -> bool:
    """Whether a channel is a measurement or a reset: it erases some Pauli weights outright, and has
    no more outcomes than there are basis states. Its outcome may be certain, unlike a fault's."""
    if np.vdot(matrix, matrix) > 0.51 * len(matrix):
        return False
    erases = np.linalg.matrix_rank(matrix, tol=_ZERO) < len(matrix)
    return bool(erases) and len(_kraus(_choi(matrix))) ** 2 <= len(matrix)


def _by_outcome(kraus: np.ndarray) -> np.ndarray:
    """The same channel, with its operators mixed so that each takes its own basis states."""
    labelled = kraus * np.sqrt(np.arange(2, kraus.shape[2] + 2))
    weights = np.sum(np.abs(kraus) ** 2, axis=(1, 2)) ** 0.5
    overlaps = np.einsum("aij,bij->ab", kraus.conj(), labelled) / np.outer(weights, weights)
    return np.einsum("ab,aij->bij", np.linalg.eigh(overlaps)[1], kraus)


def _kraus(choi: np.ndarray) -> np.ndarray:
    """Orthogonal Kraus operators, the likeliest first."""
    weights, vectors = np.linalg.eigh(choi)
    size = math.isqrt(len(choi))
    kept = weights > _ZERO * size
    return (vectors[:, kept] * np.sqrt(weights[kept])).T[::-1].reshape(-1, size, size)


def _unitary_weight(kraus: np.ndarray, unitary: np.ndarray) -> float:
    """The largest weight of `unitary` that leaves the rest of the channel completely positive."""
    rows = kraus.reshape(len(kraus), -1)
    parts = rows.conj() @ unitary.ravel() / np.sum(np.abs(rows) ** 2, axis=1)
    if np.abs(parts @ rows - unitary.ravel()).max() > 1e-10:
        return 0.0
    return float(1 / np.sum(np.abs(parts) ** 2))
