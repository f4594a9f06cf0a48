"""`shot_noise`, against the binomial distribution of exactly known terms."""

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError
from scipy import stats

from qiskit_nmc import (
    Lindbladian,
    NMCEstimator,
    assess_claim,
    models,
    operator_echo,
    time_correlation,
)
from tests.lowering.helpers import close

ENERGY = SparsePauliOp(["II", "IZ", "XX", "ZZ", "ZI"], [3, 0.5, -2, 1, 0.25])


def pair():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    return circuit


def run(pub, shots=100, **keywords):
    return NMCEstimator(shot_noise=shots, **{"seed": 1} | keywords).run([pub]).result()[0]


def test_one_term_is_binomial():
    result = run((pair(), "IZ", np.full((4000, 1), 1.0)), shots=8)
    ups = (result.data.evs + 1) * 4
    assert np.array_equal(ups, np.rint(ups))
    chances = stats.binom.pmf(range(9), 8, np.cos(0.5) ** 2)
    counts = np.bincount(np.maximum(ups, 3).astype(int), minlength=9)[3:]
    assert stats.chisquare(counts, 4000 * np.r_[chances[:4].sum(), chances[4:]]).pvalue > 1e-5
    close(result.data.stds, np.sin(1) / np.sqrt(8))
    assert result.metadata["error_kind"] == "statistical" and result.metadata["shot_noise"] == 8
    assert result.metadata["converged"] and "error_bound" not in result.metadata


@pytest.mark.parametrize("scale", [1, 0.1])
def test_a_sums_stds_is_its_spread(scale):
    count, cos, sin = 4000, np.cos(1), np.sin(1)
    data = run((pair(), scale * ENERGY, np.full((count, 1), 1.0))).data
    std = scale * np.sqrt((0.5**2 + 0.25**2) * sin**2 + 4 * cos**2) / 10
    close(data.stds, std)
    assert abs(data.evs.mean() - scale * (4 + 0.75 * cos - 2 * sin)) < 5 * std / np.sqrt(count)
    assert abs(data.evs.std() / std - 1) < 5 / np.sqrt(2 * count)


@pytest.mark.parametrize(
    ("columns", "points"),
    [((), ()), ((3, 1), (4,)), ((40,), (40,)), ((2,), ()), ((2,), (0, 1))],
)
def test_values_broadcast(columns, points):
    """So many shots show each value's own expectation."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(3)
    circuit.u(Parameter("a"), 0.4, 0, range(3))
    circuit.rzx(0.7, [0, 1], [1, 2])
    angles, observables = rng.uniform(0, 3, (*points, 1)), np.empty(columns, dtype=object)
    for index in np.ndindex(columns):
        observables[index] = SparsePauliOp("".join(rng.choice(list("IXYZ"), 3)), rng.normal())
    data = run((circuit, observables.tolist(), angles), shots=1e14).data
    assert data.evs.shape == data.stds.shape == np.broadcast_shapes(columns, points)
    for index in np.ndindex(data.shape):
        state = Statevector(
            circuit.assign_parameters([np.broadcast_to(angles[..., 0], data.shape)[index]])
        )
        expected = state.expectation_value(np.broadcast_to(observables, data.shape)[index]).real
        assert abs(data.evs[index] - expected) <= 5 * data.stds[index] + 1e-12 < 1e-5


def test_certain_outcomes_have_no_noise():
    observables = ["II", "ZZ", SparseObservable("00") + SparseObservable("11"), {"ZZ": -3}]
    data = run((pair(), observables, [1.0]), shots=1).data
    close(data.evs, [1, 1, 1, -3])
    close(data.stds, 0, 1e-7)


def test_values_and_bars_stay_within_the_observables_range():
    circuit, points = pair(), np.full((300, 1), 1.0)
    circuit.h(1)
    data = run((circuit, SparseObservable("11"), points), shots=1).data
    assert 0 <= data.evs.min() < data.evs.max() <= 1 and data.stds.max() <= 0.5
    rough = NMCEstimator(method="markov", shots=2, shot_noise=1, seed=1)
    data = rough.run([(pair(), {"ZZ": 2, "II": 1}, points[:40])]).result()[0].data
    assert data.evs.min() >= -1 and data.evs.max() <= 3 and data.stds.max() <= 2


def test_qubits_that_are_solved_apart_get_their_noise():
    circuit = QuantumCircuit(30)
    circuit.h(range(30))
    total = SparseObservable.from_sparse_list([("Z", [q], 1) for q in range(30)], 30)
    data = run((circuit, [total] * 2)).data
    close(data.stds, np.sqrt(30 / 100))
    assert data.evs[0] != data.evs[1]


def test_readout_errors_are_part_of_each_measurement():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    close(run((QuantumCircuit(1), "Z"), noise_model=noise, readout=True).data.stds, 0.06)


@pytest.mark.parametrize("weight", [1, 5])
def test_stds_holds_the_methods_error_too(weight):
    circuit = models.kicked_ising(models.chain(12), 0.7, steps=4)
    observable = SparsePauliOp("I" * 6 + "Z" + "I" * 5, weight)
    plain = NMCEstimator(cutoff=0.05, seed=1).run([(circuit, observable)]).result()[0].data
    data = run((circuit, observable), shots=1e12, cutoff=0.05).data
    assert data.stds > plain.stds / 3 > 1e-4
    assert abs(data.evs - Statevector(circuit).expectation_value(observable)) < 5 * data.stds


def test_a_seed_fixes_the_sequence_and_each_run_and_pub_draws_anew():
    def sequence(**keywords):
        estimator, pubs = NMCEstimator(shot_noise=10**9, **keywords), [(pair(), ENERGY, [1.0])] * 2
        return [float(each.data.evs) for _ in range(2) for each in estimator.run(pubs).result()]

    assert sequence(seed=1) == sequence(seed=1, threads=2)
    assert len({*sequence(seed=1), *sequence(seed=2), *sequence(), *sequence()}) == 16


def test_a_checkpoint_resumes(tmp_path):
    pub, keywords = (pair(), ENERGY, [1.0]), {"checkpoint": tmp_path / "run"}
    assert run(pub, **keywords).data.evs == run(pub, **keywords).data.evs == run(pub).data.evs
    with pytest.raises(ValueError, match="another problem"):
        run(pub, shots=None, **keywords)


@pytest.mark.parametrize("shots", [0, -1, 1.5, True, "100", 1e30, float("nan")])
def test_a_bad_number_is_refused(shots):
    with pytest.raises((TypeError, ValueError), match="shot_noise"):
        NMCEstimator(shot_noise=shots)


def test_what_cannot_be_measured_is_refused():
    circuit = QuantumCircuit(20)
    with pytest.raises(ValueError, match=r"shot_noise .* projectors"):
        run((circuit, SparseObservable("0" * 20)))
    with pytest.raises(ValueError, match="shot_noise"):
        operator_echo(circuit, "Z" * 20, shot_noise=10)
    with pytest.raises(ValueError, match="shot_noise"):
        assess_claim((circuit, "Z" * 20), shot_noise=10)


def test_a_correlation_stays_within_its_operators_norms():
    """⟨σ⁺(t) σ⁻(0)⟩ of a lossless excited qubit has the modulus 1, which noise would overshoot."""
    circuit, model = QuantumCircuit(1), Lindbladian(SparsePauliOp("Z"))
    circuit.x(0)
    operators, times = ([[0, 0], [1, 0]], [[0, 1], [0, 0]]), np.linspace(0.1, 1, 40)
    data = time_correlation(circuit, model, *operators, times, shot_noise=1, seed=1).data
    assert np.abs(data.evs).max() == pytest.approx(1) and 0 < data.stds.max() <= 1 + 1e-12
