"""The least Pauli noise that makes a Hamiltonian's chain classical."""

from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np

from qiskit_nmc.gauge.frames import named_frame
from qiskit_nmc.gauge.links import Lattice, on_pair
from qiskit_nmc.gauge.local import scale_of
from qiskit_nmc.gauge.lp import Family, solve_jointly
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.paulis import LETTERS, commutation_signs
from qiskit_nmc.runtime.control import Control

_MAX_JOINT_LINKS = 40
"""The most distinct links in one linear program."""

_PAIRS = [(a, b) for a in (1, 2, 3) for b in (1, 2, 3)]

_Rates = dict[Hashable, float]
"""By (site class, letter) and by (link class, first letter, second letter)."""


def least_pauli_noise(
    lattice: Lattice, control: Control
) -> list[tuple[str, tuple[int, ...], float]]:
    """Jumps on the sites and links. A site's noise serves all its links, in equal shares.

    So the links are coupled. Past `_MAX_JOINT_LINKS` they are solved in groups, and a site gets
    the most that any group asks of it, which is classical too, though not always the least.
    """
    classes = lattice.site_classes(_MAX_JOINT_LINKS)
    link_classes = lattice.link_classes(classes)
    copies = Counter([*link_classes, *((classes[site],) for site in lattice.lone_sites)])
    example = {kind: site for site, kind in enumerate(classes)}
    places = list(copies)
    rates: _Rates = {}
    for start in range(0, len(places), _MAX_JOINT_LINKS):
        group = {place: copies[place] for place in places[start : start + _MAX_JOINT_LINKS]}
        for key, rate in _solve(lattice, example, group, control).items():
            rates[key] = max(rates.get(key, 0.0), rate)

    jumps: list[tuple[str, tuple[int, ...], float]] = [
        (LETTERS[letter], (site,), rates.get((kind, letter), 0.0))
        for site, kind in enumerate(classes)
        for letter in (1, 2, 3)
    ]
    for link, place in zip(lattice.links, link_classes, strict=True):
        qubits = link if classes[link[0]] == place[1] else link[::-1]
        jumps += [(LETTERS[a] + LETTERS[b], qubits, rates[place, a, b]) for a, b in _PAIRS]
    return [jump for jump in jumps if jump[2]]


def _solve(
    lattice: Lattice, example: dict[int, int], copies: dict[tuple[int, ...], int], control: Control
) -> _Rates:
    index: dict[Hashable, int] = {}
    cost: dict[int, float] = defaultdict(float)
    families = []
    for place, count in copies.items():
        is_link = len(place) > 1
        base = lattice.terms[place[0]].hamiltonian if is_link else np.zeros((4, 4))
        jumps: list[tuple[Hashable, int, float]] = []
        for end, kind in enumerate(place[-2:]):
            site = example[kind]
            share = 1 / (lattice.degree[site] or 1)
            field = lattice.terms[lattice.sites[site]].hamiltonian
            base = base + share * (on_pair(field, end) if is_link else field)
            jumps += [((kind, letter), letter * 4**end, share) for letter in (1, 2, 3)]
        if is_link:
            jumps += [((place, a, b), a + 4 * b, 1.0) for a, b in _PAIRS]
        directions: dict[int, Matrix] = {}
        for key, string, share in jumps:
            column = index.setdefault(key, len(index))
            jump = np.diag(commutation_signs(string, 1 + is_link) - 1)
            directions[column] = directions.get(column, 0) + share * jump
            cost[column] += count * share
        families.append(Family(base, directions))

    unit = max(scale_of(family.base) for family in families)
    families = [family._replace(base=family.base / unit) for family in families]
    weights = np.array([cost[column] for column in range(len(index))])
    x = solve_jointly(families, named_frame("pauli6"), control, weights / weights.max())
    assert x is not None, "Pauli noise makes any two-qubit Hamiltonian classical"
    return dict(zip(index, (unit * x).tolist(), strict=True))
