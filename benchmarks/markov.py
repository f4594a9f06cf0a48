"""B1 and B2: the `markov` method beside the paper's algorithm."""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from benchmarks import gillespie, peers
from benchmarks.harness import (
    Row,
    Run,
    agree,
    alternate,
    cold,
    number,
    seconds_of,
    spread,
    summary,
    timed,
)
from benchmarks.workloads import estimator_job, quench
from qiskit_nmc import models

EARLY = 0.05
"""The correlation is still about 0.1 at this time, and has vanished by 0.5."""

B1 = partial(estimator_job, partial(quench, 32, 1.0, [EARLY]), method="markov", shots=600_000)
B2 = partial(estimator_job, partial(quench, 6, 0.9, [0.5]), method="markov", shots=3000)


@cache
def early_correlation(gamma: float, side: int = 10) -> float:
    """The quench's value at `EARLY`, by a peer's Pauli propagation. It holds for wider lattices."""
    lattice = models.square(side, periodic=True)
    hamiltonian = [("Z", [qubit], 1.0) for qubit in range(side**2)]
    hamiltonian += [("XX", link, 0.5) for link in models.links(lattice)]
    rates = [(a + b, 0.25) for a in "XYZ" for b in "XYZ"]
    rates += [("XX", 0.5), *((letters, 0.25) for letters in ("XZ", "ZX", "YZ", "ZY"))]
    jumps = [(p, link, gamma * rate) for link in models.links(lattice) for p, rate in rates]
    request = {"qubits": side**2, "hamiltonian": hamiltonian, "jumps": jumps, "time": EARLY}
    return float(peers.cold("ppvm_bell_pairs", **request)().values[0])


def check_early(runs: Sequence[Run], gamma: float = 1.0, side: int = 10) -> str:
    """Check the runs' first values, which are at `EARLY`, within four standard errors."""
    firsts = [Run(run.seconds, run.values[:1]) for run in runs]
    return agree(firsts, early_correlation(gamma, side), 4 * max(run.stds[0] for run in runs))


def classical() -> Iterator[Row]:
    ours, theirs = alternate([cold(B1), cold(gillespie.sampling_job, 32, EARLY, 8000)], 3)
    # Time multiplied by variance does not depend on the number of trajectories, set-up aside.
    our_cost, their_cost = (
        np.median([run.seconds * run.stds[0] ** 2 for run in runs]) for runs in (ours, theirs)
    )
    yield Row(
        "B1 `markov`, 32×32",
        summary(ours),
        f"Gillespie: {summary(theirs)}",
        f"{number(their_cost / our_cost)}×",
        f"cold, at equal error; bloqade-ppvm has {early_correlation(1.0):.6f}: "
        f"ours {check_early(ours)}; the baseline {check_early(theirs)}",
    )


def _changing_fraction(gamma: float) -> float:
    """The part of our attempts that change a state, once all states are equally likely.

    A link attempts events of each sign at the rate of its busiest state.
    """
    rates = gillespie.link_rates(gamma)
    np.fill_diagonal(rates, 0)
    attempted = sum(np.maximum(sign * rates, 0).sum(axis=0).max() for sign in (1, -1))
    return np.abs(rates).sum(axis=0).mean() / attempted


def signed() -> Iterator[Row]:
    ours, theirs = alternate([cold(B2), cold(gillespie.sampling_job, 6, 0.5, 30_000)], 3)
    our_ns, their_ns = (
        1e9 * seconds_of(runs) / [run.metadata["events"] for run in runs] for runs in (ours, theirs)
    )
    our_ns /= _changing_fraction(0.9)
    early = timed(estimator_job(partial(quench, 6, 0.9, [EARLY]), method="markov", shots=10**6))
    yield Row(
        "B2 `markov` with signs, 6×6, time an event",
        f"{spread(our_ns, ' ns')}; {ours[-1].metadata['particles']:.0f} particles",
        f"Gillespie at γ = 1: {spread(their_ns, ' ns')}",
        f"{number(np.median(their_ns) / np.median(our_ns))}×",
        f"cold; at t = {EARLY} bloqade-ppvm has {early_correlation(0.9, 6):.6f}: "
        f"{check_early([early], 0.9, 6)}",
    )
