"""Free fermions stay among few strings, which one exact pass follows at any precision."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

from qiskit_nmc import NMCEstimator
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli import SparseRun
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import GivenUp, Resources, SparsePlan
from qiskit_nmc.lowering import lower_circuit, lower_pub
from qiskit_nmc.program import PauliString
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.runtime.control import Control
from tests.engines.tensor.circuits import brickwork, chain


def hopping(size=40, steps=24, angle=0.4):
    """A pub of every Z, and its values by the motion of one fermion."""
    circuit, modes = QuantumCircuit(size), np.eye(size, dtype=complex)
    circuit.x(range(0, size, 2))
    for first in [*range(0, size - 1, 2), *range(1, size - 1, 2)] * steps:
        circuit.rxx(angle, first, first + 1)
        circuit.ryy(angle, first, first + 1)
        modes[first : first + 2] = expm(-1j * angle * np.eye(2)[::-1]) @ modes[first : first + 2]
    strings = [SparsePauliOp.from_sparse_list([("Z", [q], 1)], size) for q in range(size)]
    return (circuit, strings), 1 - 2 * (abs(modes[:, ::2]) ** 2).sum(axis=1)


def start(pub, precision):
    problem = lower_pub(EstimatorPub.coerce(pub))
    return SparseRun(problem, Settings(precision, 0, 1, 2**31), Control())


def test_a_looser_precision_is_as_exact_and_costs_about_the_same():
    (pub, truth), spent = hopping(), {}
    for precision in (0, 1e-3, 0.05):
        run, spent[precision] = start(pub, precision), 0
        while run.forecast(1e3):
            spent[precision] += run.advance(Control(), math.inf)
        assert run.estimate().error_kind == "exact"
        np.testing.assert_allclose(run.estimate().values, truth, atol=1e-10)
    assert max(spent.values()) < 1.1 * spent[0]


def test_the_planner_learns_of_it_from_one_observable():
    run = start(hopping()[0], 0.01)
    assert run.estimate() is None
    run.advance(Control(), math.inf)
    assert run.estimate() is None
    pilot = run.advance(Control(), math.inf)
    forecast = run.forecast(1e3)
    assert forecast.error == 0 and pilot < forecast.total / 10
    assert run.advance(Control(), math.inf) == pytest.approx(forecast.total, rel=0.5)


def test_auto_is_exact():
    pub, truth = hopping()
    result = NMCEstimator().run([pub]).result()[0]
    assert result.metadata["error_kind"] == "exact"
    np.testing.assert_allclose(result.data.evs, truth, atol=1e-10)


def test_an_exact_pass_on_a_set_that_does_not_close_ends_near_its_limit():
    """Once they are dealt into shards, its strings multiply many times over within one epoch."""
    program = lower_circuit(brickwork(np.random.default_rng(0), chain(18), 14, angle=0.5))
    plan = SparsePlan(PackedCircuit(program), [PauliString((8,), (3,))])
    resources = Resources(1, 10**8, Control())
    with pytest.raises(GivenUp):
        plan.run(np.ones(1), TimeSeries(np.zeros(0)), 1e-17, resources, most_strings=70_000)
