"""From OpenQASM 3 text to its syntax tree, through the reference parser.

That parser takes 6 ms a statement, which is a minute for a published circuit. Statements that
differ only in their numbers and numbered names have the same shape, and each shape is parsed once.
"""

import io
import re
from collections.abc import Iterator
from contextlib import redirect_stderr
from dataclasses import replace
from pathlib import Path
from typing import Any

import openqasm3
from openqasm3 import ast
from openqasm3.parser import QASM3ParsingError

from qiskit_nmc.cli.expressions import NUMBER
from qiskit_nmc.cli.text import InputError, line_at, quoted

_BOUNDARY = re.compile(r'"[^"\n]*"|[{}]|;(?!\s*else\b)')
_VARYING = re.compile(
    rf"""(?P<kept>"[^"\n]*"|OPENQASM\s+[0-9.]+)
      | (?<![\w.$])(?:
            (?P<number>{NUMBER})(?![\w.]|\s*(?:[nuµm]?s|dt|im)\b)
          | \$[0-9]+\b
          | [^\W0-9]+[0-9]\w*
        )""",
    re.VERBOSE,
)
_SLOT = re.compile(r"_slot([0-9]+)")
_POSITION = re.compile(r"(?:L([0-9]+)(?::C[0-9]+)?|([0-9]+),[0-9]+): (.*)", re.DOTALL)


def parse_statements(text: str, path: Path) -> list[Any]:
    """`text` has no comments. Each statement's span starts at its line in the file."""
    if stepless := re.search(r":\s*:", text):  # the parser would take Python's q[::2] for q[:2]
        cause = "a range is start:end or start:step:end, and includes its end"
        raise InputError(path, line_at(text, stepless.start()), cause)
    shapes: dict[str, list[Any]] = {}
    statements = []
    for line, piece in _pieces(text):
        shape, fillers = _shape_of(piece)
        if shape not in shapes:
            try:
                shapes[shape] = _parse(shape, path, line)
            except InputError:
                _parse(piece, path, line)  # to word the error with the file's own names
                raise
        statements += _filled(shapes[shape], fillers, line - 1)
    return statements


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    """Runs of whole statements, each with its first line."""
    start = depth = 0
    line = 1
    ends = []
    for mark in _BOUNDARY.finditer(text):
        depth += {"{": 1, "}": -1}.get(mark[0], 0)
        if mark[0] == ";" and depth <= 0:
            ends.append(mark.end())
    for end in (*ends, len(text)):
        piece = text[start:end].lstrip()
        line += text.count("\n", start, end)
        if piece:
            yield line - piece.count("\n"), piece
        start = end


def _shape_of(piece: str) -> tuple[str, list[Any]]:
    """The text with placeholders for its numbers and numbered names, and the node for each."""
    fillers: list[Any] = []

    def slot(match: re.Match[str]) -> str:
        word = match[0]
        if match["kept"]:
            return word
        if not match["number"]:
            fillers.append(ast.Identifier(word))
        elif word.isdigit() and len(word) < 100:
            fillers.append(ast.IntegerLiteral(int(word)))
        else:
            fillers.append(ast.FloatLiteral(float(word)))
        return f"_slot{len(fillers) - 1}"

    return _VARYING.sub(slot, piece), fillers


def _filled(node: Any, fillers: list[Any], lines: int) -> Any:
    """A copy of the tree with its placeholders filled in, moved down by so many lines."""
    if isinstance(node, list):
        return [_filled(each, fillers, lines) for each in node]
    if isinstance(node, ast.Identifier) and (slot := _SLOT.fullmatch(node.name)):
        return fillers[int(slot[1])]
    if not isinstance(node, ast.QASMNode):
        return node
    copy = object.__new__(type(node))
    vars(copy).update({key: _filled(value, fillers, lines) for key, value in vars(node).items()})
    if node.span is not None and isinstance(node, ast.Statement | ast.Pragma):
        copy.span = replace(node.span, start_line=node.span.start_line + lines)
    return copy


def _parse(piece: str, path: Path, first_line: int) -> list[Any]:
    try:
        with redirect_stderr(io.StringIO()):  # the lexer prints what it is about to raise
            return openqasm3.parse(piece).statements
    except RecursionError:
        raise InputError(path, first_line, "the statement nests too deeply") from None
    except (QASM3ParsingError, ValueError, AttributeError) as error:
        line, cause = _located(str(error))
        for fault in getattr(error.__cause__, "args", ()):
            if token := getattr(fault, "offendingToken", None):
                what = "end of the file" if token.text == "<EOF>" else quoted(token.text)
                line, cause = token.line, f"unexpected {what}"
        line = min(line, piece.rstrip().count("\n") + 1)
        raise InputError(path, first_line + line - 1, cause) from None


def _located(message: str) -> tuple[int, str]:
    place = _POSITION.match(message)
    return (int(place[1] or place[2]), place[3]) if place else (1, message)


def descendants(node: Any) -> Iterator[Any]:
    """Every node of a syntax tree, or of a list of them, in no particular order."""
    pending = [node]
    while pending:
        node = pending.pop()
        if isinstance(node, list):
            pending += node
        elif isinstance(node, ast.QASMNode):
            yield node
            pending += vars(node).values()
