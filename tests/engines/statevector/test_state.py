"""The C kernels against their twin in NumPy, on every instruction set and in both precisions."""

import os
from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import eye_array
from scipy.stats import unitary_group

from qiskit_nmc._native import available_kernels
from qiskit_nmc.engines.base.trajectories.gate_table import Gate, GateTable
from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.engines.statevector.engine import widest_matrix
from qiskit_nmc.engines.statevector.state import StateMaker
from qiskit_nmc.engines.statevector.vector import Format
from qiskit_nmc.program import PauliString, Rotation
from qiskit_nmc.runtime.control import Control
from tests.engines.statevector.twin import (
    KINDS,
    UNITARY_KINDS,
    Twin,
    random_gates,
    random_strings,
)

CONTROL = Control()
ALL_LETTERS = (1, 2, 3, 5, 6, 7, 9, 10, 11)
SEEDS = st.integers(0, 2**32)


def states(size, gates, strings, is_unitary=False, threads=1):
    """One for each instruction set and precision, with the tolerance of that precision."""
    table = GateTable(size, gates)
    sums = Sums(None, strings, eye_array(len(strings), format="csr"), None)
    for kernel, is_double in product(available_kernels(), [False, True]):
        maker = StateMaker(Format(size, is_double, widest_matrix(table)), 2**30, is_unitary)
        with patch.dict(os.environ, QISKIT_NMC_KERNEL=kernel):
            state = maker(table, sums, threads)
        yield state, 1e-12 if is_double else 2e-5


def steps(start, end):
    return np.arange(start, end, dtype=np.int32)


def close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def check_in_stages(size, count, kinds, seed, threads=1):
    rng, twin = np.random.default_rng(seed), Twin(size)
    gates = random_gates(rng, size, count, kinds)
    strings = random_strings(rng, size, 12) + random_strings(rng, size, 6, ALL_LETTERS)
    strings = strings if seed % 3 else random_strings(rng, size, 8, (3, 3, 3, 3, 7, 11, 1))
    cut, qubits = (
        rng.integers(len(gates) + 1),
        tuple(rng.permutation(size)[: 1 + seed % 5].tolist()),
    )
    operator = np.diag(1 + rng.random(2 ** len(qubits))) + 0.1j
    twin.run(gates[:cut])
    early, density = twin.values(strings), twin.density(qubits)
    twin.run([Gate(qubits, operator), *gates[cut:]])
    late = twin.values(strings)
    for state, tolerance in states(size, gates, strings, threads=threads):
        state.run(steps(0, cut), CONTROL)
        close(state.finish(steps(0, 0), CONTROL).values, early, tolerance)
        other = state.copy()
        other.apply(qubits, operator, CONTROL)
        close(other.finish(steps(cut, len(gates)), CONTROL).values, late, tolerance)
        close(state.density(qubits, CONTROL), density, tolerance)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.integers(1, 12), st.integers(0, 60), st.lists(st.sampled_from([*KINDS]), min_size=1), SEEDS
)
def test_any_gates_agree_with_the_twin(size, count, kinds, seed):
    check_in_stages(size, count, kinds, seed)


@pytest.mark.parametrize(
    "kinds", [["u", "rzz", "rzz"], ["su4", "exchange", "reset"], ["narrow", "named"], [*KINDS]]
)
def test_a_vector_of_many_tiles_agrees_with_the_twin(kinds):
    check_in_stages(17, 100, kinds, seed=len(kinds[0]) + len(kinds), threads=2)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 15), st.lists(st.sampled_from([*UNITARY_KINDS]), min_size=1), SEEDS)
def test_qubits_that_every_string_projects_may_leave(size, kinds, seed):
    rng, twin = np.random.default_rng(seed), Twin(size)
    gates, kept = random_gates(rng, size, 30, kinds), seed % min(size, 4)
    shared = tuple(rng.choice([5, 6, 7, 7, 7, 9, 10], size - kept).tolist())
    strings = [
        PauliString(tuple(range(size)), (*rng.choice(ALL_LETTERS, kept).tolist(), *shared))
        for _ in range(3)
    ]
    twin.run(gates)
    truth, cut = twin.values(strings), len(gates) // 3
    for state, tolerance in states(size, gates, strings, is_unitary=True):
        state.run(steps(0, cut), CONTROL)
        values = state.finish(steps(cut, len(gates)), CONTROL).values
        close(values, truth, tolerance * (np.abs(truth).max() ** 0.5 + 2.0**-size))


@pytest.mark.parametrize("size", [10, 15])
def test_a_matrix_on_ten_qubits(size):
    rng, twin = np.random.default_rng(size), Twin(size)
    wide = Gate(tuple(rng.permutation(size)[:10].tolist()), unitary_group.rvs(1024, random_state=1))
    gates = [*random_gates(rng, size, 50, ["u", "rzz"]), wide]
    strings = random_strings(rng, size, 30)
    twin.run(gates)
    for state, tolerance in states(size, gates, strings):
        close(state.finish(steps(0, len(gates)), CONTROL).values, twin.values(strings), tolerance)


@pytest.mark.parametrize("letters", [(1,), (2,), (1, 1, 1)])
def test_the_distance_covers_rounding_that_adds_up_in_phase(letters):
    """Every layer is rounded alike."""
    size, layers = 5, 2000
    layer = [Rotation(tuple(range(len(letters))), letters, 0.77, None)]
    layer += [Rotation((q, q + 1), (3, 3), 0.013, None) for q in range(size - 1)]
    start = [Rotation((q,), (2,), 0.3, None) for q in range(size)]
    strings = [PauliString((q,), (a,)) for q in range(size) for a in (1, 2, 3)]
    twin = Twin(size)
    twin.run(gates := start + layer * layers)
    for state, _ in states(size, gates, strings):
        reading = state.finish(steps(0, len(gates)), CONTROL)
        close(reading.values, twin.values(strings), reading.distance_bound + 1e-12)
        assert reading.distance_bound < 1e-3


def test_a_thousand_unlikely_outcomes_do_not_underflow():
    gates = [Rotation((0,), (2,), 3.0, None), Rotation((0, 1), (1, 1), 0.2, None)]
    strings, twin, outcome = [PauliString((1,), (3,))], Twin(2), np.diag([1.0, 0])
    twin.run([*gates, Gate((0,), outcome)] * 1000)
    for state, tolerance in states(2, gates, strings):
        for _ in range(1000):
            state.run(steps(0, 2), CONTROL)
            state.apply((0,), outcome, CONTROL)
        close(state.finish(steps(0, 0), CONTROL).values, twin.values(strings), 50 * tolerance)


@pytest.mark.parametrize("seed", [1416, 1898])
def test_thousands_of_lossy_gates_on_one_pair_stay_in_range(seed):
    check_in_stages(2, 1500, ["lossy", "lossy", "narrow"], seed)


def test_the_number_of_threads_changes_no_amplitude():
    rng = np.random.default_rng(0)
    gates, strings = random_gates(rng, 18, 150, [*KINDS]), random_strings(rng, 18, 20)
    one, three = (next(states(18, gates, strings, threads=count))[0] for count in (1, 3))
    values = [state.finish(steps(0, len(gates)), CONTROL).values for state in (one, three)]
    close(*values, 1e-14)
