"""Composites, controls, inverses and powers at any nesting, against matrices built by hand."""

import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    PowerModifier,
)
from qiskit.circuit import library as lib
from qiskit.quantum_info import Operator, SparsePauliOp, random_hermitian, random_unitary
from scipy.linalg import expm, schur

from qiskit_nmc import NMCEstimator
from tests.lowering.helpers import close, lower, ours, scrambled, some_paulis

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore:spsolve", "ignore:splu"
)

H = SparsePauliOp(["XX", "ZI", "IY", "II"], [1, 0.7, 0.4, 0.3])
NAMES = ["block", "x", "cx", "rz", "swap", "mcx", "qft", "unitary", "PauliEvolution", "kraus"]
STANDARD = [
    gate
    for gate in lib.get_standard_gate_name_mapping().values()
    if isinstance(gate, Gate) and 1 <= gate.num_qubits <= 3
]
# Qiskit 2.1 inverts an evolution's product formula, and not the evolution.
INVERTS_EXACTLY = isinstance(lib.PauliEvolutionGate(H).inverse(), lib.PauliEvolutionGate)


def wrapped(*gates, name="block"):
    circuit = QuantumCircuit(gates[0].num_qubits, name=name)
    for gate in gates:
        circuit.append(gate, circuit.qubits)
    return circuit.to_gate()


def controlled(matrix, count, state):
    projector = np.diag(np.arange(2**count) == state).astype(float)
    return np.kron(matrix, projector) + np.kron(np.eye(len(matrix)), np.eye(2**count) - projector)


def leaf(rng, width):
    choice, time = rng.integers(5), rng.uniform(-1, 1)
    if choice == 0:
        matrix = random_unitary(2**width, rng).data
        if rng.integers(2):  # Qiskit's synthesis rounds this one to the identity
            matrix = expm(-1e-5j * random_hermitian(2**width, seed=rng).data)
        return lib.UnitaryGate(matrix), matrix
    if choice == 1:
        labels = ["".join(rng.choice(list("IXYZ"), width)) for _ in range(rng.integers(1, 4))]
        operator = SparsePauliOp(labels, rng.uniform(-1, 1, len(labels)))
        return lib.PauliEvolutionGate(operator, time), expm(-1j * time * operator.to_matrix())
    if choice == 2 and rng.integers(2):
        matrix = random_hermitian(2**width, seed=rng).data
        return lib.HamiltonianGate(matrix, time), expm(-1j * time * matrix)
    fitting = [gate for gate in STANDARD if gate.num_qubits == width]
    gate = fitting[rng.integers(len(fitting))]
    gate = gate.base_class(*rng.uniform(-3, 3, len(gate.params)))
    return gate, gate.to_matrix()


def nest(rng, width, depth):
    """A random operation, and its matrix."""
    if not depth:
        return leaf(rng, width)
    choice = rng.choice(["composite", "composite", "control", "control", "inverse", "power"])
    if choice == "control" and width > 1:
        count = int(rng.integers(1, width))
        state = int(rng.integers(2**count))
        base, matrix = nest(rng, width - count, depth - 1)
        gate = AnnotatedOperation(base, ControlModifier(count, state))
        if rng.integers(2):
            gate = attempt(lambda: base.control(count, ctrl_state=state, annotated=False), gate)
        return gate, controlled(matrix, count, state)
    if choice == "inverse":
        base, matrix = nest(rng, width, depth - 1)
        gate = AnnotatedOperation(base, InverseModifier())
        is_eager = rng.integers(2) and INVERTS_EXACTLY
        return attempt(base.inverse, gate) if is_eager else gate, matrix.conj().T
    if choice == "power":
        base, matrix = nest(rng, width, depth - 1)
        power = [-2, -1, 0, 2, 3, 0.5, -0.3][rng.integers(7)]
        diagonal, vectors = schur(matrix, output="complex")
        phases = np.angle(np.diag(diagonal))
        if np.abs(phases).max() > 3.1:  # a root is ambiguous at the branch cut
            power = round(power)
        matrix = vectors * np.exp(1j * power * phases) @ vectors.conj().T
        return AnnotatedOperation(base, PowerModifier(power)), matrix
    body = QuantumCircuit(width, name=str(rng.choice(NAMES)), global_phase=rng.uniform(0, 6))
    matrix = Operator(np.exp(1j * body.global_phase) * np.eye(2**width))
    for _ in range(rng.integers(1, 3)):
        qubits = rng.permutation(width)[: rng.integers(1, width + 1)].tolist()
        part, factor = nest(rng, len(qubits), depth - 1)
        body.append(part, qubits)
        matrix = matrix.compose(factor, qubits)
    return body.to_gate(), matrix.data


def attempt(make, otherwise):
    """Qiskit cannot build every nesting at once."""
    try:
        return make()
    except Exception:
        return otherwise


def check(gate, matrix, values=None, said=0):
    width = gate.num_qubits
    circuit, paulis, messages = scrambled(width), some_paulis(width), []
    state = matrix @ Operator(circuit).data[:, 0]
    circuit.append(gate, range(width))
    expected = [(state.conj() @ SparsePauliOp(p).to_matrix() @ state).real for p in paulis]
    close(ours((circuit, paulis, values), warn=messages.append), expected, 1e-9)
    assert len(messages) == said


@settings(max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 2**32), st.integers(2, 3), st.integers(2, 4))
def test_any_nesting_is_exact(seed, width, depth):
    check(*nest(np.random.default_rng(seed), width, depth))


def evolution(time):
    return lib.PauliEvolutionGate(H, time)


def exact(time):
    return expm(-1j * time * H.to_matrix())


def test_an_evolution_inside_a_controlled_composite():
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.append(wrapped(evolution(0.9)).control(1, annotated=False), range(3))
    file = io.BytesIO()
    qpy.dump(circuit, file)
    file.seek(0)
    results = NMCEstimator().run([(each, "IZI") for each in (circuit, *qpy.load(file))]).result()
    close([result.data.evs for result in results], [-0.2029] * 2, 5e-5)


@pytest.mark.parametrize("annotated", [False, True])
def test_parameters_reach_the_base_of_a_controlled_gate(annotated):
    a, b = Parameter("a"), Parameter("b")
    gate = wrapped(evolution(b), lib.RZZGate(2 * a)).control(1, ctrl_state=0, annotated=annotated)

    def matrix(a, b):
        return controlled(lib.RZZGate(2 * a).to_matrix() @ exact(b), 1, 0)

    check(gate, matrix(0.3, 0.8), [0.3, 0.8])
    outer = QuantumCircuit(3)
    outer.append(gate, range(3))
    check(outer.assign_parameters([0.3, 0.8]).to_gate(), matrix(0.3, 0.8))
    check(outer.assign_parameters({a: b, b: 3 * a}).to_gate(), matrix(0.8, 0.9), [0.3, 0.8])
    circuit, points = scrambled(3).compose(outer), np.array([[0.3, 0.8], [-1, 2]])
    swept = NMCEstimator().run([(circuit, "XYZ", points)], precision=0).result()[0].data.evs
    close(swept, [ours((circuit, "XYZ", point)) for point in points], 1e-9)


def test_the_root_of_a_square_is_the_principal_one():
    square = AnnotatedOperation(lib.CXGate(), PowerModifier(2))
    check(AnnotatedOperation(square, PowerModifier(0.5)), np.eye(4))


def test_a_wide_controlled_evolution_needs_no_matrix():
    width = 12
    operator = SparsePauliOp.from_sparse_list([("X", [0], 1), ("ZZ", [0, width - 1], 1)], width)
    circuit = QuantumCircuit(width + 1)
    circuit.h(0)
    gate = wrapped(lib.PauliEvolutionGate(operator, 1)).control(1, annotated=True)
    circuit.append(gate, circuit.qubits)
    result = NMCEstimator().run([(circuit, "I" * width + "X")], precision=0).result()[0]
    close(result.data.evs, np.cos(np.sqrt(2)), 1e-9)


def test_a_product_formula_that_cannot_be_undone_is_reported():
    gate = wrapped(evolution(0.9), lib.CXGate()).control(1, annotated=False).reverse_ops()
    check(gate, Operator(gate.definition).data, said=1)
    with pytest.raises(ValueError, match="approximate decomposition"):
        circuit = QuantumCircuit(3)
        circuit.append(AnnotatedOperation(gate, InverseModifier()), range(3))
        lower((circuit, "ZZZ"))
