"""A pass's value, plus its dropped strings in the states of their times, is the true value."""

import math

import numpy as np
import pytest

from qiskit_nmc.engines.pauli.sampling import DropSampler
from qiskit_nmc.program import Observables
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control
from tests.engines.pauli.random_programs import random_program, random_string

SIZE = 4


def expectations(operations):
    """By the number of operations done, and then by each qubit's letter."""
    state = np.ones(())
    for _ in range(SIZE):
        state = np.multiply.outer(state, [1.0, 0, 0, 1])
    states = [state]
    for operation in operations:
        axes, width = operation.qubits[::-1], len(operation.qubits)
        matrix = operation.matrix.reshape((4,) * 2 * width)
        state = np.tensordot(matrix, state, (range(width, 2 * width), axes))
        states.append(state := np.moveaxis(state, range(width), axes))
    return np.array(states)


def case(seed):
    random, program = np.random.default_rng(seed), random_program(SIZE, 30, seed, flows=False)
    terms = {random_string(random, range(SIZE), 2): random.normal() for _ in range(1 + seed % 3)}
    cell = np.zeros(1, np.int64)
    problem = Problem(program, Observables.from_sums([terms]), cell, cell)
    last, truth = expectations(program.operations)[-1], 0.0
    for (qubits, letters), weight in terms.items():
        sites = dict(zip(qubits, letters, strict=True))
        truth += weight * last[tuple(sites.get(qubit, 0) for qubit in range(SIZE))]
    return DropSampler(problem, 0, 2**30, Control()), truth


def parts_of(dropped, states):
    return dropped.weights * states[(dropped.times, *dropped.letters.T)]


def test_a_whole_sample_gives_the_exact_error():
    errors = []
    for seed in range(40):
        sampler, truth = case(seed)
        dropped = sampler.sample(0.05, 20_000, 0, math.inf)
        assert np.all(dropped.chances == 1)
        errors.append(truth - dropped.value)
        found = parts_of(dropped, expectations(dropped.operations)).sum()
        assert found == pytest.approx(errors[-1], abs=1e-12)
    assert np.median(np.abs(errors)) > 1e-3


def test_thinning_keeps_the_mean_and_knows_its_variance():
    scores, variances = [], []
    for seed in range(8):
        sampler, truth = case(seed)
        samples = [sampler.sample(0.05, 30, draw, math.inf) for draw in range(200)]
        states = expectations(samples[0].operations)
        parts = [parts_of(each, states) for each in samples]
        errors = np.array([each.sum() for each in parts]) + samples[0].value - truth
        if errors.std() > 1e-9:
            claimed = [(1 - s.chances) @ p**2 for s, p in zip(samples, parts, strict=True)]
            scores.append(errors.mean() / errors.std() * math.sqrt(len(errors)))
            variances.append(errors.var() / np.mean(claimed))
    assert len(scores) > 4
    assert np.abs(scores).max() < 4
    assert max(variances) < 1.5
