"""A generator as a sum over links, each of which takes a share of its two sites' terms."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from qiskit_nmc.gauge.cache import digest
from qiskit_nmc.gauge.narrowing import narrowed
from qiskit_nmc.program import Evolution, Generator, Matrix, Operation, Waveform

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
    """The distinct terms, and which of them acts on each link and on each site without links.

    At time t, term i is `terms[i]` plus each `driven[i][k]` times `waveforms[k]` at t.
    """

    terms: list[Term]
    places: list[tuple[tuple[int, ...], int]]
    driven: dict[int, dict[int, Term]]
    waveforms: list[Waveform]

    @property
    def constant_terms(self) -> list[Term]:
        return [term for index, term in enumerate(self.terms) if index not in self.driven]


class Lattice:
    """A generator's graph. Sites and links carry indices into `terms`, which are distinct.

    Those are the constant terms. `drives` has the others by their qubits, each as the index of its
    waveform and that of its term.
    """

    def __init__(self, generator: Generator, labels: Sequence[int] | None = None) -> None:
        self._labels = labels or range(generator.num_qubits)
        self.terms = [Term(np.zeros((4, 4)), np.zeros((4, 4)))]
        self._by_content = {digest(*self.terms[0]): 0}
        self.sites = [0] * generator.num_qubits
        self.links: dict[tuple[int, ...], int] = {}
        for qubits, kind in self._kinds(generator):
            if len(qubits) == 1:
                self.sites[qubits[0]] = kind
            else:
                self.links[qubits] = kind
        self.waveforms: list[Waveform] = []
        self.drives: dict[tuple[int, ...], tuple[tuple[int, int], ...]] = {}
        self._add_drives(generator)
        self.degree = Counter(site for link in self.links for site in link)
        self.lone_sites = [
            site
            for site, kind in enumerate(self.sites)
            if site not in self.degree and (kind or (site,) in self.drives)
        ]

    def _kind(self, term: Term) -> int:
        kind = self._by_content.setdefault(digest(*term), len(self.terms))
        if kind == len(self.terms):
            self.terms.append(term)
        return kind

    def _kinds(self, generator: Generator) -> Iterator[tuple[tuple[int, ...], int]]:
        """The qubits and the index of each of its own terms that is not 0."""
        by_identity: dict[tuple[int, int], int] = {}
        for local in narrowed(generator, self._labels).local:
            identity = id(local.hamiltonian), id(local.dissipator)
            if identity not in by_identity:
                term = Term(local.hamiltonian, local.dissipator)
                by_identity[identity] = self._kind(term) if np.any(term) else 0
            if by_identity[identity]:
                yield local.qubits, by_identity[identity]

    def _add_drives(self, generator: Generator) -> None:
        numbers: dict[bytes, int] = {}
        for part, waveform, _ in generator.drives:
            if not waveform.coefficients.any():
                continue
            number = numbers.setdefault(digest(waveform.knots, waveform.coefficients), len(numbers))
            if number == len(self.waveforms):
                self.waveforms.append(waveform)
            for qubits, kind in self._kinds(part):
                self.drives[qubits] = (*self.drives.get(qubits, ()), (number, kind))
        if added := [pair for pair in self.drives if len(pair) == 2 and pair not in self.links]:
            nothing = self._kind(Term(*np.zeros((2, 16, 16))))
            self.links = dict(sorted((self.links | dict.fromkeys(added, nothing)).items()))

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

    def _driven_parts(self, place: tuple[int, ...], shares: Shares) -> dict[int, Term]:
        """By waveform: the place's own driven terms, and a link's shares of those of its sites."""
        sums: dict[int, Matrix] = {}
        for number, kind in self.drives.get(place, ()):
            sums[number] = sums.get(number, 0) + np.array(self.terms[kind])
        for end, site in enumerate(place if len(place) == 2 else ()):
            for number, kind in self.drives.get((site,), ()):
                pairs = zip(shares[2 * end :], self.terms[kind], strict=False)
                part = np.array([share * on_pair(matrix, end) for share, matrix in pairs])
                sums[number] = sums.get(number, 0) + part
        return {number: Term(*sums[number]) for number in sorted(sums) if sums[number].any()}

    def split(self, shares: Sequence[Shares] | None = None) -> Split:
        split = Split([], [], {}, self.waveforms)
        index_of: dict[Hashable, int] = {}
        links = zip(self.links.items(), shares or self.equal_shares(), strict=True)
        lone = ((((site,), self.sites[site]), (1.0,) * 4) for site in self.lone_sites)
        for (place, kind), share in chain(links, lone):
            key: tuple = (kind, self.sites[place[0]], self.sites[place[-1]], share)
            if self.drives:
                key += tuple(self.drives.get(on) for on in (place, place[:1], place[-1:]))
            if key not in index_of:
                index_of[key] = len(split.terms)
                is_link = len(place) == 2
                split.terms.append(self.link_term(place, share) if is_link else self.terms[kind])
                if parts := self._driven_parts(place, share):
                    split.driven[index_of[key]] = parts
            split.places.append((place, index_of[key]))
        return split


def lattices_of(steps: Sequence[Operation], wires: Sequence[int]) -> dict[Generator, Lattice]:
    """The lattice of each evolution's generator."""
    evolutions = {step.generator: step for step in steps if isinstance(step, Evolution)}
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
