"""The C samplers against their slow twins, on hand-made chains."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from qiskit_nmc._native import available_kernels, lib
from qiskit_nmc.engines.markov.observable_table import ObservableTable
from qiskit_nmc.engines.markov.sampler import Batch, Sampler
from qiskit_nmc.engines.markov.stage_list import list_stages
from qiskit_nmc.gauge.chain import Chain, Flow, Initial, Link
from qiskit_nmc.program import Observables, PauliString, Slot
from qiskit_nmc.runtime.control import Control
from tests.engines.markov import twins
from tests.engines.markov.twins import OBSERVABLES, SOURCE, estimate, exact_mean, random_chain

PHASES = pytest.mark.parametrize("negative", [0, 0.15], ids=["classical", "signed"])


@PHASES
@pytest.mark.parametrize("states", [2, 5, 6, 8])
def test_means_are_those_of_the_matrices(states, negative):
    chain = random_chain(np.random.default_rng(states), states, negative)
    found = estimate(chain, precision=0.004)
    exact = [exact_mean(chain, terms) for terms in OBSERVABLES]
    assert found.converged
    assert found.details["classical"] == (not negative)
    assert np.all(found.stds <= 0.004)
    assert np.all(np.abs(found.values - exact) < 4.5 * found.stds)


@PHASES
def test_sixteen_states(negative):
    rng = np.random.default_rng(16)
    chain = random_chain(rng, 16, negative)
    pair = Initial((1, 0), rng.dirichlet(np.full(256, 0.02)))
    flow = Flow(chain.stages[1].links[:1], 0.5, SOURCE)
    chain = replace(chain, num_qubits=2, initial=(pair,), stages=(chain.stages[0], flow))
    terms = {PauliString((0, 1), (1, 2)): 1.0, PauliString((1,), (3,)): 1.0}
    found = estimate(chain, [terms], precision=0.004)
    assert abs(found.values[0] - exact_mean(chain, terms)) < 4.5 * found.stds[0]


@PHASES
def test_a_sweep_over_two_times_in_any_order(negative):
    chain = random_chain(np.random.default_rng(3), 4, negative, time=Slot(1))
    chain = replace(chain, stages=(*chain.stages[:3], chain.stages[3]._replace(time=Slot(0))))
    sweep = [(0.1, 0.6), (0.0, 0.0), (0.5, 0.2), (0.1, 0.6), (0.0, 0.6)]
    found = estimate(chain, sweep=sweep, precision=0.005)
    exact = [exact_mean(chain, terms, row) for row in sweep for terms in OBSERVABLES]
    assert np.all(np.abs(found.values - exact) < 4.5 * found.stds)
    assert np.array_equal(found.values[:3], found.values[9:12])


@PHASES
@pytest.mark.parametrize("shots", [None, 1000, 4_000_003])
def test_one_seed_gives_the_same_bits_on_every_kernel_and_thread_count(
    negative, shots, monkeypatch
):
    chain = random_chain(np.random.default_rng(5), 6, negative)
    shots = shots and (shots if not negative else shots // 20)
    first = estimate(chain, shots=shots)
    assert shots in (None, first.details["shots"])
    for threads, name in enumerate(available_kernels(), start=2):
        monkeypatch.setenv("QISKIT_NMC_KERNEL", name)
        other = estimate(chain, shots=shots, threads=threads)
        assert np.array_equal(first.values, other.values)
        assert np.array_equal(first.stds, other.stds)
    assert not np.array_equal(first.values, estimate(chain, shots=shots, seed=2).values)


@pytest.mark.parametrize("states", [6, 16])
def test_long_sums_of_unit_readings_on_every_kernel(states, monkeypatch):
    """Readings of -1, 0 and 1 are counted in bytes, which 300 like terms would overflow."""
    size, readings = 300, np.ones((4, states))
    readings[1:] = np.random.default_rng(0).integers(-1, 2, (3, states))
    readings[1:, 0] = -1, 1, 1
    start = np.r_[0.9, np.full(states - 1, 0.1 / (states - 1))]
    initial = tuple(Initial((qubit,), start) for qubit in range(size))
    still = Flow((Link((0,), np.zeros((states, states))),), 1.0, SOURCE)
    chain = Chain(size, readings, np.full(states, 1 / states), initial, (still,))
    sums = [
        {PauliString(tuple(range(q, q + k)), (1, 2, 3)[:k]): 0.5 for q in range(size - 2)}
        for k in (1, 2, 3)
    ]
    exact = 0.5 * (size - 2) * np.cumprod(readings[1:] @ start)
    found = []
    for name in available_kernels():
        monkeypatch.setenv("QISKIT_NMC_KERNEL", name)
        found.append(estimate(chain, sums, shots=8000))
        assert np.array_equal(found[-1].values, found[0].values)
    assert np.all(np.abs(found[0].values - exact) < 4.5 * found[0].stds)


def test_a_rate_far_below_the_tables_first_sixteen_bits_is_felt():
    """States 0 and 1 swap quickly, and leak into state 2, which keeps what it gets."""
    leak, time = 2e-6, 1e5
    rates = np.array([[-1 - leak, 1, 0], [1, -1 - leak, 0], [leak, leak, 0]])
    readings = np.array([[1, 1, 1], [0, 0, 1], [1, 1, 1], [1, 1, 1]], dtype=float)
    flow = Flow((Link((0,), rates),), time, SOURCE)
    chain = Chain(1, readings, np.full(3, 1 / 3), (Initial((0,), np.array([1.0, 0, 0])),), (flow,))
    found = estimate(chain, OBSERVABLES[:1], shots=4096)
    assert abs(found.values[0] - (1 - np.exp(-leak * time))) < 4.5 * found.stds[0] < 0.05


def test_populations_are_those_of_the_papers_rules():
    rng = np.random.default_rng(8)
    chain = random_chain(rng, 2, 0.4, time=2.0)
    chain = replace(chain, stages=chain.stages[1:2])
    links = [twins.embed(matrix, on, chain) for on, matrix in chain.stages[0].links]
    start = twins.initial_distribution(chain)
    slow = [twins.gillespie_population(rng, links, start, 2.0) for _ in range(1000)]

    stage_list = list_stages(chain, np.empty((1, 0)), np.zeros(1, int), lib.NMC_MARKOV_COUNT)
    table = ObservableTable(Observables.from_sums([]), chain.readings, chain.weights)
    sampler = Sampler(stage_list, table.arrays | {"columns": np.zeros(1, np.uint32)}, 2**20)
    sampler = pickle.loads(pickle.dumps(sampler))
    tally = sampler.sample(Batch(1, 0, 20_000, 1, 2**24, np.zeros(1)), Control())
    error = np.sqrt(np.var(slow) / len(slow) + tally.variances()[0][0])
    assert np.mean(slow) > 4
    assert abs(tally.shifts[0] - np.mean(slow)) < 4.5 * error
