"""B20: the sampler under a device's noise, beside Aer's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeKolkataV2
from scipy.stats import chi2

from benchmarks.harness import Answer, Job, Row, alternate, cold, require, speed_up, times
from qiskit_nmc import NMCSampler

_QUBITS, _SHOTS = 16, 1000
_AER_SHOTS = 4, 36
_CHECKED_BITS, _CHECKED_SHOTS = 5, 20_000
_PATH = [0, 1, 2, 3, 5, 8, 11, 14, 16, 19, 22, 25, 24, 23, 21, 18]


@cache
def ansatz() -> tuple[QuantumCircuit, NoiseModel]:
    circuit, backend = efficient_su2(_QUBITS, reps=3), FakeKolkataV2()
    circuit.assign_parameters(np.random.default_rng(1).normal(0, 0.5, circuit.num_parameters), True)
    circuit.measure_all()
    transpiled = transpile(circuit, backend, initial_layout=_PATH, seed_transpiler=1)
    return transpiled, NoiseModel.from_backend(backend)


def _job(shots: int, is_aer: bool = False) -> Job:
    """Its values are the shares of the outcomes of the last few bits."""
    circuit, noise = ansatz()

    def job() -> Answer:
        if is_aer:
            options = {"noise_model": noise, "precision": "single", "max_parallel_threads": 1}
            sampler = SamplerV2(seed=1, options={"backend_options": options})
        else:
            sampler = NMCSampler(noise, seed=1, threads=1)
        result = sampler.run([circuit], shots=shots).result()[0]
        outcomes = result.data.meas.array[:, 0] >> 8 - _CHECKED_BITS
        return Answer(
            np.bincount(outcomes, minlength=2**_CHECKED_BITS) / shots, None, result.metadata
        )

    return job


def _exact_chances(has_gate_errors: bool) -> np.ndarray:
    """Of the last few bits, from Aer's density matrix of the gates that have a path to them."""
    (circuit, noise), qubits = ansatz(), _PATH[-_CHECKED_BITS:]
    reached, needed = {circuit.qubits[qubit] for qubit in qubits}, []
    for gate in reversed(circuit.data):
        if gate.name not in ("measure", "barrier") and not reached.isdisjoint(gate.qubits):
            reached.update(gate.qubits)
            needed.append(gate)
    cone = QuantumCircuit.from_instructions(needed[::-1], qubits=circuit.qubits)
    cone.save_probabilities(qubits)
    simulator = AerSimulator(
        method="density_matrix", noise_model=noise if has_gate_errors else None
    )
    chances = simulator.run(cone).result().data()["probabilities"]
    errors = [each for each in noise.to_dict()["errors"] if each["type"] == "roerror"]
    readout = {each["gate_qubits"][0][0]: each["probabilities"] for each in errors}
    confusion = np.ones((1, 1))
    for qubit in qubits:
        confusion = np.kron(readout[qubit], confusion)
    return chances @ confusion


def _chance_of_fit(shares: np.ndarray, chances: np.ndarray, shots: int) -> float:
    """The p-value of Pearson's test, with the rare outcomes pooled."""
    rare = shots * chances < 5
    found, expected = (np.append(x[~rare], x[rare].sum()) * shots for x in (shares, chances))
    return float(chi2.sf(np.sum((found - expected) ** 2 / np.maximum(expected, 5)), sum(~rare)))


def device() -> Iterator[Row]:
    """Aer's time is extrapolated along the line through two small counts of shots, so that its
    set-up counts once."""
    sides = [cold(_job, _SHOTS), *(cold(_job, shots, is_aer=True) for shots in _AER_SHOTS)]
    ours, (few,), (more,) = alternate(sides, (3, 1, 1))
    each = (more.seconds - few.seconds) / (_AER_SHOTS[1] - _AER_SHOTS[0])
    scaled = replace(more, seconds=more.seconds + each * (_SHOTS - _AER_SHOTS[1]))
    truth, shares = _exact_chances(True), np.asarray(_job(_CHECKED_SHOTS)().values)
    fit = _chance_of_fit(shares, truth, _CHECKED_SHOTS)
    require(min(fit, _chance_of_fit(ours[0].values, truth, _SHOTS)) > 1e-4, "the shots are wrong")
    blind = _chance_of_fit(shares, _exact_chances(False), _CHECKED_SHOTS)
    require(blind < 1e-6, "the check would not notice if the gates had no errors")
    method = (
        f"cold, by {ours[0].metadata['method']}; Aer in single precision, extrapolated from "
        f"{_AER_SHOTS[0]} and {_AER_SHOTS[1]} shots; {_CHECKED_BITS} bits of {_CHECKED_SHOTS:,} "
        f"shots fit Aer's density matrix with p = {fit:.2f}"
    )
    name = "B20 1,000 shots under a device's noise, 16 qubits"
    row = speed_up(name, ours, "Aer", [scaled], method)
    yield row._replace(ours=times(ours), against=f"Aer: {times([scaled])}")  # no one value to show
