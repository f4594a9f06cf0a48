"""B1, B2, the kernels against each other, and how the `markov` method grows."""

import os
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from operator import itemgetter
from resource import RUSAGE_SELF, getrusage
from typing import Any
from unittest import mock

import numpy as np
import psutil
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import PubResult
from qiskit.quantum_info import SparseObservable
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks import gillespie
from benchmarks.harness import Row, timed
from qiskit_nmc import LindbladEvolution, NMCEstimator, models
from qiskit_nmc._native import available_kernels
from qiskit_nmc.gauge.build import build_chain
from qiskit_nmc.gauge.chain import Chain
from qiskit_nmc.lowering import lower_circuit

Pub = tuple[Any, ...]


def _pairs(side: int) -> list[tuple[int, int]]:
    return models.random_pairs(side**2, seed=1)


def quench(side: int = 32, gamma: float = 1.0, duration: Any = 1.0) -> Pub:
    """The paper's model on Bell pairs, and the mean of XX over the pairs."""
    pairs, size = _pairs(side), side**2
    circuit = models.bell_pairs(size, pairs)
    model = models.tfim(models.square(side, periodic=True), gamma=gamma)
    circuit.append(LindbladEvolution(model, duration), circuit.qubits)
    terms = [("XX", pair, 1 / len(pairs)) for pair in pairs]
    return circuit, SparseObservable.from_sparse_list(terms, size)


def estimate(pub: Pub, shots: int, **keywords: Any) -> PubResult:
    choices = {"method": "markov", "seed": 1, "threads": 1, "max_seconds": None, "progress": False}
    return NMCEstimator(shots=shots, **choices | keywords).run([pub]).result()[0]


def _chain(circuit: QuantumCircuit) -> Chain:
    return build_chain(lower_circuit(circuit))


def _baseline(side: int, duration: float, shots: int) -> gillespie.Outcome:
    """It is handed our matrices, and its set-up is not timed."""
    chain = _chain(quench(side)[0])
    links: Any = chain.stages[0].links  # type: ignore[union-attr]
    tables = links[0].matrix, chain.initial[0].probabilities, np.kron(*chain.readings[[1, 1]])
    pairs: Any = [block.qubits for block in chain.initial]
    return gillespie.run([link.qubits for link in links], pairs, tables, duration, shots)


def _in_turns(
    pub: Pub, shots: int, baseline: tuple[int, float, int]
) -> tuple[float, PubResult, gillespie.Outcome]:
    """The best of three runs of each side. Ours is a fresh copy, which is lowered again."""
    ours, theirs = [], []
    for _ in range(3):
        fresh = pickle.loads(pickle.dumps(pub))
        ours.append(timed(partial(estimate, fresh, shots)))
        theirs.append(_baseline(*baseline))
    return *min(ours, key=itemgetter(0)), min(theirs, key=itemgetter(0))


def _b1(duration: float, shots: int, name: str, **targets: float) -> Row:
    """The ratio is at equal error, so it pays for the correlation between our lanes."""
    pub = quench(duration=duration)
    seconds, result, theirs = _in_turns(pub, shots, (32, duration, int(400 / duration)))
    value, std = float(result.data.evs), float(result.data.stds)
    mean, spread = theirs.values.mean(), theirs.values.std(ddof=1) / np.sqrt(len(theirs.values))
    assert abs(value - mean) < 5 * np.hypot(std, spread)
    return Row(
        name,
        f"{seconds:.2f} s, {value:.5f} ± {std:.5f}",
        f"Gillespie {theirs.seconds:.2f} s, {mean:.5f} ± {spread:.5f}, "
        f"{theirs.seconds / theirs.events * 1e9:.0f} ns an event",
        theirs.seconds * spread**2 / (seconds * std**2),
        **targets,  # type: ignore[arg-type]
    )


def b1() -> Iterator[Row]:
    yield _b1(1.0, 300_000, "B1 markov, 32×32, at equal error", must=50, aim=150)
    # By t = 1 the correlation has died, so that row's values would agree under many a fault.
    yield _b1(0.05, 600_000, "B1 stopped at t = 0.05")


def b2() -> Iterator[Row]:
    """Only events that change something count, though our attempts include some that do not."""
    pub = quench(6, 0.9, 0.5)
    seconds, result, theirs = _in_turns(pub, 3000, (6, 0.5, 30_000))
    rates = _chain(pub[0]).stages[0].links[0].matrix.copy()  # type: ignore[union-attr]
    np.fill_diagonal(rates, 0)
    attempted = sum(np.maximum(sign * rates, 0).sum(axis=0).max() for sign in (1, -1))
    ours = seconds / (result.metadata["events"] * np.abs(rates).sum(axis=0).mean() / attempted)
    yield Row(
        "B2 markov, signed, 6×6",
        f"{ours * 1e9:.0f} ns an event, {result.metadata['particles']:.0f} particles",
        f"Gillespie at γ = 1, {theirs.seconds / theirs.events * 1e9:.0f} ns an event",
        theirs.seconds / theirs.events / ours,
        must=1,
        aim=4,
    )


def sampling_seconds(jobs: list[Callable[[int], Any]], shots: int) -> list[float]:
    """Each job's time for that many shots, less its set-up. The jobs take turns, thrice."""
    times = [[timed(partial(job, n))[0] for job in jobs for n in (1, shots)] for _ in range(3)]
    return np.diff(np.min(times, axis=0).reshape(-1, 2)).ravel().tolist()


def kernels() -> Iterator[Row]:
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.7, 2), "rzz")
    layers = models.kicked_ising(models.square(16, periodic=True), np.pi / 2, 10, zz_angle=0.6)
    total = SparseObservable.from_sparse_list([("Z", [q], 1) for q in range(256)], 256)
    workloads = {
        "continuous time": (quench(16), 60_000, None),
        "gate layers": ((layers, total), 30_000, noise),
        "200 times": ((*quench(16, 1, Parameter("t")), np.linspace(0, 0.05, 200)), 20_000, None),
    }
    for label, (pub, shots, model) in workloads.items():

        def on(kernel: str, pub: Pub = pub, model: Any = model) -> Callable[[int], Any]:
            chosen = mock.patch.dict(os.environ, QISKIT_NMC_KERNEL=kernel)
            return chosen(lambda count: estimate(pub, count, noise_model=model))

        names = available_kernels()
        portable, *vector = sampling_seconds([on(name) for name in names], shots)
        for name, seconds in zip(names[1:], vector, strict=True):
            ours, theirs = f"{seconds:.2f} s", f"portable {portable:.2f} s"
            yield Row(f"markov {name}, {label}", ours, theirs, portable / seconds, must=1)


def threads() -> Iterator[Row]:
    pub = quench()
    jobs = [lambda shots, n=n: estimate(pub, shots, threads=n) for n in (1, 2)]
    one, two = sampling_seconds(jobs, 150_000)  # type: ignore[arg-type]
    yield Row("B1 on two threads", f"{two:.2f} s", f"one thread {one:.2f} s", one / two, must=1.7)


def _peak_bytes() -> int:
    return getrusage(RUSAGE_SELF).ru_maxrss * (1 if psutil.MACOS else 1024)


def _set_up_large() -> tuple[float, int]:
    start = time.perf_counter()
    estimate(quench(100), 1)
    return time.perf_counter() - start, _peak_bytes()


def _memory_by_shots() -> list[int]:
    pub = quench(10)
    return [estimate(pub, shots) and _peak_bytes() for shots in (10_000, 1_000_000)]


def _in_a_new_process(job: Callable[[], Any]) -> Any:
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(job).result()


def growth() -> Iterator[Row]:
    pubs = quench(10), quench(100)
    jobs = [
        lambda shots: estimate(pubs[0], 100 * shots),
        lambda shots: estimate(pubs[1], shots),
    ]
    small, large = sampling_seconds(jobs, 8_000)
    events = 8_000 * estimate(pubs[1], 16).metadata["events"] / 16
    yield Row(
        "markov time an event, 10,000 qubits",
        f"{large / events * 1e9:.2f} ns",
        f"100 qubits {small / events * 1e9:.2f} ns",
        large / small,
        must=2,
        lower_is_better=True,
    )
    seconds, peak = _in_a_new_process(_set_up_large)
    for what, figure, most, unit in (("time", seconds, 5, " s"), ("memory", peak / 1e9, 1, " GB")):
        name = f"markov set-up {what}, 10,000 qubits"
        yield Row(name, "model to first result", "", figure, most, None, unit, True)

    few, many = _in_a_new_process(_memory_by_shots)
    ours, theirs = f"{many / 1e6:.0f} MB", f"10^4 trajectories {few / 1e6:.0f} MB"
    yield Row("markov memory, 10^6 trajectories", ours, theirs, many / few, 1.02, None, "×", True)


CASES = {
    "B1": b1,
    "B2": b2,
    "markov-kernels": kernels,
    "markov-threads": threads,
    "markov-growth": growth,
}
