"""Held-out families of algorithms and ansatzes."""

import math
from itertools import combinations, product

import numpy as np
from qiskit.circuit.library import efficient_su2
from qiskit.synthesis import synth_qft_full
from qiskit_aer.noise import amplitude_damping_error

from benchmarks.calibration.wide.experiment import Experiment, Question
from benchmarks.calibration.wide.solvers import collective, low_rank, shallow


def community_qaoa(e: Experiment) -> Question:
    """Several rounds of QAOA for a cut of a graph of equal communities."""
    count, each = (3, 2) if e.small else e.one_of((4, 8), (5, 6), (5, 7), (6, 5))
    circuit, groups = e.begin(count * each), [range(k * each, (k + 1) * each) for k in range(count)]
    circuit.ry(math.pi / 2, range(e.size))
    joined = e.some(combinations(groups, 2), count + 2)
    edges = [(edge, w) for a, b in joined for w in [e.real(0.5, 1.5)] for edge in product(a, b)]
    rounds, cost, mixer = e.whole(2, 5), e.real(0.5, 1.4) / each, e.real(0.6, 1.2)
    for done in range(rounds):
        for edge, weight in edges:
            circuit.rzz(cost * weight * (done + 1) / rounds, *edge)
        circuit.rx(-mixer * (1 - done / rounds), range(e.size))
    observables = [e.string("ZZ", *edge) for edge, _ in e.some(edges, 3)]
    observables += [e.string("X", e.whole(0, e.size - 1))]
    observables += [e.sum(("ZZ", edge, w / 8) for edge, w in e.some(edges, 8))]
    return collective.in_groups(groups), observables


def coupled_cluster(e: Experiment) -> Question:
    """Layers of double excitations from one pool, with Jastrow phases, on a Hartree-Fock state."""
    size = 2 * e.whole(15, 20, 4)
    circuit, half, pool = e.begin(size), size // 2, []
    circuit.x(range(half))
    for _ in range(e.whole(13, 16)):
        a, b, c, d = sorted(e.some(range(half), 2) + e.some(range(half, size), 2))
        between = [*range(a + 1, b), *range(c + 1, d)]
        pool.append(("".join(e.some("XXXY", 4)) + "Z" * len(between), [a, b, c, d, *between]))
    spread = e.real(0.15, 0.45)
    for _ in range(e.whole(4, 8)):
        for letters, qubits in pool:
            e.rotate(letters, qubits, e.random.normal(0, spread))
        for qubit in range(size - 1):
            circuit.cp(e.random.normal(0, 0.6), qubit, qubit + 1)
    observables = [e.string("Z", qubits[1]) for _, qubits in e.some(pool, 3)]
    observables += [e.string("ZZ", *qubits[1:3]) for _, qubits in e.some(pool, 2)]
    return low_rank.solve, [*observables, e.mean("Z", range(half, size))]


def rydberg_ramsey(e: Experiment) -> Question:
    """Atoms on a square array gather dipolar phases between two pulses."""
    rows, columns = e.whole(6, 9, 3), e.whole(6, 9, 3)
    circuit, phase = e.begin(size := rows * columns), e.real(0.3, 1.3)
    circuit.rx(e.real(0.6, 1.6), range(size))
    for a, b in combinations(range(size), 2):
        if (distance := math.dist(divmod(a, columns), divmod(b, columns))) < 3.1:
            circuit.cp(phase / distance**3, a, b)
    circuit.ry(e.real(0.6, 1.6), range(size))
    q = columns * e.whole(0, rows - 3) + e.whole(0, columns - 3)
    patch = [q + columns * down + across for down, across in product(range(2), range(3))]
    observables = [e.string("Z" * width, *e.some(patch, width)) for width in (1, 2, 4, 6)]
    return shallow.commuting_layer(size), observables


def hamming_weight(e: Experiment) -> Question:
    """A Fourier register counts the ones among biased bits, which may have decayed."""
    inputs, width = e.whole(26, 58, 4), 3 if e.small else 6
    circuit, counter = e.begin(inputs + width), range(inputs, inputs + width)
    tilts, decay = e.random.normal(e.rate(0.25, 1.3), 0.15, inputs), e.rate(0.01, 0.2)
    for qubit, tilt in enumerate(tilts):
        circuit.ry(tilt, qubit)
    e.idle(amplitude_damping_error(decay))
    circuit.h(counter)
    for qubit, bit in product(range(inputs), range(width)):
        circuit.cp(2 * math.pi * 2.0 ** (bit - width), qubit, counter[bit])
    circuit.compose(synth_qft_full(width, inverse=True), counter, inplace=True)
    chances = np.ones(1)
    for one in np.sin(tilts / 2) ** 2 * (1 - decay * e.noisy):
        chances = np.convolve(chances, [1 - one, one])
    signs = 1 - 2 * (np.arange(inputs + 1) >> np.arange(width)[:, None] & 1)
    return (
        lambda _, strings: [signs[np.subtract(q, inputs)].prod(0) @ chances for _, q in strings],
        [e.string("Z", bit) for bit in counter] + [e.string("ZZ", *counter[1:3])],
    )


def phase_estimation(e: Experiment) -> Question:
    """Of a rational phase, on a mixture of two eigenstates. The low bits of the answer are those
    of a short estimation by the highest powers."""
    bits, denominator = e.whole(30, 42, 6), e.one_of(7, 11, 13, 19, 23)
    circuit, numerator, tilt = e.begin(bits + 1), e.whole(1, 6), e.real(1.8, math.pi)
    turns = [numerator * pow(2, bit, denominator) / denominator for bit in range(bits)]
    circuit.ry(tilt, bits)
    circuit.h(range(bits))
    for bit, turn in enumerate(turns):
        circuit.cp(2 * math.pi * turn, bit, bits)
    circuit.compose(synth_qft_full(bits, inverse=True), range(bits), inplace=True)

    def value(bit: int) -> float:
        outcomes = np.arange(2 ** (bit + 1))
        wave = np.exp(2j * math.pi * turns[-1 - bit] * outcomes) / len(outcomes)
        z = abs(np.fft.fft(wave)) ** 2 @ (1 - 2 * (outcomes >> bit))
        return math.cos(tilt / 2) ** 2 + math.sin(tilt / 2) ** 2 * z

    return (
        lambda _, strings: [value(bit) for _, (bit,) in strings],
        [e.string("Z", bit) for bit in range(2, min(bits, 14))],
    )


def conjunction(e: Experiment) -> Question:
    """A ladder of Toffoli gates asks whether the qubits of a shallow ansatz are all still 1."""
    inputs = e.whole(16, 40, 4)
    circuit, data = e.begin(2 * inputs), range(0, 2 * inputs, 2)
    ansatz = efficient_su2(inputs, entanglement="pairwise", reps=e.whole(2, 3))
    angles = e.random.normal(0, e.real(0.5, 1.4) / inputs**0.5, ansatz.num_parameters)
    circuit.compose(ansatz.assign_parameters(angles), data, inplace=True)
    circuit.x(data)
    circuit.cx(0, 1)
    for qubit in data[1:]:
        circuit.ccx(qubit - 1, qubit, qubit + 1)
    flags = e.some(range(e.size - 1, inputs - 1, -2), 3)
    return shallow.little_entanglement, [e.string("Z", flag) for flag in flags]


EXPERIMENTS = [
    community_qaoa,
    coupled_cluster,
    rydberg_ramsey,
    hamming_weight,
    phase_estimation,
    conjunction,
]
