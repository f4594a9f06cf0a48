from collections import Counter
from functools import partial

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from scipy.linalg import expm, solve_continuous_lyapunov

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator, PrecisionWarning, models
from qiskit_nmc.engines.base.protocol import Engine, Forecast
from qiskit_nmc.engines.markov import engine as markov_engine
from qiskit_nmc.engines.pauli.plans import SparsePlan
from qiskit_nmc.planner import table
from qiskit_nmc.program.problem import Estimate


def observable(terms, size):
    return SparseObservable.from_sparse_list(terms, size)


def quench(side, gamma):
    """The paper's: Bell pairs, then its noisy Ising model. The pair (0, 1) is read."""
    size = side * side
    circuit = models.bell_pairs(size, models.random_pairs(size, including=[(0, 1)], seed=1))
    model = models.tfim(models.square(side, periodic=True), gamma=gamma)
    circuit.append(LindbladEvolution(model, Parameter("t")), range(size))
    return (
        circuit,
        observable([("YY", [0, 1], 1), ("YX", [0, 1], -1)], size),
        [[0.01], [0.03], [0.1]],
    )


def run(pub, **keywords):
    return NMCEstimator(seed=1, **keywords).run([pub]).result()[0]


def test_both_frames_agree_on_the_thousand_qubit_quench():
    pub = quench(32, 1.0)
    forward, backward = run(pub, method="markov"), run(pub, method="pauli", default_precision=1e-3)
    assert np.abs(backward.data.evs).max() > 0.1
    errors = np.hypot(forward.data.stds, backward.data.stds)
    assert (np.abs(forward.data.evs - backward.data.evs) < 4 * errors).all()


def test_auto_solves_the_quench_below_the_threshold_without_a_gauge(monkeypatch):
    signed = run(quench(4, 0.5), method="markov", default_precision=0.03)
    monkeypatch.delattr(markov_engine, "build_chain")
    wide, small = run(quench(32, 0.5)), run(quench(4, 0.5))
    assert (wide.metadata["method"], wide.metadata["converged"]) == ("pauli", True)
    assert np.abs(small.data.evs).max() > 0.1
    errors = np.hypot(signed.data.stds, small.data.stds)
    assert (np.abs(signed.data.evs - small.data.evs) < 4 * errors).all()


def test_auto_samples_when_one_chain_serves_many_observables():
    circuit, _, times = quench(24, 1.1)
    links = models.links(models.square(24, periodic=True))
    many = [observable([("XX", link, 1)], 576) for link in links]
    result = run((circuit, many, times[-1]), default_precision=0.05)
    assert result.metadata["method"] == "markov"


def test_auto_hands_a_deep_narrow_circuit_to_aer():
    circuit = models.kicked_ising(models.square(4), 0.9, 14, zz_angle=0.8)
    z = observable([("Z", [5], 1)], 16)
    result = run((circuit, z), default_precision=1e-4)
    assert (result.metadata["method"], result.metadata["error_kind"]) == ("statevector", "exact")
    probabilities = Statevector(circuit).probabilities([5])
    assert result.data.evs == pytest.approx(probabilities @ [1, -1], abs=1e-9)


def test_auto_is_exact_where_that_is_cheap_though_a_truncation_would_do():
    circuit = models.kicked_ising(models.square(3, 5), 0.1, 10, zz_angle=0.3)
    pub = circuit, observable([("Z", [7], 1)], 15)
    assert run(pub, method="pauli").metadata["error_kind"] == "truncation"
    expected = Statevector(circuit).probabilities([7]) @ [1, -1]
    assert run(pub).data.evs == pytest.approx(expected, abs=1e-9)


def test_shots_win_over_a_cutoff():
    with pytest.warns(UserWarning) as caught:
        job = NMCEstimator(shots=100, cutoff=1e-3, seed=1).run([(models.bell_pairs(2), "ZZ")])
        assert job.result()[0].metadata["method"] == "markov"
    assert not any("no effect on pauli" in str(each.message) for each in caught)


def test_shots_and_cutoff_name_their_methods():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    with pytest.warns(UserWarning, match="shots selects method='markov'.*not emulate the shot"):
        assert run((circuit, "X"), shots=1000).metadata["method"] == "markov"
    assert run((circuit, "X"), cutoff=1e-3).metadata["method"] == "pauli"


@pytest.mark.parametrize(("method", "effort"), [("pauli", "shots"), ("aer", "cutoff")])
def test_an_effort_that_the_method_has_no_use_for_is_reported(method, effort):
    with pytest.warns(UserWarning, match=f"{effort} .* no effect on method='{method}'"):
        run((QuantumCircuit(1), "Z"), method=method, **{effort: 1})


def driven_xx_chain(size, time):
    """With the exact Z of its middle spin, from the closed equations for <c+_i c_j>."""
    terms = [(pair, [q, q + 1], 1) for q in range(size - 1) for pair in ("XX", "YY")]
    jumps = [([[0, 1], [0, 0]], [0], 1), ([[0, 0], [1, 0]], [size - 1], 1)]
    circuit = QuantumCircuit(size)
    model = Lindbladian(SparsePauliOp.from_sparse_list(terms, size), jumps)
    circuit.append(LindbladEvolution(model, time), range(size))
    drift = 2j * (np.eye(size, k=1) + np.eye(size, k=-1))
    drift[0, 0] = drift[-1, -1] = -0.5
    steady = solve_continuous_lyapunov(drift, -np.diag(np.arange(size) == size - 1).astype(float))
    decay = expm(drift * time)
    filling = (steady - decay @ steady @ decay.conj().T)[size // 2, size // 2].real
    return (circuit, observable([("Z", [size // 2], 1)], size)), 1 - 2 * filling


@pytest.mark.parametrize(("size", "time"), [(50, 150), (24, 80)])
def test_a_loose_precision_takes_no_more_work_than_precision_zero(size, time, monkeypatch):
    pub, expected = driven_xx_chain(size, time)
    propagate, work = SparsePlan.run, Counter()

    def counted(plan, *arguments):
        try:
            return propagate(plan, *arguments)
        finally:
            work[precision] += plan.seconds

    monkeypatch.setattr(SparsePlan, "run", counted)
    for precision in (0, 0.01):
        result = run(pub, default_precision=precision)
        assert result.data.evs == pytest.approx(expected, abs=1e-9)
    assert work[0.01] < work[0] + 0.05


@pytest.mark.parametrize("evolves", [False, True])
def test_a_hopeless_precision_zero_is_refused_long_before_the_budget(evolves, monkeypatch):
    circuit = models.kicked_ising(models.square(8), 0.5, 9, zz_angle=0.4)
    if evolves:
        circuit = QuantumCircuit(64)
        circuit.append(LindbladEvolution(models.tfim(models.square(8), gamma=0.1), 2), range(64))
    propagate, work = SparsePlan.run, []

    def counted(plan, *arguments):
        try:
            return propagate(plan, *arguments)
        finally:
            work.append(plan.seconds)

    monkeypatch.setattr(SparsePlan, "run", counted)
    with pytest.raises(ValueError, match="precision 0 cannot be met"):
        run((circuit, observable([("Z", [27], 1)], 64)), default_precision=0, max_memory=2**33)
    assert sum(work) < 4


class Oracle:
    """A toy engine, which knows one answer and asks a fixed price for it."""

    per_observable = False

    def __init__(self, problem, settings, control, *, value, stds, seconds):
        self.cells, self.seconds, self.found = len(problem.points), seconds, None
        self.value, self.stds = value, stds

    def parts(self):
        return np.zeros(self.cells, dtype=int)

    def forecast(self, budget):
        return None if self.found else Forecast(self.seconds, self.seconds, self.stds)

    def advance(self, control, allowance):
        values, stds, bounds = np.outer([self.value, self.stds, 2], np.ones(self.cells))
        self.found = Estimate(values, stds, "oracle", "truncation", True, bounds)
        return self.seconds

    def estimate(self):
        return self.found


def with_oracle(monkeypatch, **keywords):
    row = Engine("oracle", partial(Oracle, **keywords))
    monkeypatch.setattr(table, "ENGINES", [*table.ENGINES, row])


def hard_pub():
    return models.kicked_ising(models.heavy_hex(), 0.6, 9), observable([("Z", [62], 1)], 127)


@pytest.mark.parametrize(("seconds", "is_picked"), [(1e-3, True), (50, False)])
def test_a_new_engine_joins_by_the_table_and_wins_when_cheapest(seconds, is_picked, monkeypatch):
    truth = float(run(hard_pub(), method="pauli").data.evs)
    with_oracle(monkeypatch, value=truth, stds=1e-4, seconds=seconds)
    assert (run(hard_pub(), default_precision=3e-3).metadata["method"] == "oracle") == is_picked
    assert run(hard_pub(), method="oracle").data.evs == truth


def test_an_engine_that_another_contradicts_is_not_believed(monkeypatch):
    truth = run(hard_pub(), method="pauli").data
    with_oracle(monkeypatch, value=-0.9, stds=1e-4, seconds=1e-3)
    with pytest.warns(PrecisionWarning, match="disagree"):
        result = run(hard_pub(), default_precision=3e-3, max_seconds=5)
    assert abs(result.data.evs - truth.evs) < result.data.stds
