"""QAOA, a variational ansatz, a kernel, quantum volume, phase estimation and an adder."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import efficient_su2, quantum_volume, zz_feature_map
from qiskit.quantum_info import SparseObservable
from qiskit.synthesis import adder_ripple_c04
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error

from benchmarks import spelled_circuits
from benchmarks.panel import aer, tools
from benchmarks.panel.task import Task
from benchmarks.panel.tasks import parts
from benchmarks.panel.tasks.parts import Random, between
from qiskit_nmc import models

Links = Sequence[Sequence[int]]


def _cubic_graph(random: Random, size: int) -> Links:
    """A ring, and a random chord at each node."""
    while True:
        chords = random.permutation(size).reshape(-1, 2).tolist()
        if all((a - b) % size not in (1, size - 1) for a, b in chords):
            return [*models.links(models.chain(size, periodic=True)), *chords]


def _ramps(random: Random, layers: int, points: int = 1) -> np.ndarray:
    """Angles of the cost and the mixer in turn, scattered around an annealing schedule."""
    rising = (np.arange(layers) + 0.5) / layers
    schedule = np.column_stack([0.3 + 0.7 * rising, 0.9 * rising - 1.25]).ravel()
    return schedule + random.normal(0, 0.06, (points, 2 * layers))


def _qaoa(size: int, links: Links, angles: Sequence, **fields: object) -> Task:
    circuit = QuantumCircuit(size)
    circuit.h(range(size))
    for cost, mixer in zip(angles[::2], angles[1::2], strict=True):
        for link in links:
            circuit.rzz(cost, *link)
        circuit.rx(mixer, range(size))
    title = f"QAOA of depth {len(angles) // 2} on {size} qubits"
    return Task(title, circuit, [parts.mean(size, "ZZ", links)], **fields)


def qaoa_sweep(random: Random) -> Task:
    size, points = 2 * between(random, 7, 8), _ramps(random, 3, between(random, 40, 60))
    links, angles = _cubic_graph(random, size), ParameterVector("a", 6)
    task = _qaoa(size, links, angles, tools=parts.STATE_VECTORS[:2], truth=aer.statevector)
    return task._replace(title=f"{task.title}, at {len(points)} points", points=points)


def qaoa_wide(random: Random) -> Task:
    size, truth = 2 * between(random, 40, 60), partial(tools.monoprop, cutoffs=[3e-4])
    links, (angles,) = _cubic_graph(random, size), _ramps(random, 2)
    return _qaoa(size, links, angles, tools=parts.PROPAGATORS, truth=truth)


def qaoa_noisy(random: Random) -> Task:
    links, (angles,) = _cubic_graph(random, 8), _ramps(random, between(random, 2, 3))
    task = _qaoa(8, links, angles, tools=[aer.statevector, tools.qsim2], truth=aer.density_matrix)
    return parts.on_device(task, "FakeGuadalupeV2", noisy=True)


def qaoa_shots(random: Random) -> Task:
    size, noise, decay = between(random, 50, 70), NoiseModel(), amplitude_damping_error(0.005)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2).compose(decay ^ decay), "rzz")
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.03, 0.97]]))
    links, (angles,) = models.links(models.chain(size)), _ramps(random, 2)
    task = _qaoa(size, links, angles, tools=[], truth=aer.mps, noise=noise)
    return parts.sampled(task._replace(title=f"{task.title}, a noisy chain"))


def _ansatz(random: Random, size: int, **fields: object) -> Task:
    circuit = efficient_su2(size, reps=2, entanglement="pairwise")
    circuit.assign_parameters(random.uniform(-0.3, 0.3, circuit.num_parameters), inplace=True)
    return Task(f"`efficient_su2` on {size} qubits", circuit, [parts.magnetisation(size)], **fields)


def ansatz_small(random: Random) -> Task:
    """The device is read on the clock."""
    task = _ansatz(random, between(random, 4, 5), tools=[], truth=aer.density_matrix)
    task = parts.on_device(task, "FakeManilaV2", noisy=True)
    return task._replace(noise=spelled_circuits.device("FakeManilaV2"))


def ansatz_shots(random: Random) -> Task:
    task = _ansatz(
        random, between(random, 14, 16), tools=[aer.mps, aer.statevector], truth=tools.qsim3
    )
    return parts.on_device(parts.sampled(task), "FakeKolkataV2", noisy=True)


def kernel(random: Random) -> Task:
    """Overlaps of the feature maps of nearby data."""
    size, pairs = between(random, 12, 14), between(random, 30, 50)
    there, back = (zz_feature_map(size, parameter_prefix=name) for name in "ab")
    data = random.uniform(0, 2, (pairs, size))
    points = np.hstack([data, data + random.normal(0, 0.008, data.shape)])
    title = f"{pairs} entries of a `zz_feature_map` kernel on {size} qubits"
    circuit, zeros = there.compose(back.inverse()), SparseObservable("0" * size)
    return Task(title, circuit, [zeros], [tools.qsim3], aer.statevector, points=points)


def _is_heavy(heavy: np.ndarray, bits: np.ndarray) -> np.ndarray:
    return heavy[bits @ 2 ** np.arange(bits.shape[1])]


def _volume(random: Random, size: int, **fields: object) -> Task:
    """The score is whether an output is heavy: likelier than the median."""
    circuit = quantum_volume(size, seed=random)
    saving = circuit.copy()
    saving.save_probabilities()
    chances = AerSimulator(precision="single").run(saving).result().data()["probabilities"]
    heavy, title = chances > np.median(chances), f"shots of quantum volume on {size} qubits"
    fields = {"truth": chances @ heavy, "score": partial(_is_heavy, heavy)} | fields
    return Task(title, circuit.measure_all(inplace=False), [], **fields)


def volume_shots(random: Random) -> Task:
    return _volume(random, between(random, 19, 21), tools=parts.STATE_VECTORS)


def volume_noisy(random: Random) -> Task:
    task = _volume(random, between(random, 5, 6), tools=[aer.statevector], truth=aer.density_matrix)
    return parts.on_device(task, "FakeGuadalupeV2", noisy=True)


def phase_estimation(random: Random) -> Task:
    bits = between(random, 28, 36)
    circuit = spelled_circuits.phase_estimation(random, bits).circuit
    title = f"phase estimation to {bits} bits, each bit's mean"
    return Task(title, circuit, parts.every_z(bits + 1), [aer.mps], aer.whole_mps)


def adder(random: Random) -> Task:
    """Each bit of the two inputs is 1 with its own chance, so the carries form a Markov chain."""
    bits = between(random, 12, 16)
    add, angles = adder_ripple_c04(bits, kind="fixed"), random.uniform(0, np.pi, 2 * bits)
    circuit, carry, truth = QuantumCircuit(add.num_qubits), 0.0, []
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
    for a, b in np.sin(angles / 2).reshape(2, bits).T ** 2:
        truth.append((1 - 2 * a) * (1 - 2 * b) * (1 - 2 * carry))
        carry = a * b + carry * (a + b - 2 * a * b)
    title = f"a {bits}-bit adder on superpositions, each bit of the sum"
    total = parts.every_z(add.num_qubits)[bits : 2 * bits]
    return parts.on_device(Task(title, circuit.compose(add), total, [aer.mps], truth), "FakeTorino")


TASKS = (
    *(qaoa_sweep, qaoa_wide, qaoa_noisy, qaoa_shots, ansatz_small, ansatz_shots, kernel),
    *(volume_shots, volume_noisy, phase_estimation, adder),
)
