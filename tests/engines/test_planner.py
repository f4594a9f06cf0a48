import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable, Statevector

from qiskit_nmc import LindbladEvolution, NMCEstimator, models
from qiskit_nmc.engines.markov import engine as markov_engine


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
    monkeypatch.delattr(markov_engine, "build_chain")
    result = run(quench(32, 0.5))
    assert (result.metadata["method"], result.metadata["converged"]) == ("pauli", True)
    finer = run(quench(32, 0.5), cutoff=1e-6).data.evs
    assert (np.abs(result.data.evs - finer) < 3 * result.data.stds + 1e-5).all()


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
    assert (result.metadata["method"], result.metadata["error_kind"]) == ("aer", "exact")
    probabilities = Statevector(circuit).probabilities([5])
    assert result.data.evs == pytest.approx(probabilities @ [1, -1], abs=1e-9)


def test_auto_is_exact_where_that_is_cheap_though_a_truncation_would_do():
    circuit = models.kicked_ising(models.square(3, 5), 0.1, 10, zz_angle=0.3)
    pub = circuit, observable([("Z", [7], 1)], 15)
    assert run(pub, method="pauli").metadata["error_kind"] == "truncation"
    expected = Statevector(circuit).probabilities([7]) @ [1, -1]
    assert run(pub).data.evs == pytest.approx(expected, abs=1e-9)


def test_shots_and_cutoff_name_their_methods():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    assert run((circuit, "X"), shots=1000).metadata["method"] == "markov"
    assert run((circuit, "X"), cutoff=1e-3).metadata["method"] == "pauli"
