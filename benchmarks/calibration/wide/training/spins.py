"""Training families of interacting spins: few excitations, large spins, and local symmetries."""

import math
from itertools import combinations, pairwise, product

import numpy as np
from qiskit.circuit.library import XXPlusYYGate
from qiskit_aer.noise import depolarizing_error, pauli_error, phase_amplitude_damping_error

from benchmarks.calibration.wide.experiment import Experiment, Question
from benchmarks.calibration.wide.lattices import Lattice, grid, processor
from benchmarks.calibration.wide.solvers import collective, excitations, low_rank


def _near(e: Experiment, lattice: Lattice, sites: list[int]) -> list:
    """Densities and coherences among some sites."""
    links = e.some(lattice.among(sites), 3)
    found = [e.string("Z", site) for site in e.some(sites, 3)] + [e.mean("Z", sites)]
    return found + [e.string(e.one_of("XX", "XY", "ZZ"), *link) for link in links]


def magnons(e: Experiment) -> Question:
    """Two to four flipped spins scatter in an XXZ ferromagnet."""
    count, most = e.one_of((2, 127), (3, 56), (3, 56), (4, 36))
    size, links = lattice = processor(e, most)
    circuit, sites = e.begin(size), lattice.around(e.whole(size // 3, 2 * size // 3), 9)
    circuit.x(e.some(sites, count))
    gate, interaction = XXPlusYYGate(e.real(0.4, 1.2)), e.real(0.1, 0.8)
    for link in links * e.whole(4, 10):
        circuit.append(gate, link)
        circuit.rzz(interaction, *link)
    return excitations.solve, _near(e, lattice, sites)


def lossy_walk(e: Experiment) -> Question:
    """One excitation spreads through disorder, while it decays and dephases."""
    e.noisy, loss = True, e.rate(0.002, 0.03)
    size, links = lattice = processor(e, 72)
    circuit, sites = e.begin(size), lattice.around(e.whole(size // 3, 2 * size // 3), 7)
    circuit.x(sites[0])
    gate, energies = XXPlusYYGate(e.real(0.3, 0.7)), e.random.normal(0, e.real(0, 1.5), size)
    error = phase_amplitude_damping_error(loss, loss * e.real(0, 2))
    for _ in range(e.whole(4, 10)):
        for link in links:
            circuit.append(gate, link)
        for qubit, energy in enumerate(energies):
            circuit.rz(energy, qubit)
        e.idle(error)
    return excitations.solve, _near(e, lattice, sites)


def collective_quench(e: Experiment) -> Question:
    """The Lipkin-Meshkov-Glick model, from small steps to a kicked top, with depolarizing noise."""
    size = e.whole(30, 40 if e.noisy else 56, 5)
    circuit, step, field = e.begin(size), e.rate(0.25, 1.5), e.real(0.3, 1.2)
    circuit.ry(e.real(0, 1.6), range(size))
    error = depolarizing_error(e.rate(0.002, 0.03), 1)
    for _ in range(e.whole(3, 5)):
        for pair in combinations(range(size), 2):
            circuit.rzz(2 * step / size, *pair)
        circuit.rx(min(2 * step * field, 1.5), range(size))
        e.idle(error)
    words = "X", "Y", "Z", "ZZ", "XX"
    observables = [e.string(word, *e.some(range(size), len(word))) for word in words]
    return collective.with_noise if e.noisy else collective.in_groups([range(size)]), observables


def coupled_tops(e: Experiment) -> Question:
    """A ring of large spins, each of several qubits, kicked into chaos. Some then turn back."""
    count, each = (3, 2) if e.small else e.one_of((4, 8), (4, 10), (5, 6), (5, 7), (6, 5))
    circuit, groups = e.begin(count * each), [range(k * each, (k + 1) * each) for k in range(count)]
    for group in groups:
        circuit.ry(e.real(0, 1.2), group)
    start, coupling, kicks = len(circuit), e.real(0.6, 2) / each, e.random.uniform(0.3, 1, count)
    for _ in range(e.whole(3, 6)):
        for left, right in pairwise([*groups, groups[0]]):
            for pair in product(left, right):
                circuit.rzz(coupling, *pair)
        for group, kick in zip(groups, kicks, strict=True):
            circuit.rx(kick, group)
    if e.real(0, 1) < 0.3:
        forward = circuit.data[start:]
        circuit.ry(e.real(0.05, 0.3), groups[0])
        for gate in reversed(forward):
            circuit.append(gate.operation.inverse(), gate.qubits)
    words = "X", "Y", "Z", "Z", "ZZ", "XX"
    observables = [e.string(word, *e.some(range(e.size), len(word))) for word in words]
    return collective.in_groups(groups), [*observables, e.mean("Z", groups[1])]


def gauge_theory(e: Experiment) -> Question:
    """The Z2 gauge theory, with a qubit on each link, from the electric vacuum. With noise, the
    lattice is a dephasing ladder of bricks."""
    shape = e.one_of((2, 4), (4, 2)) if e.noisy else e.one_of((4, 4), (3, 5), (2, 7))
    (rows, columns), length = ((1, 2), 1) if e.small else (shape, 2 if e.noisy else 1)
    number: dict[tuple, int] = {}
    faces = []
    for row, column in product(range(rows), range(columns)):
        sides = [("-", row + k, column, part) for k in (0, 1) for part in range(length)]
        sides += [("|", row, column + k) for k in (0, 1)]
        faces.append([number.setdefault(side, len(number)) for side in sides])
    circuit, electric = e.begin(len(number)), e.real(0.25, 0.8) / length
    magnetic, fault = e.real(0.35, 1.0), e.rate(0.001, 0.02)
    for _ in range(e.whole(5, 14)):
        for face in faces:
            e.rotate("X" * len(face), face, magnetic)
        circuit.rz(electric, range(e.size))
        e.idle(pauli_error([("Z", fault), ("I", 1 - fault)]))
    observables = [e.string("Z", qubit) for qubit in e.some(range(e.size), 3)]
    observables += [e.string("X" * len(face), *face) for face in e.some(faces, 2)]
    return low_rank.solve, [*observables, e.mean("Z", range(e.size))]


def _bilayer_step(e: Experiment, sites: int, links: list, angles: np.ndarray) -> list[tuple]:
    """Site k is the qubits 2k and 2k + 1, whose parity is conserved."""
    kick, tilt, coupling = angles
    gates = [("XX", (2 * k, 2 * k + 1), kick) for k in range(sites)]
    gates += [("Z", (2 * k + k % 2,), tilt) for k in range(sites)]
    layers = e.random.integers(2, size=len(links)).tolist()
    pairs = [(2 * a + layer, 2 * b + layer) for (a, b), layer in zip(links, layers, strict=True)]
    return gates + [("ZZ", pair, coupling) for pair in pairs]


def _bilayer(e: Experiment) -> Lattice:
    """The sites: a square lattice, or a hexagon of heavy-hex with a chord and tails."""
    if e.small:
        return grid(2, 2)
    hexagon = [*pairwise(range(12)), (0, 11), (0, 12), (6, 12), (2, 13), (8, 14), (14, 15)]
    return e.one_of(grid(4, 4), grid(4, 4), grid(3, 5), Lattice.of(hexagon))


def bilayer_floquet(e: Experiment) -> Question:
    """A kicked Ising model with a tilted field, each of whose spins is a pair of qubits."""
    sites, links = _bilayer(e)
    e.begin(2 * sites).x(e.some(range(2 * sites), e.one_of(0, 0, sites // 2)) or [0, 1])
    angles = e.random.uniform([0.3, 0, 0.25], [0.9, 0.4, math.pi / 2])
    for gate in _bilayer_step(e, sites, links, angles) * e.whole(7, 20):
        e.rotate(*gate)
    observables = [e.string("Z", qubit) for qubit in e.some(range(e.size), 3)]
    observables += [e.string("ZZ", 2 * a, 2 * b) for a, b in e.some(links, 2)]
    observables += [e.string("XX", sites // 2 * 2, sites // 2 * 2 + 1)]
    return low_rank.solve, [*observables, e.mean("Z", range(e.size))]


def bilayer_echo(e: Experiment) -> Question:
    """The same drive at stronger kicks, a perturbation of some sites, and the way back."""
    sites, links = _bilayer(e)
    e.begin(2 * sites)
    angles = e.random.uniform([0.6, 0, 0.5], [1.4, 0.6, math.pi / 2])
    forward = _bilayer_step(e, sites, links, angles) * e.whole(4, 9)
    count = e.one_of(1, 3, sites)
    turn = e.real(0.3, 1.5) / count**0.5
    perturbation = [("XX", (2 * k, 2 * k + 1), turn) for k in e.some(range(sites), count)]
    for gate in forward + perturbation + [(*gate, -angle) for *gate, angle in forward[::-1]]:
        e.rotate(*gate)
    observables = [e.string("Z", qubit) for qubit in e.some(range(e.size), 3)]
    return low_rank.solve, [*observables, e.mean("Z", range(e.size))]


EXPERIMENTS = [
    magnons,
    lossy_walk,
    collective_quench,
    coupled_tops,
    gauge_theory,
    bilayer_floquet,
    bilayer_echo,
]
