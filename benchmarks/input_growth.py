"""How time and memory grow with the size of the circuit, and whether they keep to a limit."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, random_unitary
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks.growth import with_memory
from benchmarks.harness import (
    Answer,
    Job,
    Row,
    Run,
    agree,
    alternate,
    cold,
    require,
    seconds_of,
    spread,
    times,
)
from benchmarks.workloads import Workload, eagle, estimator_job
from qiskit_nmc import NMCEstimator, PrecisionWarning, models
from qiskit_nmc.errors import OverMemory

_GHZ_ERROR, _SMALL_MEMORY = 1e-4, 10**8


def _ghz(width: int) -> Workload:
    circuit, noise = QuantumCircuit(width), NoiseModel()
    circuit.h(0)
    circuit.cx(range(width - 1), range(1, width))
    noise.add_all_qubit_quantum_error(depolarizing_error(_GHZ_ERROR, 2), "cx")
    return Workload(circuit, SparseObservable("X" * width), noise)


def _magnetisation(width: int) -> Workload:
    terms = [("Z", [qubit], 1 / width) for qubit in range(width)]
    circuit = models.kicked_ising(models.chain(width), 0.5, steps=2)
    return Workload(circuit, SparseObservable.from_sparse_list(terms, width))


def _many_gates(count: int) -> Workload:
    circuit = QuantumCircuit(6)
    for step in range(count // 2):
        circuit.rx(1 / (step + 1), step % 6)
        circuit.cz(step % 5, step % 5 + 1)
    return Workload(circuit, SparsePauliOp("IIIIIZ"))


def _wide_matrix(width: int) -> Workload:
    circuit = QuantumCircuit(width)
    circuit.unitary(random_unitary(2**width, seed=1), circuit.qubits)
    return Workload(circuit, SparseObservable.from_sparse_list([("Z", [0], 2**width)], width))


def _power(exponent: int) -> Workload:
    base, circuit = QuantumCircuit(2), QuantumCircuit(2)
    base.cx(0, 1)
    base.rx(0.3, 0)
    base.cx(0, 1)
    circuit.append(base.to_gate().power(exponent, annotated=True), [0, 1])
    return Workload(circuit, SparsePauliOp("IZ"))


def _refusable(workload: Callable[[], Workload]) -> Job:
    job = estimator_job(workload, max_memory=_SMALL_MEMORY, max_seconds=20)

    def attempt() -> Answer:
        try:
            return job()
        except OverMemory:
            return Answer([])

    return attempt


def _four_jobs() -> Job:
    """Each would fill the limit by itself."""
    work = eagle()
    estimator = NMCEstimator(method="pauli", max_memory=_SMALL_MEMORY, max_seconds=10, threads=1)

    def together() -> Answer:
        warnings.simplefilter("ignore", PrecisionWarning)
        jobs = [estimator.run([work.pub], precision=1e-9) for _ in range(4)]
        return Answer([job.result()[0].data.evs for job in jobs])

    return together


def _used(run: Run) -> float:
    return run.metadata["peak"] - run.metadata["before"]


def inputs() -> Iterator[Row]:
    """Time and memory are in proportion to the input, and within the limit."""
    cases: list[tuple[str, Callable[[int], Workload], tuple[int, int], Callable[[int], Any], float]]
    cases = [
        (
            "qubits of a GHZ state",
            _ghz,
            (5000, 15_000),
            lambda n: (1 - _GHZ_ERROR) ** (n - 1),
            1e-9,
        ),
        ("qubits in a mean of Z", _magnetisation, (2000, 20_000), _mean_of_z, 1e-9),
        ("qubits of a matrix", _wide_matrix, (8, 10), lambda n: _exact(_wide_matrix(n)), 1e-9),
        ("repeats of a power", _power, (2**12, 2**24), lambda n: np.cos(0.3 * n), 1e-7),
    ]
    for name, workload, sizes, exact, tolerance in cases:
        sides = [cold(with_memory, partial(estimator_job, partial(workload, n))) for n in sizes]
        small, large = alternate(sides, 2)
        yield Row(
            f"{sizes[1]:,} {name}",
            f"{times(large)}, {_used(large[0]) / 1e6:.0f} MB",
            f"{sizes[0]:,}: {times(small)}, {_used(small[0]) / 1e6:.0f} MB",
            spread(seconds_of(large) / seconds_of(small), "× the time", "pairs"),
            f"cold; {agree(large, exact(sizes[1]), tolerance)}",
        )
    for name, limited in (
        ("220,000 gates on 6 qubits", partial(_refusable, partial(_many_gates, 220_000))),
        ("45,000 gates on 6 qubits", partial(_refusable, partial(_many_gates, 45_000))),
        ("a GHZ state of 15,000 qubits", partial(_refusable, partial(_ghz, 15_000))),
        ("four jobs at once", _four_jobs),
    ):
        run = cold(with_memory, limited)()
        require(_used(run) <= _SMALL_MEMORY, f"{name} took {_used(run) / 1e6:.0f} MB")
        yield Row(
            f"{name}, with `max_memory` of 100 MB",
            times([run]),
            "",
            f"{_used(run) / 1e6:.0f} MB, {'answered' if run.values.size else 'refused'}",
            "cold, once; the process's peak, less what it held before the call",
        )


def _exact(work: Workload) -> float:
    operator = SparsePauliOp.from_sparse_observable(work.observable)
    return Statevector(work.circuit).expectation_value(operator).real


def _mean_of_z(width: int) -> float:
    """Each further qubit of a long chain adds the same to the sum."""
    short, longer = (n * _exact(_magnetisation(n)) for n in (10, 11))
    return (short + (width - 10) * (longer - short)) / width
