"""A reused lowering must never be a stale one."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import XGate, get_standard_gate_name_mapping
from qiskit_aer.noise import PauliLindbladError, amplitude_damping_error

from qiskit_nmc.lowering.recent import Recent
from tests.lowering.helpers import close, lower, model, ours, some_paulis


def check(recent, pub, noise=None):
    close(ours(pub, noise, recent=recent), ours(pub, noise))
    return lower(pub, noise, recent=recent).program.operations


def test_every_small_standard_gate_with_new_angles():
    circuit, rng = QuantumCircuit(4), np.random.default_rng(0)
    for name, gate in get_standard_gate_name_mapping().items():
        if isinstance(gate, Gate) and gate.num_qubits <= 3:
            own = [Parameter(f"{name}{index}") for index in range(len(gate.params))]
            circuit.append(gate.base_class(*own), rng.permutation(4)[: gate.num_qubits].tolist())
            circuit.barrier()
    recent, noise, count = Recent(), model(sx=amplitude_damping_error(0.2)), circuit.num_parameters
    for paulis in (some_paulis(4), "IIIZ"):
        rows = [np.zeros(count), np.ones(count), rng.uniform(-4, 4, count)]
        first, *others = [check(recent, (circuit, paulis, row), noise) for row in rows]
        assert all(operations is first for operations in others)


def test_any_other_change_is_noticed():
    def make(gate=None, qubit=0, order=1):
        circuit = QuantumCircuit(bits[::order])
        circuit.ry(0.3, bits[1])
        circuit.append(gate or XGate(), [bits[qubit]])
        return circuit

    bits, error = QuantumCircuit(2).qubits, PauliLindbladError(["X"], [0.1])
    recent, noise = Recent(), model(x=error)
    for circuit in (make(), make(XGate(label="mine")), make(qubit=1), make(order=-1)):
        check(recent, (circuit, "IZ"), noise)
    for observables in ("ZI", {"IZ": 2}, ["IZ"], ["IZ", "IZ"], "IZ"):
        check(recent, (make(), observables), noise)
    error.rates[0] = 0.3
    check(recent, (make(), "IZ"), noise)
    noise.add_quantum_error(PauliLindbladError(["Z"], [0.3]), "x", [0], warnings=False)
    check(recent, (make(), "IZ"), noise)
    check(recent, (make(), "IZ"))
    said = []
    for _ in range(2):
        lower((make(), "IZ"), noise, recent=recent, warn=said.append)
    assert ["noise: ry." in message for message in said] == [True, True]


def test_a_bad_angle_is_still_refused():
    recent, circuit = Recent(), QuantumCircuit(1)
    circuit.rx(1, 0)
    check(recent, (circuit, "Z"))
    circuit.clear()
    circuit.rx(np.nan, 0)
    with pytest.raises(ValueError, match="'rx' at position 0"):
        lower((circuit, "Z"), recent=recent)


@pytest.mark.parametrize(
    "angle",
    [
        lambda a, b: 0.3 * (a + 1) - b / 3,
        lambda a, b: a * b,
        lambda a, b: (a - b).abs(),
        lambda a, b: (a - b).sign(),
        lambda a, b: 0 * a + b.sin(),
    ],
)
def test_angles_that_are_expressions(angle):
    recent, circuit = Recent(), QuantumCircuit(2)
    circuit.h(0)
    circuit.cu(angle(Parameter("a"), Parameter("b")), 0.2, Parameter("c"), 0.1, 0, 1)
    for values in ([0.4, 1.3, 0.5], [1.1, -0.2, 2.0]):
        bound = circuit.assign_parameters(values), some_paulis(2)
        close(ours((circuit, bound[1], values), recent=recent), ours(bound))


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e308])
def test_a_bad_value_is_still_refused(value):
    circuit = QuantumCircuit(1)
    circuit.rx(10 * Parameter("a"), 0)
    with pytest.raises(ValueError, match="NaN or infinite"):
        lower((circuit, "Z", [value]), recent=Recent())
