"""The Pauli frame beside its peers, from Qiskit objects in to numbers out."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives import PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from benchmarks import workloads
from benchmarks.harness import Row, timed
from benchmarks.peers import run_peer
from benchmarks.workloads import Workload
from qiskit_nmc import NMCEstimator, models
from qiskit_nmc.engines import planner
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.runtime.control import Control

_MEMORY_PROBE = """
import resource, psutil
from benchmarks.pauli import _eagle, _ours
work = _eagle()
_ours(work, 1, cutoff=1e-2)
before = psutil.Process().memory_info().rss
particles = _ours(work, 1, cutoff=2e-5)[1].metadata["particles"]
print(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before, particles)
"""


def _ours(
    work: Workload, repeats: int, threads: int = 1, **keywords: Any
) -> tuple[float, PubResult]:
    estimator = NMCEstimator(
        work.noise, method="pauli", threads=threads, max_seconds=None, **keywords
    )
    return timed(lambda: estimator.run([work.pub]).result()[0], repeats)


def _aer(work: Workload, repeats: int) -> tuple[float, np.ndarray]:
    options = {"method": "density_matrix", "noise_model": work.noise, "max_parallel_threads": 1}
    estimator = AerEstimator(options={"backend_options": options})
    return timed(lambda: estimator.run([work.pub]).result()[0].data.evs, repeats)


def _against(
    name: str,
    ours: tuple[float, PubResult],
    peer: str,
    theirs: tuple[float, Any],
    targets: tuple[float, float],
    tolerance: float = 0.0,
) -> Row:
    """The values must agree within three of our `stds` and the tolerance."""
    (seconds, result), (peer_seconds, answer) = ours, theirs
    evs, stds = result.data.evs.ravel(), result.data.stds.ravel()
    mine = f"{seconds:.3g} s, {evs[-1]:.6f} ± {stds[-1]:.1g}"
    if answer is None:
        return Row(
            name,
            mine,
            f"{peer}: stopped at {peer_seconds} s",
            peer_seconds / seconds,
            *targets,
            "× or more",
        )
    answer = np.ravel(answer)
    if (np.abs(evs - answer) > 3 * stds + tolerance).any():
        raise AssertionError(f"{name}: ours {evs} ± {stds}, but {peer} has {answer}")
    return Row(
        name,
        mine,
        f"{peer}: {peer_seconds:.3g} s, {answer[-1]:.6f}",
        peer_seconds / seconds,
        *targets,
    )


def _as_request(work: Workload) -> dict[str, Any]:
    circuit = work.circuit
    gates = [
        (g.name, g.params[0], [circuit.find_bit(q).index for q in g.qubits]) for g in circuit.data
    ]
    terms = [(*string, weight.real) for *string, weight in work.observable.to_sparse_list()]
    return {"qubits": circuit.num_qubits, "gates": gates, "observable": terms}


def _chain_request(size: int) -> dict[str, Any]:
    return {
        "qubits": size,
        "hamiltonian": workloads.chain_terms(size),
        "rate": workloads.JUMP_RATE,
        "times": workloads.TIMES.tolist(),
        "site": size // 2,
    }


def _eagle() -> Workload:
    return workloads.kicked_ising(models.heavy_hex(), 62, 20)


def kicked_ising() -> Iterator[Row]:
    work = _eagle()
    ours, request = (
        _ours(work, 3, cutoff=1e-4),
        _as_request(work) | {"cutoff": 1e-4, "depolarizing": 0.01},
    )
    name = "B3 noisy kicked Ising, 127 qubits"
    yield _against(name, ours, "bloqade-ppvm", run_peer("ppvm", **request), (20, 100))
    yield _against(
        name,
        ours,
        "pauli-prop",
        run_peer("pauli_prop", patience=900, max_terms=10**6, **request),
        (20, 100),
    )


def tilted_ising() -> Iterator[Row]:
    work = workloads.tilted_ising()
    ours = _ours(work, 2, cutoff=1e-6)
    for peer in ("monoprop", "propaq"):
        theirs = run_peer(peer, cutoff=1e-6, **_as_request(work))
        yield _against("B4 tilted Ising, 6×6", ours, peer, theirs, (1.5, 3), 1e-3)


# Aer drops the branches of an error that are rarer than 1e-10, which moves a sum by about this.
_AER_TOLERANCE = 1e-6


def exact_ansatz() -> Iterator[Row]:
    for size in (10, 12):
        work = workloads.ansatz(size)
        ours = _ours(work, 5, default_precision=0)
        yield _against(
            f"B5 exact, {size} qubits", ours, "Aer", _aer(work, 1), (10, 50), _AER_TOLERANCE
        )


def small_ansatz() -> Iterator[Row]:
    for name, points, repeats in (("one pub", None, 30), ("1,000 points", 1000, 2)):
        work = workloads.ansatz(4, points=points)
        ours, theirs = _ours(work, repeats), _aer(work, repeats)
        yield _against(f"B6 4 qubits, {name}", ours, "Aer", theirs, (3, 20), _AER_TOLERANCE)


def short_chain() -> Iterator[Row]:
    ours = _ours(workloads.open_chain(10), 2, default_precision=1e-6)
    theirs = run_peer("qutip", **_chain_request(10))
    yield _against("B7 Lindblad chain of 10", ours, "QuTiP", theirs, (5, 30), 1e-5)


def long_chain() -> Iterator[Row]:
    """Ours runs at the first cut-off whose largest error is no more than the peer's."""
    work = workloads.open_chain(100)
    truth = _ours(work, 1, cutoff=1e-11)[1].data.evs
    theirs = run_peer("ppvm_lindblad", cutoff=1e-6, steps=2, **_chain_request(100))
    error = np.abs(theirs[1] - truth).max()
    for cutoff in 1e-5 / 2 ** np.arange(20):
        ours = _ours(work, 3, cutoff=cutoff)
        if np.abs(ours[1].data.evs - truth).max() <= error:
            break
    name = f"B8 Lindblad chain of 100, error {error:.0e}"
    yield _against(name, ours, "bloqade-ppvm", theirs, (2, 10), 3 * error)


def two_threads() -> Iterator[Row]:
    cases = {
        "B3": partial(_ours, _eagle(), 3, cutoff=1e-4),
        "B5, 12 qubits": partial(_ours, workloads.ansatz(12), 10, default_precision=0),
        "B5, 11 qubits, 12 repetitions": partial(
            _ours, workloads.ansatz(11, 12), 3, default_precision=0
        ),
    }
    for name, job in cases.items():
        one, two = job(1)[0], job(2)[0]
        yield Row(f"two threads on {name}", f"{two:.3g} s", f"one: {one:.3g} s", one / two, 1.7)


def growth() -> Iterator[Row]:
    output = subprocess.check_output([sys.executable, "-c", _MEMORY_PROBE], text=True)
    used, particles = map(int, output.split())
    ours = f"{used / 1e6:.0f} MB, {particles} particles"
    yield Row(
        "pauli memory at 127 qubits",
        ours,
        "",
        used / particles,
        100,
        unit=" B",
        lower_is_better=True,
    )

    times = []
    for side in (20, 64):
        work = workloads.kicked_ising(models.square(side), side * (side + 1) // 2, 8, 0.5)
        problem = lower_pub(EstimatorPub.coerce(work.pub), work.noise)
        settings = Settings(0.01, 1, threads=1, max_memory=2**32, method="pauli", cutoff=6e-5)
        times.append(timed(partial(planner.solve, problem, settings, Control()), 3)[0])
    ours, theirs = f"4,096 qubits: {times[1]:.3g} s", f"400 qubits: {times[0]:.3g} s"
    yield Row(
        "pauli time on a 10× lattice", ours, theirs, times[1] / times[0], 2, lower_is_better=True
    )


CASES = {
    "B3": kicked_ising,
    "B4": tilted_ising,
    "B5": exact_ansatz,
    "B6": small_ansatz,
    "B7": short_chain,
    "B8": long_chain,
    "pauli-threads": two_threads,
    "pauli-growth": growth,
}
