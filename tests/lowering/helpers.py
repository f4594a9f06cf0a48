"""Lowered values from the slow twin, and Aer's, for the same pub."""

from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import random_unitary
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from qiskit_nmc.lowering import lower_pub
from tests.slow_program import expectation


def lower(pub, noise=None, **keywords):
    keywords = {"warn": lambda text: None, "whole_gates": True, **keywords}
    return lower_pub(EstimatorPub.coerce(pub), noise, **keywords)


def ours(pub, noise=None, **keywords):
    return expectation(lower(pub, noise, **keywords)).reshape(EstimatorPub.coerce(pub).shape)


def aer(pub, noise=None, method="density_matrix", **run_options):
    backend = {"method": method, "noise_model": noise, "max_parallel_threads": 1}
    estimator = AerEstimator(options={"backend_options": backend, "run_options": run_options})
    return estimator.run([pub]).result()[0].data.evs


def all_paulis(width):
    return ["".join(letters) for letters in product("IXYZ", repeat=width)]


def some_paulis(width, seed=0, count=12):
    rng = np.random.default_rng(seed)
    return ["".join(rng.choice(list("IXYZ"), width)) for _ in range(count)]


def scrambled(width, clbits=0, seed=0):
    """An entangled state with no symmetry, from gates that no test's noise matches."""
    circuit = QuantumCircuit(width, clbits)
    for first in range(max(width - 1, 1)):
        qubits = range(first, min(first + 2, width))
        circuit.unitary(random_unitary(2 ** len(qubits), seed + first), qubits, label="scramble")
    return circuit


def model(**errors):
    noise = NoiseModel()
    for key, error in errors.items():
        noise.add_all_qubit_quantum_error(error, key)
    return noise


def close(actual, expected, atol=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol)
