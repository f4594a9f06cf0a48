"""Which error a gate gets, and what it does: always against Aer's density matrix."""

import gc
import warnings
import weakref
from itertools import permutations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Instruction, Parameter
from qiskit.circuit import library as lib
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import (
    DensityMatrix,
    Kraus,
    Pauli,
    SparsePauliOp,
    SuperOp,
    random_quantum_channel,
    random_unitary,
)
from qiskit_aer import noise as errors
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.lowering.inputs.aer_fields import error_of
from qiskit_nmc.lowering.noise import quantum_errors
from qiskit_nmc.lowering.noise.tables import read_noise_model
from qiskit_nmc.program import PauliMixture
from qiskit_nmc.reference import exact_expectation
from tests.lowering.helpers import (
    aer,
    all_paulis,
    close,
    lower,
    model,
    ours,
    scrambled,
    some_paulis,
)


def channel(width, seed=0):
    return errors.QuantumError(Kraus(random_quantum_channel(2**width, rank=2, seed=seed)))


def check(circuit, noise, *, felt=True, method="density_matrix"):
    """Agrees with Aer, and the noise does or does not matter."""
    width = circuit.num_qubits
    pub = (circuit, all_paulis(width) if width < 3 else some_paulis(width))
    values = ours(pub, noise)
    close(values, aer(pub, noise, method))
    assert (np.abs(values - ours(pub)).max() > 1e-4) == felt


def after_scrambling(gate, qubits=None):
    circuit = scrambled(max(2, gate.num_qubits))
    circuit.append(gate, qubits or range(gate.num_qubits))
    return circuit


def relabelled(gate, label):
    gate = gate.to_mutable()
    gate.label = label
    return gate


@pytest.mark.parametrize(
    ("gate", "key", "felt"),
    [
        (lib.XGate(), "x", True),
        (lib.XGate(label="mine"), "mine", True),
        (lib.XGate(label="mine"), "x", False),
        (lib.UnitaryGate(random_unitary(2, 1)), "unitary", True),
        (lib.UnitaryGate(random_unitary(2, 1), label="mine"), "unitary", False),
        (relabelled(Delay(5), "mine"), "delay", True),
        (relabelled(Delay(5), "mine"), "mine", False),
        (relabelled(lib.Reset(), "mine"), "reset", True),
        (relabelled(lib.DiagonalGate([1, 1j]), "mine"), "diagonal", True),
        (relabelled(lib.DiagonalGate([1, 1j]), "mine"), "mine", False),
        (lib.PauliGate("Z"), "Z", True),
        (lib.PauliGate("Z"), "pauli", False),
        (lib.PauliGate("Z"), "z", False),
        (lib.IGate(), "id", True),
        (lib.RZGate(0), "rz", True),
        (lib.Barrier(1), "barrier", False),
        (Kraus(channel(1, 4).to_quantumchannel()).to_instruction(), "kraus", False),
        (lib.CXGate(label="mine"), "mine", True),  # a narrow error takes the first qubit
    ],
)
def test_the_key_is_the_label_or_else_the_name(gate, key, felt):
    check(after_scrambling(gate), model(**{key: channel(1)}), felt=felt)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_local", [False, True])
@pytest.mark.parametrize(
    "gate",
    [
        lib.XXPlusYYGate(0.7),
        lib.XXMinusYYGate(0.7).inverse(),
        lib.PauliEvolutionGate(SparsePauliOp("XY"), 0.4),
        lib.StatePreparation([0.6, 0, 0, 0.8]),
    ],
    ids=lambda gate: gate.name,
)
def test_a_label_that_a_gate_gave_itself_hides_no_error(gate, is_local):
    error, noise = channel(2), NoiseModel(["u", "cx"])
    if is_local:
        for pair in permutations(range(6), 2):  # as many as a device has
            noise.add_quantum_error(error, gate.name, pair)
    else:
        noise.add_all_qubit_quantum_error(error, gate.name)
    circuit = QuantumCircuit(2)
    circuit.u(0.5, 0.2, 0.9, [0, 1])
    circuit.append(gate, [0, 1])
    state = DensityMatrix(circuit.decompose(gate.name)).evolve(error.to_quantumchannel())
    for string in ("XZ", "YI"):
        truth = state.expectation_value(SparsePauliOp(string)).real
        close([ours((circuit, string), noise), exact_expectation(circuit, string, noise)], truth)


@pytest.mark.parametrize(("qubits", "felt"), [((0, 1), True), ((1, 0), False)])
def test_local_errors_are_ordered_and_replace_the_all_qubit_error(qubits, felt):
    noise = NoiseModel()
    noise.add_quantum_error(channel(2), "cz", (0, 1))
    check(after_scrambling(lib.CZGate(), qubits), noise, felt=felt)
    noise.add_all_qubit_quantum_error(channel(2, 1), "cz", warnings=False)
    check(after_scrambling(lib.CZGate(), qubits), noise)


def test_errors_compose_in_order_from_the_first_argument():
    noise = model(cx=errors.amplitude_damping_error(0.4).expand(errors.phase_damping_error(0.2)))
    noise.add_all_qubit_quantum_error(channel(2), "cx", warnings=False)
    check(after_scrambling(lib.CXGate(), (1, 0)), noise)


def test_the_error_on_measure_comes_first():
    circuit = QuantumCircuit(1, 1)
    circuit.append(relabelled(lib.Measure(), "mine"), [0], [0])
    noise = model(measure=errors.coherent_unitary_error(lib.RYGate(1).to_matrix()))
    close(ours((circuit, ["X", "Z"]), noise), [0, np.cos(1)])


def test_idle_qubits_get_nothing_and_basis_gates_decompose_nothing():
    noise = model(id=channel(1), delay=channel(1), sx=channel(1), rz=channel(1), cx=channel(2))
    circuit = after_scrambling(lib.HGate())
    circuit.swap(0, 1)
    check(circuit, noise, felt=False)
    circuit.ch(0, 1)
    close(ours((circuit, all_paulis(2)), noise), ours((circuit, all_paulis(2))))


def test_gates_in_loops_and_branches_get_their_errors():
    circuit = scrambled(2, 1)
    with circuit.for_loop(range(3)):
        circuit.sx(0)
    with circuit.if_test((0, 0)):
        circuit.cx(0, 1)
    check(circuit, model(sx=channel(1)))
    check(circuit, model(cx=channel(2)))


@pytest.mark.parametrize("noise", [model(x=channel(1)), model(cx=channel(2))])
def test_an_open_control_is_three_noisy_gates(noise):
    check(after_scrambling(lib.CXGate(ctrl_state=0)), noise)


def test_aers_own_wide_gates_are_not_decomposed():
    turn = errors.coherent_unitary_error(random_unitary(16, 1))
    circuit = after_scrambling(lib.MCXGate(3))
    check(circuit, model(mcx=turn), method="statevector")
    check(circuit, model(cx=channel(2), h=channel(1)), felt=False, method="statevector")


def test_initialize_is_spelled_out_unless_it_has_amplitudes():
    circuit = QuantumCircuit(2)
    circuit.initialize("l1")
    check(circuit, model(reset=channel(1), x=channel(1, 1), h=channel(1, 2), sdg=channel(1, 3)))
    circuit.initialize([0.6, 0.8j], 1)
    turn = errors.coherent_unitary_error(random_unitary(2, 1))
    check(circuit, model(initialize=turn), method="statevector")


@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize("boxed", [False, True])
def test_a_composite_gets_its_own_error_or_else_its_parts_get_theirs(width, boxed):
    body = QuantumCircuit(width)
    body.h(0)
    body.cx(0, range(1, width))
    circuit, flat = scrambled(width), scrambled(width).compose(body)
    if boxed:
        circuit.box(body, range(width), [], label="layer")
    else:
        circuit.append(body.to_gate(label="layer"), range(width))
    paulis, parts = some_paulis(width), model(cx=channel(2))
    close(ours((circuit, paulis), parts), aer((flat, paulis), parts))
    whole = errors.depolarizing_error(0.1, 2).tensor(channel(2)) if width == 4 else channel(2, 3)
    parts.add_all_qubit_quantum_error(whole, "layer")
    flat.append(whole, range(width))
    close(ours((circuit, paulis), parts), aer((flat, paulis)))


def thermal(t2):
    return errors.thermal_relaxation_error(1, t2, 0.3, 0.1)


ERRORS = {
    "kraus": lambda: channel(2),
    "kraus on 3": lambda: channel(3),
    "thermal": lambda: thermal(0.5).tensor(thermal(1.5)),
    "thermal on 4": lambda: thermal(0.5).tensor(thermal(1.5)).tensor(channel(2)),
    "damping on 6": lambda: (
        errors.amplitude_damping_error(0.2).tensor(channel(2)).tensor(channel(3))
    ),
    "coherent": lambda: errors.coherent_unitary_error(random_unitary(4, 1)),
    "reset": lambda: errors.reset_error(0.1, 0.2),
    "depolarizing on 3": lambda: errors.depolarizing_error(0.2, 3),
    "of gates": lambda: errors.QuantumError([(lib.RXGate(1), 0.3), ((lib.CXGate(), [1, 0]), 0.7)]),
    "pauli": lambda: errors.PauliError(["II", "XZ", "YI"], [0.7, 0.2, 0.1]),
    "pauli on 6": lambda: errors.PauliError(["IIIIII", "XZIYIZ", "IIIIXI"], [0.7, 0.2, 0.1]),
    "pauli_error on 6": lambda: errors.pauli_error([("IIIIII", 0.8), ("XZIYIZ", 0.2)]),
    "lindblad": lambda: errors.PauliLindbladError(["XI", "ZY", "II"], [0.1, 0.2, 0.3]),
    "lindblad on 4": lambda: errors.PauliLindbladError(["XIII", "IZIY", "XYZI"], [0.1, 0.2, 0.3]),
}


@pytest.mark.parametrize("name", ERRORS)
def test_each_kind_of_error_in_a_model_and_in_a_circuit(name):
    error = ERRORS[name]()
    width = error.num_qubits
    order = [*range(1, width), 0]
    ideal = scrambled(width)
    paulis = [*some_paulis(width, count=30), "I" * (width - 1) + "Z"]
    inside = ideal.copy()
    inside.append(error, order)
    if width < 6:
        expected = aer((inside, paulis))
    else:  # Aer would build a matrix of 4^12 entries
        parts = error.to_quantum_error() if isinstance(error, errors.PauliError) else error
        expected = sum(
            probability * aer((ideal.compose(part, order), paulis))
            for part, probability in zip(parts.circuits, parts.probabilities, strict=True)
        )
    close(ours((inside, paulis)), expected)
    close([ours((inside, pauli)) for pauli in paulis[-4:]], expected[-4:])
    ideal.append(QuantumCircuit(width).to_gate(label="here"), order)
    close(ours((ideal, paulis), model(here=error)), expected)


def test_a_wide_layer_stays_sparse():
    width = 127
    generators = [Pauli("I" * i + "XX" + "I" * (width - 2 - i)) for i in range(width - 1)]
    layer = errors.PauliLindbladError([*generators, Pauli("Y" * width)], [0.01] * width)
    circuit = QuantumCircuit(width)
    circuit.append(layer, range(width))
    operations = lower_circuit(circuit).operations
    assert [len(op.qubits) for op in operations if isinstance(op, PauliMixture)] == [width]
    assert len({op.source.serial for op in operations}) == width
    pub = (circuit, "I" * 60 + "Z" + "I" * 66)
    assert lower(pub).program.wires == (66,)
    close(ours(pub), np.exp(-2 * 3 * 0.01))


@pytest.fixture(scope="module")
def device():
    return NoiseModel.from_backend(GenericBackendV2(3, coupling_map=[[0, 1], [1, 2]], seed=1))


@pytest.mark.parametrize(("duration", "unit"), [(80_000, "dt"), (40, "us"), (0, "ns")])
def test_relaxation_on_delays(device, duration, unit):
    circuit = scrambled(2)
    with circuit.for_loop(range(2)):
        circuit.delay(duration, 1, unit)
    check(circuit, device, felt=duration > 0)


def test_a_sweep_over_a_delay(device):
    circuit = scrambled(2)
    circuit.delay(Parameter("t"), 1, "us")
    times, paulis = [0.0, 30.0, 200.0], all_paulis(2)
    expected = [aer((circuit.assign_parameters([time]), paulis), device) for time in times]
    close(ours((circuit, paulis, np.reshape(times, (3, 1, 1))), device), expected)


def test_other_noise_passes_run_as_in_aer():
    noise = NoiseModel()
    noise._custom_noise_passes.append(errors.LocalNoisePass(lambda *_: channel(1), lib.SXGate))
    circuit = after_scrambling(lib.SXGate())
    check(circuit, noise, felt=False)
    circuit.delay(1, 0)
    check(circuit, noise)


def test_aers_private_fields_are_as_we_read_them(device):
    """If this fails, Aer changed its insides: `inputs/aer_fields.py` may be losing noise."""
    assert set(vars(device)) == {
        *("_basis_gates", "_noise_instructions", "_noise_qubits", "_custom_noise_passes"),
        *("_default_quantum_errors", "_local_quantum_errors"),
        *("_default_readout_error", "_local_readout_errors"),
    }
    tables = read_noise_model(device)
    listed = [each for each in device.to_dict()["errors"] if each["type"] == "qerror"]
    assert {(each["operations"][0], *each["gate_qubits"], each["id"]) for each in listed} == {
        (key, qubits, error.id)
        for key, table in tables.local.items()
        for qubits, error in table.items()
    }
    assert set(tables.local_readout) == {(0,), (1,), (2,)}
    assert (len(tables.relaxations), tables.other_passes) == (1, ())
    error = channel(1)
    assert error_of(error.to_instruction()) is error


def test_each_error_is_converted_once_and_changes_are_noticed(monkeypatch):
    conversions, convert = [], quantum_errors._convert
    monkeypatch.setattr(quantum_errors, "_convert", lambda *a: conversions.append(1) or convert(*a))
    error = errors.PauliLindbladError(["X"], [0.1])
    noise, circuit = model(x=error, y=channel(1)), QuantumCircuit(2)
    circuit.x([0, 0])
    circuit.y(1)  # outside the light cone
    for _ in range(2):
        close(ours((circuit, "IZ"), noise), np.exp(-0.4))
    assert len(conversions) == 1
    error.rates[0] = 0.2
    close(ours((circuit, "IZ"), noise), np.exp(-0.8))
    noise.add_quantum_error(errors.pauli_error([("X", 0.5), ("I", 0.5)]), "x", [0], warnings=False)
    close(ours((circuit, "IZ"), noise), 0)
    reference = weakref.ref(error)
    del error, noise
    gc.collect()
    assert reference() is None


def messages(circuit, noise):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lower_circuit(circuit, noise)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("gate", "qubits", "named"),
    [
        (lib.RYGate(1), [0], "ry"),
        (lib.CZGate(), [0, 1], "cz"),
        (lib.CXGate(), [1, 0], "cx on qubits (1, 0)"),
        (lib.CXGate(), [0, 2], "cx on qubits (0, 2)"),
        (lib.XGate(label="mine"), [0], "x (labelled 'mine')"),
        (lib.CCXGate(), [0, 1, 2], "ccx"),
        (lib.RZGate(1), [0], None),
        (lib.CXGate(), [0, 1], None),
        (lib.Barrier(1), [0], None),
        (channel(1).to_instruction(), [0], None),
    ],
)
def test_a_device_warns_once_of_the_gates_it_misses(device, gate, qubits, named):
    circuit = QuantumCircuit(3)
    circuit.append(gate, qubits)
    circuit.append(gate, qubits)
    found = messages(circuit, device)
    assert [f"noise: {named}." in message for message in found] == [True] * (named is not None)


def test_gates_ideal_by_design_raise_no_warning():
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    circuit.cx([0, 1], [1, 2])
    local = NoiseModel()
    local.add_quantum_error(channel(1), "h", [0])
    local.add_quantum_error(channel(2), "cx", [0, 1])
    for noise in (None, NoiseModel(), model(cx=channel(2)), model(h=channel(1)), local):
        assert messages(circuit, noise) == []
    assert "noise: cx." in messages(circuit, model_with_basis("cz"))[0]


def model_with_basis(name):
    noise = NoiseModel([name])
    noise.add_all_qubit_quantum_error(channel(2), name)
    return noise


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (errors.PauliLindbladError(["X"], [-0.1]), "negative"),
        (errors.PauliLindbladError(["X"], [np.nan]), "not finite"),
        (errors.PauliError(["X", "I"], [0.5, 0.7]), "sum to 1"),
        (Instruction("kraus", 1, 0, [np.eye(2), np.eye(2)]), "preserve the trace"),
        (Instruction("superop", 1, 0, [SuperOp(np.eye(4)[[0, 2, 1, 3]]).data]), "positive"),
    ],
)
def test_a_map_that_is_no_channel_is_refused(bad, reason):
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.append(bad, [0])
    with pytest.raises(ValueError, match=f"position 1 .*{reason}"):
        lower_circuit(circuit)


def test_an_error_wider_than_its_gate_is_refused():
    with pytest.raises(ValueError, match=r"'x' at position 1 .*2 qubits"):
        lower_circuit(after_scrambling(lib.XGate(label="mine")), model(mine=channel(2)))
