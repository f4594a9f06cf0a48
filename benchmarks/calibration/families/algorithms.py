"""Training families from algorithms and experiments."""

import itertools

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel

from benchmarks.calibration.cases import Case, Random, gate_noise, lattice, log_uniform, observables
from qiskit_nmc import LindbladEvolution, Lindbladian, models


def _case(random: Random, circuit: QuantumCircuit, links: list, noisy_gates: list[str]) -> Case:
    noise = gate_noise(random, noisy_gates) if noisy_gates else None
    return Case(circuit, observables(random, circuit.num_qubits, links), noise)


def qaoa(random: Random, noisy: bool) -> Case:
    size = 10 if noisy else 15
    pairs = list(itertools.combinations(range(size), 2))
    links = [pairs[i] for i in random.choice(len(pairs), 3 * size // 2, replace=False)]
    circuit, depth = QuantumCircuit(size), random.integers(3, 9)
    circuit.h(range(size))
    for layer in range(depth):
        for link in links:
            circuit.rzz(random.uniform(0.8, 1.1) * (layer + 1) / depth, *link)
        circuit.rx(-1.2 * (depth - layer) / depth, range(size))
    return _case(random, circuit, links, ["rzz"] * noisy)


def heisenberg(random: Random, noisy: bool) -> Case:
    size, links = lattice(random, noisy)
    circuit, step, anisotropy = (
        QuantumCircuit(size),
        log_uniform(random, 0.08, 0.8),
        2 * random.random(),
    )
    circuit.x(range(0, size, 2))
    for link in links * random.integers(3, 12):
        circuit.rxx(step, *link)
        circuit.ryy(step, *link)
        circuit.rzz(step * anisotropy, *link)
    return _case(random, circuit, links, ["rzz"] * noisy)


def excitations(random: Random, noisy: bool) -> Case:
    """Wide Pauli rotations by small angles, as in coupled-cluster circuits."""
    size = 9 if noisy else 14
    circuit, spread = QuantumCircuit(size), log_uniform(random, 0.03, 0.3)
    circuit.x(range(size // 2))
    for _ in range(random.integers(40, 160)):
        a, b, c, d = sorted(random.choice(size, 4, replace=False).tolist())
        between = [*range(a + 1, b), *range(c + 1, d)]
        letters = "".join(random.permutation(list(random.choice(["XXXY", "YYYX"]))))
        string = (
            SparsePauliOp(letters[::-1]).expand(SparsePauliOp("Z" * len(between)))
            if between
            else SparsePauliOp(letters[::-1])
        )
        circuit.append(PauliEvolutionGate(string, spread * random.normal()), [a, b, c, d, *between])
        circuit.cz(a, d)
    return _case(random, circuit, models.links(models.chain(size)), ["cz"] * noisy)


def fourier(random: Random, noisy: bool) -> Case:
    size = 9 if noisy else 14
    circuit = QuantumCircuit(size)
    for _ in range(2):
        for qubit in range(size):
            circuit.u(*random.normal(size=3), qubit)
        circuit.compose(synth_qft_full(size), inplace=True)
    return _case(random, circuit, models.links(models.chain(size)), ["cp"] * noisy)


def device(random: Random, noisy: bool) -> Case:
    size, seed = 9 if noisy else 12, int(random.integers(2**31))
    line = CouplingMap.from_ring(size)
    backend = GenericBackendV2(size, coupling_map=line, seed=seed)
    logical = random_circuit(size, random.integers(5, 12), max_operands=2, seed=seed)
    circuit = transpile(logical, backend, optimization_level=1, seed_transpiler=seed)
    noise = NoiseModel.from_backend(backend) if noisy else None
    return Case(circuit, observables(random, size, models.links(line)), noise)


def time_crystal(random: Random, noisy: bool) -> Case:
    size, links = lattice(random, noisy)
    period = QuantumCircuit(size)
    period.rx(np.pi * random.uniform(0.75, 0.97), range(size))
    for link in links:
        period.cp(random.uniform(np.pi / 2, 3 * np.pi / 2), *link)
    for qubit in range(size):
        period.rz(random.uniform(-np.pi, np.pi), qubit)
    circuit = QuantumCircuit(size)
    for _ in range(random.integers(5, 25)):
        circuit.compose(period, inplace=True)
    return _case(random, circuit, links, ["cp"] * noisy)


def butterfly(random: Random, noisy: bool) -> Case:
    """An out-of-time-order correlator: forward, a kick, and back."""
    size, links = lattice(random, noisy)
    half = QuantumCircuit(size)
    for link in random.choice(links, random.integers(2 * size, 5 * size)).tolist():
        half.r(np.pi / 2, random.integers(8) * np.pi / 4, link[0])
        half.rxx(random.uniform(0.3, 1.5), *link)
    circuit = half.copy()
    circuit.rx(random.uniform(0.3, np.pi), random.integers(size))
    return _case(random, circuit.compose(half.inverse()), links, ["rxx"] * noisy)


def pumped_chain(random: Random, noisy: bool) -> Case:
    """Continuous time: an XXZ chain with disorder, pumped at one end and drained at the other."""
    size, links = 8, models.links(models.chain(8))
    couplings = {"XX": 0.5, "YY": 0.5, "ZZ": random.random()}
    terms = [(pair, list(link), J) for link in links for pair, J in couplings.items()]
    terms += [("Z", [qubit], 0.5 * random.normal()) for qubit in range(size)]
    rate = log_uniform(random, 0.1, 2) * noisy
    jumps = [([[0, 1], [0, 0]], [0], rate), ([[0, 0], [1, 0]], [size - 1], rate)]
    jumps += [("ZZ", list(link), rate / 20) for link in links]
    circuit = QuantumCircuit(size)
    circuit.ry(random.uniform(1, np.pi), range(0, size, 2))
    model = Lindbladian(SparsePauliOp.from_sparse_list(terms, size), jumps)
    circuit.append(LindbladEvolution(model, random.uniform(0.5, 3)), range(size))
    return _case(random, circuit, links, [])


def free_fermions(random: Random, noisy: bool) -> Case:
    """Sixty qubits, solved by the rotation that a matchgate circuit makes of the Majorana modes."""
    size, angle = 60, log_uniform(random, 0.2, 1.2)
    circuit, modes = QuantumCircuit(size), np.eye(2 * size)
    for _ in range(random.integers(10, 40)):
        for first in [*range(0, 2 * size, 2), *range(1, 2 * size - 1, 2)]:
            turn, qubit = angle * random.uniform(0.5, 1.5), first // 2
            circuit.rxx(turn, qubit, qubit + 1) if first % 2 else circuit.rz(turn, qubit)
            cosine, sine = np.cos(turn), np.sin(turn)
            modes[first : first + 2] = [[cosine, -sine], [sine, cosine]] @ modes[first : first + 2]
    pairs = modes @ np.kron(np.eye(size), [[0, 1], [-1, 0]]) @ modes.T
    a = 2 * int(random.integers(20, 40))
    g = pairs[a : a + 4, a : a + 4]
    answers = [g[0, 1], g[0, 1] * g[2, 3] - g[0, 2] * g[1, 3] + g[0, 3] * g[1, 2]]
    strings = [("Z", [a // 2], 1), ("ZZ", [a // 2, a // 2 + 1], 1)]
    return Case(
        circuit, [SparsePauliOp.from_sparse_list([s], size) for s in strings], None, answers
    )


FAMILIES = [
    qaoa,
    heisenberg,
    excitations,
    fourier,
    device,
    time_crystal,
    butterfly,
    pumped_chain,
    free_fermions,
]
