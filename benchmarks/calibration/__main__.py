"""Measures how often the truth lies within three `stds` of a truncated result.

python -m benchmarks.calibration [held_out | training] [circuits of each family]
"""

import argparse
from collections.abc import Iterator

import numpy as np
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparsePauliOp

from benchmarks.calibration import held_out, training
from benchmarks.calibration.cases import Case, Random, known_answers, log_uniform
from benchmarks.calibration.summary import HEADING, line
from qiskit_nmc.engines.pauli.groups import group_observables
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.pauli.refinement import Refinement
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.program.problem import EXACT_ERROR
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.runtime.control import Control

_MOST_SECONDS = 0.25  # nominal, for one pass
_MEMORY = 2**31


def _ratios(case: Case, observable: SparsePauliOp, truth: float, random: Random) -> Iterator[float]:
    """Error over `stds` where the estimator would stop, at a few precisions or out of budget.

    It drives a refinement itself, since the estimator would solve such small circuits exactly.
    """
    problem = lower_pub(EstimatorPub.coerce((case.circuit, observable)), case.noise)
    constant, multiples = group_observables(
        PackedCircuit(problem.program), problem.observables, [0]
    )[0]
    for group, scale in multiples:
        refinement = Refinement(
            group, TimeSeries(np.zeros(0)), max_memory=0
        )  # no room for a dense vector
        refinement.scale, refinement.wants_exact, passes = abs(scale), False, 0
        for typical in (1e-1, 1e-2, 1e-3):
            refinement.targets[:] = (
                typical * log_uniform(random, 0.3, 3) * np.abs(group.weights).sum()
            )
            while refinement.is_open and (
                refinement.schedule.planned or refinement.next_seconds() < _MOST_SECONDS
            ):
                refinement.advance(Resources(1, _MEMORY, Control()), np.inf, np.inf)
            error = abs(constant + scale * refinement.values[0] - truth)
            # A value that a symmetry fixes comes out right at any cut-off, and tests nothing.
            if len(refinement.schedule.passes) > passes and error > EXACT_ERROR:
                passes = len(refinement.schedule.passes)
                yield error / (abs(scale) * refinement.stds[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", nargs="?", choices=["held_out", "training"], default="held_out")
    parser.add_argument("circuits", nargs="?", type=int, default=20)
    arguments = parser.parse_args()
    print(HEADING)
    everything = []
    corpus = held_out if arguments.corpus == "held_out" else training
    for number, family in enumerate(corpus.FAMILIES):
        ratios: list[float] = []
        for index in range(arguments.circuits):
            random = np.random.default_rng([number, index, 1])
            case = family(random, noisy=bool(index % 2))
            for observable, truth in zip(case.observables, known_answers(case), strict=True):
                ratios += _ratios(case, observable, truth, random)
        if ratios:
            print(line(family.__name__, ratios), flush=True)
        everything += ratios
    print(line("all", everything))


if __name__ == "__main__":
    main()
