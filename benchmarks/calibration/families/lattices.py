"""Training families on small lattices."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, random_unitary
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks.calibration.cases import Case, Random, gate_noise, lattice, log_uniform, observables
from qiskit_nmc import LindbladEvolution, Lindbladian, models


def kicked(random: Random, noisy: bool) -> Case:
    size, links = lattice(random, noisy)
    zz = random.choice([-np.pi / 2, random.uniform(0.2, 1.5)])
    circuit = models.kicked_ising(
        links, random.uniform(0.1, 1.4), random.integers(4, 20), zz_angle=zz
    )
    return Case(
        circuit, observables(random, size, links), gate_noise(random, ["rzz"]) if noisy else None
    )


def trotter(random: Random, noisy: bool) -> Case:
    """Down to steps so small that every single branch is below the cut-off."""
    size, links = lattice(random, noisy)
    step = log_uniform(random, 0.01, 0.3)
    steps = min(int(random.uniform(0.8, 4) / step), 60)
    circuit, fields = QuantumCircuit(size), random.uniform(0.2, 2, 2)
    circuit.ry(random.choice([0, random.uniform(0, 2)]), range(size))
    for _ in range(steps):
        for link in links:
            circuit.rzz(step, *link)
        circuit.rz(step * fields[0], range(size))
        circuit.rx(step * fields[1], range(size))
    noise = gate_noise(random, ["rzz"], 0.2 * step) if noisy else None
    return Case(circuit, observables(random, size, links), noise)


def haar(random: Random, noisy: bool) -> Case:
    size, links = lattice(random, noisy)
    circuit = QuantumCircuit(size)
    for link in random.choice(links, random.integers(2 * size, 6 * size)):
        circuit.unitary(random_unitary(4, seed=random.integers(2**31)), link.tolist())
    return Case(
        circuit,
        observables(random, size, links),
        gate_noise(random, ["unitary"]) if noisy else None,
    )


def _layers(random: Random, size: int, links: list, depth: int) -> QuantumCircuit:
    circuit, spread = QuantumCircuit(size), log_uniform(random, 0.1, 2)
    for _ in range(depth):
        for qubit in range(size):
            circuit.ry(spread * random.normal(), qubit)
            circuit.rz(spread * random.normal(), qubit)
        for link in links:
            if random.random() < 0.7:
                circuit.cz(*link)
    return circuit


def ansatz(random: Random, noisy: bool) -> Case:
    size, links = lattice(random, noisy)
    circuit = _layers(random, size, links, random.integers(4, 14))
    return Case(
        circuit, observables(random, size, links), gate_noise(random, ["cz"]) if noisy else None
    )


def mirror(random: Random, noisy: bool) -> Case:
    """A circuit and its inverse: whatever is dropped would have come back in phase."""
    size, links = lattice(random, True) if noisy else (36, models.links(models.square(6)))
    half = _layers(random, size, links, random.integers(3, 9))
    circuit = half.compose(half.inverse())
    if noisy:
        return Case(circuit, observables(random, size, links), gate_noise(random, ["cz"]))
    sites = [[random.integers(size)], list(links[random.integers(len(links))])]
    strings = [SparsePauliOp.from_sparse_list([("Z" * len(s), s, 1)], size) for s in sites]
    return Case(circuit, strings, answers=[1.0, 1.0])


def faint_echo(random: Random, noisy: bool) -> Case:
    """Strings that come back in phase shrink on the way, so they meet less noise than most."""
    size, links = lattice(random, True)
    angles = random.uniform(0.3, 1.4, 2)
    half = models.kicked_ising(links, angles[0], random.integers(2, 7), zz_angle=angles[1])
    circuit = half.copy()
    circuit.rx(random.uniform(0, 1), random.integers(size))
    noise = NoiseModel(basis_gates=["rx"])
    noise.add_all_qubit_quantum_error(depolarizing_error(log_uniform(random, 0.01, 0.12), 2), "rzz")
    return Case(circuit.compose(half.inverse()), observables(random, size, links), noise)


def warm_mirror(random: Random, noisy: bool) -> Case:
    """The same from a nearly mixed state, whose noise kills all but the strings that come back."""
    size, links = 25, models.links(models.square(5))
    site, p = random.integers(size), random.choice([1, random.uniform(0.1, 0.9)])
    circuit, half = QuantumCircuit(size), _layers(random, size, links, random.integers(3, 8))
    for qubit in set(range(size)) - {site}:
        circuit.append(depolarizing_error(p, 1), [qubit])
    string = SparsePauliOp.from_sparse_list([("Z", [site], 1)], size)
    return Case(circuit.compose(half).compose(half.inverse()), [string], answers=[1.0])


def many_controls(random: Random, noisy: bool) -> Case:
    """Toffoli gates that test many nearly certain bits: countless tiny strings, all in phase."""
    inputs = int(random.integers(10, 30))
    circuit, chance = QuantumCircuit(2 * inputs - 1), 1.0
    for qubit, tilt in enumerate(log_uniform(random, 0.01, 0.4) * random.normal(size=inputs)):
        circuit.ry(np.pi + tilt, qubit)
        chance *= np.cos(tilt / 2) ** 2
    # These leave the answer alone, but keep every input in play to the end.
    for a, b in random.choice(inputs, (6 * inputs, 2)).tolist():
        if a != b:
            circuit.swap(a, b)
    for qubit in range(inputs - 1):
        circuit.ccx(inputs + qubit - 1 if qubit else 0, qubit + 1, inputs + qubit)
    string = SparsePauliOp.from_sparse_list([("Z", [2 * inputs - 2], 1)], 2 * inputs - 1)
    return Case(circuit, [string], answers=[1 - 2 * chance])


def clifford_t(random: Random, noisy: bool) -> Case:
    size, links = lattice(random, noisy)
    circuit = QuantumCircuit(size)
    for a, b in random.choice(links, random.integers(4 * size, 12 * size)).tolist():
        for name in random.choice(["h", "s", "t", "t", "sx", "id"], 2):
            getattr(circuit, name)(a)
        circuit.cx(*((a, b) if random.random() < 0.5 else (b, a)))
    return Case(
        circuit, observables(random, size, links), gate_noise(random, ["cx"]) if noisy else None
    )


def ising_flow(random: Random, noisy: bool) -> Case:
    size, links = 8, models.links(models.square(*[(1, 8), (2, 4)][random.integers(2)]))
    terms = [("XX", list(link), 0.5) for link in links]
    terms += [
        (letter, [q], h)
        for letter, h in zip("ZX", random.random(2), strict=True)
        for q in range(size)
    ]
    rates = [log_uniform(random, 0.01, 0.6) * noisy for _ in range(2)]
    jumps = [
        (jump, [q], rate)
        for jump, rate in zip(["Z", [[0, 1], [0, 0]]], rates, strict=True)
        for q in range(size)
    ]
    model = Lindbladian(SparsePauliOp.from_sparse_list(terms, size), jumps)
    circuit = models.bell_pairs(size) if random.random() < 0.3 else QuantumCircuit(size)
    circuit.append(LindbladEvolution(model, random.uniform(0.5, 4)), range(size))
    return Case(circuit, observables(random, size, links))


FAMILIES = [
    kicked,
    trotter,
    haar,
    ansatz,
    mirror,
    clifford_t,
    ising_flow,
    warm_mirror,
    many_controls,
    faint_echo,
]
