"""A problem's evolutions as product formulas, since dropped strings are sampled from gates only."""

import math
from dataclasses import replace

import numpy as np

from qiskit_nmc.engines.tensor.trotter import Splitting
from qiskit_nmc.errors import OverTime, Unsupported
from qiskit_nmc.program import Channel, Evolution, Program
from qiskit_nmc.program.channels import choi_of
from qiskit_nmc.program.operations import Operation
from qiskit_nmc.program.problem import Problem

ORDER = 2
"""Higher orders run backward in time, which dissipation cannot."""

_ANGLE = 1.5
"""How far the busiest qubit may turn in one of the longest steps."""

_TERM_SECONDS = 8e-5
_ROUNDING = 1e-10


def least_operations(program: Program, point: int) -> float:
    """About how many the longest steps give. This is far quicker than making them."""
    count = float(len(program.operations))
    for each in program.evolutions:
        time = each.time if isinstance(each.time, float | int) else program.sweep[point, each.time]
        terms = sum(len(part.local) + len(part.wide) for part, _ in each.generator.parts())
        count += terms * (1 + 2 * each.generator.fastest * np.abs(time).max() / _ANGLE)
    return count


def setup_seconds(program: Program) -> float:
    """Nominal, to make the steps' gates and to split those into faults, however many the steps."""
    parts = [part for each in program.evolutions for part, _ in each.generator.parts()]
    # A wide term's exponential costs the cube of its matrix's size.
    sizes = [64 ** max(len(term.qubits) - 2, 0) for part in parts for term in part.local]
    return _TERM_SECONDS * (sum(sizes) + sum(len(part.wide) for part in parts))


def in_steps(problem: Problem, cell: int, halvings: int, most_operations: float) -> Problem:
    """The problem of this cell alone, with the longest steps halved so many times."""
    program = problem.program.at(problem.points[cell])
    operations: list[Operation] = []
    for each in program.operations:
        if not isinstance(each, Evolution):
            operations.append(each)
            continue
        assert isinstance(each.time, float | int)
        splitting = Splitting(each.generator)
        steps = max(math.ceil(splitting.angle(0.0, each.time) / _ANGLE), 1)
        if len(operations) + (steps << halvings) * splitting.num_terms > most_operations:
            raise OverTime("the evolution has too many steps")
        gates = list(splitting.operations(each, 0.0, each.time, steps, halvings, ORDER))
        # One term of a collective jump is no channel on its own, and so has no trajectories.
        matrices = {id(gate.matrix): gate.matrix for gate in gates if isinstance(gate, Channel)}
        if any(np.linalg.eigvalsh(choi_of(m))[0] < -_ROUNDING for m in matrices.values()):
            raise Unsupported("a step of the evolution is not completely positive")
        operations += gates
    stepped = replace(program, operations=tuple(operations))
    return Problem(stepped, problem.observables, np.zeros(1, np.int64), problem.columns[[cell]])
