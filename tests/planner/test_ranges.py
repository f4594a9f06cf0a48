"""No value is made up, and none leaves what its observable allows."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable

from qiskit_nmc import NMCEstimator, models
from qiskit_nmc.planner.ranges import within_range
from qiskit_nmc.program.problem import Estimate
from tests.lowering.helpers import close, lower, scrambled


def test_a_range_counts_constants_and_projectors():
    terms = [[("Z", [0], -2), ("", [], 5)], [("0+1r0l", range(6), 3)], [("X00000", range(6), 1)]]
    observables = [SparseObservable.from_sparse_list(each, 6) for each in terms]
    problem = lower((scrambled(6), observables))
    close(problem.limits, [[3, 0, -1], [7, 3, 1]])
    wild = Estimate(
        np.array([9.0, -1, 0.5]), np.full(3, 2.8), "a", "truncation", False, np.full(3, 9)
    )
    wild.details["history"] = [[0, "a", 1.0, 9.0, 2.8]]
    found = within_range(wild, problem)
    assert found.details["history"] == [[0, "a", 1.0, 7.0, 2.0]]
    close([found.values, found.stds, found.error_bound], [[7, 0, 0.5], [2, 1.5, 1], [4, 3, 1.5]])


@pytest.mark.parametrize("keywords", [{"cutoff": 0.03}, {"max_bond": 2}, {"shots": 3}])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_rough_run_stays_within_the_range(keywords):
    size = 2 if "shots" in keywords else 6
    circuit = models.kicked_ising(models.square(size), 0.6, 14 // (7 - size), zz_angle=0.5)
    observables = [SparseObservable.from_sparse_list([("Z", [q], 1)], size**2) for q in range(3)]
    data = NMCEstimator(seed=1, **keywords).run([(circuit, observables)]).result()[0].data
    assert np.abs(data.evs).max() <= 1 and 0.05 < data.stds.max() <= 1


def test_samples_of_a_certain_outcome_do_not_pass_it():
    circuit = QuantumCircuit(30)
    observables = [SparseObservable.from_sparse_list([("Z", [q], 1)], 30) for q in range(30)]
    data = NMCEstimator(method="markov", shots=100, seed=1).run([(circuit, observables)]).result()
    assert 0.5 < data[0].data.evs.min() < data[0].data.evs.max() == 1
