"""Nominal seconds, as in `engines/base/costs.py`, of a matrix product state."""

from qiskit_nmc.program import Program

WORK_SECONDS = 2e-10  # for each unit that the C library counts: one complex multiplication
CALL_SECONDS = 2e-5  # the interpreter's part of a call of it
PASS_SECONDS = 7e-4  # and of setting up a bond
ORDER_SECONDS = 1e-3  # once, to order the qubits
OPERATION_SECONDS = 2e-6  # and for each operation of the program, to tabulate it too
GATE_SECONDS = 3e-6  # a guess at the smallest bond, until a pass has been measured


def first_pass_seconds(program: Program) -> float:
    """A time step has ten layers of gates, and is about as long as the fastest term allows."""
    gates = float(len(program.operations))
    for evolution in program.evolutions:
        terms = sum(len(part.local) + len(part.wide) for part, _ in evolution.generator.parts())
        steps = 2 * evolution.generator.fastest * program.longest(evolution)
        gates += 10 * terms * (steps + 6)  # its error is measured on six more
    return GATE_SECONDS * gates


def effort(bond: float) -> float:
    """In proportion to a gate's cost. Small matrices run more slowly, so it is not just a cube."""
    return bond**3 + 60 * bond**2 + 1000
