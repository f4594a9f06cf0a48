"""Training families of free fermions. Their observables have many modes, or their graphs loops, so
no small set of Pauli strings is closed."""

from itertools import product

import numpy as np
from qiskit.circuit.library import XXPlusYYGate
from qiskit_aer.noise import pauli_error

from benchmarks.calibration.wide.experiment import LOWERING, Experiment, Question
from benchmarks.calibration.wide.lattices import chain, grid
from benchmarks.calibration.wide.solvers import fermions


def _parities(e: Experiment, first: int, last: int) -> list:
    """Of short windows, and of two distant qubits, that start between two qubits."""
    found = []
    for width in (2, 3, 4, 6):
        start = max(min(e.whole(first, last), e.size - width), 0)
        found.append(e.string("Z" * width, *range(start, start + width)))
        found.append(e.string("ZZ", start, start + width - 1))
    return found


def ising_order(e: Experiment) -> Question:
    """The order parameter of the Ising chain decays, in small Trotter steps or in large kicks."""
    size, links = chain(e.whole(40, 150, 6))
    circuit, coupling = e.begin(size), e.real(0.3, 1.4)
    field = coupling * e.real(0.25, 0.8)
    for _ in range(min(int(e.real(1.5, 6) * coupling / field**2) + 6, 4000 // size)):
        circuit.rx(field, range(size))
        circuit.rzz(coupling, *np.transpose(links).tolist())
    a, b, c = e.some(range(size // 4, size - 2), 3)
    observables = [e.string("Z", a), e.string("ZZ", b, b + 2), e.string("ZZ", a, c)]
    observables += [e.string("XX", c, c + 1), e.mean("Z", range(size // 3, size // 2))]
    return fermions.on_a_chain(size, "X", "Z"), observables


def melting_wall(e: Experiment) -> Question:
    """A domain wall melts in the XY chain. With noise, the bits start out faulty."""
    size, links = chain(e.whole(36, 90, 6))
    circuit, gate, flip = e.begin(size), XXPlusYYGate(e.real(0.5, 1.7)), e.rate(0.005, 0.1)
    circuit.x(range(size // 2))
    e.idle(pauli_error([("X", flip), ("I", 1 - flip)]))
    for link in links * e.whole(10, 36, 3):
        circuit.append(gate, link)
    return fermions.on_a_chain(size), _parities(e, size // 2 - 10, size // 2 + 8)


def matchgate_echo(e: Experiment) -> Question:
    """Random matchgates, and their inverses with slightly wrong angles."""
    size, links = chain(e.whole(30, 70, 6))
    circuit, spread, mistake = e.begin(size), e.real(0.6, 1.3), e.rate(0.01, 0.12)
    circuit.x(e.some(range(size), size // 3))
    layer = [(pair, link) for link in links for pair in ("XX", "YY")]
    layer += [("Z", [qubit]) for qubit in range(size)]
    gates = [(*gate, e.random.normal(0, spread)) for gate in layer * e.whole(4, 10, 2)]
    undone = [(*gate, e.random.normal(-angle, mistake)) for *gate, angle in reversed(gates)]
    for gate in gates + undone:
        e.rotate(*gate)
    return fermions.on_a_chain(size), _parities(e, size // 4, 3 * size // 4)


def fermion_stripes(e: Experiment) -> Question:
    """Stripes melt on a square lattice, whose vertical hops carry Jordan-Wigner strings."""
    columns = e.whole(5, 7, 3)
    size, links = grid(e.whole(6, 8, 2), columns)
    circuit, hop, mass = e.begin(size), e.real(0.15, 0.45), e.real(0, 0.6)
    circuit.x(stripes := [qubit for qubit in range(size) if qubit % columns % 2])
    for _ in range(e.whole(3, 7)):
        for (a, b), end in product(links, "XY"):
            e.rotate(end + "Z" * (b - a - 1) + end, range(a, b + 1), hop)
        circuit.rz(mass, stripes)
    observables = [e.string("ZZ", *link) for link in e.some(links, 4)]
    observables += [e.string("ZZZ", *e.some(range(size), 3)) for _ in range(2)]
    return fermions.on_a_chain(size), observables


def kitaev_honeycomb(e: Experiment) -> Question:
    """Kitaev's model as a Floquet drive, from a state of definite fluxes. With noise, each gate may
    overturn by π."""
    rows, columns = e.whole(4, 9, 2), e.whole(8, 13, 4)
    e.begin(rows * columns)
    bonds = {}
    for row, column in product(range(rows), range(columns)):
        site, is_odd = row * columns + column, (row + column) % 2
        if column + 1 < columns:
            bonds[site, site + 1] = ("XX", "YY")[is_odd], (site, site + 1)
        if row + 1 < rows and not is_odd:
            bonds[site, site + columns] = "ZZ", (site, site + columns)
    fermions.fix_fluxes(e, bonds)
    angles, fault = e.random.uniform([0.2, 0.2, 0.3], [0.9, 0.9, 1.3]), e.rate(0.001, 0.02)
    for _ in range(e.whole(5, 14)):
        for pair, angle in zip(("XX", "YY", "ZZ"), angles, strict=True):
            for link in (link for letters, link in bonds.values() if letters == pair):
                e.rotate(pair, link, angle)
    for pair in ("XX", "YY", "ZZ") * e.noisy:
        e.errors[f"r{pair.lower()}"] = pauli_error([(pair, fault), ("II", 1 - fault)])
    observables = [e.string(letters, *link) for letters, link in e.some(bonds.values(), 8)]
    vertical = [link for letters, link in bonds.values() if letters == "ZZ"]
    return fermions.on_a_graph(bonds), [*observables, e.mean("ZZ", e.some(vertical, 6))]


def pumped_ends(e: Experiment) -> Question:
    """Continuous time: a dimerised XY chain, which with noise is filled and drained at its ends."""
    size, links = chain(e.whole(30, 60, 6))
    e.begin(size).x([qubit for qubit in range(size) if qubit % 4 < 2])
    hops, mass = (0.5, e.real(0.2, 0.5)), e.real(0, 0.6)
    terms = [(pair, link, hops[link[0] % 2]) for link in links for pair in ("XX", "YY")]
    terms += [("Z", [qubit], mass * (-1) ** (qubit // 2)) for qubit in range(size)]
    jumps = [(LOWERING, [0], e.rate(0.1, 1)), (LOWERING.T, [size - 1], e.rate(0.1, 1))]
    e.evolve(terms, jumps, e.real(2, 6))
    return fermions.on_a_chain(size), _parities(e, 0, 5 if e.noisy else size)


EXPERIMENTS = [
    ising_order,
    melting_wall,
    matchgate_echo,
    fermion_stripes,
    kitaev_honeycomb,
    pumped_ends,
]
