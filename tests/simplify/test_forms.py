"""What simplifying makes of wide circuits."""

import math
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import depolarizing_error

from benchmarks import spelled_circuits as spelled
from benchmarks.workloads import Workload
from qiskit_nmc import NMCEstimator, models, value_and_gradient
from qiskit_nmc.lowering.pubs import unroll_circuit
from qiskit_nmc.lowering.simplifying import simplify_steps
from qiskit_nmc.lowering.walk.walker import Reading
from qiskit_nmc.program import Rotation
from tests import versions
from tests.lowering.helpers import lower, model
from tests.simplify.circuits import wide_gates

ERROR = depolarizing_error(0.01, 2)
TWICE = np.diag([1] + [0.99**2] * 15)


def made(make, **keywords):
    return make(np.random.default_rng(2), **keywords)


def routed(work, level=3):
    side = math.isqrt(work.circuit.num_qubits - 1) + 1
    grid = CouplingMap.from_grid(side, side)
    return spelled.transpiled(work, level, basis_gates=["cz", "rz", "sx", "x"], coupling_map=grid)


def z(qubit, size):
    return SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], size)


def program_of(work, **keywords):
    return lower(work.pub, work.noise, **keywords).program


def shape(program):
    """The numbers of qubits and of coupled pairs, and of rotations by their width."""
    pairs = {frozenset(op.qubits) for op in program.operations if len(op.qubits) == 2}
    widths = Counter(len(op.qubits) for op in program.operations if isinstance(op, Rotation))
    return program.num_qubits, len(pairs), widths


def result_of(work, **options):
    return NMCEstimator(work.noise, seed=1, **options).run([work.pub]).result()[0]


@pytest.mark.parametrize("respell", [routed, spelled.twirled])
@pytest.mark.parametrize("make", [spelled.ising_grid, spelled.qaoa, spelled.ion_trap])
def test_a_transpiled_circuit_comes_out_as_it_was_written(make, respell):
    work = made(make)
    assert shape(program_of(respell(work))) == shape(program_of(work, simplify=False))


def test_equal_angles_need_no_turns_between_them():
    work = made(spelled.heisenberg_chain)
    written, found = shape(program_of(work, simplify=False)), shape(program_of(routed(work)))
    assert found[:2] == written[:2]
    assert found[2] <= written[2]


def test_generic_gates_keep_their_chain():
    """Half of them are smaller with a swap taken out."""
    work = made(spelled.random_brickwork)
    assert shape(program_of(spelled.in_basis(work, 3, "cz")))[:2] == shape(program_of(work))[:2]


def test_a_transpiled_sweep_has_its_rotations_again():
    circuit, (cost, mixer) = QuantumCircuit(16), map(Parameter, "ab")
    circuit.h(range(16))
    for _ in range(2):
        for link in models.links(models.square(4)):
            circuit.rzz(cost, *link)
        circuit.rx(mixer, range(16))
    values = np.array([[0.3, 0.7], [0.5, -0.2]])
    work = Workload(circuit, z(5, 16), None, values)
    assert shape(program_of(routed(work, 1)._replace(values=values))) == shape(program_of(work))


@pytest.mark.parametrize("make", [spelled.ising_grid, spelled.ansatz, spelled.random_brickwork])
def test_a_circuit_stays_as_written_if_nothing_is_gained(make):
    work = made(make)
    simplified, written = program_of(work), program_of(work, simplify=False)
    assert [op.source for op in simplified.operations] == [op.source for op in written.operations]


@pytest.mark.parametrize(
    ("make", "respell", "value"),
    [
        (spelled.mirror, None, 1),
        (spelled.mirror, routed, 1),
        (spelled.mirror, spelled.twirled, 1),
        pytest.param(spelled.many_controls, routed, -1, marks=versions.right_mcx),
        pytest.param(spelled.many_controls, spelled.twirled, -1, marks=versions.right_mcx),
    ],
)
def test_no_entangling_gate_is_left(make, respell, value):
    work = respell(made(make)) if respell else made(make)
    assert all(len(op.qubits) == 1 for op in program_of(work).operations)
    result = result_of(work)
    assert result.metadata["error_kind"] == "exact"
    assert result.data.evs == pytest.approx(value, abs=1e-9)


@versions.not_on_qiskit_2_1("it inverts an evolution by its product formula")
def test_a_mirror_of_wide_gates_cancels():
    half = wide_gates(20, 300, np.random.default_rng(0))
    assert not program_of(Workload(half.compose(half.inverse()), z(3, 20))).operations


def test_toffoli_gates_on_basis_states_are_resolved():
    assert all(len(op.qubits) == 1 for op in program_of(made(spelled.adder)).operations)


def there_and_back(centre=0.0):
    """The way back has each layer's commuting gates in the same order, and not in reverse."""
    circuit, links = QuantumCircuit(36), models.links(models.square(6))
    for _ in range(8):
        circuit.rx(1.1, range(36))
        for link in links:
            circuit.rzz(0.9, *link)
    circuit.rxx(centre, 14, 15)
    for _ in range(8):
        for link in links:
            circuit.rzz(-0.9, *link)
        circuit.rx(-1.1, range(36))
    return Workload(circuit, z(14, 36))


def test_inverses_cancel_across_commuting_gates():
    assert not program_of(there_and_back()).operations


def test_a_remnant_is_dropped_only_with_a_bound_that_covers_it():
    work = there_and_back(centre=3e-5)
    result = result_of(work, default_precision=0.01)
    assert result.metadata["error_kind"] == "truncation"
    assert 3e-5 * (1 - 1e-6) <= result.data.stds <= 1e-3
    assert result.data.evs == pytest.approx(1, abs=1e-3)
    for precision in (0, 1e-5):
        program = lower((*work.pub, precision)).program
        assert program.gate_error == 0
        assert len(program.operations) > 100


def test_depolarizing_noise_leaves_a_block_one_rotation():
    work = made(spelled.qaoa)
    noisy = spelled.in_basis(work, 3, "cz")._replace(noise=model(cz=ERROR))
    program = program_of(noisy)
    assert shape(program)[:2] == shape(program_of(work._replace(noise=model(rzz=ERROR))))[:2]
    errors = [op for op in program.operations if len(op.qubits) == 2 and type(op) is not Rotation]
    np.testing.assert_allclose([op.matrix for op in errors], [TWICE] * len(errors), atol=1e-14)


def test_strong_noise_stays_with_its_gate():
    """A classical Markov chain rests on that. Without their noise, these gates would cancel."""
    circuit = QuantumCircuit(16)
    for _ in range(2):
        for link in models.links(models.square(4)):
            circuit.rzz(0.02, *link)
            circuit.rzz(-0.02, *link)
    work = Workload(circuit, z(5, 16), model(rzz=depolarizing_error(0.05, 2)))
    assert {op.source.name for op in program_of(work).operations} == {"rzz"}


def test_a_gradient_is_that_of_the_written_circuit():
    circuit, angles = QuantumCircuit(16), [Parameter("a"), Parameter("b")]
    for _ in range(2):
        circuit.rx(angles[0], range(16))
        for link in models.links(models.square(4)):
            circuit.rzz(angles[1], *link)
    circuit.rx(0.4, range(16))
    work, point, step = Workload(circuit, z(5, 16)), np.array([0.5, 0.3]), 1e-5 * np.eye(2)
    other = routed(work, 1)
    values = [
        Statevector(circuit.assign_parameters(point + shift)).expectation_value(work.observable)
        for shift in (*step, *-step)
    ]
    _, found = value_and_gradient(other.circuit, other.observable, default_precision=0)(point)
    np.testing.assert_allclose(found, np.subtract(values[:2], values[2:]).real / 2e-5, atol=1e-7)


def test_a_circuit_stays_as_written_without_the_memory_to_simplify_it():
    unrolled = unroll_circuit(there_and_back().circuit, None, print)
    count = len(unrolled.steps)
    simplify_steps(unrolled, range(36), Reading(max_memory=1e5, from_zero=True))
    assert len(unrolled.steps) == count
