"""B15 and B16: `auto` on 18 to 24 qubits, beside qsim and Aer's state vector."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import quantum_volume
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from benchmarks import peers
from benchmarks.harness import (
    Answer,
    Job,
    Row,
    Run,
    Side,
    agree,
    alternate,
    cold,
    require,
    speed_up,
    timed,
)
from benchmarks.parallel import two_threads
from benchmarks.workloads import Workload, estimator_job
from qiskit_nmc import models

_PRECISION = 0.01
_TIMED_SHOTS, _CHECKING_SHOTS = 16, 48
_SHARE = 4
"""Without noise Aer's layers all cost the same, so one in so many is timed."""


def _z(qubit: int, size: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], size)


def _trotter_steps(rows: int, columns: int, steps: int) -> QuantumCircuit:
    circuit = QuantumCircuit(rows * columns)
    for _ in range(steps):
        circuit.rx(0.5, circuit.qubits)
        circuit.rz(0.1, circuit.qubits)
        for link in models.links(models.square(rows, columns)):
            circuit.rzz(0.6, *link)
    return circuit


def grid(share: int = 1) -> Workload:
    return Workload(_trotter_steps(4, 6, 12 // share), _z(8, 24))


def volume(share: int = 1) -> Workload:
    return Workload(quantum_volume(24, 24 // share, seed=1), _z(8, 24))


def device() -> Workload:
    lattice = models.square(3, 6)
    backend = GenericBackendV2(18, ["cz", "rz", "sx", "x"], coupling_map=lattice, seed=1)
    circuit = transpile(
        _trotter_steps(3, 6, 10), backend, initial_layout=range(18), seed_transpiler=1
    )
    return Workload(circuit, _z(8, 18), NoiseModel.from_backend(backend))


def _aer_job(
    workload: Callable[[], Workload], shots: int = 1, threads: int = 1, seed: int = 1
) -> Job:
    """In single precision, and with each trajectory's exact value."""
    work = workload()

    def job() -> Answer:
        circuit = work.circuit.copy()
        circuit.save_expectation_value(work.observable, circuit.qubits, pershot=True)
        simulator = AerSimulator(
            method="statevector",
            precision="single",
            noise_model=work.noise,
            max_parallel_threads=threads,
        )
        result = simulator.run(circuit, shots=shots, seed_simulator=seed).result()
        values = np.array(result.data()["expectation_value"])
        return Answer(values.mean(), values.std() / len(values) ** 0.5)

    return job


def _qsim(work: Workload, fused: int) -> Side:
    circuit = work.circuit
    gates = [
        (
            matrix.real.tolist(),
            matrix.imag.tolist(),
            [circuit.find_bit(q).index for q in gate.qubits],
        )
        for gate in circuit.data
        for matrix in [gate.operation.to_matrix()]
    ]
    sites = work.observable.to_sparse_list()[0][1]
    request = {"qubits": circuit.num_qubits, "gates": gates, "sites": sites, "fused": fused}
    return peers.cold("qsim", file="statevector_peers.py", **request)


def _beside_peers(name: str, workload: Callable[..., Workload], tolerance: float) -> Iterator[Row]:
    """qsim is taken at the better of two sizes of fused gate. Larger ones are slower."""
    shorter = partial(workload, _SHARE)
    sides = [cold(estimator_job, workload), cold(_aer_job, shorter)]
    ours, (aer,), *qsims = alternate(sides + [_qsim(workload(), k) for k in (2, 3)], (3, 1, 1, 1))
    qsim = min(qsims, key=lambda runs: runs[0].seconds)
    method = "cold, the peer in single precision; "
    yield speed_up(
        f"B15 {name}", ours, "qsim", qsim, method + agree(ours, qsim[0].values, tolerance)
    )
    method += f"its time for one layer in {_SHARE} is scaled to all; on those layers we are "
    method += agree([timed(estimator_job(shorter, method="statevector"))], aer.values, 3e-5)
    scaled = replace(aer, seconds=_SHARE * aer.seconds)
    yield speed_up(f"B15 {name}", ours, "Aer, extrapolated", [scaled], method)


def noiseless() -> Iterator[Row]:
    yield from _beside_peers("Trotter steps on 4×6", grid, 1e-4)
    # A random circuit's values are all near 2^-12, so the tolerance is small too.
    yield from _beside_peers("quantum volume, 24 qubits", volume, 1e-6)


def noisy() -> Iterator[Row]:
    """Nearly every trajectory has a fault, so the two sides need as many for one error. Rare
    flips make most of the spread, which Aer's few trajectories would misjudge."""
    sides = [
        cold(estimator_job, device, default_precision=_PRECISION),
        cold(_aer_job, device, _TIMED_SHOTS),
    ]
    ours, (aer,) = alternate(sides, (2, 1))
    error, shots = np.max(ours[0].stds), ours[0].metadata["shots"]
    require(error <= _PRECISION, "the precision was not reached")
    # Aer seeds shot i with seed + i. These run off the clock, on all the cores.
    more = cold(_aer_job, device, _CHECKING_SHOTS, os.cpu_count(), 1 + _TIMED_SHOTS)()
    counts = _TIMED_SHOTS, _CHECKING_SHOTS
    mean = np.average([aer.values, more.values], 0, counts)
    checked = agree(ours, mean, 3 * error * np.sqrt(1 + shots / sum(counts)))
    scaled = Run(aer.seconds * shots / _TIMED_SHOTS, mean)
    method = (
        f"cold; Aer's time for {_TIMED_SHOTS} trajectories is scaled to our count; against the "
        f"mean of {sum(counts)}, {checked}"
    )
    yield speed_up("B16 a device's noise, 18 qubits", ours, "Aer, extrapolated", [scaled], method)


def threads() -> Iterator[Row]:
    yield two_threads("B15, Trotter steps,", partial(estimator_job, grid), 5)
    yield two_threads("B15, quantum volume,", partial(estimator_job, volume), 3)
    yield two_threads("B16", partial(estimator_job, device, default_precision=_PRECISION), 2)
