"""B3 and B4: truncated Pauli propagation beside other propagators."""

from collections.abc import Iterator
from functools import partial

from benchmarks import peers, workloads
from benchmarks.harness import Row, Side, agree, alternate, cold, speed_up, summary
from benchmarks.workloads import circuit_request, estimator_job

B3 = partial(estimator_job, workloads.eagle, method="pauli", cutoff=1e-4)
B4 = partial(estimator_job, workloads.tilted_ising, method="pauli", cutoff=1e-6)


def _ppvm(cutoff: float) -> Side:
    request = circuit_request(workloads.eagle())
    return peers.cold("ppvm", cutoff=cutoff, depolarizing=workloads.DEPOLARIZING, **request)


def kicked_ising() -> Iterator[Row]:
    ours, theirs = alternate([cold(B3), _ppvm(1e-4)], (4, 1))
    method = f"cold, at equal cut-off; {agree(ours, theirs[0].values, 0.004)}"
    yield speed_up("B3 noisy kicked Ising, 127 qubits", ours, "bloqade-ppvm", theirs, method)


def kicked_ising_auto() -> Iterator[Row]:
    """No exact value is known, so the check is against the peer at a quicker cut-off."""
    precision = 0.01
    side = cold(estimator_job, workloads.eagle, default_precision=precision, max_seconds=60)
    ours, reference = [side()], _ppvm(2e-4)().values
    metadata = ours[0].metadata
    yield Row(
        f"B3 by `auto`, at precision {precision}",
        summary(ours),
        "",
        "precision reached" if metadata["converged"] else "precision not reached",
        f"cold, 60 s allowed, answered by `{metadata['method']}`; bloqade-ppvm at cut-off 2e-4 "
        f"has {reference[0]:.6f}: {agree(ours, reference, 2 * precision)}",
    )


def tilted_ising() -> Iterator[Row]:
    monoprop = peers.cold("monoprop", cutoff=1e-6, **circuit_request(workloads.tilted_ising()))
    ours, theirs = alternate([cold(B4), monoprop], (2, 1))
    method = f"cold, at equal cut-off; {agree(ours, theirs[0].values, 3e-4)}"
    yield speed_up("B4 tilted Ising, 6×6", ours, "monoprop", theirs, method)
