"""Measures how often the truth lies within three `stds` of a truncated derivative.

python -m benchmarks.calibration.gradients [held_out | training] [circuits of each family]

The constants of `taped_error.py` were chosen on `families/lattices.py`.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from scipy.sparse import csr_array

from benchmarks.calibration.cases import Random
from benchmarks.calibration.families import algorithms, lattices
from benchmarks.calibration.summary import HEADING, line
from qiskit_nmc.engines.pauli.adjoint import Adjoint
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.pauli.taped import TapedPasses
from qiskit_nmc.engines.pauli.taped_error import derivative_errors, passes_at, passes_to
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.program import Evolution, Rotation, Slot
from qiskit_nmc.program.problem import EXACT_ERROR, Problem
from qiskit_nmc.runtime.control import Control

_MOST_SECONDS, _MOST_TRUTH_SECONDS = 0.4, 6.0  # nominal
_MEMORY = 2**31


def _ratios(problem: Problem, random: Random) -> Iterator[float]:
    """Error over `stds` after each pass, by each angle and by each shared by all its like gates.

    It drives the tape itself, so the estimator's own values neither check it nor widen its errors.
    """
    operations = list(problem.program.operations)
    places = [place for place, each in enumerate(operations) if isinstance(each, Rotation)]
    if not places or any(isinstance(each, Evolution) for each in operations):
        return
    row = np.array([operations[place].angle for place in places])
    row[random.random(len(row)) < random.choice([0, 0, 0.3])] = 0
    _, kinds = np.unique([str(operations[p].letters) for p in places], return_inverse=True)
    jacobian = csr_array(np.hstack([np.eye(len(row)), np.eye(kinds.max() + 1)[kinds]]))
    for column, place in enumerate(places):
        operations[place] = replace(operations[place], angle=Slot(column))
    circuit = PackedCircuit(replace(problem.program, operations=tuple(operations)))
    dense = Adjoint(circuit, problem.observables, row, _MEMORY)
    tape = TapedPasses(circuit, problem.observables, _MEMORY)
    resources = Resources(1, _MEMORY, Control())
    if dense.seconds < _MOST_TRUTH_SECONDS:
        truth = dense.run(row[None], resources)[1][0]
    elif exact := passes_at(tape, row, 0, resources, _MOST_SECONDS):
        truth = exact[0].values[1:]
    else:
        return
    precision = 10 ** random.uniform(-3, -1) * tape.largest_weight
    passes = passes_to(tape, row, jacobian, precision, resources, _MOST_SECONDS)
    for count in range(3, len(passes) + 1):
        errors = np.abs((passes[count - 1].values[1:] - truth) @ jacobian)
        stds = derivative_errors(passes[:count], jacobian)
        yield from errors[errors > EXACT_ERROR] / stds[errors > EXACT_ERROR]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", nargs="?", choices=["held_out", "training"], default="held_out")
    parser.add_argument("circuits", nargs="?", type=int, default=6)
    arguments = parser.parse_args()
    print(HEADING.format("family"))
    everything = []
    corpus = algorithms if arguments.corpus == "held_out" else lattices
    for number, family in enumerate(corpus.FAMILIES):
        ratios: list[float] = []
        for index in range(arguments.circuits):
            random = np.random.default_rng([number, index, 1])
            case = family(random, noisy=True)  # which keeps it within the dense vector's reach
            for observable in case.observables:
                pub = EstimatorPub.coerce((case.circuit, observable))
                ratios += _ratios(lower_pub(pub, case.noise if index % 2 else None), random)
        if ratios:
            print(line(family.__name__, ratios), flush=True)
        everything += ratios
    print(line("all", everything))


if __name__ == "__main__":
    main()
