"""Each way to draw shots, against exact distributions from Qiskit or SciPy."""

from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector, random_quantum_channel, random_unitary
from qiskit_aer import noise as errors
from scipy.linalg import expm

from qiskit_nmc import LindbladEvolution, Lindbladian
from qiskit_nmc._native import available_kernels
from qiskit_nmc.engines.base.trajectories import sampling, separation
from qiskit_nmc.engines.base.trajectories.shot_tree import ShotTree
from qiskit_nmc.engines.mps import sampling as mps_sampling
from qiskit_nmc.engines.statevector.state import VectorState
from qiskit_nmc.runtime.control import Control
from tests.engines.outcomes import assert_distributed, assert_independent, exact_chances, sampled

TRAJECTORIES = ["statevector", "mps"]
METHODS = ["density_matrix", *TRAJECTORIES]


@pytest.fixture(autouse=True)
def _without_deferral(monkeypatch):
    """These tests are of the tree. tests/engines/mps has those of deferred measurements."""
    monkeypatch.setattr(mps_sampling, "_DEFERRED_BOND", 0)


def thermal(time):
    return errors.thermal_relaxation_error(1, 1.4, time, 0.1)


NOISES = {
    "pauli": errors.depolarizing_error(0.15, 2),
    "device": errors.depolarizing_error(0.05, 2).compose(thermal(0.1).tensor(thermal(0.2))),
    "decay": errors.amplitude_damping_error(0.2).tensor(errors.amplitude_damping_error(0.3)),
}


def layers(circuit, noise, count, seed=0):
    for step in range(count):
        pair = [step % circuit.num_qubits, (step + 1) % circuit.num_qubits]
        circuit.unitary(random_unitary(4, seed + step), pair)
        circuit.append(noise, pair)
    return circuit


def plain(noise):
    circuit = layers(QuantumCircuit(3, 3), NOISES[noise], 3)
    circuit.measure(range(3), range(3))
    return circuit


def dynamic(noise):
    """With a reset, a qubit that goes on after its measurement, and feed-forward."""
    circuit = layers(QuantumCircuit(3, 4), NOISES[noise], 2)
    circuit.measure([0, 2], [0, 1])
    circuit.reset(0)
    with circuit.if_test((1, 1)):
        circuit.ry(1.1, 1)
    layers(circuit, NOISES[noise], 2, seed=5).measure([1, 2], [2, 3])
    return circuit


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("make", "noise"), [(plain, "pauli"), (plain, "device"), (plain, "decay"), (dynamic, "device")]
)
def test_shots_are_independent_and_exactly_distributed(method, make, noise):
    circuit = make(noise)
    values, chances = sampled(circuit, 6000, method=method)[0], exact_chances(circuit)
    assert_distributed(values, chances)
    assert_independent(values, chances)


def random_ending(rng, circuit):
    """Mostly operations that act on bits, with a few that need the state."""
    a, b, c = rng.permutation(3).tolist()
    angle, channel = rng.normal(), random_quantum_channel(2, seed=rng)
    flips = errors.pauli_error([("III", 0.8), ("XYZ", 0.15), ("ZIX", 0.05)])
    choices = [
        lambda: circuit.cx(a, b),
        lambda: circuit.ccx(a, b, c),
        lambda: circuit.swap(a, b),
        lambda: circuit.rzz(angle, a, b),
        lambda: circuit.rxx(angle, a, b),
        lambda: circuit.u(*rng.normal(size=3), a),
        lambda: circuit.reset(a),
        lambda: (circuit.reset(a), circuit.append(channel, [a])),
        lambda: circuit.append(random_quantum_channel(2, rank=1, seed=rng), [a]),
        lambda: circuit.append(errors.reset_error(0.3, 0.7), [a]),
        lambda: circuit.measure(a, 3),
        lambda: circuit.append(thermal(0.3), [a]),
        lambda: circuit.append(channel, [a]),
        lambda: circuit.append(NOISES["decay"], [a, b]),
        lambda: circuit.append(flips, [a, b, c]),
    ]
    choices[rng.integers(len(choices))]()


@pytest.mark.parametrize("seed", range(24))
def test_what_acts_on_bits_is_separated_exactly(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(3, 4)
    circuit.unitary(random_unitary(8, seed), range(3))
    for _ in range(2 + seed // 2):
        random_ending(rng, circuit)
    circuit.measure(range(3), range(3))
    assert_distributed(sampled(circuit, 3000, method="statevector")[0], exact_chances(circuit))


def count_calls(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or function(*given))
    return calls


def test_faults_after_the_last_entangling_gate_cost_no_trajectory(monkeypatch):
    circuit = QuantumCircuit(3, 3)
    circuit.unitary(random_unitary(8, 1), range(3))
    for qubit in range(3):
        circuit.append(thermal(0.3), [qubit])
        circuit.rx(0.7, qubit)
    circuit.cx(0, 1)
    circuit.append(NOISES["device"], [0, 1])
    circuit.measure(range(3), range(3))
    calls = count_calls(monkeypatch, VectorState, "sample")
    assert_distributed(sampled(circuit, 10**5, method="statevector")[0], exact_chances(circuit))
    assert len(calls) == 1


def test_a_round_of_measurements_and_resets_is_one_stop(monkeypatch):
    circuit = QuantumCircuit(4, 5)
    for _ in range(2):
        circuit.ry(0.4, 3)
        for ancilla in range(3):
            circuit.rxx(0.3, ancilla, 3)
            circuit.measure(ancilla, ancilla)
            circuit.reset(ancilla)
    circuit.measure([0, 3], [3, 4])
    calls = count_calls(monkeypatch, ShotTree, "_collapsed")
    assert_distributed(sampled(circuit, 10**4, method="statevector")[0], exact_chances(circuit))
    assert len(calls) == 1


@pytest.mark.parametrize("method", TRAJECTORIES)
def test_a_noisy_cat_state_needs_no_state(method, monkeypatch):
    monkeypatch.setattr(ShotTree, "sample", None)
    circuit, size, decay = QuantumCircuit(200, 2), 200, 0.002
    circuit.ry(2.0, 0)
    for qubit in range(size - 1):
        circuit.append(errors.amplitude_damping_error(decay), [qubit])
        circuit.cx(qubit, qubit + 1)
    circuit.measure([0, size - 1], [0, 1])
    first, last = np.sin(1.0) ** 2 * (1 - decay) ** np.array([1, size - 1])
    chances = np.array([1 - first, first - last, 0, last])
    assert_distributed(sampled(circuit, 10**4, method=method)[0], chances)


@pytest.mark.parametrize("method", METHODS)
def test_each_point_of_a_sweep_has_its_own_shots(method):
    circuit, angles = layers(QuantumCircuit(2, 2), NOISES["pauli"], 1), [0.3, 0.3, 2.0]
    circuit.rx(Parameter("a"), 0)
    circuit.measure([0, 1], [0, 1])
    values = sampled((circuit, [[a] for a in angles]), 4000, method=method)[0]
    chances = [exact_chances(circuit.assign_parameters([a])) for a in angles]
    assert_distributed(values[2], chances[2])
    assert_distributed(4 * values[0] + values[1], np.outer(*chances[:2]).ravel())


def decaying():
    """The circuit, and its chances from the exponential of the Liouvillian."""
    circuit, one = QuantumCircuit(2, 2), np.eye(4)
    hamiltonian, lowering = SparsePauliOp(["XX", "ZI", "IY"], [1, 0.6, 0.4]), np.eye(2, k=1)
    circuit.x(0)
    circuit.append(LindbladEvolution(Lindbladian(hamiltonian, [(lowering, [0], 0.5)]), 0.9), [0, 1])
    circuit.measure([0, 1], [0, 1])
    jump = np.sqrt(0.5) * np.kron(np.eye(2), lowering)
    drift = -1j * hamiltonian.to_matrix() - jump.T @ jump / 2
    generator = np.kron(drift, one) + np.kron(one, drift.conj()) + np.kron(jump, jump)
    return circuit, expm(0.9 * generator)[::5, 5].real


@pytest.mark.parametrize("method", METHODS)
def test_evolutions_with_jumps(method):
    circuit, chances = decaying()
    assert_distributed(sampled(circuit, 1000, method=method)[0], chances)


@pytest.mark.parametrize("method", TRAJECTORIES)
@pytest.mark.parametrize("make", [lambda: dynamic("device"), lambda: decaying()[0]])
def test_rebuilding_states_for_want_of_memory_changes_no_bit(method, make, monkeypatch):
    expected, create = sampled(make(), 60, method=method)[0], ShotTree.__init__
    for states in (1, 2):

        def limited(tree, new_state, process, _, *report, states=states):
            create(tree, new_state, process, states, *report)

        monkeypatch.setattr(ShotTree, "__init__", limited)
        assert np.array_equal(sampled(make(), 60, method=method)[0], expected)


@pytest.mark.parametrize("method", TRAJECTORIES)
def test_threads_and_executors_change_no_bit(method, monkeypatch):
    monkeypatch.setattr(sampling, "_BLOCK_SECONDS", 1e-3)
    circuit, blocks = dynamic("pauli"), count_calls(monkeypatch, separation.Separation, "finished")
    expected = sampled(circuit, 400, method=method)[0]
    assert len(blocks) > 2
    assert np.array_equal(sampled(circuit, 400, method=method, threads=3)[0], expected)
    for pool in ThreadPoolExecutor(2), ProcessPoolExecutor(1, get_context("fork")):
        with pool:
            assert np.array_equal(sampled(circuit, 400, method=method, executor=pool)[0], expected)


def test_a_wide_vector_gives_the_same_shots_on_any_threads_and_kernels(monkeypatch):
    rng, circuit = np.random.default_rng(0), QuantumCircuit(18)
    for qubit in [*rng.permutation(18), *rng.permutation(18)]:
        circuit.ry(0.5 * rng.normal(), qubit)
        circuit.rxx(0.4, qubit, (qubit + 7) % 18)
    chances = Statevector(circuit).probabilities()
    circuit.measure_all()
    expected = sampled(circuit, 20000, method="statevector")[0]
    assert_distributed(expected, chances)
    assert np.array_equal(sampled(circuit, 20000, method="statevector", threads=3)[0], expected)
    for kernel in available_kernels():
        monkeypatch.setenv("QISKIT_NMC_KERNEL", kernel)
        # Rounding in single precision moves the rare draw that lies at an edge.
        assert np.mean(sampled(circuit, 20000, method="statevector")[0] != expected) < 2e-3


@pytest.mark.parametrize("method", TRAJECTORIES)
def test_a_run_stops_when_it_is_cancelled(method, monkeypatch):
    finish, calls = ShotTree._finish, []

    def cancelling(tree, *arguments):
        calls.append(1)
        finish(tree, *arguments)
        if len(calls) == 10:
            Control.cancel(tree._control)

    monkeypatch.setattr(ShotTree, "_finish", cancelling)
    with pytest.raises(CancelledError):
        sampled(plain("pauli"), 1000, method=method)
    assert len(calls) == 10
