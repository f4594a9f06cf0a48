"""Measures how often the truth lies within three `stds` of the tensor network's value.

python -m benchmarks.calibration.tensor [circuits of each family] [seed]

Every pass counts, since the budget may end after any. The constants of the error bar were fitted
on seed 0.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.sparse.linalg import expm_multiply

from benchmarks.calibration.tensor_families import DYNAMICS, GRAPHS, Builder, observable_sets
from qiskit_nmc import LindbladEvolution, NMCEstimator
from qiskit_nmc.engines.checkpoint import Checkpoint
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.engines.tensor.refinement import Refinement
from qiskit_nmc.engines.tensor.work import Work
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.program.series import group_points
from qiskit_nmc.runtime.control import Control

_NEGLIGIBLE = 1e-7
"""A value that a symmetry fixes comes out right at any bond, and tests nothing."""


class Case(NamedTuple):
    graph: str
    dynamics: str
    circuit: QuantumCircuit
    observables: list[SparsePauliOp]
    truth: np.ndarray
    precision: float


def cases(graph: Callable, dynamics: Callable, noisy: bool, seed: list[int]) -> Iterator[Case]:
    random = np.random.default_rng(seed)
    size = int(random.integers(9, 11) if noisy else random.integers(14, 17))
    builder = Builder(random, graph(random, size), noisy)
    dynamics(builder)
    sets = observable_sets(builder)
    truths = iter(_truth(builder.circuit, [each for pub in sets for each in pub], noisy))
    for pub in sets:
        truth, precision = np.array([next(truths) for _ in pub]), 10 ** random.uniform(-3, -1.5)
        yield Case(graph.__name__, dynamics.__name__, builder.circuit, pub, truth, precision)


def _truth(circuit: QuantumCircuit, observables: list[SparsePauliOp], noisy: bool) -> np.ndarray:
    if noisy:
        estimator = NMCEstimator(method="pauli", threads=1, max_seconds=None)
        return estimator.run([(circuit, observables)], precision=0).result()[0].data.evs
    gates, last = circuit.copy(), circuit.data[-1].operation
    if isinstance(last, LindbladEvolution):
        gates.data.pop()
        generator = -1j * last.time * last.lindbladian.hamiltonian.to_matrix(sparse=True)
        state = Statevector(expm_multiply(generator, Statevector(gates).data))
    else:
        state = Statevector(gates)
    return np.array([state.expectation_value(observable).real for observable in observables])


def passes(case: Case, seconds: float) -> Iterator[Refinement]:
    """After each pass of up to so many nominal seconds. Small graphs keep their loops."""
    problem = lower_pub(EstimatorPub.coerce((case.circuit, case.observables)))
    refinement = Refinement(
        problem,
        group_points(problem.program).series(0),
        problem.columns,
        Settings(case.precision, 0, 1, 2**31, "tensor"),
        Checkpoint(),
        few_sites=0,
    )
    while not refinement.has_started or (
        not refinement.has_converged and refinement.forecast(seconds)
    ):
        refinement.advance(seconds, Work(Control()))
        yield refinement


def ratios(case: Case, seconds: float) -> Iterator[tuple[float, bool]]:
    """Each value's error over its `stds` after each pass, and whether the run had converged."""
    for refinement in passes(case, seconds):
        (values,), (stds,), _ = refinement.result()
        for error, std in zip(np.abs(values - case.truth), stds, strict=True):
            if error > _NEGLIGIBLE:
                yield error / max(std, 1e-300), refinement.has_converged


def _line(name: str, found: list[float]) -> str:
    covered, slack = np.mean(np.array(found) <= 3), 1 / np.median(found)
    return f"| {name} | {len(found)} | {covered:.1%} | {slack:.1f} | {max(found):.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("circuits", nargs="?", type=int, default=2)
    parser.add_argument("seed", nargs="?", type=int, default=1)
    arguments = parser.parse_args()
    found = defaultdict(list)
    for g, d, index in np.ndindex(len(GRAPHS), len(DYNAMICS), arguments.circuits):
        noisy = bool(index % 2)
        for case in cases(GRAPHS[g], DYNAMICS[d], noisy, [arguments.seed, g, d, index]):
            for ratio, converged in ratios(case, 0.5):
                found[0, case.graph].append(ratio)
                found[1, case.dynamics].append(ratio)
                found[2, "noisy" if noisy else "noiseless"].append(ratio)
                found[3, "converged" if converged else "cut short"].append(ratio)
                found[4, "all"].append(ratio)
    print("| family | values | within 3 stds | median stds / error | worst error / stds |")
    print("|---|---|---|---|---|")
    for key in sorted(found, key=lambda key: key[0]):
        print(_line(key[1], found[key]))


if __name__ == "__main__":
    main()
