"""Measurements, branches and loops, against a sum over every history of outcomes."""

import operator
from itertools import product

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp
from qiskit_aer.noise import ReadoutError, amplitude_damping_error, depolarizing_error

from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.lowering.inputs import limits
from tests.lowering.helpers import aer, all_paulis, close, lower, model, ours, scrambled

PROJECTORS = [np.diag([1, 0]), np.diag([0, 1])]


def histories(block, state, bits, qubits, clbits):
    """Yields (unnormalised state, bits, how the block was left) for each string of outcomes."""
    ongoing = [(state, bits)]
    for each in block.data:
        at = [qubits[block.find_bit(qubit).index] for qubit in each.qubits]
        on = [clbits[block.find_bit(clbit).index] for clbit in each.clbits]
        following = []
        for state, bits in ongoing:
            if each.name == "measure":
                ends = [(state.evolve(PROJECTORS[v], at), {**bits, on[0]: v}, None) for v in (0, 1)]
            elif each.name == "if_else":
                target, value = each.operation.condition
                members = target if isinstance(target, ClassicalRegister) else [target]
                word = sum(
                    bits[clbits[block.find_bit(b).index]] << i for i, b in enumerate(members)
                )
                body = each.operation.params[int(word != value)]
                ends = histories(body, state, bits, at, on) if body else [(state, bits, None)]
            elif each.name == "for_loop":
                ends = [(state, bits, None)]
                for _ in each.params[0]:
                    done = [end for end in ends if end[2] == "break_loop"]
                    going = [end[:2] for end in ends if end[2] != "break_loop"]
                    ends = done + [
                        e for go in going for e in histories(each.params[2], *go, at, on)
                    ]
                ends = [(*end[:2], None) for end in ends]
            elif each.name in ("break_loop", "continue_loop"):
                ends = [(state, bits, each.name)]
            else:
                ends = [(state.evolve(each.operation, at), bits, None)]
            for end in ends:
                if end[2]:
                    yield end
                elif end[0].trace().real > 1e-15:
                    following.append(end[:2])
        ongoing = following
    yield from ((state, bits, None) for state, bits in ongoing)


def averaged(circuit, paulis):
    start = DensityMatrix.from_int(0, 2**circuit.num_qubits)
    indices = range(circuit.num_qubits), range(circuit.num_clbits)
    ends = histories(circuit, start, dict.fromkeys(indices[1], 0), *indices)
    state = DensityMatrix(sum(end[0].data for end in ends))
    return [state.expectation_value(Pauli(pauli)).real for pauli in paulis]


def add_random(circuit, rng, depth, in_loop):
    for _ in range(rng.integers(2, 4) if depth else 5):
        qubit, clbit, kind = int(rng.integers(2)), int(rng.integers(2)), rng.integers(9 - 2 * depth)
        if kind == 0:
            circuit.ry(rng.uniform(0, 3), qubit)
        elif kind == 1:
            circuit.h(qubit)
            circuit.measure(qubit, clbit)
        elif kind == 2:
            circuit.ch(qubit, 1 - qubit)
        elif kind == 3:
            circuit.append(amplitude_damping_error(0.7).to_quantumchannel(), [qubit])
        elif kind == 4 and in_loop:
            with circuit.if_test((clbit, int(rng.integers(2)))):
                circuit.break_loop() if rng.integers(2) else circuit.continue_loop()
        elif kind in (4, 5, 7):
            target = circuit.cregs[0] if kind == 5 else clbit
            with circuit.if_test((target, int(rng.integers(2)))) as otherwise:
                add_random(circuit, rng, depth + 1 + (depth == 0), in_loop)
            if rng.integers(2):
                with otherwise:
                    circuit.sx(qubit)
        else:
            with circuit.for_loop(range(2)):
                add_random(circuit, rng, depth + 1, True)


@pytest.mark.parametrize("seed", range(30))
def test_random_dynamic_circuits(seed):
    circuit = scrambled(2, 2, seed)
    circuit.measure(0, seed % 2)
    add_random(circuit, np.random.default_rng(seed), 0, False)
    expected = averaged(circuit, all_paulis(2))
    close(ours((circuit, all_paulis(2))), expected)
    close(ours((circuit, "IZ")), expected[3])


def test_teleportation_needs_no_classical_wire():
    circuit = QuantumCircuit(3, 2)
    circuit.ry(Parameter("a"), 0)
    circuit.h(1)
    circuit.cx([1, 0], [2, 1])
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((1, 1)):
        circuit.x(2)
    with circuit.if_test((0, 1)):
        circuit.rz(np.pi, 2)
    pub = (circuit, [["XII"], ["ZII"]], [0.3, 1.0])
    close(ours(pub), [np.sin([0.3, 1.0]), np.cos([0.3, 1.0])])
    assert lower(pub).program.wires == (0, 1, 2)


def test_classical_wires_are_reused():
    circuit = QuantumCircuit(2, 30)
    for clbit in range(30):
        circuit.ch(1, 0)
        circuit.ry(0.1, 1)
        circuit.measure(0, clbit)
        with circuit.if_test((clbit, 1)):
            circuit.x(0)
    assert lower_circuit(circuit).wires == (0, 1, -1)
    close(ours((circuit, "IZ")), 1)


def test_noise_and_readout_errors_in_a_branch_match_aer():
    noise = model(x=depolarizing_error(0.3, 1), measure=amplitude_damping_error(0.2))
    noise.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.3, 0.7]]))
    circuit = QuantumCircuit(2, 1)
    circuit.ry(2, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    one = 0.8 * np.sin(1) ** 2
    expected = 1 - 2 * 0.85 * (0.7 * one + 0.1 * (1 - one))
    close(ours((circuit, "ZI"), noise), expected)
    close(aer((circuit, "ZI"), noise, shots=10_000, seed_simulator=1), expected, 5 / 100)


def test_a_readout_error_inside_the_circuit():
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.append(ReadoutError([[0.9, 0.1], [0.2, 0.8]]), [], [0])
    with circuit.if_test((0, 1)):
        circuit.x(1)
    close(ours((circuit, "ZI")), -0.6)


def with_random_words():
    """Two measured 2-bit registers, with the chance of each pair of values."""
    a, b = ClassicalRegister(2, "a"), ClassicalRegister(2, "b")
    circuit, ones = QuantumCircuit(QuantumRegister(2), a, b), [0.2, 0.45, 0.7, 0.85]
    for clbit, chance in enumerate(ones):
        circuit.reset(1)
        circuit.ry(2 * np.arcsin(chance**0.5), 1)
        circuit.measure(1, clbit)
    chances = {
        (x, y): np.prod([p if (x + 4 * y) >> i & 1 else 1 - p for i, p in enumerate(ones)])
        for x, y in product(range(4), repeat=2)
    }
    return circuit, a, b, chances


CONDITIONS = {
    "equal": (expr.equal, operator.eq),
    "not equal": (expr.not_equal, operator.ne),
    "less": (expr.less, operator.lt),
    "less or equal": (expr.less_equal, operator.le),
    "greater": (expr.greater, operator.gt),
    "greater or equal": (expr.greater_equal, operator.ge),
    "and": (lambda a, b: expr.equal(expr.bit_and(a, b), 2), lambda a, b: a & b == 2),
    "or": (lambda a, b: expr.logic_or(a[0], expr.logic_not(b)), lambda a, b: a & 1 or not b),
    "xor": (
        lambda a, b: expr.index(expr.bit_xor(a, expr.bit_not(b)), 1),
        lambda a, b: (a ^ ~b) & 2,
    ),
    "shift": (
        lambda a, b: expr.equal(expr.shift_left(a, 1), expr.shift_right(b, 1)),
        lambda a, b: a << 1 & 3 == b >> 1,
    ),
    "add": (lambda a, b: expr.equal(expr.add(a, b), 1), lambda a, b: (a + b) % 4 == 1),
    "subtract": (lambda a, b: expr.equal(expr.sub(a, b), 1), lambda a, b: (a - b) % 4 == 1),
}


@pytest.mark.parametrize("name", CONDITIONS)
def test_classical_expressions(name):
    build, holds = CONDITIONS[name]
    circuit, a, b, chances = with_random_words()
    with circuit.if_test(build(a, b)):
        circuit.x(0)
    close(ours((circuit, "IZ")), 1 - 2 * sum(p for pair, p in chances.items() if holds(*pair)))


def test_switch_and_variables():
    circuit, a, b, chances = with_random_words()
    word = circuit.add_var("word", expr.lift(0, types.Uint(2)))
    with circuit.if_test((b[0], 1)):
        circuit.store(word, a)
    with circuit.switch(word) as case:
        with case(1, 3):
            circuit.ry(1, 0)
        with case(case.DEFAULT):
            circuit.ry(2, 0)
    close(ours((circuit, "IZ")), sum(p * np.cos(2 - (x & y & 1)) for (x, y), p in chances.items()))


def test_a_loop_binds_its_index_and_shares_the_sweep():
    circuit, angle = QuantumCircuit(1), Parameter("angle")
    with circuit.for_loop([1, 2, 4]) as index:
        circuit.rx(index * angle, 0)
    if index in circuit.parameters:
        pytest.skip("this Qiskit wants a value for a loop's index in every pub")
    close(ours((circuit, "Z", [0.1, 0.2])), np.cos([0.7, 1.4]))
    close(ours((circuit, "Z", [0.1])), np.cos(0.7))


def test_final_measurements_collapse_and_warn():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.measure_all()
    circuit.h(1)
    for pauli, value, count in [("IX", 0, 1), ("IZ", 0, 0), ("XI", 0, 0)]:
        said = []
        close(ours((circuit, pauli), warn=said.append), value)
        assert ["qubits 0," in message for message in said] == [True] * count


def nested(depth, copies):
    gate = Gate("leaf", 1, [])
    gate.definition = QuantumCircuit(1)
    gate.definition.x(0)
    for _ in range(depth):
        body = QuantumCircuit(1)
        for _ in range(copies):
            body.append(gate, [0], copy=False)
        gate = Gate("layer", 1, [])
        gate.definition = body
    return gate


def while_loop(circuit):
    with circuit.while_loop((0, 1)):
        circuit.measure(0, 0)


def long_loops(circuit):
    with circuit.for_loop(range(2000)), circuit.for_loop(range(10**12)):
        circuit.x(0)


def guarded_evolution(circuit):
    with circuit.if_test((0, 1)):
        circuit.append(PauliEvolutionGate(SparsePauliOp(["XXX", "ZII"])), range(3))


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (while_loop, "'while_loop' at position 2 .*no bound"),
        (lambda c: c.append(Gate("mystery", 1, []), [0]), "'mystery' at position 2 .*opaque"),
        (lambda c: c.rx(np.nan, 0), "'rx' at position 2 .*NaN"),
        (lambda c: c.u(0, np.inf, 0, 0), "'u' at position 2 .*infinite"),
        (lambda c: c.rx(Parameter("free"), 0), "'rx' at position 2 .*free has no value"),
        (long_loops, "'for_loop' at position 2 .*5,000,000"),
        (lambda c: c.append(nested(60, 2), [0], copy=False), "'layer' at position 2 .*5,000,000"),
        (lambda c: c.append(nested(120, 1), [0], copy=False), "position 2 .*100 deep"),
        (guarded_evolution, "'PauliEvolution', inside 'if_else' at position 2"),
    ],
)
def test_refusals_name_the_instruction_and_its_position(add, message):
    circuit = QuantumCircuit(3, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    add(circuit)
    with pytest.raises(ValueError, match=message):
        lower_circuit(circuit)


def test_nesting_up_to_the_limit_works():
    circuit = QuantumCircuit(1)
    circuit.append(nested(limits.MAX_NESTING - 1, 1), [0], copy=False)
    close(ours((circuit, "Z")), -1)
