"""From OpenQASM 3 text to its syntax tree, through the reference parser.

That parser takes milliseconds a statement, which is a minute for a published circuit. So the text
is cut into statements, inside blocks too. Those that differ only in their numbers, numbered names
and blocks have the same shape, and each shape is parsed once.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from antlr4 import BailErrorStrategy, CommonTokenStream, InputStream, PredictionMode
from antlr4.error.ErrorListener import ErrorListener
from antlr4.error.Errors import ParseCancellationException
from openqasm3 import ast
from openqasm3.parser import QASM3ParsingError, QASMNodeVisitor, qasm3Lexer, qasm3Parser

from qiskit_nmc.cli.expressions import NUMBER
from qiskit_nmc.cli.text import InputError, line_at, quoted

PRAGMA = r"(?:#|\b)pragma\b.*"
NO_QUBIT = ast.Identifier("_no_qubit")
"""The one qubit of a gate that is defined on none, as Qiskit's are and the grammar forbids."""

_MARK = re.compile(rf'[{{}};]|"[^"\n]*"|\n[ \t]*@\w.*|(?P<pragma>{PRAGMA})')
_ELSE = re.compile(r"\s*else\b")
_BEFORE_SET = re.compile(r"(?:\bin|[\[=,{])\s*\Z")
_BEFORE_CASES = re.compile(r"\bswitch\s*\(")
_GATE_ON_NO_QUBIT = re.compile(r"\s*gate\s+\w+\s*(?:\([^()]*\)\s*)?")
_VARYING = re.compile(
    rf"""(?<![\w.$])(
        {NUMBER}(?:[ \t]*(?:[nuµm]?s|dt)\b|(?![\w.]|\s*im\b))
        | \$[0-9]+\b | [^\W0-9]+[0-9]\w* | "[01]+"
    )""",
    re.VERBOSE,
)
_DURATION = re.compile(rf"({NUMBER})\s*([nuµm]?s|dt)")
_SLOT = re.compile(r"_slot([0-9]+)")
_POSITION = re.compile(r"(?:L([0-9]+)(?::C[0-9]+)?|([0-9]+),[0-9]+): (.*)", re.DOTALL)

_Template = Callable[[list[Any], int], Any]
"""Makes a tree from what fills its slots, and the number of lines above it."""


def parse_statements(text: str, path: Path, check: Callable[[], None]) -> list[Any]:
    """`text` has no comments. Each statement's span starts at its line in the file."""
    if stepless := re.search(r":\s*:", text):  # the parser would take Python's q[::2] for q[:2]
        cause = "a range is start:end or start:step:end, and includes its end"
        raise InputError(path, line_at(text, stepless.start()), cause)
    return _Splitter(text, path, check).block(is_nested=False)


class _Splitter:
    def __init__(self, text: str, path: Path, check: Callable[[], None]) -> None:
        self._text, self._path, self._check = text, path, check
        self._marks = _MARK.finditer(text)
        self._offset, self._line = 0, 1  # of the text that is not yet taken
        self._templates: dict[tuple[Any, ...], _Template] = {}
        self._leaves: dict[str, Any] = {}

    def block(self, is_nested: bool = True) -> list[Any]:
        """The statements up to the closing brace, or to the end of the file."""
        statements: list[Any] = []
        pieces: list[Any] = []  # of one statement: its text, between its blocks
        braces: list[bool] = []  # open ones that begin no block; True for those of a switch
        line = self._line
        for mark in self._marks:
            sign = mark[0]
            if sign == "}" and not braces:
                if not is_nested:
                    raise InputError(self._path, line_at(self._text, mark.end()), "unexpected '}'")
                statements += self._statement([*pieces, self._take(mark.start())], line, True)
                self._take(mark.end())
                return statements
            if mark["pragma"] and not (pieces or self._text[self._offset : mark.start()].strip()):
                self._take(mark.end())
                statements.append(pragma := ast.Pragma(sign.partition("pragma")[2].strip()))
                pragma.span = ast.Span(line := self._line, 0, line, 0)
                continue
            if sign == "{":
                head = self._text[self._offset : mark.start()]
                is_set = _BEFORE_SET.search(head)
                if is_set or (_BEFORE_CASES.search(head) and True not in braces):
                    braces.append(not is_set)
                    continue
                if _GATE_ON_NO_QUBIT.fullmatch(head):
                    head += f" {NO_QUBIT.name}"
                self._take(mark.end())
                top, inner = self._line, self.block()
                pieces += [head + "{", self._line - top, inner]
            elif sign != ";" and not (sign == "}" and braces.pop()):
                continue
            end = max(self._offset, mark.end())
            if not braces and not _ELSE.match(self._text, end):
                statements += self._statement([*pieces, self._take(end)], line, is_nested)
                pieces, line = [], self._line
        statements += self._statement([*pieces, self._take(len(self._text))], line, False)
        if is_nested:
            line = line_at(self._text, len(self._text.rstrip()))
            raise InputError(self._path, line, "unexpected end of the file: a '}' is missing")
        return statements

    def _take(self, end: int) -> str:
        taken = self._text[self._offset : end]
        self._offset, self._line = end, self._line + taken.count("\n")
        return taken

    def _statement(self, pieces: list[Any], line: int, is_nested: bool) -> list[Any]:
        """`pieces` has text, and then for each block its height, its statements and more text."""
        self._check()
        first = pieces[0].lstrip()
        if not first:
            return []
        line += pieces[0].count("\n", 0, len(pieces[0]) - len(first))
        if first.startswith(("include", "OPENQASM")) and len(pieces) == 1:
            return _template(_parse(first, self._path, line, is_nested))([], line - 1)
        parts = _VARYING.split(first)
        shape, words = parts[::2], parts[1::2]
        fillers = list(map(self._leaf, words))
        for at in range(1, len(pieces), 3):
            height, statements, text = pieces[at : at + 3]
            parts = _VARYING.split(";" + "\n" * height * bool(text) + "}" + text)
            shape += parts[::2]
            words += ["_block", *parts[1::2]]
            fillers += [statements, *map(self._leaf, parts[1::2])]
        if (key := (is_nested, *shape)) not in self._templates:
            try:
                slots = [f"_slot{index}" for index in range(len(words))]
                tree = _parse(_joined(shape, slots), self._path, line, is_nested)
            except InputError:  # again, to word the error with the file's own names
                _parse(_joined(shape, words), self._path, line, is_nested)
                raise
            self._templates[key] = _template(tree)
        return self._templates[key](fillers, line - 1)

    def _leaf(self, word: str) -> Any:
        if (node := self._leaves.get(word)) is None:
            node = self._leaves[word] = _leaf(word)
        return node


def _joined(shape: list[str], words: list[str]) -> str:
    return "".join(text + word for text, word in zip(shape, [*words, ""], strict=True))


def _leaf(word: str) -> Any:
    if word[0] == '"':
        return ast.BitstringLiteral(int(word[1:-1], 2), len(word) - 2)
    if word[0] not in "0123456789.":
        return ast.Identifier(word)
    if word.isdigit() and len(word) < 100:
        return ast.IntegerLiteral(int(word))
    if word[-1] in "st" and (time := _DURATION.fullmatch(word)):
        return ast.DurationLiteral(float(time[1]), ast.TimeUnit[time[2].replace("µ", "u")])
    return ast.FloatLiteral(float(word))


def _template(node: Any) -> _Template:
    if isinstance(node, list | tuple):
        kind, members = type(node), list(map(_template, node))

        def sequence(fillers: list[Any], lines: int) -> Any:
            return kind([member(fillers, lines) for member in members])

        def block(fillers: list[Any], lines: int) -> Any:
            (only,) = statements = sequence(fillers, lines)
            return only.expression if isinstance(only.expression, list) else statements

        is_block = len(node) == 1 and isinstance(node[0], ast.ExpressionStatement)
        return block if is_block else sequence
    if isinstance(node, ast.Identifier) and (slot := _SLOT.fullmatch(node.name)):
        index = int(slot[1])
        return lambda fillers, lines: fillers[index]
    if not isinstance(node, ast.QASMNode):
        return lambda fillers, lines: node
    fields = vars(node)
    varying = [(name, _template(value)) for name, value in fields.items() if _varies(value)]
    line = node.span.start_line if node.span and isinstance(node, ast.Statement) else None

    def copy(fillers: list[Any], lines: int) -> Any:
        twin = object.__new__(type(node))
        twin.__dict__ = own = fields.copy()
        for name, template in varying:
            own[name] = template(fillers, lines)
        if line is not None:
            own["span"] = ast.Span(line + lines, 0, line + lines, 0)
        return twin

    return copy


def _varies(value: Any) -> bool:
    return any(
        isinstance(node, ast.Statement) or (type(node) is ast.Identifier and _SLOT.match(node.name))
        for node in descendants(value)
    )


class _Raise(ErrorListener):
    def syntaxError(self, _: Any, __: Any, line: int, column: int, message: str, ___: Any) -> None:
        raise QASM3ParsingError(f"L{line}: {message}")


def _parse_tree(text: str, mode: PredictionMode) -> Any:
    """As `openqasm3.parse` makes it, which would also print each error."""
    lexer = qasm3Lexer(InputStream(text))
    lexer.removeErrorListeners()
    lexer.addErrorListener(_Raise())
    parser = qasm3Parser(CommonTokenStream(lexer))
    parser.removeErrorListeners()
    # ANTLR's Python runtime has no setters for these.
    parser._errHandler, parser._interp.predictionMode = BailErrorStrategy(), mode
    return parser.program()


def _parse(piece: str, path: Path, first_line: int, is_nested: bool) -> list[Any]:
    # A block's statement is parsed where `break` and `return` may stand.
    text = f"def f() {{ while (true) {{ {piece} }} }}" if is_nested else piece
    try:
        try:
            tree = _parse_tree(text, PredictionMode.SLL)  # far quicker, and right if it succeeds
        except ParseCancellationException:
            tree = _parse_tree(text, PredictionMode.LL)
        statements = QASMNodeVisitor().visitProgram(tree).statements
        return statements[0].body[0].block if is_nested else statements
    except RecursionError:
        line, cause = 1, "the statement nests too deeply"
    except ParseCancellationException as error:
        token = error.args[0].offendingToken
        what = "end of the file" if token.text == "<EOF>" else quoted(token.text)
        line, cause = token.line, f"unexpected {what}"
    except (QASM3ParsingError, ValueError, AttributeError) as error:
        place = _POSITION.match(str(error))
        line, cause = (int(place[1] or place[2]), place[3]) if place else (1, str(error))
    raise InputError(path, first_line + min(line - 1, piece.rstrip().count("\n")), cause)


def descendants(node: Any) -> Iterator[Any]:
    """Every node of a syntax tree, or of a list of them, in no particular order."""
    pending = [node]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.QASMNode):
            yield node
            pending += vars(node).values()
        elif type(node) in (list, tuple):
            pending += node
