"""Time-dependent rates, against the density matrix and against closed forms."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from scipy.special import erf

from qiskit_nmc import LindbladEvolution, Lindbladian, models
from qiskit_nmc._native import available_kernels
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.reference import exact_expectation
from tests.engines.markov.physics import assert_standard_normal, random_drive, sample
from tests.random_models import DECAY, evolved

PHASES = pytest.mark.parametrize("classical", [True, False], ids=["classical", "signed"])
X, Y, Z = (SparsePauliOp(letter) for letter in "XYZ")


@PHASES
def test_errors_are_standard_normal(classical):
    scores = []
    for model in range(4):
        circuit, observables = random_drive(model, classical)
        exact = exact_expectation(circuit, observables)
        for seed in range(8):
            result = sample((circuit, observables), seed=100 * model + seed, default_precision=0.03)
            assert result.metadata["classical"] == classical
            scores += list((result.data.evs - exact) / result.data.stds)
    assert_standard_normal(scores)


@PHASES
def test_a_sweep_over_time_is_one_pass_with_no_step_error(classical):
    """A qubit turns by 2∫f, while X flips shrink it by exp(-2∫g)."""
    rate = 2.0 if classical else 0.1
    model = Lindbladian([(X, lambda t: 2 * np.sin(9 * t))], [("X", [0], lambda t: rate * (1 + t))])
    times = np.array([0.6, 0.0, 0.15, 0.3, 0.45])
    pub = evolved(model, Parameter("t")), [Y, Z], times[:, None, None]
    result = sample(pub, default_precision=0.004)
    angles, radii = 4 * (1 - np.cos(9 * times)) / 9, np.exp(-rate * (2 * times + times**2))
    exact = np.transpose([-radii * np.sin(angles), radii * np.cos(angles)])
    assert result.metadata["classical"] == classical
    assert "parts" not in result.metadata
    assert np.all(np.abs(result.data.evs - exact) < 4.5 * result.data.stds)


def test_a_narrow_pulse_is_felt_and_costs_events_only_while_it_lasts():
    width, area = 1e-5, 0.3

    def pulse(t):
        return area / width / np.sqrt(np.pi) * np.exp(-(((t - 0.37) / width) ** 2))

    model, times = Lindbladian([(X, pulse)], [("X", [0], 0.2)]), np.array([0.3, 0.37, 1.0])
    result = sample((evolved(model, Parameter("t")), Y, times[:, None]), shots=100_000)
    exact = -np.exp(-0.4 * times) * np.sin(area * (1 + erf((times - 0.37) / width)))
    assert np.all(np.abs(result.data.evs - exact) < 4.5 * result.data.stds)
    assert result.metadata["events"] < 30 * result.metadata["shots"]


def test_rates_that_touch_zero_stay_classical():
    jumps = [("X", [0], lambda t: np.sin(5 * t) ** 2), ("Y", [0], lambda t: float(t > 0.4))]
    result = sample((evolved(Lindbladian(0 * Z, jumps), 1.0), Z), default_precision=0.003)
    assert result.metadata["classical"]
    assert abs(result.data.evs - np.exp(-2 * (1.1 - np.sin(10) / 20))) < 4.5 * result.data.stds


def test_many_functions_on_one_link_between_gates_and_on_other_qubits():
    terms = [SparsePauliOp(label) for label in ("XX", "IZ", "ZI")]
    drives = [(term, lambda t, k=k: np.cos((3 + 2 * k) * t + k)) for k, term in enumerate(terms)]
    model = Lindbladian(drives, [(DECAY, [0], lambda t: t)])
    circuit = QuantumCircuit(3)
    circuit.ry(0.7, range(3))
    for qubits in ([2, 0], [1, 2]):  # each clock starts at 0
        circuit.append(LindbladEvolution(model, 0.2), qubits)
        circuit.h(2)
    observables = ["IIZ", "ZII", "XZI"]
    result = sample((circuit, observables), default_precision=0.02)
    exact = exact_expectation(circuit, observables)
    assert np.all(np.abs(result.data.evs - exact) < 4.5 * result.data.stds)


@PHASES
def test_one_seed_gives_the_same_bits_on_every_kernel_and_thread_count(classical, monkeypatch):
    pub = random_drive(0, classical)
    first = sample(pub, default_precision=0.01)
    for threads, name in enumerate(available_kernels(), start=2):
        monkeypatch.setenv("QISKIT_NMC_KERNEL", name)
        other = sample(pub, default_precision=0.01, threads=threads)
        assert np.array_equal(first.data.evs, other.data.evs)


@pytest.mark.parametrize("size", [3, 6])
def test_a_collective_jump_runs_as_links_between_all_its_qubits(size):
    lowering = [(a, [q], c * (1 + (q == 1))) for q in range(size) for a, c in (("X", 1), ("Y", 1j))]
    jump, start = SparsePauliOp.from_sparse_list(lowering, size), QuantumCircuit(size)
    start.ry(2.0, range(size))
    observables = [label.rjust(size, "I") for label in ("Z", "ZI", "XIX")]
    model = Lindbladian(SparsePauliOp(observables[0]), [(jump, range(size), 0.25)])
    circuit = evolved(model, 0.5 / size**2, start)
    result = sample((circuit, observables), default_precision=0.01)
    exact = exact_expectation(circuit, observables)
    assert np.all(np.abs(result.data.evs - exact) < 4.5 * result.data.stds)


def test_wide_terms_are_refused_by_name():
    driven = Lindbladian([(SparsePauliOp("XYZ"), np.cos)])
    with pytest.raises(Unsupported, match=r"Hamiltonian term .*three or more qubits"):
        sample((evolved(driven, 1.0), "IIZ"))
    pairs = SparsePauliOp.from_sparse_list([("XX", [q, q + 1], 1) for q in range(7)], 8)
    collective = Lindbladian(models.tfim(models.chain(8)).hamiltonian, [(pairs, range(8), 1.0)])
    with pytest.raises(Unsupported, match="collective jump"):
        sample((evolved(collective, 1.0), "I" * 7 + "Z"))
