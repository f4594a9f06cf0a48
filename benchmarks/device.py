"""B14: the first values under a large device's noise, beside building Aer's model of it."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeFez

from benchmarks.exact import TOLERANCE, aer_estimator
from benchmarks.harness import Job, Row, Run, agree, alternate, cold, in_new_process, speed_up
from benchmarks.workloads import Workload, answer
from qiskit_nmc import NMCEstimator


def _ghz() -> Workload:
    circuit = QuantumCircuit(5)
    circuit.h(0)
    circuit.cx(range(4), range(1, 5))
    circuit = transpile(circuit, FakeFez(), initial_layout=range(5), seed_transpiler=1)
    return Workload(circuit, SparsePauliOp(["XXXXX", "ZIIIZ"]).apply_layout(circuit.layout))


def our_job() -> Job:
    work = _ghz()
    return lambda: answer(NMCEstimator.from_backend(FakeFez(), threads=1), work)


def aer_run() -> Run:
    """Only the model is timed. Aer's values under it are the reference."""
    work, start = _ghz(), time.perf_counter()
    model = NoiseModel.from_backend(FakeFez())
    seconds = time.perf_counter() - start
    return Run(seconds, np.ravel(answer(aer_estimator(model), work).values))


def first_pub() -> Iterator[Row]:
    ours, theirs = alternate([cold(our_job), partial(in_new_process, aer_run)], (3, 1))
    checked = agree(ours, theirs[0].values, TOLERANCE)
    yield speed_up("B14 a device's first pub", ours, "Aer's model", theirs, f"cold; {checked}")
