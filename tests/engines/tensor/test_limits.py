"""Budgets, refusals, threads and checkpoints."""

import math
import tracemalloc
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from qiskit_nmc import LindbladEvolution, Lindbladian, PrecisionWarning, models
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.tensor import TensorRun, passes
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.planner.exact import prepare_exact
from qiskit_nmc.runtime.control import Control
from tests.engines.tensor.circuits import brickwork, chain, grid, pauli_sum, pure_values, run


def deep_chain(size=16, depth=24):
    circuit = brickwork(np.random.default_rng(0), chain(size), depth, angle=1.5)
    return circuit, pauli_sum([("Z", [size // 2], 1)], size)


def start(circuit, observables, **settings):
    problem = lower_pub(EstimatorPub.coerce((circuit, observables)))
    defaults = {"precision": 0.01, "seed": 0, "threads": 1, "max_memory": 2**31}
    return TensorRun(problem, Settings(**defaults | settings), Control(), exact=prepare_exact)


def test_a_dense_graph_is_refused():
    circuit = brickwork(np.random.default_rng(1), list(combinations(range(40), 2)), 2)
    with pytest.raises(ValueError, match="too dense"):
        run(circuit, "Z" * 40)


def test_precision_zero_says_why_it_cannot_be_met():
    with pytest.raises(ValueError, match="precision 0 cannot be met"):
        run(*deep_chain(60, 40), precision=0)
    circuit = QuantumCircuit(3)
    model = Lindbladian(pauli_sum([("XX", [0, 1], 1), ("ZY", [1, 2], 1)], 3), [])
    circuit.append(LindbladEvolution(model, 1.0), range(3))
    with pytest.raises(ValueError, match="steps"):
        run(circuit, "ZZZ", precision=0)


def test_a_run_cut_short_by_memory_stays_within_it_and_keeps_an_honest_bar():
    circuit, observable = deep_chain()
    limit = 6_000_000
    tracemalloc.start()
    try:
        engine = start(circuit, observable, precision=1e-4, max_memory=limit)
        while engine.forecast(100):
            engine.advance(Control(), math.inf)
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()
    estimate = engine.estimate()
    assert not estimate.converged
    assert "max_memory" in estimate.advice
    assert abs(estimate.values - pure_values(circuit, [observable])) < 3 * estimate.stds
    assert abs(estimate.values) <= 1


def test_loops_that_no_bond_mends_are_named():
    circuit = QuantumCircuit(196)
    for _ in range(4):
        circuit.ry(1.2, range(196))
        for edge in grid(14, 14):
            circuit.cz(*edge)
    observables = [pauli_sum([("Z", [q], 1)], 196) for q in range(196)]
    with pytest.warns(PrecisionWarning, match="loops"):
        result = run(circuit, observables, precision=1e-4)
    assert not result.metadata["converged"]


def test_max_bond_fixes_the_bond_and_selects_the_method():
    circuit, observable = deep_chain(depth=12)
    result = run(circuit, observable, method="auto", max_bond=6, precision=1e-9)
    assert (result.metadata["method"], result.metadata["bond"]) == ("tensor", 6)
    assert 1e-9 < abs(result.data.evs - pure_values(circuit, [observable])) < 3 * result.data.stds


def test_threads_do_not_change_the_numbers():
    lattice = models.heavy_hex(3, 7)
    circuit = models.kicked_ising(lattice, 0.7, 10)
    observable = pauli_sum([("Z", [10], 1)], lattice.size())
    one, two = (run(circuit, observable, max_bond=12, threads=n).data for n in (1, 2))
    assert (one.evs, one.stds) == (two.evs, two.stds)
    assert one.stds > 0


def test_a_cancelled_pass_stops_and_a_pass_past_its_allowance_is_given_up():
    engine, control = start(*deep_chain()), Control()
    first = engine.forecast(100).step
    assert engine.advance(control, first / 100) < first / 2
    assert engine.estimate() is None
    control.cancel()
    with pytest.raises(CancelledError):
        engine.advance(control, math.inf)


def test_the_forecast_of_a_step_is_near_its_count_of_work():
    engine = start(*deep_chain(), precision=1e-5)
    for _ in range(4):
        expected = engine.forecast(100).step
        assert 1 / 4 < engine.advance(Control(), math.inf) / expected < 4


def test_a_breakdown_is_no_value(monkeypatch):
    monkeypatch.setattr(passes, "ZERO_STATE", np.array([1, 0, 0, np.nan]))
    with pytest.raises(ValueError, match="broke down"):
        run(brickwork(np.random.default_rng(2), chain(4), 2, noise=0.1), "ZZZZ")


def test_a_checkpoint_keeps_the_finished_passes(tmp_path, monkeypatch):
    pub, path = deep_chain(depth=10), tmp_path / "checkpoint.json"
    whole = run(*pub, precision=1e-3)
    original, bonds = passes.Passes.run, []

    def counted(self, route, accuracy, level, work):
        bonds.append(accuracy.bond)
        if len(bonds) == 3:
            raise KeyError("killed")
        return original(self, route, accuracy, level, work)

    monkeypatch.setattr(passes.Passes, "run", counted)
    with pytest.raises(KeyError):
        run(*pub, precision=1e-3, checkpoint=path)
    resumed = run(*pub, precision=1e-3, checkpoint=path)
    assert bonds[3] == bonds[2] > bonds[1]
    assert (resumed.data.evs, resumed.data.stds) == (whole.data.evs, whole.data.stds)


def test_an_executor_does_not_change_the_numbers():
    circuit, observable = deep_chain(depth=8)
    circuit.rx(Parameter("angle"), 8)
    values = np.linspace(0, 1, 3)[:, None]
    with ThreadPoolExecutor(2) as pool:
        spread = run(circuit, observable, values, executor=pool)
    np.testing.assert_array_equal(spread.data.evs, run(circuit, observable, values).data.evs)


def test_auto_uses_it_for_a_generic_chain():
    circuit = efficient_su2(40, reps=6, entanglement="pairwise")
    circuit.assign_parameters(np.random.default_rng(3).uniform(-3, 3, 560), inplace=True)
    energy = pauli_sum([(pair, edge, 1) for pair in ("XX", "ZZ") for edge in chain(40)], 40)
    result = run(circuit, energy, method="auto")
    assert result.metadata["method"] == "tensor"
    assert result.metadata["converged"]
