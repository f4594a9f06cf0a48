"""Wide matrices, states and high powers are read at once, and mean the same whole or in parts."""

import pickle
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit import library as lib
from qiskit.quantum_info import (
    Operator,
    Pauli,
    SparsePauliOp,
    Statevector,
    random_hermitian,
    random_statevector,
    random_unitary,
)
from qiskit_aer.noise import depolarizing_error

from qiskit_nmc import NMCEstimator, operator_echo, value_and_gradient
from qiskit_nmc.errors import OverMemory
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.program import Unitary
from qiskit_nmc.program.synthesized import synthesized
from tests.lowering.helpers import aer, close, lower, model, ours, scrambled, some_paulis
from tests.slow_program import expectation

PHASES = np.exp(1j * np.arange(128) ** 3)
STATE = random_statevector(128, 1)
GATES = {
    "unitary 5": lambda: lib.UnitaryGate(random_unitary(32, 1)),
    "unitary 6": lambda: lib.UnitaryGate(random_unitary(64, 1)),
    "control": lambda: lib.UnitaryGate(random_unitary(32, 1)).control(1, annotated=True),
    "power": lambda: lib.UnitaryGate(random_unitary(64, 1)).power(-3, annotated=True),
    "root": lambda: lib.UnitaryGate(random_unitary(64, 1)).power(0.5, annotated=True),
    "hamiltonian": lambda: lib.HamiltonianGate(random_hermitian(64, seed=1), 0.4),
    "diagonal": lambda: lib.DiagonalGate(PHASES),
}


def values_of(state, paulis):
    return [Statevector(state).expectation_value(Pauli(label)).real for label in paulis]


def check_whole_and_in_parts(circuit, paulis, expected):
    problem = pickle.loads(pickle.dumps(lower((circuit, paulis))))
    whole = problem.program.operations
    assert any(isinstance(each, Unitary) for each in whole) and len(whole) < 200
    close(expectation(problem), expected)
    parts = tuple(synthesized(whole, lambda: None))
    assert not any(isinstance(each, Unitary) for each in parts)
    program = replace(problem.program, operations=parts)
    close(expectation(replace(problem, program=program)), expected)


@pytest.mark.parametrize("name", GATES)
def test_a_wide_gate(name):
    gate = GATES[name]()
    circuit, order = scrambled(gate.num_qubits), np.roll(range(gate.num_qubits), 2).tolist()
    state = Statevector(circuit).evolve(Operator(gate), order)
    circuit.append(gate, order)
    paulis = some_paulis(gate.num_qubits)
    check_whole_and_in_parts(circuit, paulis, values_of(state, paulis))


@pytest.mark.parametrize(
    "gate", [lib.Initialize(STATE), lib.StatePreparation(STATE), lib.Isometry(STATE.data, 0, 0)]
)
def test_a_wide_state(gate):
    circuit, paulis = scrambled(7), some_paulis(7)
    if gate.name != "initialize":
        circuit.reset(range(7))
    circuit.append(gate, range(7))
    check_whole_and_in_parts(circuit, paulis, values_of(STATE, paulis))


@pytest.mark.parametrize("filled", [2, 3])
@pytest.mark.parametrize("columns", [1, 4])
def test_an_isometry_follows_qiskit_on_any_input(filled, columns):
    circuit, paulis = QuantumCircuit(6).compose(scrambled(filled)), some_paulis(6)
    matrix = random_unitary(64, 2).data[:, :columns]
    gate = lib.Isometry(matrix, 0, 0) if columns > 1 else lib.StatePreparation(matrix[:, 0])
    circuit.append(gate, range(6))
    close(ours((circuit, paulis)), values_of(circuit, paulis), 1e-8)


def test_an_echo_assumes_no_initial_state():
    circuit = QuantumCircuit(7)
    circuit.prepare_state(STATE)
    operations = lower((circuit, "Z" * 7), echo=True).program.operations
    assert not any(isinstance(each, Unitary) for each in operations)


@pytest.mark.parametrize("value", [0, 1])
def test_a_wide_gate_in_a_branch(value):
    circuit, gate = scrambled(5, 1), lib.UnitaryGate(random_unitary(32, 1))
    circuit.measure(2, 0)
    with circuit.if_test((0, value)):
        circuit.append(gate, range(5))
    paulis, expected = some_paulis(5), 0
    for bit in (0, 1):
        state = Statevector(scrambled(5)).evolve(Operator.from_label(str(bit)), [2])
        expected += np.array(values_of(state.evolve(gate) if bit == value else state, paulis))
    check_whole_and_in_parts(circuit, paulis, expected)


def test_a_wide_gate_gets_its_error():
    circuit, noise = scrambled(6), model(unitary=depolarizing_error(0.3, 1))
    circuit.unitary(random_unitary(64, 1), range(6))
    written = circuit.copy()
    written.append(depolarizing_error(0.3, 1), [0])
    close(ours((circuit, some_paulis(6)), noise), aer((written, some_paulis(6))))


def test_synthesis_waits_until_it_is_wanted_and_can_be_stopped():
    def stop():
        raise CancelledError

    circuit = QuantumCircuit(10)
    circuit.append(lib.UnitaryGate(np.fft.fft(np.eye(1024)) / 32, check_input=False), range(10))
    (operation,) = lower((circuit, "Z" * 10)).program.operations
    with pytest.raises(CancelledError):
        synthesized([operation], stop)


@pytest.mark.parametrize(("width", "method"), [(10, "auto"), (6, "pauli")])
def test_the_estimator_is_exact(width, method):
    circuit, paulis = scrambled(width), some_paulis(width, count=3)
    fourier = np.fft.fft(np.eye(2**width), norm="ortho")
    circuit.append(lib.UnitaryGate(fourier, check_input=False), range(width))
    result = NMCEstimator(method=method).run([(circuit, paulis)], precision=0).result()[0]
    close(result.data.evs, values_of(circuit, paulis))


def test_a_gradient_and_an_echo_through_a_wide_gate():
    circuit, gate = QuantumCircuit(6), GATES["unitary 6"]()
    circuit.ry(Parameter("a"), 0)
    circuit.append(gate, range(6))
    shifted = [circuit.assign_parameters([0.3 + s * np.pi / 2]) for s in (0, 1, -1)]
    (value,), (above,), (below,) = (values_of(each, ["IIIIIZ"]) for each in shifted)
    found, gradient = value_and_gradient(circuit, "IIIIIZ")([0.3])
    close([found, *gradient], [value, (above - below) / 2])
    z, whole = Operator.from_label("IIIIIZ").data, Operator(shifted[0]).data
    expected = np.trace(z @ whole @ z @ whole.conj().T).real / 64
    close(operator_echo(shifted[0], "IIIIIZ").data.evs, expected)


def test_a_whole_circuit_has_only_the_parts():
    circuit = QuantumCircuit(7)
    circuit.append(lib.DiagonalGate(PHASES), range(7))
    assert len(lower_circuit(circuit).operations) == 127


def three_gates(angle=0.3, width=2):
    """exp(-i angle Z Z / 2) on the first and last qubits."""
    circuit = QuantumCircuit(width)
    circuit.cx(0, width - 1)
    circuit.rz(angle, width - 1)
    circuit.cx(0, width - 1)
    return circuit.to_gate()


def raised(gate, *powers):
    for power in powers:
        gate = gate.power(power, annotated=True)
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.h(0)
    circuit.append(gate, circuit.qubits)
    return circuit, "I" * (gate.num_qubits - 1) + "X"


@pytest.mark.parametrize("powers", [[2**24], [-(2**24)], [4096, 4096], [2000], [100]])
@pytest.mark.parametrize(
    "gate",
    [
        three_gates(),
        lib.RZGate(0.3),
        lib.UGate(0, 0, 0.3),
        lib.UnitaryGate(Operator(three_gates())),
        lib.PauliEvolutionGate(SparsePauliOp("Z" * 6), 0.15),
    ],
)
def test_a_high_power(gate, powers):
    close(ours(raised(gate, *powers)), np.cos(0.3 * np.prod(powers)), 2e-8)


def test_a_high_power_with_a_parameter():
    pub = *raised(three_gates(Parameter("a")), 2**24), [0.3]
    close(ours(pub), np.cos(0.3 * 2**24), 2e-8)


def test_each_repeat_of_a_high_power_gets_its_noise():
    noise = model(cx=depolarizing_error(1e-4, 2))
    close(ours(raised(three_gates(), 1100), noise), np.cos(330) * (1 - 1e-4) ** 2200)


@pytest.mark.parametrize(
    ("pub", "noise", "message"),
    [
        (raised(three_gates(), 2**24), model(cx=depolarizing_error(0.1, 2)), "5,000,000"),
        (raised(lib.CXGate(), 2**24), model(cx=depolarizing_error(0.1, 2)), "5,000,000"),
        (raised(three_gates(width=12), 2**24), None, "5,000,000"),
        (raised(three_gates(), 10**30), None, "5,000,000"),
        (raised(lib.UnitaryGate(np.eye(2)), 2**40), None, "rounding"),
        (raised(three_gates(), np.inf), None, "infinite"),
    ],
)
def test_a_power_that_is_too_high_is_refused(pub, noise, message):
    with pytest.raises(ValueError, match=f"position 1 .*{message}"):
        lower(pub, noise)


def test_a_long_power_can_be_cancelled():
    calls = iter(range(50))

    def check():
        if next(calls, None) is None:
            raise CancelledError

    with pytest.raises(CancelledError):
        lower(raised(three_gates(width=12), 10**6), check=check)


def test_reading_stops_at_the_memory_limit():
    with pytest.raises(OverMemory, match="max_memory is 25 MB"):
        lower(raised(three_gates(width=12), 10**6), max_memory=25 * 10**6)
