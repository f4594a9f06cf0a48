"""Evolutions and jumps by `method="statevector"`, against QuTiP and SciPy."""

import math
from itertools import combinations

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from qiskit_nmc import Lindbladian, reference, time_correlation
from qiskit_nmc._native import available_kernels
from qiskit_nmc.engines import statevector
from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.state import PauliSum
from qiskit_nmc.engines.statevector.evolution import evolve, jump
from qiskit_nmc.engines.statevector.operators import masks_of
from qiskit_nmc.engines.statevector.readout import read_density
from qiskit_nmc.engines.statevector.vector import Format, Vector
from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.program import PauliString, Rotation, Source
from qiskit_nmc.runtime.control import Control
from tests.engines.base.test_trajectories import assert_standard_normal
from tests.lowering.helpers import lower
from tests.open_systems.models import (
    LOWER,
    TIGHT,
    Model,
    as_qobj,
    damped_chain,
    estimate,
    evolved,
    on,
    random_sum,
    summed,
    tilted,
)
from tests.open_systems.test_flows import dense, flow

TIMES = np.array([0, 0.3, 0.95, 1.6])


def tilted_vector(width, is_double, **limits):
    """The state of `tilted`."""
    vector = Vector(Format(width, is_double), **limits)
    gates = [Rotation((q,), (2,), 0.5 + 0.4 * q, Source(0, "", 0)) for q in range(width)]
    vector.run(GateTable(width, gates), np.arange(width), Control())
    return vector


def distance(vector, state):
    """The trace distance on the two lowest and the two highest qubits."""
    width = vector.num_qubits
    kept = tuple(sorted({0, 1, width - 2, width - 1} & {*range(width)}))
    axes = [width - 1 - q for q in reversed(kept)]
    rows = np.moveaxis(state.reshape([2] * width), axes, range(len(kept))).reshape(
        2 ** len(kept), -1
    )
    expected = rows @ rows.conj().T / np.vdot(state, state).real
    return np.linalg.norm(read_density(vector, kept, Control()) - expected, "nuc") / 2


@pytest.mark.parametrize("kernel", available_kernels())
@settings(max_examples=8)
@given(st.integers(0, 2**32), st.integers(1, 8), st.booleans(), st.booleans())
def test_the_evolution_between_jumps_is_qutips(kernel, seed, width, driven, is_double):
    model = Model(seed, width, driven=driven)
    drift = qutip.QobjEvo(model.hamiltonian)
    for each in model.jumps:
        # The flow's jumps have no trace, and that moves a term to the Hamiltonian.
        each = qutip.QobjEvo(each)
        mean = qutip.coefficient(lambda t, each=each: np.conj(each(t).tr()) / 2**width)
        drift += -0.5j * each.dag() * each + 1j * each * mean
    start = qutip.Qobj(Statevector(tilted(width)).data, dims=model.state.dims)
    options = TIGHT | {"normalize_output": False, "atol": 1e-15}  # the norm may fall to 1e-4
    states = qutip.sesolve(drift, start, TIMES, options=options).states
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QISKIT_NMC_KERNEL", kernel)
        vector, found, error = tilted_vector(width, is_double), flow(model.lindbladian), 0
        for before, time, state in zip(TIMES, TIMES[1:], states[1:], strict=False):
            error += evolve(vector, found, before, time, Control())
            assert distance(vector, state.full().ravel()) < error + (1e-7 if is_double else 1e-6)
    assert error < (1e-12 if is_double else 2e-4)


def all_to_all(width, seed=1):
    rng = np.random.default_rng(seed)
    pairs = list(combinations(range(width), 2))
    terms = [(letters, pair, rng.normal() / 2) for pair in pairs for letters in ("XX", "YY", "ZX")]
    return SparsePauliOp.from_sparse_list(terms, width)


@pytest.mark.parametrize("is_double", [False, True])
@pytest.mark.parametrize("time", [1e-9, 0.1, 200])
def test_rounding_is_within_its_estimate(time, is_double):
    hamiltonian = all_to_all(8)
    energies, states = np.linalg.eigh(hamiltonian.to_matrix())
    expected = (
        states * np.exp(-1j * time * energies) @ states.conj().T @ Statevector(tilted(8)).data
    )
    vector, found = tilted_vector(8, is_double), flow(Lindbladian(hamiltonian))
    error = evolve(vector, found, 0, time, Control())
    assert distance(vector, expected) < error + (1e-11 if is_double else 3e-7) < 1e-3
    if time > 100:
        low, high = masks_of(found.parts[0][0]).extremes[0]
        assert 1.2 * energies[0] < low < energies[0] and energies[-1] < high < 1.2 * energies[-1]


def test_a_long_decay_under_a_narrowed_range():
    collective = random_sum(np.random.default_rng(2), 6, 14, hermitian=False, widest=1)
    found = flow(Lindbladian(all_to_all(6), [(collective, range(6), 0.5)]))
    ((drift, _),) = found.parts
    expected, step = Statevector(tilted(6)).data, expm(-1j * dense(drift, range(6)))
    for _ in range(100):
        expected = step @ expected / np.linalg.norm(expected)
    vector = tilted_vector(6, True)
    assert evolve(vector, found, 0, 100, Control()) < 1e-9 and distance(vector, expected) < 1e-11
    assert masks_of(drift).extremes.keys() == {0, 1}


def test_far_flips_on_several_threads():
    hamiltonian = summed("X", 17) + summed("YZ", 17) + random_sum(np.random.default_rng(1), 17, 20)
    found, start = flow(Lindbladian(hamiltonian)), Statevector(tilted(17)).data
    expected = expm_multiply(-0.05j * hamiltonian.to_matrix(sparse=True), start)
    vector = tilted_vector(17, True, threads=3)
    evolve(vector, found, 0, 0.05, Control())
    assert distance(vector, expected) < 1e-13


def test_a_jump_needs_its_rate_to_pass_the_threshold():
    vector, state = tilted_vector(3, True), Statevector(tilted(3)).data
    strings = PauliString((2,), (1,)), PauliString((2,), (2,))
    lowering, rate = PauliSum(strings, np.array([1, 1j])), 4 * math.sin(0.65) ** 2
    assert not jump(vector, lowering, rate + 1e-9, Control()) and distance(vector, state) < 1e-14
    assert jump(vector, lowering, rate - 1e-9, Control())
    assert distance(vector, np.append(state[4:], [0] * 4)) < 1e-14
    assert not jump(vector, lowering, 0, Control())


def test_limits_stop_an_evolution():
    found = flow(Lindbladian([summed("ZZ", 18), (summed("X", 18), np.cos)]))
    with pytest.raises(OverTime):
        evolve(tilted_vector(18, True), flow(damped_chain(18, 0)), 0, 1e9, Control().within(0.05))
    with pytest.raises(OverMemory):
        evolve(tilted_vector(18, True, workspace=2**23), found, 0, 1, Control())


def test_a_fast_drive_takes_shorter_steps_in_little_memory():
    found = flow(Lindbladian([(summed("X", 15, 0.1), lambda t: np.cos(5 * t))]), end=0.4)
    circuit, vector = tilted(15), tilted_vector(15, True, workspace=9 * 2**19)
    circuit.rx(0.2 * math.sin(2) / 5, range(15))
    evolve(vector, found, 0, 0.4, Control())
    assert distance(vector, Statevector(circuit).data) < 1e-13


def test_a_time_series_of_a_gate_is_exact():
    hamiltonian, circuit, times = all_to_all(11), tilted(11), [0.2, -0.1, 0.5, 0]
    start, observable = Statevector(circuit).data, on("ZX", [0, 7], 11)
    circuit.append(PauliEvolutionGate(hamiltonian, Parameter("t")), circuit.qubits)
    result = estimate(circuit, observable, times, method="statevector")
    states = [expm_multiply(-1j * t * hamiltonian.to_matrix(sparse=True), start) for t in times]
    expected = [Statevector(each).expectation_value(observable).real for each in states]
    assert result.metadata["error_kind"] == "exact"
    np.testing.assert_allclose(result.data.evs.ravel(), expected, atol=1e-12)


@pytest.mark.parametrize(("driven", "collective"), [(False, True), (True, False)])
def test_the_errors_of_jump_trajectories_are_standard_normal(driven, collective):
    model, times = Model(3, 3, driven=driven, collective=collective), TIMES[:3]
    problem = lower((model.evolved(Parameter("t")), model.observables, times[1:, None, None]))
    truth = model.by_qutip(times)[1:].ravel()
    assert_standard_normal(problem, truth, seeds=20, shots=80, prepare=statevector.prepare)


def test_superradiance():
    lowering = (summed("X", 8) + 1j * summed("Y", 8)) / 2
    circuit = QuantumCircuit(8)
    circuit.x(range(8))
    circuit = evolved(circuit, Lindbladian(0 * lowering, [(lowering, range(8), 1.0)]), 0.3)
    result = estimate(circuit, summed("Z", 8, 1 / 8), method="statevector", default_precision=0.02)
    dicke = qutip.mesolve(
        0 * qutip.jmat(4, "z"),
        qutip.basis(9, 0),
        [0, 0.3],
        [qutip.jmat(4, "-")],
        e_ops=[-qutip.jmat(4, "z") / 4],
    )
    assert abs(result.data.evs - dicke.expect[0][-1]) < 4 * result.data.stds <= 0.08


def test_a_time_correlation():
    model, a, b = damped_chain(3, 0.4), on("Y", [0], 3), on("X", [1], 3) + 1j * on("Z", [1], 3)
    found = time_correlation(
        tilted(3), model, a, b, TIMES, method="statevector", default_precision=0.03, seed=1
    )
    start = qutip.Qobj(Statevector(tilted(3)).data, dims=[[2] * 3, [1] * 3])
    jumps = [
        0.4**0.5 * as_qobj(SparsePauliOp.from_operator(LOWER).apply_layout([q], 3))
        for q in range(3)
    ]
    expected = qutip.correlation_2op_1t(
        as_qobj(model.hamiltonian), start, TIMES, jumps, as_qobj(a), as_qobj(b)
    )
    assert np.abs(expected).max() > 0.4
    assert np.all(np.abs(found.data.evs - expected) < 4 * np.abs(found.data.stds) + 1e-5)


def test_a_steady_state():
    circuit, observable = evolved(tilted(3), damped_chain(3, 4.0), math.inf), summed("Y", 3, 1 / 3)
    result = estimate(circuit, observable, method="statevector", default_precision=0.07)
    assert result.metadata["method"] == "statevector" and result.data.stds <= 0.07
    assert (
        abs(result.data.evs - reference.exact_expectation(circuit, observable))
        < 4 * result.data.stds
    )
