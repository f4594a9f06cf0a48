"""`method="statevector"` from Qiskit's objects to values, against Aer, and at its limits."""

import math
import pickle
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2, zz_feature_map
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector

from qiskit_nmc import NMCEstimator, models
from qiskit_nmc._native import available_kernels
from qiskit_nmc.engines.base.trajectories.unravel import Unravelling
from qiskit_nmc.engines.statevector import prepare
from qiskit_nmc.engines.statevector.adjoint import StateAdjoint
from qiskit_nmc.engines.statevector.vector import Format, Vector
from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.runtime.control import Control
from tests.engines.base.test_trajectories import (
    NOISES,
    SETTINGS,
    assert_standard_normal,
    noisy_pub,
    solve,
)
from tests.lowering.helpers import aer, close, lower, model, some_paulis

BASIS = ["cz", "rz", "sx", "x"]


def run(circuit, observables, precision=0, **keywords):
    estimator = NMCEstimator(method="statevector", threads=1, max_seconds=None, **keywords)
    return estimator.run([(circuit, observables)], precision=precision).result()[0]


def local_paulis(size):
    terms = [(a, [q]) for a in "XYZ" for q in range(size)] + [("ZX", [0, size - 1])]
    return [SparsePauliOp.from_sparse_list([(*term, 1)], size) for term in terms]


def kicked(rows, columns, steps):
    return models.kicked_ising(models.square(rows, columns), 0.5, steps, zz_angle=0.6)


@pytest.mark.parametrize("kernel", available_kernels())
@settings(max_examples=15, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.integers(2, 13), st.integers(1, 8), st.booleans(), st.integers(0, 2**31))
def test_random_circuits_agree_with_aer(kernel, monkeypatch, size, depth, is_routed, seed):
    monkeypatch.setenv("QISKIT_NMC_KERNEL", kernel)
    circuit = random_circuit(size, depth, max_operands=min(size, 4), seed=seed)
    plain = transpile(circuit, basis_gates=BASIS, optimization_level=0)
    observables = [*local_paulis(size), *map(SparsePauliOp, some_paulis(size, seed, 3))]
    truth = aer((plain, observables), method="statevector")
    if is_routed:
        line = {"coupling_map": models.chain(size), "optimization_level": 0}
        circuit = transpile(circuit, basis_gates=BASIS, seed_transpiler=seed, **line)
        observables = [each.apply_layout(circuit.layout) for each in observables]
    result = run(circuit, observables)
    assert result.metadata["error_kind"] == "exact"
    close(result.data.evs, truth)


def test_single_precision_is_taken_if_double_does_not_fit_and_its_rounding_is_in_stds():
    pub = kicked(3, 6, 8), local_paulis(18)
    truth, result = aer(pub, method="statevector"), run(*pub, 1e-3, max_memory=2**22 - 1)
    assert result.metadata["converged"]
    assert 1e-9 < np.abs(result.data.evs - truth).max() < result.data.stds.min() < 1e-4
    with pytest.raises(OverMemory, match=r"18 qubits needs 0\.00\d+ GB in double precision"):
        run(*pub, 1e-6, max_memory=2**22 - 1)


def test_the_precision_follows_the_cost_and_what_is_asked_for():
    def variant(rows, precision):
        problem = lower((kicked(rows, 4, 12), "Z" * 4 * rows))
        changes = {"precision": precision, "max_memory": 2**40}
        return prepare(problem, replace(SETTINGS, **changes), Control()).backend.variant

    found = [variant(4, 0.01), variant(7, 0.01), variant(7, 1e-6), variant(7, 0)]
    assert found == ["double", "single", "double", "double"]


def test_large_weights_leave_a_result_exact():
    result = run(kicked(3, 4, 20), SparsePauliOp("Z" * 12, 1e9))
    assert (result.metadata["error_kind"], result.data.stds) == ("exact", 0)


@pytest.mark.parametrize(("size", "needed"), [(34, "137 GB"), (60, r"9\.22e\+09 GB"), (2000, "")])
def test_a_state_that_does_not_fit_is_refused_with_its_size(size, needed):
    with pytest.raises(OverMemory, match=f"{size} qubits needs {needed}"):
        run(kicked(1, size, 2), "X" * size, 0.01, max_memory=2**30)


def test_a_kernel_on_many_qubits_projects_them_as_it_goes():
    """So it takes a small part of the work that all 2^18 amplitudes would."""
    size, rng = 18, np.random.default_rng(0)
    features, x = zz_feature_map(size, entanglement="linear"), rng.random(size)
    there, back = (features.assign_parameters(x + rng.normal(0, 0.03, size)) for _ in range(2))
    circuit = there.compose(back.inverse())
    truth = abs(Statevector(there).inner(Statevector(back))) ** 2
    assert truth > 0.1
    close(run(circuit, SparseObservable("0" * size)).data.evs, truth)
    costs = [
        prepare(lower((circuit, SparseObservable(letter * size))), SETTINGS, Control())
        for letter in "0Z"
    ]
    assert 2 * costs[0].backend.seconds < costs[1].backend.seconds


@pytest.mark.parametrize("name", ["device", "decay"])
def test_errors_of_trajectories_are_standard_normal(name):
    noise = model(cx=NOISES[name]())
    assert_standard_normal(lower(noisy_pub(), noise), aer(noisy_pub(), noise), prepare=prepare)


def test_a_backend_that_has_run_still_pickles():
    run = prepare(lower(noisy_pub(), model(cx=NOISES["pauli"]())), SETTINGS, Control())
    run.advance(Control(), math.inf)
    assert pickle.loads(pickle.dumps(run.backend)).seconds == run.backend.seconds


def test_a_deadline_or_a_cancellation_stops_a_run_before_its_memory_is_touched():
    unravelling = Unravelling(lower((kicked(4, 7, 8), "Z" * 28)).program)
    (cancelled := Control()).cancel()
    for control, error in (cancelled, CancelledError), (Control().within(0.01), OverTime):
        vector = Vector(Format(28, is_double=False))
        with pytest.raises(error):
            vector.run(unravelling.table, unravelling.steps, control)
        assert vector.work.moved < 2**28


def excitations(size):
    circuit, angles = QuantumCircuit(size), ParameterVector("t", 6)
    circuit.x([0, 1, 2])
    strings = ["XXXY", "XXYX", "XYXX", "YXXX", "YYYX", "YYXY", "YXYY", "XYYY"]
    for k, angle in enumerate(angles):
        qubits = [k % 3, (k + 1) % 3, 3 + k % 2, size - 1 - k, 5]
        terms = [
            (s + "Z", qubits, w) for s, w in zip(strings, [1, 1, -1, -1, -1, -1, 1, 1], strict=True)
        ]
        circuit.append(
            PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, size), angle / 8), range(size)
        )
        circuit.ry(angle, k)
    return circuit


@pytest.mark.parametrize("circuit", [efficient_su2(16, reps=2), excitations(12)])
def test_the_adjoint_method_agrees_with_differences_of_values(circuit):
    rng, size = np.random.default_rng(1), circuit.num_qubits
    observable = sum(rng.normal(0, 100) * each for each in local_paulis(size))
    problem = lower((circuit, observable, rng.random((2, circuit.num_parameters))))
    row, direction = problem.program.sweep[0], rng.normal(size=problem.program.sweep.shape[1])
    adjoint = StateAdjoint(problem.program, problem.observables)
    (value,), (slopes,) = adjoint.run(row[None], 1, 2**30, Control())
    program = replace(problem.program, sweep=row + 1e-6 * np.outer([1, -1], direction))
    ahead, behind = solve(replace(problem, program=program), prepare, precision=0).values
    assert value == pytest.approx((ahead + behind) / 2, rel=1e-8)
    assert slopes @ direction == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)
