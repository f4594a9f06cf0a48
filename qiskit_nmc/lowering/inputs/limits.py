"""How large an input may be. docs/reference/circuits.md lists these."""

from qiskit_nmc.errors import OverMemory

MAX_QUBITS = 1_000_000
MAX_INSTRUCTIONS = 5_000_000
"""After loops and composite gates are unrolled."""
MAX_NESTING = 100
"""Composite gates and control flow, inside one another."""
MAX_UNITARY_QUBITS = 10
MAX_POWER = 100_000_000
"""Of a matrix. The power multiplies the matrix's rounding."""

_BYTES_AN_INSTRUCTION = 2000
"""About what the Python objects for one instruction take, from the circuit's copy to an engine."""
_ALWAYS_READ = 10_000


def check_size(instructions: int) -> None:
    if instructions > MAX_INSTRUCTIONS:
        raise ValueError(
            f"the circuit unrolls to more than the limit of {MAX_INSTRUCTIONS:,} instructions"
        )


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise ValueError(f"it nests gates or blocks more than the limit of {MAX_NESTING} deep")


def check_memory(instructions: int, max_memory: float) -> None:
    if instructions > _ALWAYS_READ and instructions * _BYTES_AN_INSTRUCTION > max_memory:
        raise OverMemory(
            f"Reading {instructions:,} or more instructions takes about "
            f"{instructions * _BYTES_AN_INSTRUCTION / 1e6:,.0f} MB, and max_memory is "
            f"{max_memory / 1e6:,.0f} MB. Raise it to {_BYTES_AN_INSTRUCTION:,} bytes for each "
            "instruction of the circuit."
        )
