"""OpenQASM 3, interpreted by its specification. What cannot be read rightly is refused.

syntax       text to a syntax tree
numbers      integers, floats, angles and durations
values       expressions, registers and their slices
conditions   expressions on measured bits
unitaries    gates with their global phase, and the modifiers ctrl, inv and pow
tool_gates   the gates of other tools
pragmas      Braket's matrices and noise
library      the gates that a file may call
blocks       the statements that may stand anywhere, and the bodies of gates
control_flow branches, loops and boxes in a circuit
program      the other statements that build a circuit
"""

import re
from collections.abc import Callable
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from qiskit_nmc.cli.qasm3.library import Library
from qiskit_nmc.cli.qasm3.program import TopLevel
from qiskit_nmc.cli.qasm3.syntax import parse_statements
from qiskit_nmc.cli.qasm3.tool_gates import BRAKET
from qiskit_nmc.cli.qasm3.values import Source
from qiskit_nmc.cli.text import InputError

__all__ = ["parse_qasm3"]

_SIGNS_OF_BRAKET = re.compile(r"pragma\s+braket|\bbit\[[0-9]+\] b;\s*qubit\[[0-9]+\] q;")
_CALL = re.compile(r"[;{}@]\s*(\w+)(?=\s*\(|\s+[\w$])")
_SWITCH_VARIABLE = re.compile(r"\bint\s+(switch_dummy\w*)\s*;")
_SWITCH = re.compile(r"\b(switch_dummy\w*)\s*=([^;]*);(\s*switch\s*\()\1(?=\))")


def parse_qasm3(
    text: str, path: Path, check: Callable[[], None], version: int = 3
) -> QuantumCircuit:
    """The circuit, up to its global phase. `text` has no comments.

    Version 2 is for files that other tools extend with version 3's statements.
    """
    # Qiskit passes each switch's target through a variable of no stated width.
    text = _SWITCH.sub(r"\3\2", _SWITCH_VARIABLE.sub("", text))
    statements, place = parse_statements(text, path, check), Source(path, version, check)
    library = Library(version, uses_qiskits_u=version == 2 or _is_from_braket(text))
    physical = max(map(int, re.findall(r"\$([0-9]+)", text)), default=-1) + 1
    try:
        return TopLevel(place, library, physical).build(statements)
    except RecursionError:
        cause = "the statement nests too deeply"
    except ZeroDivisionError:
        cause = "division by zero"
    except OverflowError:
        cause = "a number is too large"
    except (ValueError, TypeError, QiskitError) as error:
        cause = str(getattr(error, "message", error))
    raise InputError(path, place.line, cause)


def _is_from_braket(text: str) -> bool:
    """Braket includes no library and defines no gate. Its U has Qiskit's phase."""
    if re.search(r"\b(?:include|gate)\b", text):
        return False
    return bool(_SIGNS_OF_BRAKET.search(text)) or any(m[1] in BRAKET for m in _CALL.finditer(text))
