"""Every way of sampling against exact probabilities."""

import math
from contextlib import nullcontext
from unittest import mock

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import quantum_volume
from qiskit.quantum_info import SparsePauliOp, Statevector, random_clifford, random_unitary
from qiskit.transpiler import CouplingMap
from qiskit_aer import noise as aer

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCSampler
from qiskit_nmc.engines.mps import sampling as mps
from qiskit_nmc.errors import Unsupported
from tests.primitives.sampler.exact import Noisy, assert_drawn_from, assert_independent, outcomes

pytestmark = pytest.mark.filterwarnings("ignore:.*(noise|readout error).*:UserWarning")

METHODS = ["auto", "density_matrix", "statevector", "mps"]
SEEDS = st.integers(0, 2**32)


def drawn(circuit, noisy=None, shots=3000, **keywords):
    """The values of the first register. `circuit` may be any pub."""
    first = (circuit[0] if isinstance(circuit, tuple) else circuit).cregs[0].name
    sampler = NMCSampler(noisy and noisy.model(), **{"seed": 1} | keywords)
    return outcomes(sampler.run([circuit], shots=shots).result()[0].data[first])


def dynamic_circuit(rng, clifford):
    """Stim can follow it if it is `clifford`: only Pauli gates then depend on bits, by a parity."""
    width = rng.integers(2, 5)
    circuit = QuantumCircuit(width, 3)

    def gate(names):
        name, (a, b) = rng.choice(names), rng.permutation(width)[:2].tolist()
        angle = math.pi / 2 * rng.integers(-4, 5) if clifford else rng.uniform(-3, 3)
        arguments = [angle] * name.startswith("r") + [a] + [b] * (name in ("cx", "swap", "rzz"))
        getattr(circuit, name)(*arguments)

    def collapse():
        qubit = int(rng.integers(width))
        circuit.reset(qubit) if rng.random() < 0.25 else circuit.measure(qubit, rng.integers(3))

    def steered():
        gate(["x", "y", "z"]) if clifford else rng.choice([collapse, lambda: gate(gates)])()

    gates = ["h", "s", "sx", "ry", "rz", "cx", "cx", "swap", "rzz"]
    for kind in rng.choice(3, 14, p=[0.55, 0.3, 0.15]):
        if kind == 2:
            a, b = (circuit.clbits[i] for i in rng.permutation(3)[:2])
            linear = [(a, int(rng.integers(2))), expr.bit_xor(a, b)]
            others = [expr.bit_and(a, b), (circuit.cregs[0], int(rng.integers(4)))]
            with circuit.if_test(
                (linear + others)[rng.integers(2 if clifford else 4)]
            ) as otherwise:
                steered()
            if rng.random() < 0.3:
                with otherwise:
                    steered()
        else:
            collapse() if kind else gate(gates)
    count = rng.integers(min(width, 3)) + 1
    circuit.measure(rng.permutation(width)[:count].tolist(), rng.permutation(3)[:count].tolist())
    return circuit


def random_noise(rng, clifford):
    p = rng.uniform(0.02, 0.25, 6)
    errors = {
        "cx": aer.depolarizing_error(p[0], 2),
        "rzz": aer.pauli_error([("XZ", p[1]), ("IY", p[2]), ("II", 1 - p[1] - p[2])]),
        "measure": aer.pauli_error([("X", p[3]), ("I", 1 - p[3])]),
        "reset": aer.depolarizing_error(p[4], 1),
    }
    if not clifford:
        errors["h"] = aer.amplitude_damping_error(2 * p[5], 0.2)
        errors["ry"] = aer.thermal_relaxation_error(1, 1.5, p[0])
        errors["swap"] = aer.coherent_unitary_error(random_unitary(4, rng))
    flips = [(p[q], p[q] if clifford else p[q + 1] / 4) for q in range(4)]
    readout = {q: [[1 - a, a], [b, 1 - b]] for q, (a, b) in enumerate(flips)}
    some = [{k: v for k, v in each.items() if rng.random() < 0.6} for each in (errors, readout)]
    return Noisy(*some)


@pytest.mark.parametrize("method", [*METHODS, "stabilizer", "mps, with no deferred measurements"])
@settings(max_examples=12, phases=[Phase.generate])
@given(seed=SEEDS)
def test_random_noisy_dynamic_circuits(method, seed):
    rng, clifford = np.random.default_rng(seed), method == "stabilizer"
    circuit, noisy = dynamic_circuit(rng, clifford), random_noise(rng, clifford)
    method, _, variant = method.partition(",")
    with mock.patch.object(mps, "_DEFERRED_BOND", 0) if variant else nullcontext():
        values = drawn(circuit, noisy, 1500 if variant else 3000, method=method, seed=seed)
    exact = noisy.probabilities(circuit)
    assert_drawn_from(exact, values)
    assert_independent(exact, values)


@pytest.mark.parametrize("clifford", [False, True])
@settings(max_examples=4, phases=[Phase.generate])
@given(seed=SEEDS)
def test_circuits_side_by_side_on_shuffled_qubits(clifford, seed):
    rng = np.random.default_rng(seed)
    parts = [dynamic_circuit(rng, clifford) for _ in range(3)]
    noisy = Noisy(random_noise(rng, clifford).errors)
    circuit, places = QuantumCircuit(40, 9), rng.permutation(40).tolist()
    for n, part in enumerate(parts):
        circuit.compose(
            part, places[4 * n :][: part.num_qubits], range(3 * n, 3 * n + 3), inplace=True
        )
    first, second, third = map(noisy.probabilities, parts)
    assert_drawn_from(np.kron(third, np.kron(second, first)), drawn(circuit, noisy, seed=seed))


@pytest.mark.parametrize("wrong", [lambda v: np.sort(v), lambda v: np.repeat(v[::2], 2)])
def test_the_check_of_independence_can_fail(wrong):
    values = np.random.default_rng(1).integers(4, size=3000)
    assert_independent(np.full(4, 0.25), values)
    with pytest.raises(AssertionError):
        assert_independent(np.full(4, 0.25), wrong(values))


@pytest.mark.parametrize("level", [0, 3])
def test_a_routed_circuit_is_simplified_and_keeps_its_bits(level):
    written = quantum_volume(12, 3, seed=5)
    exact = Statevector(written).probabilities([7, 0, 3, 11, 4])
    written.add_register(ClassicalRegister(5))
    written.measure([7, 0, 3, 11, 4], range(5))
    gates, line = ["rz", "sx", "x", "cz"], CouplingMap.from_line(40)
    routed = transpile(
        written, basis_gates=gates, coupling_map=line, optimization_level=level, seed_transpiler=1
    )
    assert_drawn_from(exact, drawn(routed, shots=20_000))


def test_a_wide_transpiled_clifford_circuit_goes_to_stim():
    scrambler, circuit = random_clifford(36, seed=2).to_circuit(), QuantumCircuit(36)
    circuit.compose(scrambler, inplace=True)
    circuit.barrier()
    circuit.compose(scrambler.inverse(), inplace=True)
    circuit.x([0, 35])
    circuit.measure_all()
    native = transpile(circuit, basis_gates=["rz", "sx", "x", "ecr"], optimization_level=1)
    result = NMCSampler().run([native]).result()[0]
    assert result.data.meas.get_int_counts() == {2**35 + 1: 1024}
    assert result.metadata["method"] == "stabilizer"


def test_stim_takes_wide_pauli_errors_and_sweeps_of_quarter_turns():
    circuit, turns = QuantumCircuit(3, 3), Parameter("turns")
    circuit.rx(math.pi / 2 * turns, 0)
    circuit.append(aer.PauliError(["XIY", "ZXI", "III"], [0.2, 0.3, 0.5]), range(3))
    circuit.measure(range(3), range(3))
    sampler = NMCSampler(method="stabilizer", seed=1)
    values = outcomes(sampler.run([(circuit, [[0], [2], [1]], 3000)]).result()[0].data.c)
    still = np.array([0.5, 0, 0.3, 0, 0, 0.2, 0, 0])
    flipped = still[np.arange(8) ^ 1]
    for exact, own in zip([still, flipped, (still + flipped) / 2], values, strict=True):
        assert_drawn_from(exact, own)
    with pytest.raises(Unsupported, match="'rx' at position 0"):
        sampler.run([(circuit, [[0], [1.001]])]).result()


@pytest.mark.parametrize("method", METHODS)
def test_each_point_of_a_noisy_sweep(method):
    circuit, angle = QuantumCircuit(2, 3), Parameter("angle")
    circuit.ry(angle, 0)
    circuit.measure(0, 2)
    circuit.cx(0, 1)
    circuit.rx(2 * angle, 0)
    circuit.measure([0, 1], [0, 1])
    noisy = Noisy({"cx": aer.depolarizing_error(0.2, 2)}, {1: [[0.98, 0.02], [0.07, 0.93]]})
    angles = np.linspace(0.3, 2.8, 4).reshape(2, 2, 1)
    values = drawn((circuit, angles), noisy, method=method)
    for at in np.ndindex(2, 2):
        assert_drawn_from(noisy.probabilities(circuit.assign_parameters(angles[at])), values[at])


class Turn(Gate):
    def __init__(self, angle):
        super().__init__("turn", 1, [angle])

    def __array__(self, dtype=None, copy=None):
        cosine, sine = np.cos(float(self.params[0])), np.sin(float(self.params[0]))
        return np.array([[cosine, -sine], [sine, cosine]], dtype)


def test_a_gate_that_needs_numbers_is_swept_point_by_point_with_seeds_of_their_own():
    circuit = QuantumCircuit(1, 1)
    circuit.append(Turn(Parameter("angle")), [0])
    circuit.measure(0, 0)
    first, again, last = drawn((circuit, [[0.5], [0.5], [1.2]]))
    chances = np.array([np.cos(0.5), np.sin(0.5)]) ** 2
    assert_drawn_from(np.kron(chances, chances), 2 * first + again)
    assert_drawn_from(np.array([np.cos(1.2), np.sin(1.2)]) ** 2, last)


@pytest.mark.parametrize("method", METHODS)
def test_a_decay_over_a_sweep_of_times(method):
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    model = Lindbladian(SparsePauliOp("XI"), [([[0, 1], [0, 0]], [0], 0.7)])
    circuit.append(LindbladEvolution(model, Parameter("time")), [0, 1])
    circuit.measure([0, 1], [0, 1])
    times = [0.4, 1.1]
    for time, values in zip(
        times, drawn((circuit, [[t] for t in times], 600), method=method), strict=True
    ):
        left, turned = math.exp(-0.7 * time), math.sin(time) ** 2
        assert_drawn_from(np.kron([1 - turned, turned], [1 - left, left]), values)


def test_repeat_until_success():
    circuit = QuantumCircuit(2, 2)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.while_loop((circuit.clbits[0], 1)):
        circuit.ry(0.6, 1)
        circuit.ry(2.0, 0)
        circuit.measure(0, 0)
    circuit.measure(1, 1)
    noisy = Noisy(readout={0: [[0.9, 0.1], [0.05, 0.95]]})
    assert_drawn_from(noisy.probabilities(circuit), drawn(circuit, noisy, shots=4000))


def test_a_loop_without_end_is_refused():
    circuit = QuantumCircuit(1, 1)
    with circuit.while_loop((circuit.clbits[0], 0)):
        circuit.x(0)
    with pytest.raises(Unsupported, match="while_loop goes on"):
        drawn(circuit)


@pytest.mark.parametrize("as_instruction", [False, True])
def test_correlated_readout_errors(as_instruction):
    matrix = np.random.default_rng(3).dirichlet(np.ones(8), 8)
    circuit, model = QuantumCircuit(3, 3), aer.NoiseModel()
    circuit.ry(1.0, 0)
    circuit.ry(2.0, 1)
    circuit.cx(0, 2)
    true = Statevector(circuit).probabilities([2, 0, 1])
    circuit.measure([0, 1, 2], [1, 2, 0])
    if as_instruction:
        circuit.append(aer.ReadoutError(matrix), [], [0, 1, 2])
    else:
        model.add_readout_error(aer.ReadoutError(matrix), [2, 0, 1])
    bits = NMCSampler(model, seed=1).run([circuit], shots=20_000).result()[0].data.c
    assert_drawn_from(true @ matrix, outcomes(bits))


def test_a_million_shots_show_no_bias_in_rare_readout_errors():
    circuit = QuantumCircuit(2, 2)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    circuit.measure([0, 1], [0, 1])
    noisy = Noisy(readout={0: [[0.999, 0.001], [0.08, 0.92]], 1: [[0.01, 0.99], [0.97, 0.03]]})
    exact, values = noisy.probabilities(circuit), drawn(circuit, noisy, shots=10**6)
    assert_drawn_from(exact, values)
    assert_independent(exact, values)


@pytest.mark.parametrize("method", [*METHODS, "stabilizer"])
def test_gates_after_the_last_measurement_change_nothing(method):
    circuit = QuantumCircuit(1, 2)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.x(0)
    circuit.measure(0, 1)
    circuit.h(0)
    circuit.reset(0)
    assert_drawn_from(np.array([0, 0.5, 0.5, 0]), drawn(circuit, method=method))
