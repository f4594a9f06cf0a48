"""Slow twins of the C samplers, and random chains that stand for no physics, to try them on."""

from collections import Counter

import numpy as np
from scipy.linalg import expm

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.markov.engine import sample_chain
from qiskit_nmc.gauge.chain import Chain, Flow, Gate, Initial, Link
from qiskit_nmc.program import Observables, PauliString, Program, Slot, Source
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control

SOURCE = Source(0, "test", 0)


def random_rates(rng, size, negative):
    rates = rng.random((size, size)) * (rng.random((size, size)) < 0.6) * 3 / size
    rates[rng.random((size, size)) < negative] *= -1
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(axis=0))


def random_step(rng, size, negative):
    step = rng.random((size, size)) ** 8
    step[rng.random((size, size)) < negative] *= -0.3
    step += np.eye(size)[rng.permutation(size)] * size / 10
    return step / step.sum(axis=0)


def random_chain(rng, states, negative, time=0.4):
    """Three qubits, and every kind of stage."""
    blocks = [(2, 0, 1)] if rng.random() < 0.5 else [(2, 0), (1,)]
    initial = [
        Initial(block, rng.dirichlet(np.full(states ** len(block), 0.05))) for block in blocks
    ]

    def gate(*qubits):
        return Gate(qubits, random_step(rng, states ** len(qubits), negative), SOURCE)

    links = [
        Link(on, random_rates(rng, states ** len(on), negative)) for on in [(0, 1), (2, 1), (2,)]
    ]
    stages = (
        gate(1),
        Flow(tuple(links), time, SOURCE),
        gate(2, 0),
        Flow(tuple(links[1:]), 0.1, SOURCE),
    )
    readings = np.vstack([np.ones(states), rng.normal(size=(3, states))])
    return Chain(3, readings, np.full(states, 1 / states), tuple(initial), stages)


def embed(matrix, qubits, chain):
    """A local matrix on all configurations, qubit 0 being the least significant digit."""
    states, count = len(chain.weights), chain.num_qubits
    axes = [count - 1 - qubit for qubit in reversed(qubits)]
    identity = np.eye(states**count).reshape((states,) * count + (-1,))
    moved = np.moveaxis(identity, axes, range(len(axes)))
    product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return np.moveaxis(product, range(len(axes)), axes).reshape(states**count, -1)


def _digits(chain):
    states = len(chain.weights)
    return (
        np.arange(states**chain.num_qubits)
        // states ** np.arange(chain.num_qubits)[:, None]
        % states
    )


def initial_distribution(chain):
    digits, states = _digits(chain), len(chain.weights)
    return np.prod(
        [p[sum(digits[q] * states**i for i, q in enumerate(on))] for on, p in chain.initial], axis=0
    )


def exact_mean(chain, terms, row=()):
    """What both samplers estimate: the chain's matrices, multiplied out."""
    p = initial_distribution(chain)
    for stage in chain.stages:
        if isinstance(stage, Gate):
            p = embed(stage.matrix, stage.qubits, chain) @ p
        else:
            time = row[stage.time.column] if isinstance(stage.time, Slot) else stage.time
            p = expm(time * sum(embed(m, on, chain) for on, m in stage.links)) @ p
    digits = _digits(chain)
    return sum(
        weight
        * np.sum(
            p * np.prod([chain.readings[a, digits[q]] for q, a in zip(*pauli, strict=True)], axis=0)
        )
        for pauli, weight in terms.items()
    )


def gillespie_population(rng, links, start, time):
    """The paper's rules, one event at a time: the number of particles at the end."""
    jumps = np.vstack([rates - np.diag(np.diag(rates)) for rates in links])
    escape = np.abs(jumps).sum(axis=0)
    occupation = Counter({rng.choice(len(start), p=start): 1})
    while True:
        places = list(occupation)
        activity = np.cumsum([abs(occupation[c]) * escape[c] for c in places])
        if (time := time - rng.exponential(1 / activity[-1])) < 0:
            return sum(map(abs, occupation.values()))
        source = places[np.searchsorted(activity, rng.random() * activity[-1])]
        target = np.searchsorted(np.cumsum(np.abs(jumps[:, source])), rng.random() * escape[source])
        change = np.sign(occupation[source]) * np.sign(jumps[target, source])
        occupation[source] -= change
        occupation[target % len(start)] += change


OBSERVABLES = [
    {PauliString((0,), (1,)): 1.0},
    {PauliString((1, 2), (2, 3)): -0.5, PauliString((), ()): 2.0, PauliString((2,), (1,)): 0.3},
    {PauliString((0, 1, 2), (3, 3, 1)): 0.4},
]


def estimate(chain, observables=OBSERVABLES, sweep=((),), control=None, **choices):
    """Every observable at every point, as an array [point, observable]."""
    program = Program(tuple(range(chain.num_qubits)), (), np.array(sweep, dtype=float))
    points, columns = np.indices((len(sweep), len(observables))).reshape(2, -1)
    problem = Problem(program, Observables.from_sums(observables), points, columns)
    defaults = {"precision": 0.01, "seed": 1, "threads": 1, "max_memory": 2**30, "method": "markov"}
    return sample_chain(chain, problem, Settings(**defaults | choices), control or Control())
