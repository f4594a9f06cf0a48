"""Held-out families of free fermions."""

import math
from itertools import product

from qiskit.circuit.library import XXMinusYYGate, XXPlusYYGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_aer.noise import pauli_error

from benchmarks.calibration.wide.experiment import Experiment, Question
from benchmarks.calibration.wide.lattices import chain
from benchmarks.calibration.wide.solvers import fermions


def _turn_bonds(e: Experiment, bonds: fermions.Bonds, pair: str, angle: float) -> None:
    for letters, link in bonds.values():
        if letters == pair:
            e.rotate(pair, link, angle)


def square_octagon(e: Experiment) -> Question:
    """Kitaev's couplings on squares and octagons with random fluxes, in second-order steps."""
    rows, columns = e.whole(3, 5, 2), e.whole(3, 6, 2)
    e.begin(4 * rows * columns).x(e.some(range(e.size), e.size // 4))
    links = []
    for row, column in product(range(rows), range(columns)):
        north = 4 * (row * columns + column)
        links += [(("XX", "YY")[k % 2], (north + k, north + (k + 1) % 4)) for k in range(4)]
        links += [("ZZ", (north + 1, north + 7))] * (column + 1 < columns)
        links += [("ZZ", (north + 2, north + 4 * columns))] * (row + 1 < rows)
    bonds = {link: (letters, link) for letters, link in links}
    fermions.fix_fluxes(e, bonds, flipped_share=e.real(0, 0.5))
    step, dimer = e.real(0.25, 0.7), e.real(0.8, 2)
    for _ in range(e.whole(4, 9, 2)):
        for pair, share in (("XX", 0.5), ("YY", 0.5), ("ZZ", dimer), ("YY", 0.5), ("XX", 0.5)):
            _turn_bonds(e, bonds, pair, step * share)
    dimers = [link for letters, link in links if letters == "ZZ"]
    observables = [e.string("ZZ", *link) for link in e.some(dimers, 3)]
    observables += [e.string("ZZZZ", *sum(e.some(dimers, 2), ())) for _ in range(3)]
    return fermions.on_a_graph(bonds), observables


def kitaev_expander(e: Experiment) -> Question:
    """A ring of XX and YY bonds with random ZZ chords, which with noise dephase in pairs."""
    size = 2 * e.whole(15, 24, 4)
    e.begin(size).x(e.some(range(size), size // 2))
    ring = [(("XX", "YY")[q % 2], (q, (q + 1) % size)) for q in range(size)]
    ends = e.some(range(size), size - 2)
    chords = [
        (a, b) for a, b in zip(ends[::2], ends[1::2], strict=True) if 1 < abs(a - b) < size - 1
    ]
    bonds = {link: (letters, link) for letters, link in ring + [("ZZ", link) for link in chords]}
    fermions.fix_fluxes(e, bonds, flipped_share=0.5)
    hop, dimer, fault = e.real(0.25, 0.7), e.real(0.6, 1.4), e.rate(0.003, 0.03)
    for _ in range(e.whole(5, 12)):
        for pair, angle in (("XX", hop), ("ZZ", dimer), ("YY", 0.8 * hop)):
            _turn_bonds(e, bonds, pair, angle)
    if e.noisy:
        e.errors["rzz"] = pauli_error([("ZZ", fault), ("II", 1 - fault)])
    return fermions.on_a_graph(bonds), [e.string("ZZ", *link) for link in chords]


def cluster_ising(e: Experiment) -> Question:
    """Three-spin cluster terms compete with a YY coupling and a field."""
    size, links = chain(e.whole(32, 64, 7))
    circuit, step = e.begin(size), e.real(0.2, 0.6)
    coupling, field = e.real(0.2, 1.2), e.real(0.8, 2.2)
    for _ in range(e.whole(7, 16)):
        for first in sorted(range(size - 2), key=lambda first: first % 3):
            e.rotate("XZX", range(first, first + 3), step)
        for link in links:
            circuit.ryy(step * coupling, *link)
        circuit.rz(step * field, range(size))
    starts = e.random.integers(size - 4, size=4).tolist()
    words = "ZIZ", "ZZZZZ", "XYIYX", "YIIY"
    observables = [e.string(w, *range(q, q + len(w))) for w, q in zip(words, starts, strict=True)]
    return fermions.on_a_chain(size), observables


def kibble_zurek(e: Experiment) -> Question:
    """An Ising ring is swept through its critical point, and keeps some kinks."""
    size, steps, length = e.whole(40, 120, 6), e.whole(12, 32), e.real(0.7, 1.5)
    circuit, bonds = e.begin(size), {}
    for q in range(size):
        bonds[2 * q, 2 * q + 1] = "X", (q,)
        bonds[2 * q + 1, (2 * q + 2) % (2 * size)] = "ZZ", (q, (q + 1) % size)
    circuit.h(range(size))
    for step in range(steps):
        _turn_bonds(e, bonds, "ZZ", -length * (step + 0.5) / steps)
        circuit.rx(-length * (1 - (step + 1) / steps), range(size))
    q, far = e.whole(0, size - 6), e.whole(3, 5)
    observables = [e.string("ZZ", q, q + far), e.string("ZZZZ", q, q + 1, q + 3, q + 4)]
    return fermions.on_a_graph(bonds), [*observables, e.string("ZZ", q + 1, q + 3)]


def period_doubling(e: Experiment) -> Question:
    """Kicks near π on a chain with random couplings, from a random bit string."""
    size, links = chain(e.whole(30, 70, 6))
    circuit, kick = e.begin(size), math.pi * e.real(0.7, 0.9)
    circuit.x(e.some(range(size), size // 2))
    couplings = e.random.uniform(0.5, 2.6, size)
    for _ in range(e.whole(15, 45)):
        circuit.rx(kick, range(size))
        for link in links:
            circuit.rzz(couplings[link[0]], *link)
    observables = [e.string("Z", qubit) for qubit in e.some(range(1, size), 4)]
    return fermions.on_a_chain(size, "X", "Z"), [*observables, e.string("ZZ", 0, 3)]


def paired_orbitals(e: Experiment) -> Question:
    """Staircases of Givens rotations and pair creation. The observables are joint occupations."""
    size, spread = e.whole(30, 60, 6), e.real(0.5, 1.2)
    circuit = e.begin(size)
    circuit.x(range(0, size, e.whole(2, 3)))
    for sweep in range(e.whole(5, 12)):
        for low in range(size - 1)[:: (-1) ** sweep]:
            gate = XXMinusYYGate if e.real(0, 1) < 0.2 else XXPlusYYGate
            circuit.append(gate(e.random.normal(0, spread)), [low, low + 1])
            circuit.p(e.random.normal(0, 0.5), low)
    words = ["".join(e.some("000111", e.whole(3, 4))) for _ in range(5)]
    terms = [(w, range(q := e.whole(0, size - 4), q + len(w)), 1) for w in words]
    projectors = [SparseObservable.from_sparse_list([term], size) for term in terms]
    return fermions.on_a_chain(size), list(map(SparsePauliOp.from_sparse_observable, projectors))


def resonant_level(e: Experiment) -> Question:
    """An impurity hops to every level of a half-filled band, across Jordan-Wigner strings."""
    size = e.whole(30, 40, 7)
    circuit, impurity, step = e.begin(size), size // 2, e.real(0.6, 1.6)
    circuit.x(range(impurity + 1))
    hop = step * e.real(0.3, 0.7) / size**0.5
    for _ in range(e.whole(4, 9)):
        for level, end in product(set(range(size)) - {impurity}, "XY"):
            low, high = sorted((level, impurity))
            e.rotate(end + "Z" * (high - low - 1) + end, range(low, high + 1), hop)
        for level in range(size):
            circuit.rz(step * 2 * (impurity - level) / size, level)
    near = [level for level in range(impurity - 3, impurity + 4) if level != impurity]
    observables = [e.string("ZZ", impurity, level) for level in e.some(near, 2)]
    return fermions.on_a_chain(size), [*observables, e.string("ZZZZ", *e.some(near, 4))]


def anisotropic_quench(e: Experiment) -> Question:
    """Continuous time: an XY chain in a random field, and its correlations across the field."""
    size, links = chain(e.whole(30, 56, 6))
    e.begin(size).x(e.some(range(size), 2))
    across, field = e.real(-0.3, 0.3), e.real(0.2, 0.9)
    terms = [(pair, link, w) for link in links for pair, w in (("XX", 0.6), ("YY", across))]
    terms += [("Z", [q], field * e.real(0.6, 1.4)) for q in range(size)]
    e.evolve(terms, [], e.real(1.5, 4))
    q, words = e.whole(0, size - 5), ("XIX", "XIIX", "YIY", "ZIZ", "XXXX")
    return fermions.on_a_chain(size), [e.string(w, *range(q, q + len(w))) for w in words]


EXPERIMENTS = [
    square_octagon,
    kitaev_expander,
    cluster_ising,
    kibble_zurek,
    period_doubling,
    paired_orbitals,
    resonant_level,
    anisotropic_quench,
]
