"""Noise that was meant to act and cannot is reported, and noise that is merely unused is not."""

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Barrier, Measure
from qiskit.circuit import library as lib
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.noise import NoiseModel, PauliLindbladError, depolarizing_error

from qiskit_nmc.lowering.recent import Recent
from tests.lowering.helpers import close, lower, model, ours

ONE, TWO = depolarizing_error(0.1, 1), depolarizing_error(0.1, 2)


def said(circuit, noise, **keywords):
    messages = []
    lower((circuit, "Z" * circuit.num_qubits), noise, warn=messages.append, **keywords)
    return " ".join(messages)


def of(*gates):
    circuit = QuantumCircuit(3, 1)
    for gate in gates:
        circuit.append(gate, [1, 0, 2][: gate.num_qubits], range(gate.num_clbits))
    return circuit


def local(key, error, qubits, noise=None):
    noise = noise or NoiseModel()
    noise.add_quantum_error(error, key, qubits, warnings=False)
    return noise


def layer(label):
    body = QuantumCircuit(2, name="layer")
    body.cz(0, 1)
    return body.to_gate(label=label)


CX, X, SX = lib.CXGate(), lib.XGate(), lib.SXGate()


@pytest.mark.parametrize(
    ("circuit", "noise", "both_sides"),
    [
        (of(CX), model(cz=TWO), ["'cz'", "'cx'"]),
        (of(CX), model(CX=TWO), ["'CX'", "'cx'"]),
        (of(CX), model(cnot=TWO), ["'cnot'", "'cx'"]),
        (of(X), model(X=ONE), ["'X'", "'x'"]),
        (of(X), model(h=ONE), ["'h'", "'x'"]),
        (of(SX), model(u3=ONE), ["'u3'", "'sx'"]),
        (of(SX, CX), model(sx=ONE, ecr=TWO), ["'ecr'", "'cx'"]),
        (of(SX, CX), model(sx=ONE, CXGate=TWO), ["'CXGate'", "'cx'"]),
        (of(CX), local("cz", TWO, (1, 0)), ["'cz'", "'cx'"]),
        (of(Measure()), model(Measure=ONE), ["'Measure'", "'measure'"]),
        (of(layer("entangle")), model(entangler=TWO), ["'entangler'", "'entangle'"]),
        (of(layer("mine")), model(layer=TWO), ["layer (labelled 'mine')"]),
        (of(lib.CZGate()), local("cz", TWO, (0, 1)), ["qubits (0, 1)", "on (1, 0)"]),
        (of(lib.CZGate()), local("cz", TWO, (0, 1), model(cz=TWO)), ["(0, 1)", "(1, 0)"]),
        (of(X), local("x", ONE, (2,)), ["(2,)", "(1,)"]),
        (of(X, layer("a")), local("a", ONE, (0,), model(x=ONE)), ["(0,)", "(1, 0)"]),
        (of(layer("a")), model(a=ONE), ["'a'", "1 of that gate's 2"]),
        (of(Measure(label="m")), model(m=ONE), ["'m'", "'measure'"]),
        (of(Barrier(1, "b")), model(b=ONE), ["'b'", "barrier"]),
    ],
)
def test_a_warning_names_both_sides(circuit, noise, both_sides):
    recent = Recent()
    for _ in range(2):
        message = said(circuit, noise, recent=recent)
        assert [side for side in both_sides if side not in message] == []


@pytest.mark.parametrize(
    ("circuit", "noise"),
    [
        (of(X), model(cx=TWO)),
        (of(CX), model(cx=TWO, cz=TWO, ecr=TWO, x=ONE)),
        (of(X, layer("layer1"), layer("layer3")), model(layer1=TWO, layer2=TWO)),
        (of(lib.RZGate(1)), model(sx=ONE)),
        (of(X), model(measure=ONE, reset=ONE, id=ONE)),
    ],
)
def test_unused_noise_is_no_mistake(circuit, noise):
    assert said(circuit, noise) == ""


@pytest.mark.parametrize("entangler", ["cx", "cz", "ecr"])
def test_no_part_of_a_transpiled_circuit_warns_under_its_device(entangler):
    device = GenericBackendV2(4, ["id", "rz", "sx", "x", entangler], seed=1)
    noise, circuit = NoiseModel.from_backend(device), QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, [1, 2])
    circuit.x(1)
    circuit.measure_all()
    circuit = transpile(circuit, device, scheduling_method="alap", seed_transpiler=1)
    assert said(circuit, noise) == ""
    for instruction in circuit.data:
        part = circuit.copy_empty_like()
        part.append(instruction)
        assert said(part, noise) == ""


@pytest.mark.parametrize(("first", "damped"), [(0, "IIIZ"), (2, "IZII")])
def test_a_box_whose_qubits_do_not_ascend(first, damped):
    circuit, noise = QuantumCircuit(4), model(layer=PauliLindbladError(["IIIX"], [100]))
    with circuit.box(label="layer"):
        circuit.cz(first, first + 1)
        circuit.cz(2 - first, 3 - first)
    if list(circuit.data[0].qubits) == circuit.qubits and first:
        pytest.skip("this Qiskit sorts a box's qubits")
    close(ours((circuit, damped), noise), 0)
    assert ("(2, 3, 0, 1)" in said(circuit, noise)) == bool(first)
    ordered = QuantumCircuit(4)
    with ordered.box(label="layer"):
        ordered.noop(range(4))
        ordered.cz(2, 3)
    assert said(ordered, noise) == ""
