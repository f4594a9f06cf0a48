"""Held-out families of a few excitations."""

import copy
import math
from itertools import combinations

import numpy as np
from qiskit.circuit.library import XXPlusYYGate
from qiskit_aer.noise import thermal_relaxation_error

from benchmarks.calibration.wide.experiment import LOWERING, Experiment, Question, String
from benchmarks.calibration.wide.lattices import Lattice, triangular
from benchmarks.calibration.wide.solvers import excitations
from qiskit_nmc import models


def _currents(e: Experiment, links: list) -> list:
    """The particle current and the kinetic energy of each link."""
    kinds = (("XY", 0.5), ("YX", -0.5)), (("XX", 0.5), ("YY", 0.5))
    return [e.sum((pair, link, w) for pair, w in kind) for link in links for kind in kinds]


def bound_photons(e: Experiment) -> Question:
    """Neighbouring excitations stay bound under fSim gates, on a ring with teeth."""
    count, length = (2, 4) if e.small else e.one_of((4, 22), (4, 24), (3, 30), (3, 40))
    teeth = [(2 * k, length + k) for k in range(length // 2)]
    size, links = Lattice.of([(q, (q + 1) % length) for q in range(length)] + teeth)
    circuit, phase = e.begin(size), e.real(1.2, 2.6)
    circuit.x(range(count))
    along, across = XXPlusYYGate(e.real(0.7, 1.3)), XXPlusYYGate(e.real(0.2, 0.9))
    for link in links * e.whole(8, 22):
        circuit.append(across if link in teeth else along, link)
        circuit.cp(phase, *link)
    observables = [e.string("Z", qubit) for qubit in range(count + 1)]
    return excitations.solve, [*observables, e.string("ZZZ", 0, 1, 2), e.string("ZZ", 1, length)]


def chiral_bosons(e: Experiment) -> Question:
    """Hard-core bosons hop around the triangles of a lattice in a magnetic field."""
    rows, columns = e.whole(5, 7, 2), e.whole(6, 7, 3)
    size, links = lattice = triangular(rows, columns)
    circuit, sites = e.begin(size), lattice.around(e.whole(0, size - 1), 6)
    circuit.x(e.some(sites, e.whole(2, 3)))
    hop, flux = e.real(0.25, 0.7), e.real(0.3, math.pi)
    for a, b in links * e.whole(3, 8):
        mean_row = (a // columns + b // columns) / 2
        circuit.append(XXPlusYYGate(hop, flux * mean_row * (b % columns - a % columns)), [a, b])
    observables = [e.string("Z", site) for site in sites[:3]]
    return excitations.solve, observables + _currents(e, e.some(lattice.among(sites), 3))


def exciton_network(e: Experiment) -> Question:
    """Continuous time: an excitation among randomly placed dipoles, which dephase and trap it."""
    size, e.noisy = e.whole(30, 48, 5), True
    places = e.random.uniform(0, size**0.5, (size, 2))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    nearest = distances.argsort(axis=1)[:, 1:4]
    links = Lattice.of([(q, other) for q in range(size) for other in nearest[q].tolist()]).links
    e.begin(size).x(0)
    terms = [(p, link, 0.5 / (1 + distances[link] ** 3)) for link in links for p in ("XX", "YY")]
    terms += [("Z", [q], e.random.normal(0, 0.2)) for q in range(size)]
    dephasing, trap = e.rate(0.003, 0.05), nearest[0, 2].item()
    jumps = [("Z", [q], dephasing) for q in range(size)] + [(LOWERING, [trap], e.rate(0.05, 0.5))]
    e.evolve(terms, jumps, e.real(1.5, 5))
    observables = [e.string("Z", site) for site in [0, *nearest[0].tolist()]]
    return excitations.solve, observables + _currents(e, [(0, nearest[0, 0].item())])


def ion_magnons(e: Experiment) -> Question:
    """Flipped spins in a string of ions, whose exchange falls as a power of the distance."""
    size, power, hop = e.whole(30, 44, 6), e.real(0.8, 2), e.real(0.4, 0.9)
    circuit, middle = e.begin(size), size // 2
    circuit.x(e.some(range(middle - 3, middle + 3), e.whole(2, 3)))
    pairs = [(a, b) for a, b in combinations(range(size), 2) if b - a <= 7]
    for a, b in pairs * e.whole(3, 7):
        circuit.append(XXPlusYYGate(hop / (b - a) ** power), [a, b])
    near = range(middle - 3, middle + 3)
    observables = [e.string("ZZ", *e.some(near, 2)) for _ in range(3)]
    return excitations.solve, observables + _currents(e, [e.some(near, 2) for _ in range(2)])


def tilted_ferromagnet(e: Experiment) -> Question:
    """Two magnons in a cubic Heisenberg magnet that has been turned as a whole. The turn commutes
    with the exchange, so it can act on the observables."""
    shape = (2, 2, 2) if e.small else e.one_of((3, 3, 4), (3, 4, 4), (4, 4, 4))
    size, links = lattice = Lattice.of(models.cubic(*shape))
    circuit, sites = e.begin(size), lattice.around(e.whole(0, size - 1), 5)
    circuit.x(e.some(sites, 2))
    upright, tilt, step = copy.copy(e), e.real(0.3, 1.3), e.real(0.12, 0.4)
    upright.circuit = circuit.copy()
    circuit.ry(tilt, range(size))
    for link in links * e.whole(3, 7):
        for each in (circuit, upright.circuit):
            each.append(XXPlusYYGate(2 * step), link)
            each.rzz(step, *link)

    def solve(_: Experiment, strings: list[String]) -> list[float]:
        along = excitations.solve(upright, [("Z", qubits) for _, qubits in strings])
        shares = {"X": math.sin(tilt), "Z": math.cos(tilt)}
        return [shares[letter] * z for (letter, _), z in zip(strings, along, strict=True)]

    return solve, [e.string(e.one_of("X", "Z"), site) for site in sites]


def relaxing_hypercube(e: Experiment) -> Question:
    """One excitation walks on a hypercube, with thermal relaxation after each gate."""
    dimensions, e.noisy = e.whole(5, 6, 3), True
    circuit = e.begin(size := 2**dimensions)
    circuit.x(0)
    hops = e.random.uniform(0.2, 0.9, dimensions)
    for axis in list(range(dimensions)) * e.whole(2, 5):
        for low in (q for q in range(size) if not q >> axis & 1):
            circuit.append(XXPlusYYGate(hops[axis]), [low, low | 1 << axis])
    decay = thermal_relaxation_error(1, e.real(0.4, 1.5), e.rate(0.001, 0.015))
    e.errors["xx_plus_yy"] = decay.tensor(decay)
    observables = [e.string("Z", site) for site in (0, 1, 3, size - 1)]
    return excitations.solve, observables + _currents(e, [(0, 1), (2, 3), (size - 2, size - 1)])


EXPERIMENTS = [
    bound_photons,
    chiral_bosons,
    exciton_network,
    ion_magnons,
    tilted_ferromagnet,
    relaxing_hypercube,
]
