import math
from concurrent.futures import CancelledError, ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import SparsePauliOp, random_unitary
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from qiskit_nmc import LindbladEvolution, Lindbladian, models
from qiskit_nmc.errors import OverTime, Unsupported
from qiskit_nmc.gauge import build
from qiskit_nmc.gauge.build import build_chain, may_be_classical
from qiskit_nmc.gauge.cache import Cache, solutions
from qiskit_nmc.gauge.gates import last_pair_gate, prepare
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.runtime.control import Control
from tests.exact_chains import assert_exact, is_classical, matrices
from tests.random_models import DECAY, evolved, random_lindbladian


def chain_of(circuit, noise=None, frame="pauli6"):
    return build_chain(lower_circuit(circuit, noise), frame)


@pytest.fixture
def no_folding(monkeypatch):
    monkeypatch.setattr(build, "block_size", lambda states: 1)


@pytest.mark.parametrize("seed", range(4))
def test_random_mixed_circuits_keep_every_mean(seed, no_folding):
    random = np.random.default_rng(seed)
    circuit = QuantumCircuit(3)
    for layer in range(5):
        a, b, c = random.permutation(3).tolist()
        circuit.append(UnitaryGate(random_unitary(2, seed=random)), [a])
        circuit.cx(a, b)
        circuit.append(amplitude_damping_error(0.2), [c])
        circuit.rx(random.normal(), b)
        if layer == 2:
            circuit.append(LindbladEvolution(random_lindbladian(3, seed), 0.3), [a, b, c])
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.2, 2), "cx")
    assert_exact(chain_of(circuit, noise), circuit, noise)


@pytest.mark.parametrize("frame", ["pauli6", "cube", "icosahedron"])
def test_each_frame_keeps_every_mean(frame):
    circuit = evolved(models.tfim([(0, 1)], gamma=0.7), 0.4, models.bell_pairs(2))
    circuit.ry(0.4, 1)
    assert_exact(chain_of(circuit, frame=frame), circuit)


def test_sites_without_links_and_distant_blocks():
    model = Lindbladian(SparsePauliOp(["XII", "IZZ", "IIY"]), [(DECAY, [2], 0.3)])
    circuit = evolved(model, 0.5, models.bell_pairs(3, [(2, 0)]))
    chain = chain_of(circuit)
    assert [link.qubits for link in chain.stages[0].links] == [(0, 1), (2,)]
    assert len(chain.stages) == 1
    assert_exact(chain, circuit)


@pytest.mark.parametrize("scale", [1e-6, 1e-2, 1, 1e6 / 3])
@pytest.mark.parametrize(
    ("gamma", "classical"), [(4 / 3, True), (4 / 3 - 1e-8, False), (1e6, True)]
)
def test_the_threshold_is_sharp_at_any_scale(scale, gamma, classical):
    model = models.tfim(models.chain(3, periodic=True), J=scale / 2, h=scale, gamma=gamma)
    circuit = evolved(model, 0.5 / scale / gamma, models.bell_pairs(3))
    chain = chain_of(circuit)
    assert is_classical(chain) == classical
    assert_exact(chain, circuit)


def test_a_uniform_lattice_has_one_matrix_and_one_table():
    model = models.tfim(models.square(8, periodic=True), gamma=1)
    chain = chain_of(evolved(model, 1, models.bell_pairs(64, models.random_pairs(64, seed=1))))
    assert is_classical(chain)
    assert len({id(link.matrix) for link in chain.stages[0].links}) == 1
    assert len({id(block.probabilities) for block in chain.initial}) == 1


@pytest.mark.parametrize("noisy", ["cx", "rx"])
def test_a_gate_lends_its_noise_to_its_neighbours(noisy, no_folding):
    circuit = QuantumCircuit(3)
    for angle in (0.3, 0.7):
        for pair in ((0, 1), (1, 2)):
            circuit.cx(*pair)
            circuit.rx(angle, pair)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.85, 2 if noisy == "cx" else 1), noisy)
    chain = chain_of(circuit, noise)
    assert is_classical(chain)
    assert may_be_classical(lower_circuit(circuit, noise))
    assert_exact(chain, circuit, noise)


@pytest.mark.parametrize(("probability", "classical"), [(0.01, False), (2 / 3, True)])
def test_the_quick_test_on_gates(probability, classical):
    circuit = QuantumCircuit(8)
    for qubit in [*range(7), *range(7)]:
        circuit.cx(qubit, qubit + 1)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(probability, 2), "cx")
    program = lower_circuit(circuit, noise)
    assert may_be_classical(program) == is_classical(build_chain(program)) == classical


@pytest.mark.parametrize(("gamma", "expected"), [(0.3, False), (1, True)])
def test_the_quick_test_on_links(gamma, expected):
    model = models.tfim(models.square(3, periodic=True), gamma=gamma)
    assert may_be_classical(lower_circuit(evolved(model, 1))) == expected


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (Lindbladian(SparsePauliOp("XYZ")), "Hamiltonian term Z3 Y1 X0"),
        (Lindbladian(SparsePauliOp("III"), [("XXZ", [0, 1, 2], 1)]), "jump X3 X1 Z0"),
        (Lindbladian(SparsePauliOp("III"), [(np.eye(8, k=7), [0, 1, 2], 1)]), r"\[3, 1, 0\]"),
    ],
)
def test_a_wide_term_is_named(model, name):
    circuit = QuantumCircuit(4)
    circuit.append(LindbladEvolution(model, 1), [3, 1, 0])
    with pytest.raises(Unsupported, match=name):
        chain_of(circuit)
    assert not may_be_classical(lower_circuit(circuit))


def test_a_wide_gate_is_named():
    circuit = evolved(Lindbladian(SparsePauliOp("XII")), 1)
    circuit.x(0)
    circuit.append(depolarizing_error(0.1, 3).compose(random_unitary(8, seed=1)), [0, 1, 2])
    with pytest.raises(Unsupported, match=r"instruction 2.*\[0, 1, 2\]"):
        chain_of(circuit)


def test_matrices_do_not_depend_on_history_or_threads():
    first, second = (lower_circuit(evolved(random_lindbladian(3, seed), 1)) for seed in (5, 6))
    solutions.clear()
    alone = list(matrices(build_chain(second)))
    solutions.clear()
    with ThreadPoolExecutor(3) as pool:
        _, *others = pool.map(build_chain, [first, second, second])
    for chain in others:
        np.testing.assert_array_equal(list(matrices(chain)), alone)


def test_the_control_stops_a_solve():
    program = lower_circuit(evolved(random_lindbladian(2, 99), 1))
    with pytest.raises(OverTime):
        build_chain(program, "icosahedron", Control().within(0.05))
    control = Control()
    control.cancel()
    with pytest.raises(CancelledError):
        build_chain(program, "cube", control)


def test_the_cache_is_bounded():
    cache = Cache(max_bytes=25_000)
    for key in (0, 1, 0, 2):
        cache.get(key, lambda key=key: key, size=10_000)
    assert [cache.get(key, lambda: math.inf) for key in (0, 2, 1)] == [0, 2, math.inf]


@pytest.mark.parametrize("seed", range(12))
def test_the_last_gate_alone_never_contradicts_the_whole_quick_test(seed):
    random = np.random.default_rng(seed)
    circuit = QuantumCircuit(7)
    for _ in range(40):
        pair = random.permutation(7)[:2].tolist()
        circuit.cx(*pair)
        circuit.rx(0.3, pair)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(seed / 12, 1), "rx")
    program = lower_circuit(circuit, noise)
    assert last_pair_gate(program, 5)
    whole = build.steps_may_be_classical(prepare(program, 5)[1], program.wires, "pauli6")
    assert may_be_classical(program) == whole
