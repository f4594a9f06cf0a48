"""Training families of algorithms and designed circuits."""

import math
from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Pauli, partial_trace
from qiskit.synthesis import adder_qft_d00

from benchmarks.calibration.wide.experiment import Experiment, Question
from benchmarks.calibration.wide.lattices import chain
from benchmarks.calibration.wide.solvers import shallow


def dense_qaoa(e: Experiment) -> Question:
    """One round of QAOA on a dense weighted graph, from a warm start, with a mixer on a line."""
    size, links = chain(e.whole(30, 64, 7))
    circuit, degree = e.begin(size), e.real(5, 24)
    for qubit in range(size):
        circuit.ry(e.real(0.5, 1.6), qubit)
    strength, mixer = e.real(0.4, 1.2) / degree**0.5, e.real(0.3, 1.0)
    for pair in e.some(combinations(range(size), 2), int(size * degree / 2)):
        circuit.rzz(strength * e.random.normal(0.5, 1), *pair)
    start = len(circuit)
    circuit.rx(mixer, range(size))
    for link in links:
        circuit.rxx(mixer, *link)
        circuit.ryy(mixer, *link)
    observables = [e.string(e.one_of("ZZ", "XX"), *link) for link in e.some(links, 3)]
    observables += [e.string("Z", qubit) for qubit in e.some(range(size), 2)]
    return shallow.commuting_layer(len(circuit) - start), observables


def dual_unitary(e: Experiment) -> Question:
    """One polarised qubit beside Bell pairs, under dual-unitary gates. On the edge of its light
    cone, it meets only maximally mixed qubits."""
    depth = e.whole(15, 30, 4)
    circuit, coupling, spread = e.begin(2 * depth + 1), e.real(0.15, 0.5), e.real(0.2, 1)
    circuit.h(range(1, e.size, 2))
    circuit.cx(range(1, e.size, 2), range(2, e.size, 2))
    edge = DensityMatrix.from_label("0")
    for layer in range(depth):
        gate = QuantumCircuit(2)
        for qubit in (0, 1):
            gate.u(*e.random.normal(0, spread, 3), qubit)
        gate.rxx(math.pi / 2, 0, 1)
        gate.ryy(math.pi / 2, 0, 1)
        gate.rzz(math.pi / 2 + coupling, 0, 1)
        for qubit in range(layer % 2, e.size - 1, 2):
            circuit.compose(gate, [qubit, qubit + 1], inplace=True)
        edge = partial_trace(edge.expand(np.eye(2) / 2).evolve(gate), [0])
    return (
        lambda _, strings: [edge.expectation_value(Pauli(letter)).real for letter, _ in strings],
        [e.string(letter, depth) for letter in "XYZ"],
    )


def fourier_adder(e: Experiment) -> Question:
    """Draper's adder on two registers of biased bits. A bit of the sum follows from the carries."""
    bits = e.whole(15, 24, 3)
    circuit, tilts = e.begin(2 * bits), e.random.uniform(0.5, 2.7, (2, 1))
    tilts = tilts + e.random.normal(0, 0.15, (2, bits))
    for qubit, tilt in enumerate(tilts.flat):
        circuit.ry(tilt, qubit)
    circuit.compose(adder_qft_d00(bits, kind="fixed"), inplace=True)
    carry, values = 1.0, {}  # each as its mean of Z
    for bit, (a, b) in enumerate(np.cos(tilts.T)):
        values[bits + bit] = a * b * carry
        carry = (a + b + carry - a * b * carry) / 2
    return (
        lambda _, strings: [values[qubit] for _, (qubit,) in strings],
        [e.string("Z", qubit) for qubit in range(bits + bits // 2, 2 * bits)],
    )


def ghz_phase(e: Experiment) -> Question:
    """A GHZ state from imperfect gates gathers a phase, and is read whole or folded back."""
    size, flaw = e.whole(30, 100, 6), e.rate(0.02, 0.12)
    circuit = e.begin(size)
    circuit.h(0)
    for qubit in range(1, size):
        circuit.cx(qubit - 1, qubit)
        circuit.rzx(flaw, qubit - 1, qubit)
    circuit.rz(e.real(0.3, 2.5) / size, range(size))
    circuit.ry(flaw * e.real(0, 1), range(size))
    observables = [e.string(first + "X" * (size - 1), *range(size)) for first in "XY"]
    if e.real(0, 1) < 0.6:
        for qubit in range(size - 1, 0, -1):
            circuit.cx(qubit - 1, qubit)
            circuit.ryy(flaw, qubit - 1, qubit)
        observables = [e.string("X", 0), e.string("Y", 0), e.string("Z", size // 2)]
    return shallow.little_entanglement, observables


EXPERIMENTS = [dense_qaoa, dual_unitary, fourier_adder, ghz_phase]
