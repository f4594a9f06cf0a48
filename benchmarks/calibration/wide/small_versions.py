"""Checks a wide family's solver, on a version small enough for a plain simulation."""

import numpy as np
from qiskit.circuit.library import UnitaryGate
from qiskit_aer import AerSimulator

from benchmarks.calibration.cases import Case
from benchmarks.calibration.wide.drawing import WideFamily
from qiskit_nmc import LindbladEvolution, reference


def _simulated(case: Case) -> list[float]:
    if isinstance(case.circuit.data[-1].operation, LindbladEvolution):
        return [reference.exact_expectation(case.circuit, each) for each in case.observables]
    unknown = {"PauliEvolution", "qft*", "xx_plus_yy", "xx_minus_yy", "iswap"}
    noisy = case.noise.noise_instructions if case.noise else ()
    circuit = case.circuit.decompose(list(unknown.difference(noisy)))
    for place, each in enumerate(circuit.data):
        if each.name in unknown:  # Aer finds the noise of a matrix by its label
            circuit.data[place] = each.replace(operation=UnitaryGate(each.matrix, each.name))
    for number, observable in enumerate(case.observables):
        circuit.save_expectation_value(observable, circuit.qubits, label=str(number))
    method = "density_matrix" if case.noise else "statevector"
    simulator = AerSimulator(method=method, noise_model=case.noise, max_parallel_threads=1)
    found = simulator.run(circuit, shots=1).result().data()
    return [found[str(number)] for number in range(len(case.observables))]


def has_right_answers(family: WideFamily, seed: int) -> bool:
    """An odd seed asks for noise."""
    random = np.random.default_rng([seed, *family.__name__.encode()])
    case = family.case(random, bool(seed % 2), small=True)
    return np.allclose(case.answers, _simulated(case), rtol=0, atol=case.doubt)
