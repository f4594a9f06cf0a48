"""The backward passes against shifts of the slow twin, and against each other."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_nmc._native import available_kernels
from qiskit_nmc.engines.pauli.adjoint import Adjoint
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import DensePlan, Resources
from qiskit_nmc.engines.pauli.taped import TapedPasses
from qiskit_nmc.engines.statevector.adjoint import StateAdjoint
from qiskit_nmc.program import Channel, Evolution, Observables, PauliString, Program, Rotation, Slot
from qiskit_nmc.program.channels import is_unitary
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.runtime.control import Control
from tests.engines.pauli.random_programs import SOURCE, random_matrix, random_program
from tests.engines.pauli.test_plans import slow_values, some_strings


def with_slots(program):
    """Each angle and each time gets a column."""
    row, operations = [], []
    for operation in program.operations:
        if field := {Rotation: "angle", Evolution: "time"}.get(type(operation)):
            row.append(getattr(operation, field))
            operation = replace(operation, **{field: Slot(len(row) - 1)})
        operations.append(operation)
    return Program(program.wires, tuple(operations), np.array([row], dtype=float))


def backward(program, strings, weights, threads=1, memory=2**31):
    observables = Observables.from_sums([dict(zip(strings, weights, strict=True))])
    adjoint = Adjoint(PackedCircuit(program), observables, program.sweep[0], memory)
    values, derivatives = adjoint.run(program.sweep, Resources(threads, memory, Control()))
    return values[0], derivatives[0]


def shifted(program, value, columns=None):
    """Exact shifts for an angle, and a difference of fourth order for a time."""
    times = {each.time.column for each in program.operations if isinstance(each, Evolution)}
    found = []
    for column in range(program.sweep.shape[1]) if columns is None else columns:
        rule = {1e-3: 2e3 / 3, 2e-3: -1e3 / 12} if column in times else {np.pi / 2: 0.5}
        unit = np.eye(program.sweep.shape[1])[column]
        found.append(
            sum(
                sign * weight * value(replace(program, sweep=program.sweep + sign * step * unit))
                for step, weight in rule.items()
                for sign in (1, -1)
            )
        )
    return found


@pytest.mark.parametrize("kernel", available_kernels())
@given(size=st.integers(1, 4), length=st.integers(0, 20), seed=st.integers(0, 2**31))
def test_small_programs_equal_shifts_of_the_slow_twin(kernel, monkeypatch, size, length, seed):
    monkeypatch.setenv("QISKIT_NMC_KERNEL", kernel)
    program = with_slots(random_program(size, length * (size > 2), seed, flows=size < 4))
    strings, weights = some_strings(size, seed, 1 + seed % 5)

    def slow(each):
        return weights @ slow_values(each.at(0), strings)

    value, derivatives = backward(program, strings, weights)
    assert value == pytest.approx(slow(program), abs=1e-11)
    np.testing.assert_allclose(derivatives, shifted(program, slow), atol=1e-8)


def taped(program, strings, weights, cutoff, threads=1):
    observables = Observables.from_sums([dict(zip(strings, weights, strict=True))])
    passes = TapedPasses(PackedCircuit(program), observables, 2**31)
    return passes.run(program.sweep[0], cutoff, Resources(threads, 2**31, Control()))


@pytest.mark.parametrize("kernel", available_kernels())
@given(size=st.integers(3, 6), length=st.integers(0, 40), seed=st.integers(0, 2**31))
def test_a_tape_that_drops_nothing_equals_the_dense_vector(kernel, monkeypatch, size, length, seed):
    monkeypatch.setenv("QISKIT_NMC_KERNEL", kernel)
    program = with_slots(random_program(size, length, seed, flows=False))
    strings, weights = some_strings(size, seed, 1 + seed % 5)
    found = taped(program, strings, weights, 1e-17)
    assert found.missed_norms2.max() < 1e-24
    np.testing.assert_allclose(
        found.values, np.append(*backward(program, strings, weights)), atol=1e-11
    )


@given(size=st.integers(3, 6), length=st.integers(0, 40), seed=st.integers(0, 2**31))
def test_without_noise_the_state_vector_equals_the_dense_vector(size, length, seed):
    program = random_program(size, length, seed, flows=False)
    kept = [
        op
        for op in program.operations
        if isinstance(op, Rotation) or (isinstance(op, Channel) and is_unitary(op.matrix))
    ]
    program = with_slots(replace(program, operations=tuple(kept)))
    strings, weights = some_strings(size, seed, 1 + seed % 5)
    observables = Observables.from_sums([dict(zip(strings, weights, strict=True))])
    found = StateAdjoint(program, observables).run(program.sweep, 1, 2**31, Control())
    expected = backward(program, strings, weights)
    np.testing.assert_allclose(np.append(*found), np.append(*expected), atol=1e-11)


def test_a_tape_keeps_the_branches_of_a_rotation_by_zero():
    """They have no weight, so a cut-off on weights alone would leave no derivative."""
    turns = [(2, 0.7), (2, 0.0), (1, 1e-9), (3, 0.3)]
    rotations = [Rotation((0,), (letter,), angle, SOURCE) for letter, angle in turns]
    program, strings = with_slots(Program((0,), tuple(rotations))), [PauliString((0,), (3,))]
    assert taped(program, strings, [1.0], 0.1).values[2] == pytest.approx(-np.sin(0.7))


def test_every_thread_count_and_kernel_gives_the_same_truncated_tape(monkeypatch):
    program = with_slots(staircase(30, 2, 0))
    strings = [PauliString((q,), (3,)) for q in range(0, 30, 3)]
    passes = []
    for threads, kernel in enumerate(available_kernels(), 1):
        monkeypatch.setenv("QISKIT_NMC_KERNEL", kernel)
        passes.append(taped(program, strings, np.ones(10), 1e-3, threads))
    assert passes[0].missed_norms2[0] > 0
    assert all(np.array_equal(each.values, passes[0].values) for each in passes)


def staircase(size, layers, seed):
    """Its qubits come into play one after another, and move to lower places as others retire."""
    random, operations = np.random.default_rng(seed), []
    for _ in range(layers):
        for qubit in range(size - 1):
            operations.append(Rotation((qubit,), (2,), random.uniform(-1, 1), SOURCE))
            operations.append(Rotation((qubit + 1, qubit), (1, 3), random.uniform(-1, 1), SOURCE))
            if random.random() < 0.1:
                operations.append(Channel((qubit, qubit + 1), random_matrix(random, 2), SOURCE))
    return Program(tuple(range(size)), tuple(operations))


@pytest.mark.parametrize("kind", ["staircase", "gates", "flows"])
def test_programs_that_need_tiles_equal_shifts_of_the_forward_pass(kind):
    strings, weights = some_strings(9, 1, 8)
    if kind == "staircase":
        program = staircase(9, 7, 0)
        strings = [PauliString((q, q + 1), (3, 3)) for q in range(8)] + strings[-1:]
        weights = np.resize(weights, 9)
    else:
        program = random_program(9, 30, 6, flows=kind == "flows")
        wide = Rotation(tuple(range(9)), (1, 2, 3) * 3, 0.4, SOURCE)
        program = replace(program, operations=(*program.operations, wide))
    assert (kind == "flows") == any(isinstance(each, Evolution) for each in program.operations)
    program = with_slots(program)
    times = [each.time.column for each in program.operations if isinstance(each, Evolution)]
    program.sweep[0, times] = 0.01
    plan = DensePlan(PackedCircuit(program), strings)
    assert plan.shape.width == 9

    def forward(each):
        return plan.run(TimeSeries(each.sweep[0]), Resources(1, 2**31, Control()))[0, 0] @ weights

    value, derivatives = backward(program, strings, weights)
    assert value == pytest.approx(weights @ slow_values(program.at(0), strings), abs=1e-11)
    columns = [*times[-1:], *np.argsort(np.abs(derivatives))[[0, -9, -5, -1]], len(derivatives) - 1]
    expected = shifted(program, forward, columns)
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(derivatives[columns], expected, atol=1e-8)
    # Neither the threads nor the number of states that fit the memory change a bit.
    tight = 3 * plan.bytes_needed(TimeSeries(program.sweep[0])) + 6 * 2**20
    for threads, memory in [(3, 2**31), (1, int(tight))]:
        assert np.array_equal(backward(program, strings, weights, threads, memory)[1], derivatives)


def test_a_block_that_erases_its_input_only_at_this_angle_has_a_derivative():
    """Dephasing along Z and then along X leaves nothing, unless the state turns between them."""
    operations = [Rotation((q, q + 1), (2, 3), 0.3, SOURCE) for q in range(3)]
    operations += [
        Rotation((0, 1, 3), (3, 3, 3), 0.2, SOURCE),
        Channel((3,), np.diag([1.0, 0, 0, 1]), SOURCE),
        Rotation((3,), (2,), 0.0, SOURCE),
        Channel((3,), np.diag([1.0, 1, 0, 0]), SOURCE),
    ]
    program = with_slots(Program(tuple(range(4)), tuple(operations)))
    strings = [PauliString((0, 1, 2), (3, 3, 3)), PauliString((3,), (1,))]
    derivatives = backward(program, strings, [0.0, 1.0])[1]
    assert derivatives[-1] == pytest.approx(1)
