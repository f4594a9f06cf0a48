"""The C engines against their slow twin, on programs that no lowering has tidied."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

from qiskit_nmc._native import available_kernels, ffi
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import OUTCOME, DensePlan, Resources, SparsePlan
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.lowering.gates.lindblad import lower_lindbladian
from qiskit_nmc.program import Evolution, PauliString, Program, Rotation, Slot
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.runtime.control import Control
from tests.engines.pauli.random_programs import SOURCE, random_program, random_string
from tests.random_models import random_lindbladian
from tests.slow_program import final_state

NO_SWEEP = TimeSeries(np.zeros(0))


def resources(threads=1):
    return Resources(threads, 2**31, Control())


def some_strings(size, seed, count=4):
    random = np.random.default_rng(seed)
    strings = {random_string(random, range(size), 3) for _ in range(count)}
    return [*sorted(strings), PauliString((), ())], random.normal(size=len(strings) + 1)


def slow_values(program, strings):
    return final_state(program)[[s.index_on(range(program.num_qubits)) for s in strings]]


def check_both_engines(program, seed, count):
    strings, weights = some_strings(program.num_qubits, seed, count)
    circuit, expected = PackedCircuit(program), slow_values(program, strings)
    dense = DensePlan(circuit, strings).run(NO_SWEEP, resources(2))
    np.testing.assert_allclose(dense[0, 0], expected, atol=1e-11)
    plan = SparsePlan(circuit, strings)
    exact = plan.run(weights, NO_SWEEP, 1e-18, resources(2))[0]
    assert exact["value"] == pytest.approx(weights @ expected, abs=1e-11)
    assert exact["dropped_sum"] < 1e-10
    for cutoff in (3e-2, 1e-4):
        cut = plan.run(weights, NO_SWEEP, cutoff, resources())[0]
        assert abs(cut["value"] - weights @ expected) <= cut["dropped_sum"] + 1e-11


def test_the_outcome_has_the_layout_of_the_struct():
    assert OUTCOME.itemsize == ffi.sizeof("nmc_outcome")
    for name in OUTCOME.names:
        assert OUTCOME.fields[name][1] == ffi.offsetof("nmc_outcome", name)


@pytest.mark.parametrize("kernel", available_kernels())
@given(size=st.integers(1, 6), length=st.integers(0, 30), seed=st.integers(0, 2**31))
def test_small_programs_equal_the_slow_twin(kernel, monkeypatch, size, length, seed):
    monkeypatch.setenv("QISKIT_NMC_KERNEL", kernel)
    check_both_engines(random_program(size, length, seed), seed, 1 + seed % 5)


@pytest.mark.parametrize("seed", range(3))
def test_programs_that_need_tiles_and_shards_equal_the_slow_twin(seed):
    check_both_engines(random_program(9, 45, seed, flows=seed == 0), seed, 8)


@pytest.mark.parametrize("seed", range(3))
def test_a_dense_run_needs_little_memory_for_each_gate_of_a_long_circuit(seed):
    """Qubits come into play, are reset and are read across the ends of its windows."""
    random, parts = np.random.default_rng(seed), []
    for size in (2, 3, 4):
        pair = [
            Rotation((0, size - 1), (1 + i % 3, 1 + i % 2), random.normal(), SOURCE)
            for i in range(6)
        ]
        turns = [*pair, Rotation((size - 2, size - 1), (3, 2), 0.3, SOURCE)]
        parts += [*random_program(size, 3, seed + size, flows=False).operations, *turns * 1200]
    program = replace(random_program(4, 0, seed), operations=tuple(parts))
    strings, weights = some_strings(4, seed)
    circuit = PackedCircuit(program)
    plan = DensePlan(circuit, strings)
    limit = plan.bytes_needed(NO_SWEEP)
    assert limit < 1000 * len(parts)
    values = plan.run(NO_SWEEP, Resources(1, int(limit), Control()))[0, 0]
    listed = SparsePlan(circuit, strings).run(weights, NO_SWEEP, 1e-18, resources())["value"]
    assert abs(values[:-1]).max() > 1e-3
    assert values @ weights == pytest.approx(listed[0], abs=1e-9)


@given(size=st.integers(1, 5), length=st.integers(0, 14), seed=st.integers(0, 2**31))
def test_few_strings_on_many_qubits_equal_the_slow_twin(size, length, seed):
    """Each string also has Z on 600 slightly turned qubits, so the pass begins with no tableau."""
    small, extra = random_program(size, length, seed), tuple(range(size, size + 600))
    strings, weights = some_strings(size, seed, 1 + seed % 3)
    turns = tuple(Rotation((qubit,), (1,), 0.02, SOURCE) for qubit in extra)
    program = Program(tuple(range(size + 600)), turns + small.operations)
    wide = [PauliString(s.qubits + extra, s.letters + (3,) * 600) for s in strings]
    found = SparsePlan(PackedCircuit(program), wide).run(weights, NO_SWEEP, 1e-18, resources())
    expected = weights @ slow_values(small, strings) * np.cos(0.02) ** 600
    assert found["value"][0] == pytest.approx(expected, abs=1e-11)


def test_a_stabiliser_needs_memory_in_proportion_to_the_qubits():
    """A GHZ state that gathers a phase on each qubit."""
    peaks = []
    for size in (1000, 4000):
        circuit = QuantumCircuit(size)
        circuit.h(0)
        circuit.cx(range(size - 1), range(1, size))
        circuit.rz(1 / size, range(size))
        string = PauliString(tuple(range(size)), (1,) * size)
        plan = SparsePlan(PackedCircuit(lower_circuit(circuit)), [string])
        (found,) = plan.run(np.ones(1), NO_SWEEP, 1e-3, resources())
        assert (found["value"], found["dropped_sum"]) == (pytest.approx(np.cos(1)), 0)
        peaks.append(found["peak_bytes"])
    assert peaks[1] < 4.5 * peaks[0]


@pytest.mark.parametrize("after", [0, 6])
def test_a_sweep_over_time_equals_its_points(after):
    flow = Evolution(
        (2, 0, 1), lower_lindbladian(random_lindbladian(3, 5, widest=3)), Slot(0), SOURCE
    )
    before, rest = (random_program(4, 8, seed).operations for seed in (1, 2))
    times = np.array([0, 0.01, 0.3, 0.31, 2.5])
    program = replace(
        random_program(4, 0, 0),
        operations=(*before, flow, *rest[-after:][:after]),
        sweep=times[:, None],
    )
    strings, weights = some_strings(4, 3, 6)
    expected = np.array([slow_values(program.at(point), strings) for point in range(len(times))])
    circuit, series = PackedCircuit(program), TimeSeries(np.zeros(1), 0, times)
    dense = DensePlan(circuit, strings).run(series, resources())[0]
    np.testing.assert_allclose(dense, expected, atol=1e-11)
    sparse = SparsePlan(circuit, strings).run(weights, series, 1e-18, resources())
    np.testing.assert_allclose(sparse["value"], expected @ weights, atol=1e-11)


@pytest.mark.parametrize("flows", [False, True])
def test_every_thread_count_and_kernel_drops_the_same_strings(monkeypatch, flows):
    size, length, cutoff = (8, 30, 1e-4) if flows else (12, 90, 1e-5)
    strings, weights = some_strings(size, 0)
    plan = SparsePlan(PackedCircuit(random_program(size, length, 4, flows)), strings)
    outcomes = []
    for threads, kernel in [(1, "portable"), *enumerate(available_kernels(), 2)]:
        monkeypatch.setenv("QISKIT_NMC_KERNEL", kernel)
        outcomes.append(plan.run(weights, NO_SWEEP, cutoff, resources(threads))[0])
    assert outcomes[0]["peak_particles"] > (2_000 if flows else 20_000)
    for outcome in outcomes[1:]:
        for name in set(OUTCOME.names) - {"peak_bytes"}:
            np.testing.assert_allclose(outcome[name], outcomes[0][name], rtol=1e-10)


def test_strings_that_span_many_words_equal_their_narrow_image():
    """Spectators that only a wide Clifford rotation touches pad every row."""
    program, spare = random_program(5, 25, 7), tuple(range(5, 205))
    strings, weights = some_strings(5, 7)
    pad = Rotation(spare, (1,) * len(spare), np.pi, SOURCE)
    padded = replace(program, wires=tuple(range(205)), operations=(pad, *program.operations))
    wide = [PauliString(spare + s.qubits, (3,) * len(spare) + s.letters) for s in strings]
    outcome = SparsePlan(PackedCircuit(padded), wide).run(weights, NO_SWEEP, 1e-18, resources())
    assert outcome["value"][0] == pytest.approx(weights @ slow_values(program, strings), abs=1e-11)
