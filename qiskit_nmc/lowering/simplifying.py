"""Hands an unrolled circuit to `simplify`, and puts the result in its place."""

from collections.abc import Collection

from qiskit_nmc.lowering.walk.tape import Step, Tape
from qiskit_nmc.lowering.walk.unroll import Reading
from qiskit_nmc.simplify import NoisyGate, simplified

FEW_QUBITS = 10
"""Up to here every circuit is solved exactly and cheaply, however it is written."""


def simplify_steps(tape: Tape, observed: Collection[int], how: Reading) -> None:
    """Afterwards the steps hold only for the `observed` wires. Each qubit ends on its own wire."""
    reached, steps = set(observed), []
    for step in reversed(tape.steps):
        if not reached.isdisjoint(step.qubits):
            reached.update(step.qubits)
            steps.append(step)
    if sum(wire < tape.num_qubits for wire in reached) <= FEW_QUBITS:
        return
    gates: list[NoisyGate] = [
        (s.qubits, s.gates, tape.noise_of(s) if s.error or s.own_errors else (), s.source)
        for s in reversed(steps)
    ]
    new = simplified(
        gates,
        tape.num_qubits,
        observed,
        tape.serials,
        from_zero=how.from_zero,
        check=how.check,
        max_memory=how.max_memory,
    )
    if new is not None:
        tape.steps = [Step(on, own, None, source, tuple(errors)) for on, own, errors, source in new]
