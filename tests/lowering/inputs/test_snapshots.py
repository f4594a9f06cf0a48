"""A job owns what it was given, and no cache outlives a change to what it was made from."""

import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Parameter
from qiskit.circuit import library as lib
from qiskit.circuit.library import XGate
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import Kraus, Pauli, SparsePauliOp
from qiskit_aer import noise as errors
from qiskit_aer.noise import NoiseModel, pauli_error

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator
from qiskit_nmc.lowering.inputs.snapshots import bind, copy_circuit
from qiskit_nmc.lowering.noise.tables import read_noise_model
from qiskit_nmc.primitives.submission import accept
from tests.lowering.helpers import close, model, ours

FLIP = np.array([[0, 1], [1, 0]], dtype=complex)


def holding(operation):
    circuit = QuantumCircuit(1)
    circuit.append(operation, [0], copy=False)
    return circuit


def put(container, key, value):
    return lambda: container.__setitem__(key, value)


def composite():
    circuit = holding(holding(lib.RYGate(Parameter("t"))).to_gate())
    return (circuit, "Z", [0.3]), lambda: circuit.assign_parameters([1.0], inplace=True)


def definition(name="inner"):
    inner = holding(lib.RYGate(0.3)).to_gate().copy(name)
    outer = holding(lib.IGate()).to_gate().copy(name)
    outer.definition = holding(inner)
    return (holding(outer), "Z"), lambda: inner.definition.x(0)


def annotated():
    base = holding(lib.RYGate(0.3)).to_gate()
    return (holding(base.inverse(annotated=True)), "Z"), lambda: base.definition.x(0)


def loop_body():
    circuit = QuantumCircuit(1)
    circuit.for_loop(range(3), None, holding(lib.RYGate(0.3)), [0], [])
    return (circuit, "Z"), lambda: circuit.data[0].operation.blocks[0].x(0)


def unitary():
    gate = lib.UnitaryGate(np.eye(2))
    return (holding(gate), "Z"), put(gate.params[0], ..., FLIP)


def kraus():
    channel = Kraus([0.6 * np.eye(2), 0.8 * FLIP]).to_instruction()
    return (holding(channel), "Z"), put(channel.params[0], ..., 0.6 * FLIP)


def evolution():
    gate = lib.PauliEvolutionGate(SparsePauliOp("X"), 0.3)
    return (holding(gate), "Z"), put(gate.operator.coeffs, 0, 2)


def lindblad():
    gate = LindbladEvolution(Lindbladian(SparsePauliOp("X")), 0.3)
    return (holding(gate), "Z"), put(gate.params, 0, 1.0)


def appended_error():
    error = errors.PauliLindbladError(["X"], [0.3])
    return (holding(error.to_instruction()), "Z"), put(error.rates, 0, 1.0)


def observable():
    array = ObservablesArray(["Z"])
    return (QuantumCircuit(1), array), put(array.sparse_observables_array()[0].coeffs, 0, 2)


def bindings():
    angle, values = Parameter("t"), np.array([[0.3]])
    return (holding(lib.RYGate(angle)), "Z", BindingsArray({angle: values})), put(values, 0, 1.0)


@pytest.mark.parametrize(
    "case",
    [
        *(composite, definition, lambda: definition("x"), annotated, loop_body, unitary, kraus),
        *(evolution, lindblad, appended_error, observable, bindings),
    ],
)
def test_no_change_reaches_an_accepted_pub(case):
    pub, change = case()
    before, accepted = ours(pub), accept(pub, 0)
    change()
    close(ours(accepted), before)
    if case is not composite:  # which no longer takes a value
        assert abs(ours(accept(pub, 0)) - before) > 0.01


def test_a_queued_pub_keeps_its_parameters():
    pub, change = composite()
    job = NMCEstimator().run([(holding(lib.XGate()), "Z")] * 30 + [pub])
    change()
    close(job.result()[-1].data.evs, np.cos(0.3))


def flips():
    return errors.pauli_error([("X", 0.2), ("I", 0.8)])


def kraus_error():
    return errors.kraus_error([0.6 * np.diag([1, 1j]), 0.8 * FLIP], canonical_kraus=False)


def rotation():
    return errors.QuantumError([(lib.RXGate(0.5), 0.5), (lib.RXGate(0.1), 0.5)])


CHANGES = [
    (lambda: errors.PauliLindbladError(["X"], [0.3]), lambda e: put(e.generators, 0, Pauli("Z"))()),
    (lambda: errors.PauliLindbladError(["X"], [0.3]), lambda e: e.rates.fill(1)),
    (lambda: errors.PauliError(["X", "I"], [0.2, 0.8]), lambda e: put(e.paulis, 0, Pauli("Z"))()),
    (flips, lambda e: e.probabilities.reverse()),
    (flips, lambda e: e.circuits.reverse()),
    (flips, lambda e: e.circuits[0].x(0)),
    (flips, lambda e: put(e.circuits[0].data, 0, (lib.ZGate(), [0], []))()),
    (rotation, lambda e: put(e.circuits[0].data, 0, (lib.RXGate(2.0), [0], []))()),
    (kraus_error, lambda e: put(e.circuits[0].data[0].operation.params, 0, 0.6 * FLIP)()),
    (kraus_error, lambda e: put(e.circuits[0].data[0].operation.params[0], ..., 0.6 * FLIP)()),
]


@pytest.mark.parametrize(("make", "change"), CHANGES)
def test_a_changed_error_reaches_later_runs_only(make, change):
    error, twin, pub = make(), make(), (holding(lib.XGate()), "Z")
    noise = model(x=error)
    estimator, before = NMCEstimator(noise), ours(pub, model(x=make()))
    unused = read_noise_model(model(x=twin))
    close(estimator.run([pub]).result()[0].data.evs, before)
    change(error)
    change(twin)
    close(ours(pub, unused), before)
    fresh = make()
    change(fresh)
    after = ours(pub, model(x=fresh))
    assert abs(after - before) > 0.01
    for later in (estimator, NMCEstimator(noise)):
        close(later.run([pub]).result()[0].data.evs, after)


def test_a_device_is_copied_where_the_circuit_reaches():
    noise, circuit, each = errors.NoiseModel(), QuantumCircuit(40), [flips() for _ in range(40)]
    for qubit, error in enumerate(each):
        noise.add_quantum_error(error, "x", [qubit])
    circuit.x(39)
    circuit.barrier()
    pub, tables = (circuit, "Z" + "I" * 39), read_noise_model(noise, [circuit])
    assert tables.local["x"][0,] is each[0]
    each[39].probabilities.reverse()
    close([ours(pub, tables), ours(pub, noise)], [-0.6, 0.6])
    each[39].circuits[0].x(0)
    close(ours(pub, tables), -0.6)


def test_readout_and_relaxation_are_copied():
    noise, readout = errors.NoiseModel(), errors.ReadoutError([[0.9, 0.1], [0.1, 0.9]])
    noise.add_all_qubit_readout_error(readout)
    t1s = np.array([1.0])
    noise._custom_noise_passes.append(errors.RelaxationNoisePass(t1s, t1s, op_types=Delay))
    circuit, tables = holding(lib.XGate()), read_noise_model(noise)
    circuit.delay(1, 0, "s")
    readout.probabilities[:], t1s[0] = np.eye(2), 5
    close(ours((circuit, "Z"), tables, readout=True), 0.8 * (1 - 2 / np.e))


def test_a_lindbladian_cannot_be_changed():
    made = Lindbladian(SparsePauliOp("X"), [([[0, 1], [0, 0]], [0], 1.0)])
    for lindbladian in (made, pickle.loads(pickle.dumps(made))):
        with pytest.raises(ValueError, match="WRITEABLE"):
            lindbladian.jumps[0].operator.flags.writeable = True


def test_an_edit_inside_one_of_a_large_models_errors_reaches_the_next_run():
    noise, circuit = NoiseModel(), QuantumCircuit(20)
    errors = [pauli_error([("I", 0.6), *[("Z", 0.1)] * 4]) for _ in range(20)]
    for qubit, error in enumerate(errors):
        noise.add_quantum_error(error, "x", [qubit])
    circuit.x(0)

    def z():
        return NMCEstimator(noise).run([(circuit, "I" * 19 + "Z")]).result()[0].data.evs

    assert z() == pytest.approx(-1)
    errors[0].circuits[1].x(0)
    assert z() == pytest.approx(-0.8)
    store = errors[0].circuits[2].data
    store[0] = store[0].replace(operation=XGate())
    assert z() == pytest.approx(-0.6)


def test_a_gate_that_moves_to_an_errors_other_qubit_reaches_the_next_run():
    error, circuit = (
        errors.QuantumError([([(XGate(), [0]), (lib.ZGate(), [1])], 1)]),
        QuantumCircuit(2),
    )
    circuit.cz(0, 1)
    estimator, body = NMCEstimator(model(cz=error)), error.circuits[0]
    close(estimator.run([(circuit, ["IZ", "ZI"])]).result()[0].data.evs, [-1, 1])
    body.data[0] = body.data[0].replace(qubits=body.qubits[1:])
    close(estimator.run([(circuit, ["IZ", "ZI"])]).result()[0].data.evs, [1, -1])


@pytest.mark.parametrize("scale", [1, 3e-15])
def test_a_circuit_that_is_edited_between_runs_is_read_again(scale):
    angle, circuit = Parameter("b"), QuantumCircuit(2)
    circuit.ry(scale * angle, 0)
    circuit.rx(0.4, 0)
    noise = model(mine=errors.depolarizing_error(0.5, 1), rx=errors.depolarizing_error(0.1, 1))
    noise.add_basis_gates(["ry"])
    estimator, values = NMCEstimator(noise), []
    for position, gate, qubit in [
        (1, lib.RXGate(0.4), 0),
        (0, lib.RYGate(1.2 * scale * angle), 0),
        (1, lib.RXGate(0.4 + 1e-11), 0),
        (1, lib.RXGate(0.4 + 1e-11, label="mine"), 0),
        (1, lib.RXGate(0.4 + 1e-11, label="mine"), 1),
        (1, lib.RXGate(Parameter("a")), 0),
    ]:
        circuit.data[position] = (gate, [qubit], [])
        pub = circuit, "IZ", [0.7, 0.3 / scale][-circuit.num_parameters :]
        for _ in range(2):
            result = estimator.run([pub]).result()[0]
            close(result.data.evs, ours((circuit.assign_parameters(pub[2]), "IZ"), noise), 1e-14)
        values.append(float(result.data.evs))
    assert len(set(values)) == len(values)
    circuit.metadata["step"] = 1
    assert estimator.run([pub]).result()[0].metadata["circuit_metadata"] == {"step": 1}
    assert not result.metadata["circuit_metadata"]


def test_an_evolutions_time_is_copied():
    circuit = QuantumCircuit(1)
    circuit.append(LindbladEvolution(Lindbladian(SparsePauliOp("X")), Parameter("t")), [0])
    twin = copy_circuit(circuit)
    assert bind(twin, [0.5]).data[0].operation.time == 0.5
    circuit.assign_parameters([2.0], inplace=True)
    assert twin.data[0].operation.time.name == "t"
