"""Hands an unrolled circuit to `simplify`, and puts the result in its place."""

from collections.abc import Collection

from qiskit_nmc.lowering.walk.steps import Step, Unrolled
from qiskit_nmc.lowering.walk.walker import Reading
from qiskit_nmc.simplify import NoisyGate, simplified

FEW_QUBITS = 10
"""Up to here every circuit is solved exactly and cheaply, however it is written."""


def simplify_steps(unrolled: Unrolled, observed: Collection[int], how: Reading) -> None:
    """Afterwards the steps hold only for the `observed` wires. Each qubit ends on its own wire."""
    reached, steps = set(observed), []
    for step in reversed(unrolled.steps):
        if not reached.isdisjoint(step.qubits):
            reached.update(step.qubits)
            steps.append(step)
    if sum(wire < unrolled.num_qubits for wire in reached) <= FEW_QUBITS:
        return
    gates: list[NoisyGate] = [
        (s.qubits, s.gates, unrolled.noise_of(s) if s.error or s.own_errors else (), s.source)
        for s in reversed(steps)
    ]
    new = simplified(
        gates,
        unrolled.num_qubits,
        observed,
        unrolled.serials,
        from_zero=how.from_zero,
        check=how.check,
        max_memory=how.max_memory,
    )
    if new is not None:
        unrolled.steps = [
            Step(on, own, None, source, tuple(errors)) for on, own, errors, source in new
        ]
