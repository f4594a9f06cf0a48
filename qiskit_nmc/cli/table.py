"""Claimed values from a CSV file, as people and spreadsheets save it."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from qiskit_nmc.cli.columns import NAMES, Header, find_header, key, reader
from qiskit_nmc.cli.expressions import parse_number
from qiskit_nmc.cli.text import InputError, decode, notify, quoted, read_bytes

MAX_ROWS = 100_000

_TOTALS = ("total", "totals", "total:", "grandtotal", "sum", "average")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
_UNIT = re.compile(
    r"[(\[]?\s*(?:[-—]*|rad(?:ians?)?|deg(?:rees?)?|°|%|[nuµμm]?s|a\.? ?u\.?|arb.*|units?|none"
    r"|dimensionless|unitless)\s*[)\]]?|[(\[][^0-9]*[)\]]|\[1\]",
    re.IGNORECASE,
)
_PLUS_MINUS = re.compile(r"±|\+/-")
_NUMBER = re.compile(r"[-+±]?\s*[.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?\s*%?")
_ERROR_LIKE = re.compile(
    r"err|std|sigma|σ|uncert|±|(?<![a-z])(?:sys[a-z]*|stat(?:istical)?|sem|sd|unc|ci|var(?:iance)?)"
    r"(?![a-z])"
)


class Row(NamedTuple):
    line: int
    value: float
    std: float | None
    observable: str | None
    label: str | None
    parameters: dict[str, float]


class _Cells(NamedTuple):
    line: int
    by_role: dict[str, str]
    others: dict[int, str]  # by the column's index


def read_claims(
    path: Path,
    parameters: Sequence[str] = (),
    renamed: Mapping[str, str] | None = None,
    *,
    has_std: bool = False,
    ignore_others: bool = False,
) -> list[Row]:
    """`parameters` are the circuit's, and `renamed` gives the column for "value" or "std".

    `has_std` says that the errors are given elsewhere, and `ignore_others` that no column without
    a role matters.
    """
    text, renamed = decode(read_bytes(path), path), renamed or {}
    lines = [line.strip(" ") for line in text.split("\n")]
    try:
        header = find_header(lines, path, parameters, renamed)
        rows = list(_data(lines, header, path))
    except csv.Error:
        cause = f"a cell has over {csv.field_size_limit():,} characters, or a quote is not closed"
        raise InputError(path, None, cause) from None
    if not rows:
        raise InputError(path, header.line, "no rows follow the header")
    _check_decimal_marks(rows, header.delimiter if len(header.cells) > 1 else "", path)
    claims = []
    for line, cells, _ in rows:
        try:
            claims.append(_claim(line, cells))
        except ValueError as error:
            cause = str(error)
            if not claims and len(rows) > 1 and _looks_like_units(cells):
                cause = (
                    "this row looks like units under the header; remove it, and give angles in "
                    "radians and values as plain numbers"
                )
            raise InputError(path, line, cause) from None
        if (claims[-1].std is None) != (claims[0].std is None):
            raise InputError(path, line, "either every value needs an error, or none")
    if not ignore_others:
        has_std = has_std or claims[0].std is not None
        _check_other_columns(rows, claims, header, path, has_std, "std" in renamed)
    return claims


def _check_other_columns(
    rows: list[_Cells],
    claims: list[Row],
    header: Header,
    path: Path,
    has_std: bool,
    is_std_chosen: bool,
) -> None:
    """Refuse a column without a role if the verdict might depend on it."""
    names = []
    for index in sorted({index for row in rows for index in row.others}):
        heading, cells = header.cells[index], [row.others.get(index, "") for row in rows]
        names.append(name := quoted(heading) if heading else f"number {index + 1}")
        # Pandas and R number the rows in a first column without a heading.
        if not heading and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells):
            continue
        has_numbers = any(map(_NUMBER.fullmatch, cells))
        if has_numbers and not has_std:
            doubt = "may hold the errors, which the file otherwise lacks; name it with --std-column"
        elif has_numbers and not is_std_chosen and _ERROR_LIKE.search(heading.casefold()):
            doubt = "may hold errors too; put the whole error in one column, for --std-column"
        elif _tells_apart(cells, claims):
            doubt = (
                "differs between rows that claim the same quantity; name it 'observable', 'label' "
                "or as the circuit's parameter"
            )
        else:
            continue
        cause = f"the column {name} {doubt}, or pass --ignore-other-columns"
        raise InputError(path, header.line, cause)
    if names:
        notify(f"{path}:{header.line}: ignored the column(s) {', '.join(names[:20])}")


def _tells_apart(cells: list[str], claims: list[Row]) -> bool:
    quantities = [(row.observable, *row.parameters.values()) for row in claims]
    return len(set(zip(quantities, cells, strict=True))) > len(set(quantities))


def _without_comments(lines: list[str], header: Header, path: Path) -> Iterator[str]:
    """The lines below the header. Where the first column is free text, # may start a label."""
    below, may_be_label = lines[header.line :], header.roles[0] in ("label", None)
    are_all_marked = all(row.startswith("#") for row in below if header.has_value(row))
    for line, row in enumerate(below, header.line + 1):
        if row.startswith("#") and not (may_be_label and header.has_value(row)):
            row = ""
        elif row.startswith("#") and not are_all_marked and not re.match("#[0-9]", row):
            cause = "this may be a row or a comment; put its first cell in quotes, or remove it"
            raise InputError(path, line, cause)
        yield f"{row}\n"


def _data(lines: list[str], header: Header, path: Path) -> Iterator[_Cells]:
    delimiter, count, end = header.delimiter, 0, header.line
    width = max(index for index, cell in enumerate(header.cells) if cell) + 1
    rows = reader(list(_without_comments(lines, header, path)), delimiter)
    for row in rows:
        line, end = end + 1, header.line + rows.line_num
        cells = [cell.strip() for cell in row] + [""] * width
        by_role = {role: cell for cell, role in zip(cells, header.roles, strict=False) if role}
        if not any(cells) or cells[:width] == header.cells[:width]:
            continue
        if any(cells[width:]):
            hint = "; decimal commas need quotes, or semicolons between the cells"
            cause = "the row has more cells than the header" + hint * (delimiter == ",")
            raise InputError(path, line, cause)
        if count and not by_role.get("observable") and key(next(filter(None, cells))) in _TOTALS:
            raise InputError(path, line, "this row looks like a total; remove it, or rename it")
        later = "".join(cell.partition("\n")[2] for cell in cells)
        if later.count(delimiter) >= max(width - 1, 1) and re.search("[0-9]", later):
            raise InputError(path, line, "a quote is not closed, and its cell takes in later rows")
        if (count := count + 1) > MAX_ROWS:
            raise InputError(path, line, f"the file has over the limit of {MAX_ROWS:,} rows")
        others = {i: cells[i] for i in range(width) if cells[i] and not header.roles[i]}
        yield _Cells(line, by_role, others)


def _check_decimal_marks(rows: list[_Cells], delimiter: str, path: Path) -> None:
    """1,234 may be a thousand and more, unless the rest of the file shows what its mark means."""
    numbers = [
        (line, part.strip())
        for line, cells, _ in rows
        for role, cell in cells.items()
        if role not in ("label", "observable")
        for part in _PLUS_MINUS.split(cell)
    ]
    clear = [number for _, number in numbers if not _GROUPED.fullmatch(number)]
    shown = {mark for mark in ".," if any(mark in number for number in clear)}
    if not shown:
        has_commas = any("," in number for _, number in numbers)
        shown = {"," if delimiter == ";" and has_commas else "."}
    for line, number in numbers:
        if _GROUPED.fullmatch(number) and shown != {number[-4]}:
            raise InputError(
                path,
                line,
                f"the mark in {number!r} may be a decimal one or may group thousands; write every "
                "number with a decimal point and no grouping",
            )


def _looks_like_units(cells: dict[str, str]) -> bool:
    """No cell has a digit, but for the unit 1, and one is a unit's name or a dash."""
    texts = [cell for role, cell in cells.items() if cell and role != "label"]
    words = [text for text in texts if text.strip("[]()") != "1"]
    has_digits = any(re.search("[0-9]", word) for word in words)
    return not has_digits and any(map(_UNIT.fullmatch, texts))


def _claim(line: int, cells: dict[str, str]) -> Row:
    def number(role: str, cell: str) -> float:
        if not cell:
            raise ValueError(f"the cell for {quoted(role)} is empty")
        if not re.search("[0-9π]|pi", cell, re.IGNORECASE):
            raise ValueError(f"the cell for {quoted(role)} holds {quoted(cell)}, not a number")
        # Arithmetic is for angles. In a value, 3/4 or 1-2 is more likely a mangled date or range.
        if role in NAMES and re.search(r"[/*(]|[0-9.\s][-+]", cell):
            raise ValueError(f"the {role} {quoted(cell)} is not a plain number")
        if re.search(r"[0-9][.,'][0-9]{3}[.,]|[0-9][ '][0-9]{3}", cell):
            raise ValueError(f"write {quoted(cell)} without grouping its digits")
        return parse_number(cell.replace(",", "."))

    value, *attached = (part.strip() for part in _PLUS_MINUS.split(cells["value"], maxsplit=1))
    if attached and cells.get("std"):
        raise ValueError("the value has two errors: one after ±, and one in its own column")
    mean = number("value", value)
    error = attached[0] if attached else cells.get("std")
    std = None if error is None else number("std", error.removeprefix("±"))
    if std is not None and std < 0:
        raise ValueError(f"the error {std:g} is negative")
    observable = cells.get("observable")
    return Row(
        line,
        mean,
        std,
        observable and _DECIMAL_COMMA.sub(".", observable),
        cells.get("label"),
        {role[1:]: number(role[1:], cell) for role, cell in cells.items() if role[0] == "="},
    )
