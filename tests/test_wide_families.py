"""The exact answers of the wide calibration families, checked on small versions of each."""

import numpy as np
import pytest
from qiskit_aer import AerSimulator

from benchmarks.calibration.wide import training
from qiskit_nmc import LindbladEvolution, reference


def simulated(case):
    if isinstance(case.circuit.data[-1].operation, LindbladEvolution):
        return [reference.exact_expectation(case.circuit, each) for each in case.observables]
    circuit = case.circuit.decompose(["PauliEvolution", "qft*", "xx_plus_yy", "xx_minus_yy"])
    for number, observable in enumerate(case.observables):
        circuit.save_expectation_value(observable, circuit.qubits, label=str(number))
    method = "density_matrix" if case.noise else "statevector"
    simulator = AerSimulator(method=method, noise_model=case.noise, max_parallel_threads=1)
    found = simulator.run(circuit, shots=1).result().data()
    return [found[str(number)] for number in range(len(case.observables))]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("family", training.FAMILIES, ids=lambda family: family.__name__)
def test_a_small_version_has_the_answers_of_a_plain_simulation(family, noisy):
    case = family.case(np.random.default_rng([noisy, *family.__name__.encode()]), noisy, small=True)
    assert case.answers == pytest.approx(simulated(case), abs=case.doubt)
