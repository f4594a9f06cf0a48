"""Hands an unrolled circuit to `simplify`, and puts the result in its place."""

from collections.abc import Callable, Collection, Iterator
from operator import attrgetter

from qiskit_nmc.lowering.walk.steps import Step, Unrolled
from qiskit_nmc.lowering.walk.walker import Reading
from qiskit_nmc.simplify import Simplifier, Unpacker

FEW_QUBITS = 10
"""Up to here every circuit is solved exactly and cheaply, however it is written."""

_EXACT_QUBITS = 24
"""Up to here a state vector is quick, so no error is worth making."""


def simplify_steps(
    unrolled: Unrolled,
    observed: Collection[int],
    how: Reading,
    slack: Callable[[], float] = lambda: 0.0,
    is_cut: bool = False,
) -> float:
    """Afterwards the steps hold only for the `observed` wires. Each qubit ends on its own wire.

    Returns a bound on the error made, in the diamond norm: nearly always 0, and at most `slack()`.
    `is_cut` says that few steps have no path to the observed wires.
    """
    columns, unrolled.columns = unrolled.columns, None
    reached = set(observed)
    if columns:
        reached.update(*set(columns.qubits))
    steps = columns or _prepared(unrolled, reached, is_cut)
    if len(reached) <= FEW_QUBITS or not steps:
        unrolled.steps = list(columns) if columns else unrolled.steps
        return 0.0
    unpacker = Unpacker(Step, unrolled.serials)
    simplifier = Simplifier(
        unrolled.num_qubits, observed, how.from_zero, unpacker, how.check, how.max_memory
    )
    unrolled.steps, error = simplifier.simplify(
        steps, slack if len(reached) > _EXACT_QUBITS else None
    )
    return error


def _prepared(unrolled: Unrolled, reached: set[int], is_cut: bool) -> list[Step]:
    """The steps to simplify, with their errors. `reached` gains their wires, or enough of them."""
    if unrolled.num_qubits <= FEW_QUBITS:
        return []
    steps = []
    for step in _with_a_path(unrolled.steps, reached):
        steps.append(step)
        if is_cut and len(reached) > _EXACT_QUBITS:
            break
    if len(reached) <= FEW_QUBITS or not steps:
        return []
    steps = unrolled.steps if is_cut else steps[::-1]
    for step in filter(attrgetter("error"), steps):
        step.own_errors, step.error = tuple(unrolled.noise_of(step)), None
    return steps


def _with_a_path(steps: list[Step], reached: set[int]) -> Iterator[Step]:
    """From the last on, the steps with a path to these wires. Their own wires join the set."""
    for step in reversed(steps):
        if not reached.isdisjoint(step.qubits):
            reached.update(step.qubits)
            yield step
