"""A generator as a sum over links, each of which takes a share of its two sites' terms."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_nmc.errors import Unsupported
from qiskit_nmc.gauge.cache import digest
from qiskit_nmc.program import Evolution, Generator, Matrix, Operation

Shares = tuple[float, float, float, float]
"""A link's parts of its first site's Hamiltonian and dissipator, then of its second site's."""


_EXCHANGE = np.arange(16).reshape(4, 4).T.ravel()


class Term(NamedTuple):
    """Transfer matrices per unit time, on one qubit or two."""

    hamiltonian: Matrix
    dissipator: Matrix

    @property
    def total(self) -> Matrix:
        return self.hamiltonian + self.dissipator


class Split(NamedTuple):
    """The distinct terms, and which of them acts on each link and on each site without links."""

    terms: list[Term]
    places: list[tuple[tuple[int, ...], int]]


class Lattice:
    """A generator's graph. Sites and links carry indices into `terms`, which are distinct."""

    def __init__(self, generator: Generator, labels: Sequence[int] | None = None) -> None:
        if generator.drives:
            raise Unsupported("a Markov chain takes no time-dependent term")
        _refuse_wide_terms(generator, labels or range(generator.num_qubits))
        self.terms = [Term(np.zeros((4, 4)), np.zeros((4, 4)))]
        by_content = {digest(*self.terms[0]): 0}
        by_identity: dict[tuple[int, int], int] = {}
        self.sites = [0] * generator.num_qubits
        self.links: dict[tuple[int, ...], int] = {}
        for local in generator.local:
            identity = id(local.hamiltonian), id(local.dissipator)
            if identity not in by_identity:
                term = Term(local.hamiltonian, local.dissipator)
                by_identity[identity] = by_content.setdefault(digest(*term), len(self.terms))
                if by_identity[identity] == len(self.terms):
                    self.terms.append(term)
            if len(local.qubits) == 1:
                self.sites[local.qubits[0]] = by_identity[identity]
            elif local.hamiltonian.any() or local.dissipator.any():
                self.links[local.qubits] = by_identity[identity]
        self.degree = Counter(site for link in self.links for site in link)
        self.lone_sites = [q for q, term in enumerate(self.sites) if term and q not in self.degree]

    def equal_shares(self) -> list[Shares]:
        """Each site's terms divided equally among its links, as in the paper."""
        part = {site: 1 / degree for site, degree in self.degree.items()}
        return [(part[a], part[a], part[b], part[b]) for a, b in self.links]

    def site_classes(self, max_link_classes: int) -> list[int]:
        """Sites are alike if their surroundings are, as far out as the limit allows.

        Links are alike if their terms and the classes of their two sites are.
        """
        classes = _numbered([(term, self.degree[site]) for site, term in enumerate(self.sites)])
        while True:
            around: list[list[tuple[int, int, int]]] = [[] for _ in classes]
            for (a, b), kind in self.links.items():
                around[a].append((kind, 0, classes[b]))
                around[b].append((kind, int(not self.is_symmetric[kind]), classes[a]))
            finer = _numbered([(c, *sorted(near)) for c, near in zip(classes, around, strict=True)])
            if finer == classes or len(set(self.link_classes(finer))) > max_link_classes:
                return classes
            classes = finer

    def link_classes(self, classes: Sequence[int]) -> list[tuple[int, int, int]]:
        """Each link's term and its sites' classes, which are sorted if the term is symmetric."""
        return [
            (kind, classes[b], classes[a])
            if self.is_symmetric[kind] and classes[a] > classes[b]
            else (kind, classes[a], classes[b])
            for (a, b), kind in self.links.items()
        ]

    @cached_property
    def is_symmetric(self) -> list[bool]:
        """For each term: whether it is on two qubits, and stays the same when they trade places."""
        return [
            all(len(m) == 16 and np.array_equal(m, m[np.ix_(_EXCHANGE, _EXCHANGE)]) for m in term)
            for term in self.terms
        ]

    def on_link(self, link: tuple[int, ...]) -> list[Matrix]:
        """The four on-site terms that `Shares` weighs, as two-qubit transfer matrices."""
        first, second = (self.terms[self.sites[site]] for site in link)
        return [on_pair(matrix, end) for end, term in enumerate((first, second)) for matrix in term]

    def link_term(self, link: tuple[int, ...], shares: Iterable[float]) -> Term:
        own = self.terms[self.links[link]]
        parts = [share * part for share, part in zip(shares, self.on_link(link), strict=True)]
        return Term(own.hamiltonian + parts[0] + parts[2], own.dissipator + parts[1] + parts[3])

    def split(self, shares: Sequence[Shares] | None = None) -> Split:
        terms: list[Term] = []
        places = []
        index_of: dict[Hashable, int] = {}
        for (link, kind), share in zip(
            self.links.items(), shares or self.equal_shares(), strict=True
        ):
            key = (kind, self.sites[link[0]], self.sites[link[1]], share)
            if key not in index_of:
                index_of[key] = len(terms)
                terms.append(self.link_term(link, share))
            places.append((link, index_of[key]))
        for site in self.lone_sites:
            if self.sites[site] not in index_of:
                index_of[self.sites[site]] = len(terms)
                terms.append(self.terms[self.sites[site]])
            places.append(((site,), index_of[self.sites[site]]))
        return Split(terms, places)


def lattices_of(steps: Sequence[Operation], wires: Sequence[int]) -> dict[int, Lattice]:
    """The lattice of each evolution, by the identity of its generator."""
    if any(isinstance(step, Evolution) and step.is_endless for step in steps):
        raise Unsupported("a Markov chain takes no infinite time")
    evolutions = {id(step.generator): step for step in steps if isinstance(step, Evolution)}
    return {
        key: Lattice(step.generator, [wires[qubit] for qubit in step.qubits])
        for key, step in evolutions.items()
    }


def _numbered(keys: Sequence[Hashable]) -> list[int]:
    number: dict[Hashable, int] = {}
    return [number.setdefault(key, len(number)) for key in keys]


def on_pair(matrix: Matrix, end: int) -> Matrix:
    """A one-qubit transfer matrix, on the first or the second of two qubits."""
    pair = np.zeros((4, 4, 4, 4))
    same = np.arange(4)
    pair[(slice(None), same) * 2 if end else (same, slice(None)) * 2] = matrix
    return pair.reshape(16, 16)


def _refuse_wide_terms(generator: Generator, labels: Sequence[int]) -> None:
    names = [
        ("the Hamiltonian term " if term.coefficient else "the jump ")
        + str(term.pauli._replace(qubits=tuple(labels[q] for q in term.pauli.qubits)))
        for term in generator.wide[:1]
    ] + [
        f"the jump on qubits {[labels[q] for q in term.qubits]}"
        for term in generator.local
        if len(term.qubits) > 2
    ]
    if names:
        raise Unsupported(
            f"{names[0]} acts on three or more qubits, and a Markov chain takes terms on one "
            "or two; method='pauli' runs it"
        )
