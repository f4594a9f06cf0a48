"""How time and memory grow with the size of the problem."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import psutil
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable

from benchmarks import workloads
from benchmarks.harness import (
    Answer,
    Job,
    Row,
    agree,
    alternate,
    cold,
    peak_bytes,
    seconds_of,
    spread,
    times,
    warm,
)
from benchmarks.markov import EARLY, check_early
from benchmarks.workloads import Workload, estimator_job, quench
from qiskit_nmc import LindbladEvolution, Lindbladian, models

_markov_job = partial(estimator_job, method="markov")


def with_memory(set_up: Callable[[], Job]) -> Job:
    """Adds to a job's metadata the bytes that its process held `before` it, and at the `peak`."""
    job = set_up()

    def measured() -> Answer:
        before = psutil.Process().memory_info().rss
        answer = job()
        return replace(answer, metadata={**answer.metadata, "before": before, "peak": peak_bytes()})

    return measured


def markov() -> Iterator[Row]:
    yield _time_an_event()
    yield _large_set_up()
    yield _memory_by_trajectories()


def _time_an_event() -> Row:
    sides = [
        warm(_markov_job(partial(quench, side, 1.0, [EARLY, 1.0]), shots=count))
        for side, shots in ((10, 800_000), (100, 8000))
        for count in (1, shots)
    ]
    small_set_up, small, large_set_up, large = alternate(sides, 3)
    small_ns, large_ns = (
        1e9 * (seconds_of(runs) - seconds_of(set_up)) / runs[0].metadata["events"]
        for runs, set_up in ((small, small_set_up), (large, large_set_up))
    )
    return Row(
        "`markov`, time an attempted event at 10,000 qubits",
        spread(large_ns, " ns"),
        f"100 qubits: {spread(small_ns, ' ns')}",
        spread(large_ns / small_ns, "× the time", "pairs"),
        f"warm, B1 up to t = 1, less a run of one trajectory; {check_early(small + large)}",
    )


def _build_and_run() -> Answer:
    return _markov_job(partial(quench, 100, 1.0, [EARLY]), shots=100)()


def _large_set_up_job() -> Job:
    return with_memory(lambda: _build_and_run)


def _large_set_up() -> Row:
    (runs,) = alternate([cold(_large_set_up_job)], 3)
    peak = max(run.metadata["peak"] for run in runs)
    return Row(
        "`markov`, set-up for 10,000 qubits",
        times(runs),
        "",
        f"{np.median(seconds_of(runs)):.1f} s, {peak / 1e6:.0f} MB",
        "cold, from building the model to 100 trajectories; the process's peak; "
        + check_early(runs),
    )


def _memory_by_trajectories() -> Row:
    set_up = partial(_markov_job, partial(quench, 10, 1.0, [EARLY]))
    runs = [cold(with_memory, partial(set_up, shots=shots))() for shots in (10**5, 10**7)]
    few, many = (run.metadata["peak"] / 1e6 for run in runs)
    return Row(
        "`markov`, memory for 10,000,000 trajectories",
        f"{many:.0f} MB",
        f"100,000 trajectories: {few:.0f} MB",
        f"{many / few:.2f}× the memory",
        f"cold, once, 100 qubits; the process's peak; {check_early(runs[1:])}",
    )


def pauli() -> Iterator[Row]:
    run = cold(with_memory, partial(estimator_job, workloads.eagle, method="pauli", cutoff=4e-5))()
    used, strings = run.metadata["peak"] - run.metadata["before"], run.metadata["particles"]
    yield Row(
        "`pauli`, memory at 127 qubits",
        f"{used / 1e6:.0f} MB for {strings:,} strings",
        "",
        f"{used / strings:.0f} B a string",
        "cold, once, B3 at cut-off 4e-5; the process's peak, less what it held before the call",
    )
    yield from _wider_lattice()


def _wider_lattice() -> Iterator[Row]:
    """At cut-off 1 no string survives, so that call only reads the circuit."""
    lattices = [
        partial(workloads.kicked_ising, models.square(side), side * (side + 1) // 2, 8, 0.5)
        for side in (20, 64)
    ]
    sides = [
        warm(estimator_job(lattice, method="pauli", cutoff=cutoff))
        for lattice in lattices
        for cutoff in (1.0, 6e-5)
    ]
    small_reading, small, large_reading, large = alternate(sides, 3)
    checked = f"against the smaller lattice, {agree(large, small[0].values, 1e-3)}"
    for name, method, small_less, large_less in (
        ("", "the whole call", 0, 0),
        (
            ", reading aside",
            "less a call at cut-off 1",
            *map(seconds_of, (small_reading, large_reading)),
        ),
    ):
        small_seconds, large_seconds = (
            seconds_of(small) - small_less,
            seconds_of(large) - large_less,
        )
        yield Row(
            f"`pauli`, one Z among 4,096 qubits{name}",
            spread(large_seconds, " s"),
            f"400 qubits: {spread(small_seconds, ' s')}",
            spread(large_seconds / small_seconds, "× the time", "pairs"),
            f"warm, 8 kicked Ising steps, {method}; {checked}",
        )


def _on_heavy_hex(model: Lindbladian) -> Workload:
    circuit = QuantumCircuit(model.num_qubits)
    circuit.append(LindbladEvolution(model, 0.001), circuit.qubits)
    terms = [("Z", [qubit], 1 / model.num_qubits) for qubit in range(model.num_qubits)]
    return Workload(circuit, SparseObservable.from_sparse_list(terms, model.num_qubits))


def _disordered_ising() -> Workload:
    return _on_heavy_hex(models.tfim(models.heavy_hex(), gamma=1.5, disorder=0.5, seed=0))


def _random_couplings() -> Workload:
    """Random fields and couplings along all axes, so that no symmetry shrinks the programs."""
    lattice, random = models.heavy_hex(), np.random.default_rng(0)
    terms = [(a, [qubit], random.normal()) for qubit in range(lattice.size()) for a in "XYZ"]
    terms += [
        (a + b, link, random.normal())
        for link in models.links(lattice)
        for a in "XYZ"
        for b in "XYZ"
    ]
    hamiltonian = SparseObservable.from_sparse_list(terms, lattice.size())
    jumps = models.tfim(lattice, gamma=1.5, noise="link").jumps
    return _on_heavy_hex(Lindbladian(hamiltonian, jumps))


def gauge() -> Iterator[Row]:
    cases = {"disordered Ising": _disordered_ising, "no symmetry": _random_couplings}
    sides = [cold(_markov_job, workload, shots=1) for workload in cases.values()]
    for name, runs in zip(cases, alternate(sides, 2), strict=True):
        yield Row(
            f"gauge for 144 distinct links, {name}",
            times(runs),
            "",
            f"{np.median(seconds_of(runs)):.1f} s",
            "cold; a whole `markov` call with one trajectory",
        )
