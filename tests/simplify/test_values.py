"""Simplifying keeps every value, on circuits small enough for Aer's density matrix."""

import math
from functools import cache
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Kraus, Operator, Pauli, SuperOp, random_quantum_channel
from qiskit.quantum_info import random_unitary as haar
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import (
    QuantumError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
    pauli_error,
)
from scipy.linalg import fractional_matrix_power

from qiskit_nmc.lowering import simplifying
from qiskit_nmc.program.paulis import apply
from qiskit_nmc.reference import exact_expectation
from qiskit_nmc.simplify import simplifier
from tests.lowering.helpers import close, lower, model, ours, scrambled, some_paulis
from tests.random_models import evolved, random_lindbladian
from tests.simplify.circuits import wide_gates

GATES = get_standard_gate_name_mapping()
SINGLE = ["h", "x", "y", "s", "t", "sx", "rx", "ry", "rz", "u"]
DOUBLE = ["cx", "cz", "ecr", "swap", "iswap", "dcx", "rzz", "rxx", "rzx", "cp", "cry", "xx_plus_yy"]
ANGLES = [0.3, -0.3, 1.1, 2.5, math.pi / 4, math.pi / 2, math.pi, 1e-4, 1e-8, 1e-11, 1e6]
seeds = st.integers(0, 2**32 - 1)


@pytest.fixture(autouse=True, scope="module")
def always_simplify():
    with (
        mock.patch.object(simplifying, "FEW_QUBITS", 0),
        mock.patch.object(simplifier, "_is_worthwhile", return_value=True),
    ):
        yield


def random_gates(width, count, random):
    """With special angles, runs on one pair, and qubits that stay in a basis state for a while."""
    circuit, pair = QuantumCircuit(width), [0, 1]
    singles, doubles = random.choice(SINGLE, 3), random.choice([*DOUBLE, "haar", "xxz"], 4)
    for _ in range(count):
        pair = random.permutation(pair if random.random() < 0.4 else width)[:2].tolist()
        name = random.choice(singles if random.random() < 0.4 else doubles)
        angles = [random.choice([*ANGLES, random.normal()]) for _ in range(3)]
        if name == "haar":
            circuit.append(UnitaryGate(haar(4, seed=random)), pair)
        elif name == "xxz":
            circuit.rxx(angles[0], *pair)
            circuit.ryy(angles[0], *pair)
            circuit.rzz(random.choice(angles[:2]), *pair)
        else:
            gate = GATES[name].base_class(*angles[: len(GATES[name].params)])
            circuit.append(gate, pair[: gate.num_qubits])
    return circuit


@cache
def transpiler(width, gate, level):
    return generate_preset_pass_manager(
        level,
        basis_gates=[gate, "rz", "sx", "x"],
        coupling_map=CouplingMap.from_line(width),
        initial_layout=list(range(width)),
        seed_transpiler=1,
    )


def respelled(circuit, random):
    if random.random() < 0.5:
        return circuit
    gate, level = [("cx", 0), ("cz", 1), ("ecr", 2)][random.integers(3)]
    return transpiler(circuit.num_qubits, gate, level).run(circuit)


def random_circuit(random, width=4):
    """A part of it is undone, in another spelling."""
    first, undone, last = (random_gates(width, random.integers(12), random) for _ in range(3))
    circuit = QuantumCircuit(width)
    for part in (first, undone, undone.inverse(), last):
        circuit.compose(respelled(part, random), inplace=True)
    return circuit


def random_error(width, random):
    chance, kind = random.choice([1e-6, 1e-3, 0.03, 0.5]), random.integers(5)
    if kind == 0:
        return depolarizing_error(chance, width)
    if kind == 1:
        return pauli_error([("XZ"[:width], chance), ("I" * width, 1 - chance)])
    if kind == 2:
        decay = amplitude_damping_error(chance)
        return decay if width == 1 else decay.tensor(amplitude_damping_error(chance / 2))
    if kind == 3:
        unitary = haar(2**width, seed=random).data
        return coherent_unitary_error(fractional_matrix_power(unitary, chance))
    channel = Kraus(random_quantum_channel(2**width, rank=2, seed=random)).to_instruction()
    return QuantumError([([(channel, range(width))], chance), (Pauli("I" * width), 1 - chance)])


def random_noise(random):
    names = [*random.choice(SINGLE, 3), *random.choice(DOUBLE, 5), "sx", "cz", "cx"]
    return model(**{str(n): random_error(GATES[n].num_qubits, random) for n in sorted(set(names))})


def with_errors(circuit, random):
    """Errors in the circuit itself, which need no gate that Aer knows."""
    errors = {name: random_error(GATES[name].num_qubits, random) for name in ("sx", "h", *DOUBLE)}
    noisy, share = circuit.copy_empty_like(), random.choice([0.1, 1])
    for instruction in circuit.data:
        noisy.append(instruction)
        if instruction.name in errors and random.random() < share:
            noisy.append(errors[instruction.name], instruction.qubits)
        if random.random() < 0.05:
            noisy.append(errors["cz"], random.permutation(circuit.num_qubits)[:2].tolist())
    return noisy


def some_observables(width, random):
    """Half of the time, on only some of the qubits."""
    seen = random.random(width) < random.choice([0.5, 1])
    strings = some_paulis(width, random.integers(1000))
    return ["".join(np.where(seen, list(string), "I")) for string in strings]


@settings(max_examples=60)
@given(seeds)
def test_values_are_kept_without_noise(seed):
    random = np.random.default_rng(seed)
    circuit, observables = random_circuit(random), some_observables(4, random)
    close(ours((circuit, observables)), exact_expectation(circuit, observables), 1e-9)


@settings(max_examples=30)
@given(seeds)
def test_values_are_kept_under_any_noise(seed):
    random = np.random.default_rng(seed)
    circuit, observables = random_circuit(random), some_observables(4, random)
    noise = random_noise(random) if random.random() < 0.3 else None
    circuit = circuit if noise else with_errors(circuit, random)
    expected = exact_expectation(circuit, observables, noise)
    close(ours((circuit, observables), noise), expected, 1e-9)


@given(seeds)
def test_other_operations_stay_on_their_qubits(seed):
    random, angle = np.random.default_rng(seed), Parameter("angle")
    circuit = QuantumCircuit(4, 1)
    for kind in random.permutation(6)[:4]:
        circuit.compose(respelled(random_gates(4, 5, random), random), inplace=True)
        a, b, c, d = random.permutation(4).tolist()
        circuit.swap(a, d)
        if kind == 0:
            circuit.ccx(a, b, c)
        elif kind == 1:
            circuit.reset(a)
        elif kind == 2:
            circuit.measure(a, 0)
            circuit.swap(a, b)
            with circuit.if_test((0, 1)):
                circuit.ry(0.7, c)
        elif kind == 3:
            circuit.compose(evolved(random_lindbladian(2, seed), 0.2), [b, a], inplace=True)
        elif kind == 4:
            circuit.unitary(haar(16, seed=random), [a, b, c, d])
        circuit.rzx(angle, a, c)
    observables, values = some_observables(4, random), [[[0.4]], [[-1.3]]]
    expected = [exact_expectation(circuit.assign_parameters(v[0]), observables) for v in values]
    close(ours((circuit, observables, values)), expected, 1e-9)


@given(seeds)
def test_swept_angles_are_kept(seed):
    random, angles = np.random.default_rng(seed), [Parameter("a"), Parameter("b")]
    circuit = random_gates(3, 4, random)
    for name in random.choice(["rzz", "rxx", "ryy", "cp", "cry", "rx", "rz", "swap", "cx", "h"], 8):
        gate = GATES[name].base_class(*[angles[random.integers(2)]] * len(GATES[name].params))
        circuit.append(gate, random.permutation(3)[: gate.num_qubits].tolist())
    circuit = transpiler(3, "cz", 1).run(circuit)
    observables, values = some_observables(3, random), random.normal(size=(2, 1, 2))
    values = values[..., : circuit.num_parameters]
    expected = [exact_expectation(circuit.assign_parameters(v[0]), observables) for v in values]
    close(ours((circuit, observables, values)), expected, 1e-9)


@given(seeds)
def test_known_states_are_kept(seed):
    random, circuit = np.random.default_rng(seed), QuantumCircuit(5)
    for name in random.choice(["x", "x", "ccx", "ccx", "cx", "cz", "t", "h", "swap", "reset"], 14):
        circuit.append(GATES[name], random.permutation(5)[: GATES[name].num_qubits].tolist())
    circuit.ry(0.4, range(5))
    observables = some_observables(5, random)
    close(ours((circuit, observables)), exact_expectation(circuit, observables), 1e-9)


@given(seeds)
def test_wide_gates_cancel_only_with_their_inverses(seed):
    """Something comes between a circuit and its inverse, and may or may not commute."""
    random = np.random.default_rng(seed)
    half, circuit = wide_gates(4, 6, random), scrambled(4)
    circuit.compose(half, inplace=True)
    circuit.compose(wide_gates(4, random.integers(2), random), inplace=True)
    circuit.rz(0.3, random.integers(4))
    circuit.compose(half.inverse(), inplace=True)
    noise = model(ccx=depolarizing_error(0.1, 3)) if random.random() < 0.3 else None
    observables = some_observables(4, random)
    close(ours((circuit, observables), noise), exact_expectation(circuit, observables, noise), 1e-9)


@settings(max_examples=15)
@given(seeds)
def test_echoes_are_kept(seed):
    random = np.random.default_rng(seed)
    circuit, string = with_errors(random_circuit(random, 3), random), some_observables(3, random)[0]
    problem = lower((circuit, string), echo=True)
    program, transfer = problem.program, np.eye(4**problem.program.num_qubits)
    for operation in program.operations:
        transfer = apply(operation.matrix, operation.qubits, transfer, range(program.num_qubits))
    index = problem.observables.paulis[0].index_on(range(program.num_qubits))
    vector = Operator(Pauli(string)).data.ravel("F")
    close(transfer[index, index], (vector.conj() @ SuperOp(circuit).data @ vector).real / 8, 1e-9)


@pytest.mark.parametrize("angle", [1e-12, 1e-11])
def test_tiny_gates_add_up(angle):
    """Each is far below the tolerance, and the gates between them keep them from merging."""
    circuit, count = QuantumCircuit(3), 2000
    circuit.h([0, 2])
    for _ in range(count):
        circuit.rzz(angle, 0, 1)
        circuit.rxx(0.3, 1, 2)
        circuit.rzz(angle, 0, 1)
        circuit.rxx(-0.3, 1, 2)
    close(ours((circuit, "IIY")), count * angle * (1 + math.cos(0.3)), 1e-9)
