"""Gradients against shifts and differences of Aer and Qiskit, and in the libraries' loops."""

import math
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter, ParameterVector
from qiskit.circuit.library import (
    PauliEvolutionGate,
    efficient_su2,
    get_standard_gate_name_mapping,
    real_amplitudes,
    zz_feature_map,
)
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from scipy.optimize import minimize

from qiskit_nmc import (
    LindbladEvolution,
    Lindbladian,
    NMCEstimator,
    PrecisionWarning,
    models,
    value_and_gradient,
)
from qiskit_nmc.errors import OverTime
from qiskit_nmc.gradients import NMCEstimatorGradient
from qiskit_nmc.planner import race
from qiskit_nmc.program.problem import Estimate
from qiskit_nmc.reference import exact_expectation
from tests.random_models import DECAY, random_lindbladian

pytestmark = pytest.mark.filterwarnings("ignore:.*get no noise", "ignore:.*noise model")

A, B, C = ParameterVector("p", 3)
ENERGY = SparsePauliOp(["ZZI", "IXX", "YIZ", "IIZ", "III"], [1, 0.7, -0.4, 0.3, 2])
ROTATIONS = ["rx", "ry", "rz", "p", "rxx", "ryy", "rzz", "rzx"]


def noisy(one=("rx", "ry", "rz", "p", "h"), two=("cx", "rxx", "ryy", "rzz", "rzx")):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.04), list(one))
    error = depolarizing_error(0.03, 2).compose(amplitude_damping_error(0.05), [1])
    noise.add_all_qubit_quantum_error(error, list(two))
    return noise


def differences(function, x, step=2e-3):
    """Central, of sixth order."""
    rule = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
    return [
        sum(w * (function(x + k * unit) - function(x - k * unit)) for k, w in rule.items()) / step
        for unit in step * np.eye(len(x))
    ]


def gradient(circuit, observable, x, noise=None, parameters=None, **keywords):
    job = NMCEstimatorGradient(NMCEstimator(noise, **keywords)).run(
        [circuit], [observable], [x], [parameters]
    )
    return job.result().gradients[0], job.result().metadata[0]


def scrambled():
    circuit = QuantumCircuit(3)
    for qubit in range(3):
        circuit.u(0.5 + qubit, 0.3, 1.1 * qubit, qubit)
    circuit.cx(0, 1)
    return circuit


@given(seed=st.integers(0, 2**31), length=st.integers(1, 14))
def test_gradients_equal_parameter_shifts_on_aer(seed, length):
    """Each gate's angle is an affine function of three shared parameters, often at a Clifford."""
    random, gates = np.random.default_rng(seed), get_standard_gate_name_mapping()
    slopes = random.choice([0, 0, 1, -2, 0.5], (length, 3))
    slopes[~slopes.any(axis=1), 0] = 1
    offsets, x = random.choice([0, math.pi / 2, 0.4], length), random.choice([0, 0.7, -2.3], 3)
    own, ours, theirs = ParameterVector("angle", length), scrambled(), scrambled()
    for row, offset, angle in zip(slopes, offsets, own, strict=True):
        gate = gates[random.choice(ROTATIONS)]
        qubits = random.permutation(3).tolist()
        expression = offset + sum(s * p for s, p in zip(row, (A, B, C), strict=True) if s)
        for circuit, value in ((ours, expression), (theirs, angle)):
            circuit.append(gate.base_class(value), qubits[: gate.num_qubits])
            circuit.cx(*qubits[1:])
    used = slopes.any(axis=0)
    options = {"method": "density_matrix", "noise_model": noisy(), "max_parallel_threads": 1}
    points = slopes @ x + offsets + np.pi / 2 * np.array([np.eye(length), -np.eye(length)])
    job = AerEstimator(options={"backend_options": options}).run([(theirs, ENERGY, points)])
    ahead, behind = job.result()[0].data.evs
    found = value_and_gradient(ours, ENERGY, noisy())(x[used])[1]
    np.testing.assert_allclose(found, ((ahead - behind) / 2 @ slopes)[used], atol=1e-8)


class Opaque(Gate):
    """Known only by its matrix, so only once it is bound."""

    def __init__(self, angle):
        super().__init__("opaque", 1, [angle])

    def __array__(self, dtype=None, copy=None):
        cosine, sine = np.cos(float(self.params[0]) ** 2), np.sin(float(self.params[0]) ** 2)
        return np.array([[cosine, -sine], [sine, cosine]], dtype=complex)


def composite():
    inner = QuantumCircuit(2, global_phase=C)
    inner.rzx(A * B, 0, 1)
    inner.ry(A, 0)
    return inner.to_gate()


GATES = {
    name: gate.base_class(*[A, B - C, 2 * C, A + 1][: len(gate.params)])
    for name, gate in get_standard_gate_name_mapping().items()
    if gate.params and isinstance(gate, Gate)
}
GATES |= {
    "composite": composite(),
    "controlled": composite().control(1, annotated=False),
    "annotated": GATES["ry"].control(2, annotated=True),
    "commuting": PauliEvolutionGate(SparsePauliOp(["XXX", "ZZI"], [1, 0.5]), A * B),
    "opaque": Opaque(A - B),
}


@pytest.mark.parametrize("keywords", [{}, {"cutoff": 0}, {"method": "aer"}], ids=str)
@pytest.mark.parametrize("name", GATES)
def test_every_parameterised_gate(name, keywords):
    circuit = scrambled()
    circuit.append(GATES[name], [2, 0, 1][: GATES[name].num_qubits])
    circuit.compose(scrambled(), inplace=True)
    x = np.array([0.6, -0.9, 0.0])[: circuit.num_parameters]

    def exact(at):
        return Statevector(circuit.assign_parameters(at)).expectation_value(ENERGY).real

    value, found = value_and_gradient(circuit, ENERGY, default_precision=0, **keywords)(x)
    assert value == pytest.approx(exact(x), abs=1e-11)
    np.testing.assert_allclose(found, differences(exact, x), atol=1e-8)


EXPRESSIONS = [A * B, A / B, A**3, B**A, 2**A, (A * B).sin(), A.cos() * A, A.tan(), (A - B).exp()]
EXPRESSIONS += [B.log(), A.arcsin(), A.arccos(), (3 * A).arctan(), abs(A - B), A.conjugate() * B]
EXPRESSIONS += [(math.pi - A) * (math.pi - B), (A - B).sign() * A, A - A + B, 1 / (1 + A * A)]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_expressions(expression):
    circuit = QuantumCircuit(1)
    circuit.ry(expression, 0)
    circuit.ry(A - B, 0)
    objective = value_and_gradient(circuit, "X")

    def exact(at):
        return math.sin(float(expression.bind({A: at[0], B: at[1]}, True)) + at[0] - at[1])

    for x in np.array([[0.3, 0.8], [-0.5, 1.7]]):
        np.testing.assert_allclose(objective(x)[1], differences(exact, x), atol=1e-8)


@pytest.mark.parametrize(("keywords", "rule"), [({}, "adjoint"), ({"cutoff": 0}, "differences")])
@pytest.mark.parametrize("time", [0.0, 0.7])
def test_the_time_of_an_evolution(time, keywords, rule):
    circuit, hamiltonian = scrambled(), SparsePauliOp(["XXI", "IZI", "YZX"], [1, 0.5, 0.8])
    circuit.rx(B, 1)
    circuit.append(LindbladEvolution(random_lindbladian(3, 2, widest=3), 2 * A), [2, 0, 1])
    circuit.append(PauliEvolutionGate(hamiltonian, C), range(3))
    x = np.array([time, 0.4, time])

    def exact(at):
        return float(exact_expectation(circuit.assign_parameters(at), ENERGY))

    # One-sided, as no time may be negative.
    steps = np.linspace(0, 0.02, 8)
    curves = [[exact(x + step * unit) for step in steps] for unit in np.eye(3)]
    expected = np.polynomial.polynomial.polyfit(steps / 0.02, np.transpose(curves), 7)[1] / 0.02
    found, metadata = gradient(circuit, ENERGY, x, default_precision=0, **keywords)
    assert metadata["differentiation"] == rule
    np.testing.assert_allclose(found, expected, atol=1e-8)
    assert metadata["stds"].max() < 1e-6


@pytest.mark.parametrize("keywords", [{}, {"cutoff": 0}])
def test_a_delay_in_seconds(keywords):
    backend, circuit = GenericBackendV2(2, seed=1), QuantumCircuit(2)
    circuit.x(0)
    circuit.delay(A, 0, unit="s")
    t1 = backend.qubit_properties(0).t1
    estimator = NMCEstimator.from_backend(backend, default_precision=0, **keywords)
    result = NMCEstimatorGradient(estimator).run([circuit], ["IZ"], [[t1 / 2]]).result()
    assert result.gradients[0] == pytest.approx((1 - result.metadata[0]["value"]) / t1, rel=1e-7)


def test_a_time_is_checked_at_every_call():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.append(LindbladEvolution(Lindbladian(SparsePauliOp("Z"), [(DECAY, [0], 1)]), A), [0])
    objective = value_and_gradient(circuit, "Z")
    assert objective([1.0])[1] == pytest.approx(2 / math.e)
    with pytest.raises(ValueError, match="negative"):
        objective([-1.0])


def test_a_steady_state_remembers_what_its_dynamics_conserves():
    circuit = QuantumCircuit(1)
    circuit.ry(A, 0)
    dephasing = Lindbladian(SparsePauliOp("Z"), [("Z", [0], 1)])
    circuit.append(LindbladEvolution(dephasing, math.inf), [0])
    circuit.ry(B, 0)
    found = value_and_gradient(circuit, "Z", default_precision=0)([0.5, 0.3])[1]
    expected = [-math.sin(0.5) * math.cos(0.3), -math.cos(0.5) * math.sin(0.3)]
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_the_end_time_of_a_drive():
    """The qubit turns by twice the integral of the drive."""
    circuit, drive = QuantumCircuit(1), Lindbladian([(SparsePauliOp("Y"), math.cos)])
    circuit.ry(A, 0)
    circuit.append(LindbladEvolution(drive, B), [0])
    found, metadata = gradient(circuit, "Z", [0.2, 0.9], default_precision=1e-6)
    slope = -math.sin(0.2 + 2 * math.sin(0.9))
    assert metadata["stds"].max() <= 1e-6
    np.testing.assert_allclose(found, [slope, 2 * math.cos(0.9) * slope], atol=3e-6)


def layered():
    circuit = scrambled()
    for angle in (A, B * C, C):
        circuit.ry(angle, [0, 2])
        with circuit.box():
            circuit.cx(0, 1)
            circuit.rzz(angle, 1, 2)
    return circuit


def steered():
    circuit = QuantumCircuit(3, 1).compose(scrambled())
    circuit.rx(A, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.ry(B, 1)
    circuit.reset(0)
    with circuit.for_loop(range(2)):
        circuit.rxx(C, 0, 2)
    return circuit


@pytest.mark.parametrize("effort", [{}, {"cutoff": 0}, {"method": "tensor"}], ids=str)
@pytest.mark.parametrize("case", ["layers", "readout", "control flow"])
def test_the_gradient_is_that_of_the_estimators_value(case, effort):
    circuit, noise, keywords = steered(), noisy(), {"default_precision": 0, **effort}
    if case == "layers":
        circuit = layered()
        errors = PauliLindbladMap.from_list([("XIZ", 0.05), ("IYI", 0.1)])
        keywords["layer_noise_model"] = [(circuit.data[-1], errors)]
    elif case == "readout":
        noise.add_all_qubit_readout_error([[0.9, 0.1], [0.2, 0.8]])
        keywords["readout"] = True
    estimator, x = NMCEstimator(noise, **keywords), np.array([0.3, 0.0, 1.2])

    def value(at):
        return float(estimator.run([(circuit, ENERGY, at)]).result()[0].data.evs)

    found = value_and_gradient(circuit, ENERGY, noise, **keywords)(x)
    np.testing.assert_allclose([found[0], *found[1]], [value(x), *differences(value, x)], atol=1e-8)


def test_a_wide_shallow_circuit_takes_each_string_on_its_own_cone():
    """One layer of QAOA on a torus has a closed form for each link, of degree 4 and no triangle."""
    lattice, circuit = models.links(models.square(8, periodic=True)), QuantumCircuit(64)
    circuit.h(range(64))
    for link in lattice:
        circuit.rzz(A, *link)
    circuit.rx(B, range(64))
    cost = SparsePauliOp.from_sparse_list([("ZZ", link, 1) for link in lattice], 64)
    x = np.array([0.4, 0.3])
    found, metadata = gradient(circuit, cost, x, threads=2)
    assert metadata["differentiation"] == "adjoint"
    expected = differences(
        lambda at: 128 * np.sin(2 * at[1]) * np.sin(at[0]) * np.cos(at[0]) ** 3, x
    )
    np.testing.assert_allclose(found, expected, atol=1e-8)


def kicked(shared):
    circuit, angles = QuantumCircuit(8), ParameterVector("angle", 2 if shared else 8)
    for _ in range(4 if shared else 1):
        for qubit in range(8):
            circuit.rx(angles[0 if shared else qubit], qubit)
        for qubit in range(8):
            circuit.rzz(angles[1] if shared else 0.9, qubit, (qubit + 1) % 8)
    if not shared:
        circuit.compose(models.kicked_ising(models.chain(8), 0.5, 3, zz_angle=0.8), inplace=True)
    return circuit


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    "keywords",
    [{"cutoff": 1e-2}, {"cutoff": 1e-4}, {"max_bond": 4}, {"method": "aer", "shots": 20}],
    ids=str,
)
def test_the_errors_of_an_inexact_gradient_cover_the_exact_one(keywords, shared):
    """At an angle of 0 a truncation drops the very strings that carry the derivative."""
    circuit, noise = kicked(shared), noisy(one=["h"], two=["rzz"])
    observable = SparsePauliOp(["IIIZIIII", "IIIIYZII"])
    x = np.array([0.5, 0.8] if shared else [0.3, 0.6, 0.0, 0.0, 0.4, 1e-3, 0.9, 0.2])
    wanted = circuit.parameters[:1] if shared else circuit.parameters[2:6]
    exact = gradient(circuit, observable, x, noise, wanted)[0]
    found, metadata = gradient(circuit, observable, x, noise, wanted, seed=1, **keywords)
    assert (metadata["differentiation"] == "adjoint") == ("cutoff" in keywords)
    assert metadata["error_kind"] != "exact"
    assert np.all(np.abs(found - exact) <= 3 * metadata["stds"])
    if keywords == {"cutoff": 1e-4}:
        assert metadata["stds"].max() < np.abs(exact).max() / 4


def test_a_circuit_of_16_qubits_takes_a_tape_or_its_state_vector():
    """At a Clifford point, near it and far from it, against shifts of Aer."""
    lattice, angles = models.links(models.square(4)), iter(ParameterVector("angle", 80))
    circuit = QuantumCircuit(16)
    for _ in range(5):
        for qubit in range(16):
            circuit.ry(next(angles), qubit)
        for link in lattice:
            circuit.cz(*link)
    observable = SparsePauliOp.from_sparse_list([("ZZ", [5, 6], 1), ("X", [10], 0.5)], 16)
    aer = AerEstimator(options={"backend_options": {"max_parallel_threads": 1}})
    cases = [(0, "pauli", "exact"), (0.15, "pauli", "truncation"), (1, "auto", "exact")]
    for spread, method, kind in cases:
        x = spread * np.random.default_rng(0).normal(size=80)
        keywords = {"method": method, "max_memory": 2**27, "default_precision": 0.003}
        found, metadata = gradient(circuit, observable, x, **keywords)
        assert (metadata["differentiation"], metadata["error_kind"]) == ("adjoint", kind)
        places = np.argsort(np.abs(found))[[-1, -3, -10, -20]]
        points = x + np.pi / 2 * np.array([np.eye(80)[places], -np.eye(80)[places]])
        ahead, behind = aer.run([(circuit, observable, points)]).result()[0].data.evs
        assert np.abs(found).max() > 0.01 and metadata["stds"].max() <= 0.003
        errors = np.abs(found[places] - (ahead - behind) / 2)
        assert np.all(errors <= 3 * metadata["stds"][places] + 1e-10)


def test_a_tape_is_not_trusted_where_countless_tiny_strings_add_up():
    """Decay turns a long string of Z into a great many, whose squares sum to almost nothing."""
    size, noise = 40, NoiseModel()
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.4), "id")
    circuit = QuantumCircuit(size)
    circuit.ry(A, 0)
    circuit.append(PauliEvolutionGate(SparsePauliOp("X" * size), 1e-4), range(size))
    circuit.id(range(size))
    found, metadata = gradient(circuit, "Z" * size, [1.0], noise, cutoff=1e-3)
    assert abs(found[0] + 0.6 * math.sin(1)) <= 3 * metadata["stds"][0] + 1e-6


def test_the_precision_holds_for_each_derivative():
    circuit, noise = QuantumCircuit(2), noisy()
    for _ in range(2):
        circuit.ry(2 * A, 0)
        circuit.rx(B, 1)
    exact = gradient(circuit, "ZZ", [0.2, 0.3], noise)[0]
    with ThreadPoolExecutor(2) as pool:
        keywords = {"method": "markov", "seed": 1, "default_precision": 0.05, "executor": pool}
        found, metadata = gradient(circuit, "ZZ", [0.2, 0.3], noise, **keywords)
    assert metadata["method"] == "markov" and 0 < metadata["stds"].max() <= 0.05
    assert np.all(np.abs(found - exact) <= 4 * metadata["stds"])


def test_shot_noise_is_that_of_shifts_on_hardware():
    circuit, shots, calls = QuantumCircuit(1), 400, 100
    circuit.ry(A, 0)
    observable = SparsePauliOp(["Z", "I"], [3, 1])
    objective = value_and_gradient(circuit, observable, shot_noise=shots, seed=1)
    slopes = np.array([objective([1.0])[1][0] for _ in range(calls)])
    spread = 3 * math.cos(1) / math.sqrt(2 * shots)
    assert abs(slopes.mean() + 3 * math.sin(1)) < 4 * spread / math.sqrt(calls)
    assert abs(slopes.std() / spread - 1) < 4 / math.sqrt(2 * calls)
    again = value_and_gradient(circuit, observable, shot_noise=shots, seed=1)
    assert again([1.0])[1][0] == slopes[0]


def test_a_gradient_that_falls_short_warns():
    circuit = models.kicked_ising(models.square(6), 0.7, 12, zz_angle=0.7)
    circuit.rx(A, 0)
    keywords = {"method": "pauli", "max_seconds": 0.3, "default_precision": 1e-9}
    with pytest.warns(PrecisionWarning, match="The gradient reached an error"):
        value_and_gradient(circuit, "Z".rjust(36, "I"), **keywords)([0.2])


def test_a_gradient_with_no_estimate_is_an_error(monkeypatch):
    circuit = QuantumCircuit(1)
    circuit.rx(A, 0)

    def nothing_known(problem, settings, control):
        size = len(problem.points)
        return Estimate(np.zeros(size), np.ones(size), "tensor", "truncation", False)

    monkeypatch.setattr(race, "solve", nothing_known)
    with pytest.raises(OverTime, match="no estimate of the gradient"):
        value_and_gradient(circuit, "Z", method="tensor")([0.2])
    gradient = NMCEstimatorGradient(NMCEstimator(method="tensor"))
    with pytest.raises(OverTime, match="no estimate of the gradient"):
        gradient.run([circuit], ["Z"], [[0.2]]).result()


def test_a_job_keeps_the_order_of_its_gradients_and_of_their_parameters():
    first, second = layered(), steered()
    points = np.random.default_rng(0).normal(size=(4, 3))
    circuits, wanted = [first, second, first, first], [None, [C, A], None, [B]]
    estimator = NMCEstimator(noisy(), threads=2)
    result = NMCEstimatorGradient(estimator).run(circuits, [ENERGY] * 4, points, wanted).result()
    for circuit, x, own, found in zip(circuits, points, wanted, result.gradients, strict=True):
        places = [each.index for each in own or (A, B, C)]
        expected = value_and_gradient(circuit, ENERGY, noisy())(x)[1]
        np.testing.assert_allclose(found, expected[places], atol=1e-12)
    assert result.metadata[1]["parameters"] == [C, A] and result.precision == 0.01


def test_later_changes_do_not_reach_the_objective_and_a_dictionary_may_give_the_values():
    circuit, noise = layered(), noisy()
    objective = value_and_gradient(circuit, ENERGY, noise)
    expected = value_and_gradient(circuit, ENERGY, noise)([1, 2, 3])
    circuit.x(0)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.5, 1), "u")
    for values in ({C: 3, A: 1, "p[1]": 2}, {A.vector: [1, 2, 3]}):
        assert objective(values)[0] == expected[0]
    assert pickle.loads(pickle.dumps(objective))([1, 2, 3])[0] == pytest.approx(expected[0])


def test_parameters_that_cannot_matter_have_zero_derivatives():
    circuit = QuantumCircuit(2, global_phase=A)
    circuit.rx(B, 1)
    for keywords in ({}, {"method": "aer"}):
        value, found = value_and_gradient(circuit, "IZ", **keywords)([1, 2])
        assert value == 1 and list(found) == [0, 0]
        assert value_and_gradient(QuantumCircuit(1), "I", **keywords)([])[1].shape == (0,)


@pytest.mark.parametrize(
    ("values", "error", "words"),
    [
        ([1, 2], ValueError, r"3 parameters, but got 2 values. The parameter p\[2\] is unbound"),
        ([1, 2, 3, 4], ValueError, "3 parameters, but got 4 values"),
        ([[1, 2, 3]], ValueError, r"shape \(1, 3\)"),
        ([1, math.nan, 3], ValueError, r"p\[1\] is NaN"),
        ([1, 2j, 3], TypeError, "real numbers"),
        (["1", "2", "3"], TypeError, "real numbers"),
        ([1, Parameter("q"), 3], TypeError, "real numbers.*q"),
        ({A: 1, C: 3}, ValueError, r"p\[1\] is unbound"),
        ({A: 1, B: 2, C: 3, Parameter("q"): 4}, ValueError, "q is not in the circuit"),
        ({Parameter("p[0]"): 1}, ValueError, "another of that name"),
        ({A.vector: [1, 2]}, ValueError, "needs 3 values, not 2"),
    ],
)
def test_bad_values_are_named(values, error, words):
    with pytest.raises(error, match=words):
        value_and_gradient(layered(), ENERGY)(values)
    with pytest.raises(error, match=words):
        gradient(layered(), ENERGY, values)


def test_other_bad_input_is_named(tmp_path):
    with pytest.raises(ValueError, match="q is not in the circuit"):
        gradient(layered(), ENERGY, [1, 2, 3], parameters=[Parameter("q")])
    with pytest.raises(ValueError, match="one observable, not of 2"):
        value_and_gradient(layered(), ["ZZZ", "XXX"])
    with pytest.raises(ValueError, match="no checkpoint"):
        value_and_gradient(layered(), ENERGY, checkpoint=tmp_path / "file")
    with pytest.raises(ValueError, match="observables has 2 entries, for 1"):
        NMCEstimatorGradient(NMCEstimator()).run([layered()], [ENERGY] * 2, [[1, 2, 3]])
    with pytest.raises(TypeError, match="must be an NMCEstimator"):
        NMCEstimatorGradient(AerEstimator())
    circuit = QuantumCircuit(1)
    circuit.ry(A**0.5, 0)
    with pytest.raises(ValueError, match=r"no finite derivative by p\[0\]"):
        value_and_gradient(circuit, "X")([0])


def test_noise_that_misses_the_circuit_gets_its_warning_once():
    objective = value_and_gradient(layered(), ENERGY, noisy(one=["sx"], two=["ecr"]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        objective([1, 2, 3]), objective([3, 2, 1])
    assert len(caught) == 1 and "ecr" in str(caught[0].message)


def test_scipy_and_vqe_find_the_ground_state():
    from qiskit_algorithms import VQE
    from qiskit_algorithms.gradients import BaseEstimatorGradient
    from qiskit_algorithms.optimizers import L_BFGS_B

    ansatz, estimator = efficient_su2(3, reps=3), NMCEstimator()
    start = np.random.default_rng(0).uniform(-1, 1, ansatz.num_parameters)
    least = np.linalg.eigvalsh(ENERGY.to_matrix())[0]
    found = minimize(value_and_gradient(ansatz, ENERGY), start, jac=True, method="L-BFGS-B")
    assert found.fun == pytest.approx(least, abs=1e-5)
    ours = NMCEstimatorGradient(estimator)
    assert isinstance(ours, BaseEstimatorGradient)
    vqe = VQE(estimator, ansatz, L_BFGS_B(), gradient=ours, initial_point=start)
    assert vqe.compute_minimum_eigenvalue(ENERGY).eigenvalue == pytest.approx(least, abs=1e-5)


def test_real_time_evolution_is_refused_its_imaginary_derivatives():
    from qiskit_algorithms.time_evolvers.variational import RealMcLachlanPrinciple

    with pytest.warns(UserWarning):
        principle = RealMcLachlanPrinciple(gradient=NMCEstimatorGradient(NMCEstimator()))
    with pytest.raises(ValueError, match="IMAG"):
        principle.gradient.run([layered()], [ENERGY], [[1, 2, 3]])


def test_a_neural_network_has_the_gradients_of_its_own_shifts_and_trains():
    from qiskit_machine_learning.algorithms import NeuralNetworkRegressor
    from qiskit_machine_learning.neural_networks import EstimatorQNN
    from qiskit_machine_learning.optimizers import L_BFGS_B

    features, ansatz = zz_feature_map(2, reps=1), real_amplitudes(2, reps=1, parameter_prefix="y")
    estimator = NMCEstimator(noisy(one=["h"], two=["cx"]))
    ours, theirs = (
        EstimatorQNN(
            circuit=features.compose(ansatz),
            estimator=estimator,
            input_params=features.parameters,
            weight_params=ansatz.parameters,
            gradient=each,
            input_gradients=True,
        )
        for each in (NMCEstimatorGradient(estimator), None)
    )
    random = np.random.default_rng(0)
    inputs, teacher = random.uniform(0, 3, (6, 2)), random.uniform(-1, 1, 4)
    pairs = zip(ours.backward(inputs, teacher), theirs.backward(inputs, teacher), strict=True)
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, atol=1e-8)
    targets, ours.input_gradients = ours.forward(inputs, teacher).ravel(), False
    student = NeuralNetworkRegressor(ours, optimizer=L_BFGS_B(), initial_point=teacher + 0.4)
    assert student.fit(inputs, targets).score(inputs, targets) > 0.999


def test_neither_library_is_needed():
    script = """
import sys
sys.modules["qiskit_algorithms"] = sys.modules["qiskit_machine_learning"] = None
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_nmc import NMCEstimator, gradients
circuit = QuantumCircuit(1)
circuit.ry(Parameter("x"), 0)
result = gradients.NMCEstimatorGradient(NMCEstimator()).run([circuit], ["X"], [[0]]).result()
assert abs(result.gradients[0][0] - 1) < 1e-12
"""
    subprocess.run([sys.executable, "-c", script], check=True)
