"""What the methods make of each other's estimates."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import grover_operator
from qiskit.quantum_info import SparseObservable
from qiskit_aer.noise import depolarizing_error
from scipy.linalg import expm

from qiskit_nmc import NMCEstimator, PrecisionWarning, models
from qiskit_nmc.engines.base.protocol import Engine, Forecast
from qiskit_nmc.planner import table
from qiskit_nmc.program.problem import Estimate


class Fixed:
    """A run of one step, with a given result and cost."""

    per_observable = False

    def __init__(self, problem, settings, control, *, name, value, std, seconds, log, **fields):
        converged, (values, stds, bounds) = std <= settings.precision, np.c_[[value, std, 2]]
        self.result = Estimate(values, stds, name, "truncation", converged, bounds, "Give up.")
        self.result = replace(self.result, **fields)
        self.seconds, self.log, self.found = seconds, log, None

    def parts(self):
        return np.zeros(1, dtype=int)

    def forecast(self, budget):
        return None if self.found else Forecast(self.seconds)

    def advance(self, control, allowance):
        self.found = self.result
        self.log.append(self.found.method)
        return self.seconds

    def estimate(self):
        return self.found


@pytest.fixture
def race(monkeypatch):
    """Of the engines "a" and "b", each given as its value, its error and its cost."""

    def run(a, b, measured=None, fields=(), **keywords):
        log, rows = [], []
        for name, (value, std, seconds) in {"a": a, "b": b}.items():
            fixed = partial(Fixed, name=name, value=value, std=std, seconds=seconds, log=log)
            rows.append(
                Engine(name, partial(fixed, **dict(fields)), holds_a_pure_state=name == measured)
            )
        monkeypatch.setattr(table, "ENGINES", rows)
        pub = models.kicked_ising(models.square(5), 0.9, 3), "Z" * 25
        return NMCEstimator(**keywords).run([pub]).result()[0], log

    return run


def test_agreement_narrows_a_bar(race):
    result, _ = race((0.5, 0.012, 1), (0.502, 0.012, 1))
    assert result.metadata["converged"]
    assert result.data.evs == pytest.approx(0.501)
    assert result.data.stds == pytest.approx(np.hypot(0.012 / 2**0.5, 0.001))
    assert sorted(row[1] for row in result.metadata["history"]) == ["a", "b"]


def test_two_methods_that_know_nothing_do_not_narrow_each_other(race):
    with pytest.warns(PrecisionWarning):
        result, _ = race((0.0, 0.5, 1), (0.001, 0.5, 1))
    assert result.data.stds == 0.5


def test_a_useless_estimate_changes_next_to_nothing(race):
    with pytest.warns(PrecisionWarning, match="Give up"):
        result, _ = race((0.5, 0.02, 1), (0.0, 0.5, 1))
    assert (result.data.evs, result.data.stds) == pytest.approx((0.5, 0.02), rel=0.01)


@pytest.mark.parametrize("distance", [0.06, 0.1, 0.15, 0.3, 1])
def test_a_disagreement_widens_a_bar_to_cover_both(distance, race):
    with pytest.warns(PrecisionWarning):
        result, _ = race((0.0, 0.012, 1), (distance, 0.012, 1))
    assert result.data.stds > 0.012
    assert max(result.data.evs, distance - result.data.evs) < 1.5 * result.data.stds


@pytest.mark.parametrize("method", ["auto", "a"])
@pytest.mark.parametrize(("seconds", "is_checked"), [(0.19, True), (5, False)])
def test_a_converged_value_is_checked_where_that_is_cheap(method, seconds, is_checked, race):
    result, log = race((0.5, 0.005, 1), (0.501, 0.012, seconds), method=method)
    assert (sorted(log) == ["a", "b"]) == is_checked
    assert result.metadata["converged"]


def test_a_named_method_keeps_its_value_and_gets_an_honest_bar(race):
    with pytest.warns(PrecisionWarning, match="a and b disagree"):
        result, _ = race((0.755, 0.009, 1), (0.8, 0.002, 0.1), method="a")
    assert (result.metadata["method"], result.data.evs) == ("a", 0.755)
    assert 0.045 / 3 < result.data.stds < 0.1


@pytest.mark.parametrize(("value", "winner"), [(0.503, "a"), (0.514, "b"), (0.9, "b")])
def test_a_fitted_bar_yields_to_a_measured_one_that_differs(value, winner, race):
    result, _ = race((0.5, 0.005, 0.01), (value, 0.007, 0.01), measured="b")
    assert (result.metadata["method"], result.metadata["converged"]) == (winner, True)
    assert result.data.stds == (0.005 if winner == "a" else 0.007)


CAUTIOUS = {"caution": 2.0}


def test_a_value_that_nothing_confirms_keeps_its_cautious_bar(race):
    with pytest.warns(PrecisionWarning):
        result, _ = race((0.5, 0.016, 1), (0.5, 0.3, 0.1), fields=CAUTIOUS, method="a")
    assert (result.data.stds, result.metadata["evidence"]) == (0.016, "none")


def test_a_method_that_agrees_removes_the_caution(race):
    result, _ = race((0.5, 0.016, 1), (0.503, 0.03, 0.1), fields=CAUTIOUS, method="a")
    assert (result.data.evs, result.data.stds) == (0.5, 0.008)
    assert (result.metadata["converged"], result.metadata["evidence"]) == (True, "cross-check")


@pytest.mark.parametrize("gap", [0, 0.002, 0.008])
def test_a_precise_method_measures_the_error_of_a_rough_one(gap, race):
    result, _ = race((0.5, 0.1, 1), (0.5 + gap, 0.001, 0.1), method="a")
    assert (result.data.evs, result.data.stds) == pytest.approx((0.5, gap + 0.001))
    assert result.metadata["converged"]


def test_two_truncated_states_do_not_confirm_each_other(race):
    with pytest.warns(PrecisionWarning):
        result, _ = race(
            (0.5, 0.016, 1), (0.5, 0.018, 1), fields=CAUTIOUS | {"details": {"bond": 8}}
        )
    assert (result.data.stds, result.metadata["evidence"]) == (0.016, "none")


def all_to_all(size, noise):
    """Three steps of a quench whose dropped strings add in phase, with noise just before the end.
    The state stays symmetric, so one spin of length size / 2 gives the noiseless value."""
    circuit, twist, kick = QuantumCircuit(size), 0.56 / size, 0.336
    m = size / 2 - np.arange(size + 1)
    up = np.diag(np.sqrt(size / 2 * (size / 2 + 1) - m[1:] * (m[1:] + 1)), 1)
    state = expm(-0.35 * (up - up.T))[:, 0]
    circuit.ry(0.7, range(size))
    for _ in range(3):
        for pair in combinations(range(size), 2):
            circuit.rzz(twist, *pair)
        circuit.rx(kick, range(size))
        state = expm(-0.5j * kick * (up + up.T)) @ (np.exp(-1j * twist * m**2) * state)
    circuit.append(depolarizing_error(noise, 1), [0])
    truth = (1 - noise) * np.abs(state) ** 2 @ (2 * m / size)
    return (circuit, SparseObservable.from_sparse_list([("Z", [0], 1)], size)), truth


@pytest.mark.filterwarnings("ignore::qiskit_nmc.PrecisionWarning")
@pytest.mark.parametrize("method", ["auto", "pauli"])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_an_all_to_all_quench_is_covered(method, noise):
    pub, truth = all_to_all(50, noise)
    result = NMCEstimator(method=method, seed=1).run([pub]).result()[0]
    assert abs(result.data.evs - truth) <= 3 * result.data.stds < 0.1
    assert result.metadata["converged"] or method == "pauli"


@pytest.mark.filterwarnings("ignore::qiskit_nmc.PrecisionWarning")
@pytest.mark.parametrize("keywords", [{}, {"cutoff": 3e-4}, {"max_bond": 2}])
def test_a_transpiled_grover_search_is_covered(keywords):
    size, rounds = 11, 9
    oracle, circuit = QuantumCircuit(size), QuantumCircuit(size)
    oracle.h(0)
    oracle.mcx(list(range(1, size)), 0)
    oracle.h(0)
    circuit.h(range(size))
    for _ in range(rounds):
        circuit.compose(grover_operator(oracle), inplace=True)
    spelled = transpile(circuit, basis_gates=["cz", "rz", "sx", "x"], optimization_level=1)
    chance = np.sin((2 * rounds + 1) * np.arcsin(2 ** (-size / 2))) ** 2
    truth = (1 - chance) / (2**size - 1) - chance
    z = SparseObservable.from_sparse_list([("Z", [3], 1)], size)
    result = NMCEstimator(**keywords).run([(spelled, z)]).result()[0]
    assert truth < -0.15
    assert abs(result.data.evs - truth) <= 3 * result.data.stds + 1e-9
