"""Coefficients and rates that depend on time."""

import math
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from scipy.interpolate import CubicSpline, interp1d

from qiskit_nmc import (
    LindbladEvolution,
    Lindbladian,
    NMCEstimator,
    operator_echo,
    reference,
    value_and_gradient,
)
from qiskit_nmc.lindblad.functions.sampling import fit_waveform
from tests.open_systems.models import LOWER, Model, estimate, evolved, on, summed

TIMES = np.array([0, 0.3, 0.95, 1.6])
X = SparsePauliOp("X")
CALLS = count()
GRID = np.linspace(0, 10, 40)
SPLINE = CubicSpline(GRID, np.sin(GRID))

# Each with its integral from 0 to 10.
SHAPES = {
    "a constant": (lambda t: 0.2, 2),
    "a carrier": (lambda t: math.cos(20 * t), math.sin(200) / 20),
    "a step": (lambda t: 0.3 if t < 3.3 else 0, 0.99),
    "a kink": (lambda t: np.abs(t - 4) / 10, 2.6),
    "a root": (lambda t: np.sqrt(t) / 10, 10**0.5 / 1.5),
    "a narrow square": (lambda t: 1e6 if 5 < t < 5 + 1e-6 else 0, 1),
    "a square that the code does not name": (lambda t: 1e3 * (int(t * 1e3 + 2e4) == 27123), 1),
    "a narrow Gaussian": (lambda t: 1e4 * np.exp(-(((t - np.pi) / 1e-4) ** 2)), math.sqrt(math.pi)),
    "an opening pulse": (lambda t: 1e9 * (t * 1e9 < 1), 1),
    "a spline": (SPLINE, SPLINE.integrate(0, 10)),
    "samples held": (interp1d(GRID, np.cos(GRID), "previous"), np.cos(GRID[:-1]).sum() * GRID[1]),
}


@settings(max_examples=12, derandomize=True, deadline=None, phases=["generate"])
@given(st.integers(0, 2**32), st.integers(1, 4))
def test_a_driven_model_is_qutips(seed, width):
    model = Model(seed, width, driven=True)
    result = estimate(model.evolved(Parameter("t")), model.observables, TIMES)
    assert result.metadata["error_kind"] == "exact"
    np.testing.assert_allclose(result.data.evs, model.by_qutip(TIMES), atol=1e-7)


@pytest.mark.parametrize(
    ("keywords", "largest"),
    [
        ({"cutoff": 1e-12}, 1e-7),
        ({"cutoff": 1e-3}, 0.1),
        ({"method": "tensor"}, 1e-2),
        ({"method": "tensor", "default_precision": 1e-3}, 1e-3),
    ],
)
def test_truncations_are_within_their_errors(keywords, largest):
    model = Model(5, 3, driven=True)
    result = estimate(model.evolved(Parameter("t")), model.observables, TIMES, **keywords)
    errors = np.abs(result.data.evs - model.by_qutip(TIMES))
    assert np.all(errors <= 3 * result.data.stds + 1e-7) and result.data.stds.max() <= largest
    assert np.all(errors <= result.metadata.get("error_bound", 0) + 1e-7)


@pytest.mark.parametrize("keywords", [{}, {"cutoff": 1e-10}, {"method": "tensor"}])
@pytest.mark.parametrize("name", SHAPES)
def test_no_pulse_is_missed(name, keywords):
    function, area = SHAPES[name]
    circuit = evolved(QuantumCircuit(1), Lindbladian([(X, function)]), 10)
    result = estimate(circuit, ["Y", "Z"], **keywords)
    np.testing.assert_allclose(
        result.data.evs, [-math.sin(2 * area), math.cos(2 * area)], atol=1e-7
    )


def test_the_error_of_a_noisy_function_is_in_stds():
    rough = Lindbladian([(X, lambda t: np.round(np.cos(t), 7))])
    result = estimate(evolved(QuantumCircuit(1), rough, 2), "Z")
    assert abs(result.data.evs - math.cos(2 * math.sin(2))) < result.data.stds < 1e-5


def test_a_waveform_knows_its_range():
    waveform = fit_waveform(lambda t: math.sin(t) if t < 4 else 3, 6, "f")
    assert waveform.range(0, 3.9) == pytest.approx((math.sin(3.9), 1))
    assert waveform.range() == pytest.approx((math.sin(4), 3))


def test_each_evolution_has_its_own_clock_between_gates():
    model = Model(2, 3, driven=True)
    circuit = model.evolved(0.7)
    circuit.cx(0, 2)
    circuit.append(LindbladEvolution(model.lindbladian, Parameter("t")), [2, 0, 1])
    circuit.ry(0.4, 1)
    expected = [
        reference.exact_expectation(circuit.assign_parameters([t]), model.observables)
        for t in (0.2, 0.9)
    ]
    for keywords in ({}, {"cutoff": 1e-12}):
        result = estimate(circuit, model.observables, [0.2, 0.9], **keywords)
        np.testing.assert_allclose(result.data.evs, expected, atol=1e-7)


@pytest.mark.parametrize("time", [1.55, Parameter("t")])
def test_a_gradient_goes_back_through_a_drive(time):
    model, circuit = Model(6, 3, driven=True), QuantumCircuit(3)
    circuit.ry(Parameter("angle"), 0)
    circuit = evolved(circuit.compose(model.circuit), model.lindbladian, time)
    function = value_and_gradient(circuit, model.observables[0])
    point = np.array([0.4, 1.55])[: circuit.num_parameters]
    shifts = 1e-5 * np.eye(len(point))
    slopes = [(function(point + d)[0] - function(point - d)[0]) / 2e-5 for d in shifts]
    assert np.abs(slopes).min() > 1e-4
    np.testing.assert_allclose(function(point)[1], slopes, atol=1e-7)


def test_many_drives_on_a_vector_of_several_chunks():
    model = Model(8, 6, driven=True)
    result = estimate(model.evolved(Parameter("t")), model.observables, TIMES / 4, threads=2)
    np.testing.assert_allclose(result.data.evs, model.by_qutip(TIMES / 4), atol=1e-7)


def test_a_drive_alone_widens_the_light_cone():
    lindbladian = Lindbladian([(on("XX", [0, 1], 3), lambda t: t), (on("X", [2], 3), np.cos)])
    circuit = QuantumCircuit(3)
    circuit.h(1)
    result = estimate(evolved(circuit, lindbladian, 1), "IIY")
    assert result.data.evs == pytest.approx(-math.sin(1))


@pytest.mark.parametrize("keywords", [{}, {"cutoff": 1e-10}, {"method": "tensor"}])
def test_an_echo_under_a_drive(keywords):
    """It turns about x and then about z, which the other order would not match."""
    pulses = [(X, lambda t: t * (t < 1)), (SparsePauliOp("Z"), lambda t: 0.3 * (t > 1))]
    circuit = QuantumCircuit(1)
    circuit.ry(0.5, 0)
    gates = circuit.copy()
    gates.rx(1, 0)
    gates.rz(0.6, 0)
    found = operator_echo(evolved(circuit, Lindbladian(pulses), 2), ["X", "Y"], **keywords)
    np.testing.assert_allclose(found.data.evs, operator_echo(gates, ["X", "Y"]).data.evs, atol=1e-7)


def test_the_trotter_circuit_follows_the_drives():
    model = Model(4, 2, driven=True)
    circuit = model.circuit.compose(LindbladEvolution(model.lindbladian, 0.3).trotter_circuit(15))
    found = reference.exact_expectation(circuit, model.observables)
    np.testing.assert_allclose(found, model.by_qutip([0, 0.3])[1], atol=1e-3)


def test_lambdas_need_not_pickle():
    lindbladian = Lindbladian([summed("ZZ", 3), (summed("X", 3), lambda t: 1 - t)])
    circuit = QuantumCircuit(3)
    circuit.ry(Parameter("angle"), 0)
    circuit = evolved(circuit, lindbladian, 0.5)
    alone = estimate(circuit, "IIZ", [0.1, 0.9], cutoff=1e-6)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        spread = estimate(circuit, "IIZ", [0.1, 0.9], cutoff=1e-6, executor=executor)
    assert spread.metadata["parts"] == 2
    np.testing.assert_array_equal(spread.data.evs, alone.data.evs)


def test_a_job_keeps_the_function_as_it_was_when_submitted():
    drive, estimator, jobs = {}, NMCEstimator(), []
    lindbladian = Lindbladian([(X, lambda t: drive["size"])])
    circuit = evolved(QuantumCircuit(1), lindbladian, Parameter("t") / 3)
    for drive["size"] in (0.3, 0.6, 0.9):
        jobs.append(estimator.run([(circuit, "Z", [3.0])]))
    drive.clear()
    values = [job.result()[0].data.evs for job in jobs]
    np.testing.assert_allclose(values, np.cos([0.6, 1.2, 1.8]))
    assert circuit.data[0].operation.lindbladian is lindbladian


def test_a_checkpoint_knows_a_function_by_its_values(tmp_path):
    def run(function):
        circuit = evolved(QuantumCircuit(1), Lindbladian([(X, function)]), 2 * Parameter("t"))
        return estimate(circuit, "Z", [0.1, 1, 0.5], checkpoint=tmp_path / "saved").data.evs

    np.testing.assert_array_equal(run(lambda t: t), run(lambda s: 1.0 * s))
    with pytest.raises(ValueError, match="circuit"):
        run(lambda t: t + (1.9 < t < 1.901))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: 1 / int(t < 0.5), r"raises ZeroDivisionError.* at time 0\.5"),
        (lambda t: np.sqrt(0.5 - t), r"is nan at time 0\.5"),
        (lambda t: np.exp(1j * t), "at time .* not real"),
        (lambda t: None, "is None at time 0"),
        (lambda t: [t, t], "no number"),
        (lambda t, args: t, "raises TypeError"),
        (interp1d([0, 0.5], [1, 1]), r"raises ValueError.* at time 0\.5"),
        (lambda t: next(CALLS), "two different values"),
    ],
)
def test_a_bad_function_is_named_with_its_time(function, message):
    for lindbladian, term in [
        (Lindbladian([X, (X, function)]), "Hamiltonian term X0"),
        (Lindbladian(X, [("Z", [0], 1), (LOWER, [0], function)]), "rate of jump 1"),
    ]:
        with pytest.raises(ValueError, match=f"{term}.* {message}".replace(" no n", ".*no n")):
            estimate(evolved(QuantumCircuit(1), lindbladian, 1), "Z")


def test_a_negative_rate_counts_only_within_the_time():
    lindbladian = Lindbladian(X, [("Z", [0], lambda t: 1 - t)])
    assert estimate(evolved(QuantumCircuit(1), lindbladian, 1), "I").data.evs == 1
    with pytest.raises(ValueError, match=r"rate of jump 0 .* at time 1(\.0.*)?, which is negative"):
        estimate(evolved(QuantumCircuit(1), lindbladian, 1.5), "Z")


def test_a_list_of_operators_is_their_sum():
    assert Lindbladian([X, X]) == Lindbladian([(X, 2)]) == Lindbladian(2 * X)


def test_a_bad_list_is_named():
    with pytest.raises(ValueError, match="entry 1 of the Hamiltonian has 2 qubits"):
        Lindbladian([X, (SparsePauliOp("XX"), np.cos)])
    with pytest.raises(TypeError, match=r"coefficient of entry 1 .* SciPy interpolant"):
        Lindbladian([X, (X, np.ones(3))])
    with pytest.raises(ValueError, match="not Hermitian"):
        Lindbladian([X, (1j * X, np.cos)])
