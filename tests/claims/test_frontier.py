"""A fixed cut-off stands in for the budget, so that these do not depend on the machine's speed."""

import math
from functools import partial

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator, assess_claim
from qiskit_nmc.claims import Assessment
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.lowering.walk import variants
from qiskit_nmc.planner import race as planner
from qiskit_nmc.reference import exact_expectation
from qiskit_nmc.runtime.control import Control


def bricks(size, layers):
    circuit = QuantumCircuit(size)
    circuit.rx(0.8, range(size))
    for layer in range(layers):
        for qubit in range(layer % 2, size - 1, 2):
            circuit.rzz(1.1, qubit, qubit + 1)
            circuit.ry(0.6, [qubit, qubit + 1])
    return circuit, SparsePauliOp.from_sparse_list([("Z", [size // 2], 1)], size)


def depolarizing(probability):
    model = NoiseModel(basis_gates=["rx", "ry"])
    model.add_all_qubit_quantum_error(depolarizing_error(probability, 2), "rzz")
    return model


def ising(size, time, rate=0.0):
    terms = [("ZZ", [q, q + 1], 1) for q in range(size - 1)] + [("X", [q], 1) for q in range(size)]
    terms += [("Z", [q], 0.5) for q in range(size)]
    jumps = [(letter, [q], rate / 4) for q in range(size) for letter in "XYZ" if rate]
    circuit = QuantumCircuit(size)
    model = Lindbladian(SparsePauliOp.from_sparse_list(terms, size), jumps)
    circuit.append(LindbladEvolution(model, time), range(size))
    return circuit, SparsePauliOp.from_sparse_list([("Z", [size // 2], 1)], size)


def edited(pub, edit, setting, noise=None):
    problem = lower_pub(EstimatorPub.coerce(pub), noise, edit=partial(edit, setting))
    return planner.solve(problem, Settings(0, 0, 1, 2**30), Control()).values


def test_a_variant_is_the_circuit_that_one_would_build():
    shorter = edited(bricks(5, 8), variants.shorten, 3 / 8, depolarizing(0.1))
    assert shorter == pytest.approx(exact_expectation(*bricks(5, 3), depolarizing(0.1)))
    noisier = edited(bricks(5, 4), variants.add_noise, 0.2, depolarizing(0.1))
    assert noisier == pytest.approx(exact_expectation(*bricks(5, 4), depolarizing(0.28)))


def test_a_variant_of_an_evolution_is_too():
    sweep = *ising(4, Parameter("t")), [[1.0], [2.0]]
    halves = [exact_expectation(*ising(4, time)) for time in (0.5, 1.0)]
    assert edited(sweep, variants.shorten, 0.5) == pytest.approx(halves)
    noisier = edited(ising(4, 1.0, 0.1), variants.add_noise, 0.3)
    assert noisier == pytest.approx(exact_expectation(*ising(4, 1.0, 0.4)))


@pytest.mark.filterwarnings("ignore::qiskit_nmc.PrecisionWarning")
def test_the_frontier_is_where_the_estimator_reaches_the_precision():
    def error(layers, noise=None):
        return NMCEstimator(noise, cutoff=3e-4).run([bricks(30, layers)]).result()[0].data.stds

    found = assess_claim(bricks(30, 20), cutoff=3e-4, frontier=True)
    frontier, depth = found.frontier, int(found.frontier.depth)
    assert (found.simulability, frontier.full_depth) == ("out_of_reach", 20)
    assert error(depth) <= 0.01 < error(depth + 1)
    weaker = max(each.setting for each in frontier.noise_trials if not each.is_within_reach)
    assert 0.7 * frontier.extra_noise < weaker < frontier.extra_noise
    assert frontier.extra_noise < found.margin.critical_depolarizing / 2
    assert error(20, depolarizing(frontier.extra_noise)) <= 0.01 < error(20, depolarizing(weaker))
    assert f"the first {depth} of its 20 layers" in " ".join(str(found).split())
    assert Assessment.from_json(found.to_json()).frontier == frontier


def test_an_evolutions_frontier_is_a_time_and_a_rate():
    frontier = assess_claim((*ising(24, 4.0), None, 0.05), cutoff=2e-3, frontier=True).frontier
    assert frontier.continuous and 0 < frontier.depth < frontier.full_depth == 4
    assert 0 < frontier.extra_noise < math.inf


def test_a_circuit_within_reach_needs_no_trial():
    found = assess_claim(bricks(4, 3), frontier=True)
    assert found.frontier[:4] == (False, 3, 3, 0)
    assert len(found.frontier.depth_trials) == 1
    assert "within reach as it stands" in " ".join(str(found).split())
    assert assess_claim(bricks(4, 3)).frontier is None
    with pytest.raises(TypeError, match="frontier"):
        assess_claim(bricks(4, 3), frontier=np.pi)
