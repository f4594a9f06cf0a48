"""How large an input may be. docs/reference/circuits.md lists these."""

MAX_QUBITS = 1_000_000
MAX_INSTRUCTIONS = 5_000_000
"""After loops and composite gates are unrolled."""
MAX_NESTING = 100
"""Composite gates and control flow, inside one another."""
MAX_UNITARY_QUBITS = 10
MAX_PROJECTORS = 16
"""In one term, which becomes 2^k Pauli strings."""


def check_size(instructions: int) -> None:
    if instructions > MAX_INSTRUCTIONS:
        raise ValueError(
            f"the circuit unrolls to more than the limit of {MAX_INSTRUCTIONS:,} instructions"
        )


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise ValueError(f"it nests gates or blocks more than the limit of {MAX_NESTING} deep")
