"""B15 and B16: `auto` on 18 to 24 qubits, beside qsim and Aer's state vector."""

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
from benchmarks.harness import Answer, Job, Row, Side, agree, alternate, cold, require, speed_up
from benchmarks.parallel import two_threads
from benchmarks.workloads import Workload, estimator_job
from qiskit_nmc import models

_PRECISION = 0.01
_AER_SHOTS = 64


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


def grid() -> Workload:
    return Workload(_trotter_steps(4, 6, 12), _z(8, 24))


def volume() -> Workload:
    return Workload(quantum_volume(24, seed=1), _z(8, 24))


def device() -> Workload:
    lattice = models.square(3, 6)
    backend = GenericBackendV2(18, ["cz", "rz", "sx", "x"], coupling_map=lattice, seed=1)
    circuit = transpile(
        _trotter_steps(3, 6, 10), backend, initial_layout=range(18), seed_transpiler=1
    )
    return Workload(circuit, _z(8, 18), NoiseModel.from_backend(backend))


def _aer_job(workload: Callable[[], Workload], shots: int = 1) -> Job:
    """In single precision, and with each trajectory's exact value."""
    work = workload()

    def job() -> Answer:
        circuit = work.circuit.copy()
        circuit.save_expectation_value(work.observable, circuit.qubits, pershot=True)
        simulator = AerSimulator(
            method="statevector", precision="single", noise_model=work.noise, max_parallel_threads=1
        )
        result = simulator.run(circuit, shots=shots, seed_simulator=1).result()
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


def _beside_peers(name: str, workload: Callable[[], Workload], tolerance: float) -> Iterator[Row]:
    """qsim is taken at the better of two sizes of fused gate. Larger ones are slower."""
    sides = [cold(estimator_job, workload), cold(_aer_job, workload)]
    ours, aer, *qsims = alternate(sides + [_qsim(workload(), k) for k in (2, 3)], (3, 1, 1, 1))
    for peer, theirs in ("qsim", min(qsims, key=lambda runs: runs[0].seconds)), ("Aer", aer):
        method = f"cold, the peer in single precision; {agree(ours, theirs[0].values, tolerance)}"
        yield speed_up(f"B15 {name}", ours, peer, theirs, method)


def noiseless() -> Iterator[Row]:
    yield from _beside_peers("Trotter steps on 4×6", grid, 1e-4)
    # A random circuit's values are all near 2^-12, so the tolerance is small too.
    yield from _beside_peers("quantum volume, 24 qubits", volume, 1e-6)


def noisy() -> Iterator[Row]:
    """Nearly every trajectory has a fault, so the two sides need as many for one error. Rare
    flips make most of the spread, which Aer's few trajectories would misjudge."""
    sides = [
        cold(estimator_job, device, default_precision=_PRECISION),
        cold(_aer_job, device, _AER_SHOTS),
    ]
    ours, (aer,) = alternate(sides, (3, 1))
    error, factor = np.max(ours[0].stds), ours[0].metadata["shots"] / _AER_SHOTS
    require(error <= _PRECISION, "the precision was not reached")
    checked = agree(ours, aer.values, 3 * error * np.sqrt(1 + factor))
    scaled = replace(aer, seconds=aer.seconds * factor)
    method = f"cold; Aer's time for {_AER_SHOTS} trajectories is scaled to our count; {checked}"
    yield speed_up("B16 a device's noise, 18 qubits", ours, "Aer", [scaled], method)


def threads() -> Iterator[Row]:
    yield two_threads("B15, Trotter steps,", partial(estimator_job, grid), 5)
    yield two_threads("B15, quantum volume,", partial(estimator_job, volume), 3)
    yield two_threads("B16", partial(estimator_job, device, default_precision=_PRECISION), 2)
