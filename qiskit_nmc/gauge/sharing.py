"""Shares of the on-site terms that suit unequal links, by a joint linear program."""

from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np

from qiskit_nmc.gauge.cache import digest, solutions
from qiskit_nmc.gauge.frames import named_frame
from qiskit_nmc.gauge.links import Lattice, Shares
from qiskit_nmc.gauge.local import scale_of
from qiskit_nmc.gauge.lp import Family, least_factor, solve_jointly
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control

_PATCH = 24
"""The most distinct links in one program. A larger lattice is mended around its worst link."""

_MAX_PATCHES = 8
_MAX_CLASSES = 400


def joint_shares(lattice: Lattice, control: Control) -> list[Shares]:
    """The shares for which the least noise makes every link classical in the paper's frame."""
    graph = np.array([(*link, kind) for link, kind in lattice.links.items()])
    content = digest(graph, np.array(lattice.sites), *(m for term in lattice.terms for m in term))
    return solutions.get(
        ("shares", content), lambda: _Sharing(lattice, control).solve(), 200 * len(lattice.links)
    )


class _Sharing:
    """The unknowns: at each end of a class of links, a share of the site's H and one of its D."""

    def __init__(self, lattice: Lattice, control: Control) -> None:
        self._lattice, self._control = lattice, control
        classes = lattice.site_classes(_PATCH)
        number: dict[Hashable, int] = {}
        self._ends: list[tuple[int, ...]] = []  # of each link
        equal: dict[int, float] = {}
        at_site: dict[int, list[int]] = defaultdict(list)
        for link, place in zip(lattice.links, lattice.link_classes(classes), strict=True):
            sides = [classes[site] for site in link] if lattice.is_symmetric[place[0]] else (0, 1)
            ends = tuple(number.setdefault((place, side), len(number)) for side in sides)
            self._ends.append(ends)
            for site, end in zip(link, ends, strict=True):
                at_site[site].append(end)
                equal[end] = 1 / lattice.degree[site]
        examples = {
            frozenset(ends): (link, ends)
            for link, ends in zip(lattice.links, self._ends, strict=True)
        }
        self._kinds = list(examples.values())
        self._sites = [
            Counter(ends) for ends in sorted({tuple(sorted(e)) for e in at_site.values()})
        ]
        self._shares = np.array([[equal[end]] * 2 for end in range(len(number))])

    def solve(self) -> list[Shares]:
        if len(self._kinds) <= _MAX_CLASSES and any(len(site) > 1 for site in self._sites):
            factors = [self._factor(kind) for kind in range(len(self._kinds))]
            for _ in range(_MAX_PATCHES):
                patch = self._patch(_worst(factors))
                if not self._improve(patch, max(factors)):
                    break
                for kind in patch:
                    factors[kind] = self._factor(kind)
                if _worst(factors) in patch and len(patch) < _PATCH:
                    break
        return [tuple(self._shares[list(ends)].ravel().tolist()) for ends in self._ends]

    def _factor(self, kind: int) -> float:
        link, ends = self._kinds[kind]
        term = self._lattice.link_term(link, self._shares[list(ends)].ravel())
        return least_factor(*term, named_frame("pauli6"), self._control)

    def _patch(self, first: int) -> list[int]:
        """Classes of links, by their distance from the first."""
        kind_of = {end: kind for kind, (_, ends) in enumerate(self._kinds) for end in ends}
        patch = [first]
        for kind in patch:
            for site in self._sites:
                if any(end in site for end in self._kinds[kind][1]):
                    patch += sorted({kind_of[end] for end in site}.difference(patch))
            if len(patch) >= _PATCH:
                break
        return patch[:_PATCH]

    def _improve(self, patch: list[int], worst: float) -> bool:
        """Minimise γ over column 0: γ, 2i + 1: end i's share of H, 2i + 2: γ · its share of D."""
        lattice = self._lattice
        free = sorted({end for kind in patch for end in self._kinds[kind][1]})
        column = {end: 2 * i + 1 for i, end in enumerate(free)}
        links = [self._kinds[kind] for kind in patch]
        whole = [lattice.link_term(link, (1, 1, 1, 1)) for link, _ in links]
        energy, rate = (max(map(scale_of, matrices)) for matrices in zip(*whole, strict=True))
        families = []
        for link, ends in links:
            own, parts = lattice.terms[lattice.links[link]], lattice.on_link(link)
            directions: dict[int, Matrix] = {0: _rounded(own.dissipator / rate)}
            for i, part in enumerate(parts):
                index = column[ends[i // 2]] + i % 2
                directions[index] = directions.get(index, 0) + _rounded(
                    part / (energy, rate)[i % 2]
                )
            families.append(Family(_rounded(own.hamiltonian / energy), directions))

        sites = [site for site in self._sites if not column.keys().isdisjoint(site)]
        ties, totals = np.zeros((len(sites), 2, 2 * len(free) + 1)), np.zeros((len(sites), 2))
        for row, site in enumerate(sites):
            for end in site.keys() & column.keys():
                ties[row, (0, 1), (column[end], column[end] + 1)] = site[end]
                totals[row, 0] += site[end] * self._shares[end, 0]
                ties[row, 1, 0] -= site[end] * self._shares[end, 1]
        cost = np.eye(ties.shape[2])[0]
        x = solve_jointly(
            families,
            named_frame("pauli6"),
            self._control,
            cost,
            (ties.reshape(-1, len(cost)), totals.ravel()),
        )
        if x is None or not 0 < x[0] * energy / rate < worst * (1 - 1e-6):
            return False
        shares = self._shares.copy()
        shares[free] = x[1:].reshape(-1, 2) / [1, x[0]]
        # Each site's terms must be given out whole, or the chain would be biased.
        if any(abs(list(site.values()) @ shares[list(site)] - 1).max() > 5e-13 for site in sites):
            return False
        self._shares = shares
        return True


# Many shares are equally good. Ignoring the last digits makes the pick among them the same for
# every common factor on the rates, so that a model at its critical noise is found classical.
def _rounded(matrix: Matrix) -> Matrix:
    return np.round(matrix * 2.0**40) / 2.0**40


def _worst(factors: list[float]) -> int:
    return int(np.argmax(np.array(factors) >= max(factors) * (1 - 1e-7)))
