"""OpenQASM 3, interpreted by its specification. What cannot be read rightly is refused.

syntax       text to a syntax tree
values       expressions: numbers, durations, registers and their slices
conditions   expressions on measured bits
unitaries    gates with their global phase, and the modifiers ctrl, inv and pow
library      the gates that a file may call
blocks       the statements that may stand anywhere, and the bodies of gates
program      the statements that build a circuit
"""

import re
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from qiskit_nmc.cli.qasm3.program import TopLevel
from qiskit_nmc.cli.qasm3.syntax import parse_statements
from qiskit_nmc.cli.qasm3.values import Location
from qiskit_nmc.cli.text import InputError

__all__ = ["parse_qasm3"]


def parse_qasm3(text: str, path: Path) -> QuantumCircuit:
    """The circuit, up to its global phase. `text` has no comments."""
    statements, place = parse_statements(text, path), Location(path)
    physical = max(map(int, re.findall(r"\$([0-9]+)", text)), default=-1) + 1
    try:
        return TopLevel(place, physical).build(statements)
    except RecursionError:
        cause = "the statement nests too deeply"
    except ZeroDivisionError:
        cause = "division by zero"
    except OverflowError:
        cause = "a number is too large"
    except (ValueError, TypeError, QiskitError) as error:
        cause = str(getattr(error, "message", error))
    raise InputError(path, place.line, cause)
