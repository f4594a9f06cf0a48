"""Exact gradients, against shifts and differences of Aer and Qiskit."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, ParameterVector
from qiskit.circuit.library import (
    PauliEvolutionGate,
    get_standard_gate_name_mapping,
)
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp, Statevector
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from qiskit_nmc import (
    LindbladEvolution,
    Lindbladian,
    NMCEstimator,
    models,
    value_and_gradient,
)
from qiskit_nmc.gradients import NMCEstimatorGradient
from qiskit_nmc.reference import exact_expectation
from tests.primitives.gradients.helpers import (
    ENERGY,
    ROTATIONS,
    A,
    B,
    C,
    differences,
    gradient,
    layered,
    noisy,
    scrambled,
    steered,
)
from tests.random_models import DECAY, random_lindbladian

pytestmark = pytest.mark.filterwarnings("ignore:.*get no noise", "ignore:.*noise model")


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
