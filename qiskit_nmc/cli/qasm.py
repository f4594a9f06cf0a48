"""OpenQASM text: which version it is, whether it is within the limits, and version 2 itself."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm2
from qiskit.circuit.library import IGate, get_standard_gate_name_mapping

from qiskit_nmc.cli.budget import Budget
from qiskit_nmc.cli.qasm3 import parse_qasm3, tool_gates
from qiskit_nmc.cli.qasm3.syntax import PRAGMA
from qiskit_nmc.cli.text import (
    MAX_BITS,
    MAX_NESTING,
    InputError,
    decode,
    line_at,
    notify,
    read_bytes,
)
from qiskit_nmc.lowering.inputs import limits

MAX_OPERATORS = 500
"""In one statement. The parsers recurse once for each."""

_KNOWN_WORDS = {
    *get_standard_gate_name_mapping(),
    *("include", '"stdgates.inc"', '"qelib1.inc"', "qubit", "bit", "qreg", "creg", "gate", "pi"),
    *("barrier", "if", "else", "for", "in", "input", "const", "float", "angle", "int", "uint"),
    *("ctrl", "negctrl", "inv", "pow", "box", "let", "gphase", "phase", "cphase"),
}
_COMMENT = re.compile(r'"[^"\n]*"|(//[^\n]*|/\*.*?(?:\*/|\Z))', re.DOTALL)
_VERSION = re.compile(r"\s*OPENQASM\s+([0-9]+)", re.IGNORECASE)
_SIGNS_OF_2 = re.compile(r"qelib1\.inc|\bqreg\b", re.IGNORECASE)
_INCLUDE = re.compile(r'\binclude\s*"([^"\n]*)"')
_INDEX = re.compile(r"(?:\[\s*|\$)([0-9]{6,})(?![0-9]|\s*[.:a-zµ])")
_WORD = re.compile(r'"[^"\n]*"|\b[A-Za-z]\w*')
_POSITION = re.compile(r"(.*?):([0-9]+),[0-9]+: (.*)", re.DOTALL)
_SELF_CONDITIONED = re.compile(r"if\s*\(\s*(\w+)\s*==[\s0-9]+\)\s*measure\s+\w+\s*->\s*\1\s*;")
_RESERVED_GATE = re.compile(r"gate\s+(store|pauli_product_(?:measurement|rotation))\b")
"""A Qiskit circuit cannot hold a user's gate under these names."""
_EXTENDED = re.compile(r'"hqslib1(?:_dev)?\.inc"|\bif\s*\(\s*\w+\s*\[')
_TOOL_GATE = re.compile(rf"\b(?:{'|'.join(tool_gates.BY_VERSION[2])})\b(?=\s*\(|\s+\w)")
_POWER = re.compile(r"\^(?=[^;=]*\)\s*\w)")  # in a gate's angle, and not on bits
_LIMITED = re.compile(rf"[][(){{}};^*/+~!-]|{PRAGMA}")
_INSTRUCTION_BYTES = 150
"""About what Qiskit holds for each."""
_QUOTES = str.maketrans("“”„", '"""')


def parse_qasm(text: str, path: Path, budget: Budget) -> QuantumCircuit:
    """Version 2 or 3. A file that fails only for its letter case is read in lower case."""
    text = _checked(text, path, budget)
    for name in set(_RESERVED_GATE.findall(text)):
        text = re.sub(rf"\b{name}\b", f"{name}_", text)
    if declared := _VERSION.match(text):
        if declared[1] not in ("2", "3"):
            line = line_at(text, declared.end())
            raise InputError(path, line, "only versions 2 and 3 of OpenQASM can be read")
        is_2 = declared[1] == "2"
    else:
        is_2 = bool(_SIGNS_OF_2.search(text)) and "stdgates.inc" not in text

    def parse(text: str) -> QuantumCircuit:
        return _parse_qasm2(text, path, budget) if is_2 else parse_qasm3(text, path, budget.check)

    try:
        return parse(text)
    except InputError as error:
        lowered = _WORD.sub(lambda word: _in_proper_case(word[0], is_2), text)
        if lowered == text:
            raise
        try:
            circuit = parse(lowered)
        except InputError as later:
            raise max(error, later, key=lambda fault: fault.line or 0) from None
    notify(f"{path}: OpenQASM's names are in lower case, so they are read as such")
    return circuit


def _in_proper_case(word: str, is_2: bool) -> str:
    lower = word.lower()
    if lower == "openqasm":
        return word.upper()
    if word in ("U", "CX") or (word[0] == '"' and lower not in _KNOWN_WORDS):
        return word
    return lower if lower in _KNOWN_WORDS or (is_2 and word[0].isupper()) else word


def _checked(text: str, path: Path, budget: Budget) -> str:
    """The text without its comments, and with each line where it was."""

    def blank(match: re.Match[str]) -> str:
        if match[1] and match[1].startswith("/*") and not match[1][2:].endswith("*/"):
            raise InputError(path, line_at(text, match.start()), "this comment never ends")
        return " " + "\n" * match[0].count("\n") if match[1] else match[0]

    text = text.translate(_QUOTES) if not text.isascii() else text
    text = _COMMENT.sub(blank, text)
    depth = operators = 0
    bare = re.sub(r"\[[0-9]+\]", "", text)  # most brackets, and none that nests
    for mark in _LIMITED.finditer(bare):
        if mark[0] == ";" or len(mark[0]) > 1:
            budget.check()
            operators = 0
        elif mark[0] in ")]}":
            depth = max(depth - 1, 0)
        elif mark[0] in "([{":
            depth += 1
        else:
            operators += 1
        if depth > MAX_NESTING:
            cause = f"brackets nest more than the limit of {MAX_NESTING} deep"
        elif operators > MAX_OPERATORS:
            cause = f"the statement has more than the limit of {MAX_OPERATORS} operators"
        else:
            continue
        raise InputError(path, line_at(bare, mark.start()), cause)
    for index in _INDEX.finditer(text):
        if len(index[1]) > 9 or int(index[1]) > MAX_BITS:
            cause = f"{index[1][:20]} is past the limit of {MAX_BITS:,} qubits or bits"
            raise InputError(path, line_at(text, index.start()), cause)
    return text


def _parse_qasm2(text: str, path: Path, budget: Budget) -> QuantumCircuit:
    """With the legacy gates, such as `swap` and `rzz`, that the file does not define itself."""
    whole = "\n".join([text, *_included(text, path, path.parent, {path.resolve()}, budget)])
    _check_conditions(text, path)
    own = set(re.findall(r"\bgate\s+(\w+)", whole))
    if _EXTENDED.search(text) or not own.issuperset(_TOOL_GATE.findall(text)):
        return parse_qasm3(_POWER.sub("**", text), path, budget.check, version=2)
    budget.reserve(_INSTRUCTION_BYTES * _checked_size(whole, path, budget))

    def within_budget(constructor: Callable[..., Any]) -> Callable[..., Any]:
        def construct(*angles: float) -> Any:
            if is_loading:  # and not building a gate's definition, long after
                budget.check()
            return constructor(*angles)

        return construct

    legacy = [
        replace(gate, constructor=within_budget(gate.constructor))
        for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        if gate.name not in {*own, "u0"}
    ]
    if "u0" not in own:  # an idle, which Qiskit would spell out once for each unit of its length
        legacy.append(qasm2.CustomInstruction("u0", 1, 1, lambda _: IGate(), builtin=True))
    try:
        is_loading = True
        return qasm2.loads(
            text,
            include_path=(path.parent,),
            custom_instructions=legacy,
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except qasm2.QASM2Error as error:
        if not (place := _POSITION.match(error.message)):
            raise InputError(path, None, error.message) from None
        where = path if place[1] == "<input>" else path.parent / place[1]
        raise InputError(where, int(place[2]), place[3]) from None
    finally:
        is_loading = False


def _check_conditions(text: str, path: Path) -> None:
    """Qiskit tests the condition again for each bit of `if (c == 0) measure q -> c;`."""
    single = set(re.findall(r"\bcreg\s+(\w+)\s*\[\s*1\s*\]", text))
    for found in _SELF_CONDITIONED.finditer(text):
        if found[1] not in single:
            cause = (
                "the measurement changes its own condition, which may be tested once or for each "
                "bit; measure into another register"
            )
            raise InputError(path, line_at(text, found.start()), cause)


def _included(text: str, path: Path, folder: Path, seen: set[Path], budget: Budget) -> list[str]:
    """The checked text of each file that this one includes, at any depth."""
    texts = []
    for include in _INCLUDE.finditer(text):
        other = folder / include[1]
        if include[1] == "qelib1.inc" or not other.is_file():
            continue
        if other.resolve() in seen or len(seen) > MAX_NESTING:
            cause = f"{include[1]} is included twice, or is past the limit of {MAX_NESTING} files"
            raise InputError(path, line_at(text, include.start()), cause)
        seen.add(other.resolve())
        inner = _checked(decode(read_bytes(other), other), other, budget)
        texts += [inner, *_included(inner, other, folder, seen, budget)]
    return texts


def _checked_size(text: str, path: Path, budget: Budget) -> int:
    """The instructions. A gate on whole registers is one for each of their qubits."""
    registers = re.findall(r"\b([qc])reg\s+(\w+)\s*\[\s*0*([0-9]{1,9})\s*\]", text)
    if max(sum(int(n) for kind, _, n in registers if kind == k) for k in "qc") > MAX_BITS:
        raise InputError(path, None, f"it declares over the limit of {MAX_BITS:,} qubits or bits")
    sizes = {name: int(size) for kind, name, size in registers if kind == "q"}
    text = re.sub(r"\{[^{}]*\}", ";", text)
    widths: dict[int, int] = {}  # by the end of the statement
    for operand in re.finditer(r"\b(\w+)\s*(?=[,;]|->)", text):
        if operand[1] in sizes:
            budget.check()
            widths[text.find(";", operand.end())] = sizes[operand[1]]
    total = text.count(";") + sum(widths.values()) - len(widths)
    try:
        limits.check_size(total)
    except ValueError as error:
        raise InputError(path, None, str(error)) from None
    return total
