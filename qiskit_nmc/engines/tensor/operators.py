"""Observables as networks, and the norm in which a state should be truncated for them."""

import math
from collections.abc import Sequence

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.tensor.gates import Circuit
from qiskit_nmc.engines.tensor.layout import Layout
from qiskit_nmc.engines.tensor.network import Network
from qiskit_nmc.engines.tensor.steps import Picture
from qiskit_nmc.engines.tensor.work import Work
from qiskit_nmc.program import Matrix, PauliString

Sum = dict[PauliString, float]
"""Pauli strings on the sites, with their weights."""

LETTER_WEIGHTS = np.eye(4)
ZERO_STATE = np.array([1.0, 0, 0, 1])

_WIDEST_SUM = 96
_LARGEST_TENSOR = 1 << 22

_DAMPING = 0.5
_AMPLIFICATION = 4.0
_PROBES = 256


def operator_network(
    layout: Layout, picture: Picture, terms: Sum, work: Work, zeros: Sequence[int] = ()
) -> Network | None:
    """One string of weight 1 on any graph, or a sum on a tree; times |0⟩⟨0| on the sites `zeros`.

    None if the sum needs too large a bond.
    """
    if len(terms) > 1:
        tensors = _automaton(layout, terms)
        if tensors is None:
            return None
        for site in zeros:
            tensors[site][3] = tensors[site][0]
        network = Network(layout, picture, tensors)
        network.canonicalise(work)
        return network
    (string,) = terms
    vectors = [LETTER_WEIGHTS[0]] * len(layout)
    for site in zeros:
        vectors[site] = ZERO_STATE
    for site, letter in zip(*string, strict=True):
        vectors[site] = LETTER_WEIGHTS[letter]
    return Network.product(layout, picture, vectors)


def _automaton(layout: Layout, terms: Sum) -> list[np.ndarray] | None:
    """A bond's value says what lies below it: nothing (0), a whole term (1), or a part of one."""
    levels, parents = layout.levels(layout.centre)
    depths = {site: depth for depth, level in enumerate(levels) for site in level}
    parts: list[dict[tuple, int]] = [{} for _ in parents]
    entries: list[list[tuple[int, tuple, int, float]]] = [[] for _ in parents]
    for string, weight in terms.items():
        letters = dict(zip(*string, strict=True))
        below: dict[int, list[tuple[int, int]]] = {site: [] for site in letters}
        while True:
            site = max(below, key=depths.__getitem__)
            key = letters.get(site, 0), tuple(sorted(below.pop(site)))
            if not below:
                entries[site].append((*key, 1, weight))
                break
            if key not in parts[site]:
                parts[site][key] = 2 + len(parts[site])
                entries[site].append((*key, parts[site][key], 1.0))
                if len(parts[site]) > _WIDEST_SUM:
                    return None
            below.setdefault(parents[site], []).append((site, parts[site][key]))
    tensors = []
    for site, others in enumerate(layout.neighbours):
        parent = parents[site]
        shape = [2 + len(parts[site if other == parent else other]) for other in others]
        if math.prod(shape) > _LARGEST_TENSOR:
            return None
        tensor = np.zeros((4, *shape))
        passing = [(0, ((child, 1),), 1, 1.0) for child in others if child != parent]
        empty = [(0, (), 0, 1.0)] if parent >= 0 else []
        for letter, children, value, weight in entries[site] + passing + empty:
            values = dict(children) | {parent: value}
            tensor[(letter, *(values.get(other, 0) for other in others))] += weight
        tensors.append(tensor)
    return tensors


def choose_damping(
    circuits: Sequence[Circuit], strings: Sequence[PauliString], work: Work
) -> float:
    """The factor for each letter by which a density operator's strings count in its truncation.

    Long strings mostly matter little, so a factor below 1 spends the bond better. But it hides the
    loss of a long string that becomes the observable, as a GHZ state's coherence may. So each
    string goes back through the circuit as its nearest product, and the factor stays large enough
    for every such product that keeps its size.
    """
    if not strings:
        return _DAMPING
    chosen = sorted(strings, key=lambda string: -len(string.qubits))
    chosen = chosen[:1] + chosen[1 :: -(-len(chosen) // _PROBES)]
    vectors = np.zeros((circuits[0].num_sites, len(chosen), 4))
    vectors[:, :, 0] = 1
    for number, string in enumerate(chosen):
        vectors[list(string.qubits), number] = LETTER_WEIGHTS[list(string.letters)]
    logs = np.zeros(len(chosen))
    candidates = _DAMPING ** np.array([1, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05, 0.02, 0])
    worst = 0

    def note() -> None:
        nonlocal worst
        idle = vectors[:, :, 0] ** 2
        while worst < len(candidates) - 1:
            growth = np.log(idle + (1 - idle) / candidates[worst] ** 2).sum(axis=0) / 2
            if (logs + growth).max() <= math.log(_AMPLIFICATION / _DAMPING):
                return
            worst += 1

    def normalised(rows: Matrix) -> tuple[Matrix, Matrix]:
        norms = np.sqrt(np.einsum("ij,ij->i", rows, rows)) + 1e-150
        return rows / norms[:, None], norms

    note()
    for circuit in reversed(circuits):
        for site, matrix in circuit.final.items():
            vectors[site], norms = normalised(vectors[site] @ matrix)
            logs += np.log(norms)
        for count, gate in enumerate(reversed(circuit.gates)):
            if len(gate.sites) > 2 or not isinstance(gate.operation, np.ndarray):
                return 1.0
            work.spend(costs.TENSOR_MESSAGE_SECONDS)
            low, high = gate.sites
            pair = vectors[high][:, :, None] * vectors[low][:, None]
            pair = (pair.reshape(-1, 16) @ gate.operation).reshape(-1, 4, 4)
            largest = np.einsum("nij,nij->ni", pair, pair).argmax(axis=1)
            vectors[low] = normalised(pair[np.arange(len(pair)), largest])[0]
            vectors[high], norms = normalised(np.einsum("nij,nj->ni", pair, vectors[low]))
            logs += np.log(norms)
            if not count % max(len(vectors) // 8, 1):
                note()
                if logs.max() < len(vectors) * math.log(_DAMPING) or logs.max() < -20:
                    return float(candidates[worst])
    return float(candidates[worst])
