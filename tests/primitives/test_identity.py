"""A checkpoint's fingerprints tell different problems apart, and equal ones not."""

import io
import itertools
import pickle

import numpy as np
import pytest
from qiskit import qpy
from qiskit.circuit import Delay, Gate, Parameter, QuantumCircuit, library
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Kraus, SparsePauliOp, random_clifford, random_unitary
from qiskit_aer import noise as aer

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator
from qiskit_nmc.lowering.noise.tables import read_noise_model
from qiskit_nmc.primitives.resume import identity
from qiskit_nmc.primitives.submission import accept
from qiskit_nmc.runtime.fingerprint import Fingerprint

A, B = Parameter("a"), Parameter("b")
DAMPING = [np.array([[1, 0], [0, 0.8]]), np.array([[0, 0.6], [0, 0]])]
MIXED_DAMPING = list(np.tensordot(random_unitary(2, seed=1).data, DAMPING, 1))


def model(error=None, key="x", qubits=None):
    noise, error = aer.NoiseModel(), error or aer.depolarizing_error(0.1, 1)
    if qubits:
        noise.add_quantum_error(error, key, qubits)
    else:
        noise.add_all_qubit_quantum_error(error, key)
    return noise


def fingerprints(circuit=None, noise=None, observables="ZZZ", values=None):
    circuit = QuantumCircuit(3) if circuit is None else circuit
    if values is None:
        values = np.outer([0.3, 0.5], np.arange(1, circuit.num_parameters + 1))
    tables = read_noise_model(noise or model(key=["x", "noisy"]))
    parts = identity.of_pub(accept((circuit, observables, values), 0.01), tables, lambda: None)
    return [identity.of_noise(tables), *parts.values()]


def same(first, second):
    return all(a.matches(b.summary) for a, b in zip(first, second, strict=True))


def assert_all_differ(cases):
    for (i, first), (j, second) in itertools.combinations(enumerate(cases), 2):
        assert not same(first, second), (i, j)


def holding(operation, qubits=None):
    circuit = QuantumCircuit(3, 2)
    circuit.append(operation, qubits or range(operation.num_qubits))
    return circuit


def wrapped(operation, phase=0.0, depth=1, **keywords):
    for _ in range(depth):
        circuit = QuantumCircuit(operation.num_qubits, global_phase=phase, **keywords)
        circuit.append(operation, circuit.qubits)
        operation = circuit.to_gate()
    return operation


def evolution(weight=1.0, jump="X", rate=0.5, time=1.0):
    return LindbladEvolution(Lindbladian(SparsePauliOp("Z", weight), [(jump, [0], rate)]), time)


class Hidden(Gate):
    def __init__(self, angle, factor):
        super().__init__("hidden", 1, [angle])
        self.factor = factor

    def _define(self):
        self.definition = QuantumCircuit(1)
        self.definition.rx(self.factor * float(self.params[0]), 0)


def circuits():
    rx, hamiltonian = library.RXGate, SparsePauliOp(["XX", "ZI"], [1, 0.7])
    operations = [
        *(rx(angle) for angle in (0.3, 0.3 + 1e-10, -0.3, A, 2 * A, A**2, abs(A), A + B, A - B)),
        *(library.RYGate(0.3), library.XGate(), library.XGate("noisy"), library.XGate("quiet")),
        *(library.CXGate(ctrl_state=state) for state in (0, 1)),
        *(library.CUGate(1, 2, 3, phase) for phase in (0, 1)),
        *(library.CRXGate(angle) for angle in (1, 1 + 2 * np.pi)),
        *(wrapped(rx(angle), depth=4) for angle in (0.3, 0.3 + 1e-10, A, 2 * A)),
        *(wrapped(rx(0.3)), wrapped(rx(0.3), name="noisy")),
        *(wrapped(rx(0.3), phase).control(annotated=k) for phase in (0, 1) for k in (False, True)),
        *(wrapped(rx(0.3)).power(power, annotated=True) for power in (2, 3)),
        wrapped(rx(0.3)).inverse(annotated=True),
        *(Hidden(angle, factor) for angle in (A, 0.3) for factor in (2, 3)),
        *(library.UnitaryGate(random_unitary(4, seed=seed)) for seed in (1, 2)),
        *(random_clifford(2, seed=seed) for seed in (1, 2)),
        *(library.PermutationGate(order) for order in ([1, 2, 0], [2, 0, 1])),
        *(library.StatePreparation([0.6, 0.8], inverse=k) for k in (False, True)),
        *(library.Initialize(state) for state in ("0", "+", [0.6, 0.8], [0.6, 0.8j])),
        *(library.PauliGate(label) for label in ("XY", "YX")),
        *(library.QFTGate(3), library.QFTGate(3).inverse()),
        *(library.PauliEvolutionGate(k * hamiltonian, t) for k in (1, 2) for t in (1, A)),
        *(library.HamiltonianGate(k * np.diag([1, -1]), t) for k in (1, 2) for t in (1, 3)),
        *(evolution(), evolution(2), evolution(jump="Y"), evolution(rate=0.6), evolution(time=A)),
        *(evolution(jump=jump) for jump in ([[0, 1], [0, 0]], [[0, 0], [1, 0]])),
        *(evolution(1e15, time=time) for time in (1e-15, 2e-15)),
        *(Kraus(ops).to_instruction() for ops in (DAMPING, [k[::-1, ::-1] for k in DAMPING])),
        *(aer.depolarizing_error(p, n).to_instruction() for p in (0.1, 0.2) for n in (1, 3)),
    ]
    yield from map(holding, operations)
    yield holding(library.CXGate(), [1, 0])
    for duration, unit in [(1, "dt"), (2, "dt"), (1, "ns"), (1e-14, "s"), (2e-14, "s")]:
        (circuit := QuantumCircuit(3)).delay(duration, 0, unit)
        yield circuit
    for bit, block in itertools.product((0, 1), BLOCKS):
        for gate in ("y", "h"):
            (circuit := QuantumCircuit(3, 2)).measure(0, bit)
            with block(circuit):
                getattr(circuit, gate)(1)
            yield circuit
    for factor, indices in itertools.product((1, 2), (range(3), range(4), (0, 2))):
        with (circuit := QuantumCircuit(3)).for_loop(indices) as index:
            circuit.rx(factor * index, 0)
        yield circuit
    for value in (0, 1):
        circuit = QuantumCircuit(3, 2)
        with circuit.switch(circuit.cregs[0]) as case:
            with case(value):
                circuit.x(0)
            with case(case.DEFAULT):
                circuit.h(0)
        yield circuit


BLOCKS = [
    lambda c: c.if_test((c.clbits[0], 1)),
    lambda c: c.if_test((c.clbits[0], 0)),
    lambda c: c.if_test((c.cregs[0], 2)),
    lambda c: c.if_test(expr.logic_and(*c.clbits)),
    lambda c: c.if_test(expr.logic_or(*c.clbits)),
    lambda c: c.if_test(expr.less(c.cregs[0], 1)),
    lambda c: c.if_test(expr.less(c.cregs[0], 2)),
    lambda c: c.while_loop((c.clbits[0], 1)),
    lambda c: c.box(),
    lambda c: c.box(label="noisy"),
]


def test_different_circuits_differ():
    assert_all_differ([fingerprints(circuit) for circuit in circuits()])


def test_a_circuit_is_the_same_when_it_is_built_again_or_pickled():
    for number, (circuit, again) in enumerate(zip(circuits(), circuits(), strict=True)):
        assert same(fingerprints(circuit), fingerprints(again)), number
        if "switch_case" not in circuit.count_ops():  # Qiskit cannot unpickle a default case
            twin = pickle.loads(pickle.dumps(circuit))
            assert same(fingerprints(circuit), fingerprints(twin)), number


def test_a_circuit_is_the_same_after_qpy():
    circuit, file = holding(wrapped(library.RXGate(2 * A + 1), depth=2)), io.BytesIO()
    with circuit.for_loop(range(2)) as index:
        circuit.ry(index * B, 1)
    qpy.dump(circuit, file)
    file.seek(0)
    assert same(fingerprints(circuit), fingerprints(qpy.load(file)[0]))


@pytest.mark.parametrize(
    "pair",
    [
        (library.RZGate(np.pi), library.RZGate(-np.pi)),
        (library.RZGate(A), library.RZGate((A + 0.0) * 1.0)),
        (library.RZGate(0), library.RZGate(-3e-16)),
        (library.RZGate(2 * (A + B)), library.RZGate(2 * B + A + A)),
        (Kraus(DAMPING).to_instruction(), Kraus(MIXED_DAMPING).to_instruction()),
    ],
)
def test_two_forms_of_one_operation_are_the_same(pair):
    assert same(*(fingerprints(holding(operation)) for operation in pair))


def relaxing(t1=5e-5, t2=5e-5, dt=1e-10, excited=0.0):
    noise = aer.NoiseModel()
    noise._custom_noise_passes.append(aer.RelaxationNoisePass([t1], [t2], dt, Delay, [excited]))
    return noise


def misreading(flip, qubits=None):
    noise, error = aer.NoiseModel(), aer.ReadoutError([[1 - flip, flip], [0, 1]])
    noise.add_readout_error(error, qubits) if qubits else noise.add_all_qubit_readout_error(error)
    return noise


def with_pass(probability, op_types=None):
    noise, error = aer.NoiseModel(), aer.depolarizing_error(probability, 1)
    noise._custom_noise_passes.append(aer.LocalNoisePass(lambda op, qubits: error, op_types))
    return noise


def test_different_noise_differs():
    damping, flip = aer.kraus_error(DAMPING), aer.pauli_error([("X", 0.1), ("I", 0.9)])
    errors = [
        *(aer.depolarizing_error(p, n) for p in (0.1, 0.1 + 1e-9) for n in (1, 2, 3)),
        *(damping, damping.compose(flip), flip.compose(damping)),
        *(damping.tensor(flip), flip.tensor(damping), flip.tensor(damping).tensor(flip)),
        *(aer.PauliLindbladError([label], [rate]) for label in "XZ" for rate in (0.1, 0.2)),
        *(aer.PauliError([label, "I"], [p, 1 - p]) for label in "YZ" for p in (0.1, 0.2)),
    ]
    models = [
        *(model(error, "noisy") for error in errors),
        *(aer.NoiseModel(), model(), model(key="h"), model(qubits=[0]), model(qubits=[1])),
        *(relaxing(), relaxing(t1=6e-5), relaxing(t2=6e-5), relaxing(excited=0.1)),
        *(relaxing(dt=1.001e-10), with_pass(0.1), with_pass(0.2)),
        *(misreading(0.1), misreading(0.2), misreading(0.1, [0]), misreading(0.1, [1])),
    ]
    (circuit := QuantumCircuit(3)).delay(16, 0)
    assert_all_differ([fingerprints(circuit, noise) for noise in models])


@pytest.mark.parametrize("nesting", ["loop", "composite"])
def test_a_pass_counts_where_it_acts_only_on_nested_instructions(nesting):
    circuit, inner = QuantumCircuit(3), QuantumCircuit(1)
    inner.delay(A, 0)
    if nesting == "loop":
        circuit.for_loop(range(2), None, inner, [1], [])
    else:
        circuit.append(inner.to_instruction(), [1])
    cases = [fingerprints(circuit, with_pass(p, Delay), values=[16]) for p in (0.1, 0.1, 0.2)]
    assert same(*cases[:2])
    assert not same(*cases[1:])


def test_a_noise_model_is_the_same_in_any_order_and_with_other_kraus_operators():
    first, second = model(aer.kraus_error(DAMPING)), model(key="h")
    first.add_all_qubit_quantum_error(aer.depolarizing_error(0.1, 1), "h")
    second.add_all_qubit_quantum_error(aer.kraus_error(MIXED_DAMPING), "x")
    assert same(fingerprints(noise=first), fingerprints(noise=second))


def test_different_observables_and_values_differ():
    circuit, sweep = holding(library.RXGate(A)), [[1.0], [2.0]]
    observables = ["IIZ", "ZII", "II0", {"IIZ": -1}, {"IIZ": 1e-3}, ["IIZ", "IIX"], ["IIX", "IIZ"]]
    observables += [[["IIZ"], ["IIX"]], {"IIZ": 1, "IIX": 2}, {"IIZ": 2, "IIX": 1}]
    values = [[[2.0], [1.0]], [[[1.0]], [[2.0]]], [[1.0], [-2.0]], [1e-15], [2e-15], [0.0]]
    assert_all_differ(
        [fingerprints(circuit, observables=each, values=sweep) for each in observables]
        + [fingerprints(circuit, values=each) for each in values]
    )


def test_one_change_among_many_numbers_shows_and_their_rounding_does_not():
    def of(numbers):
        (fingerprint := Fingerprint()).absolute(numbers)
        return fingerprint

    rng = np.random.default_rng(0)
    numbers = rng.uniform(-1, 1, 10_000)
    summary = of(numbers).summary
    assert of(numbers + rng.normal(0, 2e-15, len(numbers))).matches(summary)
    for index in range(0, len(numbers), 199):
        assert not of(numbers + 3e-12 * (np.arange(len(numbers)) == index)).matches(summary)


def test_an_expression_whose_parameter_cancels_can_be_checkpointed(tmp_path):
    circuit = QuantumCircuit(1)
    circuit.rx(0.0 * Parameter("b") - 0.5, 0)
    estimator = NMCEstimator(checkpoint=tmp_path / "saved.json")
    for _ in range(2):
        result = estimator.run([(circuit, "Z", [[1.0], [2.0]])]).result()[0]
        assert result.data.evs == pytest.approx([np.cos(0.5)] * 2)
