"""The trajectory driver, on a state in plain NumPy and against Aer's density matrix or SciPy."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import noise as errors

from qiskit_nmc import LindbladEvolution, Lindbladian, reference
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.unravel import Unravelling
from qiskit_nmc.errors import OverTime
from qiskit_nmc.runtime.checkpoint_file import CheckpointFile
from qiskit_nmc.runtime.control import Control
from tests.engines.numpy_state import NumpyState, prepare
from tests.lowering.helpers import aer, close, lower, model, scrambled

SETTINGS = Settings(precision=0.01, seed=1, threads=1, max_memory=2**30)


def solve(problem, prepare=prepare, control=None, **changes):
    control = control or Control()
    run = prepare(problem, replace(SETTINGS, **changes), control)
    while run.forecast(math.inf):
        run.advance(control, math.inf)
    return run.estimate()


def assert_standard_normal(problem, truth, seeds=25, shots=100, prepare=prepare):
    runs = [solve(problem, prepare, shots=shots, seed=seed) for seed in range(seeds)]
    scores = np.array([(each.values - truth) / each.stds for each in runs])
    assert np.abs(scores.mean(axis=0)).max() < 4 / math.sqrt(seeds)
    assert abs(scores.std() - 1) < 3 / math.sqrt(2 * seeds)


def thermal(time):
    return errors.thermal_relaxation_error(1, 1.4, time, 0.1)


NOISES = {
    "pauli": lambda: errors.depolarizing_error(0.2, 2),
    "device": lambda: errors.depolarizing_error(0.05, 2).compose(thermal(0.1).tensor(thermal(0.2))),
    "extremal": lambda: errors.amplitude_damping_error(0.3).tensor(errors.reset_error(0.1)),
    "decay": lambda: errors.amplitude_damping_error(0.2).tensor(
        errors.amplitude_damping_error(0.3)
    ),
}


def noisy_pub():
    circuit = scrambled(3)
    for step in range(3):
        circuit.cx(step, (step + 2) % 3)
        circuit.ry(1 + step, step)
    circuit.append(errors.PauliError(["III", "XYZ"], [0.9, 0.1]), range(3))
    return circuit, ["ZZI", "XIY", SparsePauliOp(["ZII", "IXI"])]


@pytest.mark.parametrize("name", NOISES)
def test_errors_are_standard_normal(name):
    noise = model(cx=NOISES[name]())
    assert_standard_normal(lower(noisy_pub(), noise), aer(noisy_pub(), noise))


def test_pure_decay_is_a_rare_fault():
    program = lower(noisy_pub(), model(cx=NOISES["decay"]())).program
    assert Unravelling(program).collapses == 0


def measured(rounds):
    circuit = scrambled(3, 1)
    for number in range(rounds):
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            circuit.h(1)
        circuit.ry(1.0 + number, 0)
        circuit.cx(1, 0)
    return circuit, ["IZZ", "XZI"]


def test_a_few_random_outcomes_are_all_followed():
    estimate = solve(lower(measured(3)), precision=0)
    assert estimate.error_kind == "exact"
    close(estimate.values, reference.exact_expectation(*measured(3)))


@pytest.mark.parametrize(("rounds", "noise"), [(8, None), (2, "device")])
def test_many_outcomes_or_faults_among_them_are_sampled(rounds, noise):
    noise = noise and model(cx=NOISES[noise]())
    truth = reference.exact_expectation(*measured(rounds), noise_model=noise)
    assert_standard_normal(lower(measured(rounds), noise), truth, seeds=16, shots=64)


def decaying(rate, suffix):
    circuit, lowering = scrambled(2), np.array([[0, 1], [0, 0]])
    jumps = [(lowering, [0], rate), (np.diag([1, -1]), [1], 0.2)]
    hamiltonian = SparsePauliOp(["XX", "ZI"], [1.0, 0.6])
    circuit.append(LindbladEvolution(Lindbladian(hamiltonian, jumps), Parameter("t")), range(2))
    if suffix:
        circuit.cx(0, 1)
    return circuit


@pytest.mark.parametrize(("rate", "suffix"), [(0.8, False), (lambda t: 1.5 * t * t, True)])
def test_one_trajectory_serves_a_time_series_with_jumps(rate, suffix):
    circuit, times, noise = decaying(rate, suffix), [0, 0.5, 1.2], model(cx=NOISES["pauli"]())
    truth = [
        reference.exact_expectation(circuit.assign_parameters([t]), ["IZ"], noise_model=noise)[0]
        for t in times
    ]
    found = solve(lower((circuit, "IZ", [[t] for t in times]), noise), shots=400)
    assert found.stds.max() < 0.04
    assert np.all(np.abs(found.values - truth) < 4 * found.stds + 1e-12)


def test_threads_executors_and_memory_change_no_number():
    problem = lower(measured(7), model(cx=NOISES["device"]()))
    expected = solve(problem, shots=64).values
    close(solve(problem, shots=64, threads=3).values, expected, 1e-12)
    with ThreadPoolExecutor(2) as pool:
        close(solve(problem, shots=64, executor=pool).values, expected, 1e-12)
    for states in (1, 3):
        NumpyState.most_alive = NumpyState.alive = 0
        memory = states * 16 * 2**problem.program.num_qubits
        close(solve(problem, shots=64, max_memory=memory).values, expected, 1e-12)
        assert NumpyState.most_alive == states


def test_trajectories_share_what_comes_before_their_first_fault():
    circuit = QuantumCircuit(2)
    for step in range(50):
        circuit.rx(0.1 * step + 0.1, step % 2)
        circuit.rzz(0.3, 0, 1)
    circuit.cx(0, 1)
    problem, NumpyState.gates_applied = lower((circuit, "XY"), model(cx=NOISES["pauli"]())), 0
    solve(problem, shots=128)
    assert NumpyState.gates_applied < 128 * len(problem.program.operations) / 4


def test_an_interrupted_run_goes_on_from_its_last_batch(tmp_path, monkeypatch):
    problem = lower(noisy_pub(), model(cx=NOISES["device"]()))
    expected, finish, calls = solve(problem, shots=200), NumpyState.finish, []

    def counted(state, *arguments):
        calls.append(1)
        if len(calls) == limit:
            raise OverTime("the time is up")
        return finish(state, *arguments)

    monkeypatch.setattr(NumpyState, "finish", counted)
    checkpoint, limit = Checkpoint(CheckpointFile(tmp_path / "run.json")), 90
    partial = solve(problem, shots=200, checkpoint=checkpoint)
    assert not partial.converged
    assert 0 < partial.details["shots"] < 200
    close(solve(problem, shots=200, checkpoint=checkpoint).values, expected.values, 1e-12)
    resumed, limit = len(calls) - limit, 0
    calls.clear()
    solve(problem, shots=200)
    assert resumed < len(calls) - 60


def test_a_noiseless_sweep_that_is_cut_short_is_not_called_statistical(monkeypatch):
    circuit, finish, calls = QuantumCircuit(1), NumpyState.finish, []
    circuit.rx(Parameter("a"), 0)

    def only_once(state, *arguments):
        if calls:
            raise OverTime("the time is up")
        calls.append(1)
        return finish(state, *arguments)

    monkeypatch.setattr(NumpyState, "finish", only_once)
    found = solve(lower((circuit, "Z", [[1.0], [2.0]])))
    assert (found.error_kind, found.converged) == ("truncation", False)
    close([found.values, found.stds], [[math.cos(1), 0], [0, 1]])
