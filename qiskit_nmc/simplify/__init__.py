"""Rewrites a circuit as fewer gates with the same values, whatever a transpiler made of it.

The work is done in `csrc/simplify`, and docs/explanation/simplify.md describes it.
"""

from qiskit_nmc.simplify.gates import GateColumns
from qiskit_nmc.simplify.simplifier import Simplifier
from qiskit_nmc.simplify.unpacking import Unpacker

__all__ = ["GateColumns", "Simplifier", "Unpacker"]
