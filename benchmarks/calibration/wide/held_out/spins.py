"""Held-out families of interacting spins."""

import math
from itertools import combinations, pairwise, product

from qiskit_aer.noise import amplitude_damping_error, phase_damping_error

from benchmarks.calibration.wide.experiment import LOWERING, Experiment, Question
from benchmarks.calibration.wide.lattices import Lattice, grid
from benchmarks.calibration.wide.solvers import collective, low_rank


def central_spins(e: Experiment) -> Question:
    """Two electron spins exchange with three shells of nuclei, each with its own coupling."""
    each = e.whole(10, 20, 2)
    circuit = e.begin(2 + 3 * each)
    shells = [range(2 + k * each, 2 + (k + 1) * each) for k in range(3)]
    circuit.ry(math.pi / 2, 0)
    for shell in shells:
        circuit.ry(e.real(0, math.pi), shell)
    couplings = e.random.uniform(0.1, 1, (2, 3)) * e.real(0.3, 0.8) / each**0.5
    field = e.real(0, 0.8)
    for pair in ("XX", "YY", "ZZ") * e.whole(3, 8):
        for electron, number in product(range(2), range(3)):
            for nucleus in shells[number]:
                e.rotate(pair, (electron, nucleus), couplings[electron, number])
        if pair == "ZZ":
            circuit.rz(field, [0, 1])
    observables = [e.string(letter, electron) for letter in "XYZ" for electron in (0, 1)]
    observables += [e.string("ZZ", 0, 1), e.string("XX", 0, 2), e.string("Z", e.size - 1)]
    return collective.in_groups([range(1), range(1, 2), *shells]), observables


def two_axis_squeezing(e: Experiment) -> Question:
    """Twisting about two axes squeezes an ensemble, and then overshoots, while its spins decay."""
    size, steps = e.whole(30, 34, 5), e.whole(2, 3)
    circuit, twist = e.begin(size), e.real(0.8, 2.6) / size / steps
    circuit.rx(e.real(0, 0.5), range(size))
    decay = amplitude_damping_error(e.rate(0.003, 0.04))
    for _ in range(steps):
        for pair, sign in (("XX", 1), ("YY", -1)):
            for link in combinations(range(size), 2):
                e.rotate(pair, link, sign * twist)
        e.idle(decay)
    words = "Z", "XX", "XY", "YZ", "ZZZZ"
    return collective.with_noise, [e.string(w, *e.some(range(size), len(w))) for w in words]


def driven_ensemble(e: Experiment) -> Question:
    """Continuous time: driven, detuned atoms that all shift each other, with decay and pumping."""
    size = e.whole(30, 34, 4)
    e.begin(size).ry(e.real(0, 1), range(size))
    shift, drive, detuning = e.random.uniform([0.8, 0.3, -0.6], [2, 1, 0.6])
    terms = [("ZZ", pair, shift / size) for pair in combinations(range(size), 2)]
    terms += [(p, [q], w) for q in range(size) for p, w in (("X", drive), ("Z", detuning))]
    rates = (LOWERING, e.rate(0.01, 0.2)), (LOWERING.T, e.rate(0.002, 0.02))
    e.evolve(terms, [(jump, [q], r) for q in range(size) for jump, r in rates], e.real(0.6, 1.6))
    words = "X", "Y", "Z", "ZZ"
    return collective.with_noise, [e.string(w, *e.some(range(size), len(w))) for w in words]


def string_breaking(e: Experiment) -> Question:
    """A string of electric flux wanders in a Z2 gauge theory on triangles."""
    rows, columns = (1, 2) if e.small else e.one_of((2, 4), (4, 2), (1, 8))
    number: dict[tuple, int] = {}
    faces = []
    for row, column, k in product(range(rows), range(columns), range(2)):
        sides = ("-", row + k, column), ("|", row, column + k), ("/", row, column)
        faces.append([number.setdefault(side, len(number)) for side in sides])
    circuit = e.begin(len(number))
    circuit.x(string := [number["-", rows // 2, column] for column in range(columns)])
    step, tension = e.real(0.3, 0.8), e.real(0.4, 1.3)
    for _ in range(e.whole(6, 18)):
        circuit.rz(step * tension / 2, range(e.size))
        for face in faces[::2] + faces[1::2]:
            e.rotate("XXX", face, step)
        circuit.rz(step * tension / 2, range(e.size))
    cell = 2 * e.whole(0, rows * columns - 1)
    observables = [e.string("Z", qubit) for qubit in e.some(range(e.size), 3)]
    observables += [e.string("XXXX", *faces[cell][:2], *faces[cell + 1][:2]), e.mean("Z", string)]
    return low_rank.solve, observables


def flipping_lines(e: Experiment) -> Question:
    """Whole rows and columns of a square lattice flip, against Ising bonds and random fields."""
    rows, columns = e.whole(5, 8, 3), e.whole(6, 8, 3)
    size, links = grid(rows, columns)
    circuit, kick = e.begin(size), e.real(0.3, 0.8)
    lines = [range(r * columns, (r + 1) * columns) for r in range(rows)]
    lines += [range(c, size, columns) for c in range(columns)]
    fields, coupling = e.random.normal(0.1, 0.2, size), e.real(0.03, 0.15)
    for _ in range(e.whole(4, 9)):
        for line in lines:
            e.rotate("X" * len(line), line, kick)
        for link in links:
            circuit.rzz(coupling, *link)
        for qubit, field in enumerate(fields):
            circuit.rz(field, qubit)
    observables = [e.string("Z", qubit) for qubit in e.some(range(size), 3)]
    observables += [e.string("ZZ", *link) for link in e.some(links, 2)]
    return low_rank.solve, [*observables, e.string("Y" + "X" * (columns - 1), *lines[1])]


def encoded_glass(e: Experiment) -> Question:
    """An Ising glass on a random graph, each spin in a repetition code whose qubits may dephase."""
    spins, each = (4, 2) if e.small else (8, 4) if e.noisy else e.one_of((16, 2), (14, 3))
    circuit, blocks = e.begin(spins * each), [range(k * each, (k + 1) * each) for k in range(spins)]
    rounds = [e.some(range(spins), spins) for _ in range(3)]
    links = Lattice.of(
        [p for order in rounds for p in zip(order[::2], order[1::2], strict=True)]
    ).links
    couplings = e.random.choice([-1, 1], len(links)) * e.real(0.4, 1.1)
    kick, error = e.real(0.3, 0.8), phase_damping_error(e.rate(0.002, 0.03))
    for _ in range(e.whole(6, 14)):
        for block in blocks:
            ladder = list(pairwise(block))
            for pair in reversed(ladder):
                circuit.cx(*pair)
            circuit.ry(kick, block[0])
            for pair in ladder:
                circuit.cx(*pair)
        for (a, b), coupling in zip(links, couplings, strict=True):
            circuit.cp(2 * coupling, e.one_of(*blocks[a]), e.one_of(*blocks[b]))
        e.idle(error)
    observables = [e.string("Z", qubit) for qubit in e.some(range(e.size), 3)]
    observables += [e.string("X" * each, *block) for block in e.some(blocks, 2)]
    return low_rank.solve, observables


EXPERIMENTS = [
    central_spins,
    two_axis_squeezing,
    driven_ensemble,
    string_breaking,
    flipping_lines,
    encoded_glass,
]
