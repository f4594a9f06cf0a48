"""Claimed values from a CSV file, as people and spreadsheets save it."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_nmc.cli.expressions import parse_number
from qiskit_nmc.cli.text import InputError, decode, notify, quoted, read_bytes

MAX_ROWS = 100_000
_MAX_PREAMBLE = 200
"""Lines above the header."""

_NAMES = {
    "value": "value values claimed claim claimedvalue claimedvalues ev evs expectation "
    "expectationvalue mean result",
    "std": "std stds claimedstd claimedstds error errors err stderr stddev stdev standarderror "
    "sigma uncertainty errorbar ±",
    "observable": "observable observables operator pauli obs",
    "label": "label name",
}
_ROLE_OF = {name: role for role, names in _NAMES.items() for name in names.split()}
_TOTALS = ("total", "totals", "total:", "grandtotal", "sum", "average")
_DELIMITERS = ";,\t| "
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
_UNIT = re.compile(
    r"[(\[]?\s*(?:[-—]*|rad(?:ians?)?|deg(?:rees?)?|°|%|[nuµμm]?s|a\.? ?u\.?|arb.*|units?|none"
    r"|dimensionless|unitless)\s*[)\]]?|[(\[][^0-9]*[)\]]|\[1\]",
    re.IGNORECASE,
)
_PLUS_MINUS = re.compile(r"±|\+/-")


class Row(NamedTuple):
    line: int
    value: float
    std: float | None
    observable: str | None
    label: str | None
    parameters: dict[str, float]


class _Header(NamedTuple):
    delimiter: str
    line: int
    cells: list[str]
    roles: list[str | None]  # a role of `_NAMES`, or "=" and the name of a parameter


def read_claims(
    path: Path, parameters: Sequence[str] = (), renamed: Mapping[str, str] | None = None
) -> list[Row]:
    """`parameters` are the circuit's. `renamed` gives the column for "value" or "std"."""
    text, renamed = decode(read_bytes(path), path), renamed or {}
    csv.field_size_limit(max(csv.field_size_limit(), len(text) + 1))
    lines = [line.strip(" ") for line in text.split("\n")]
    header = _find_header(lines, path, parameters, renamed)
    rows = list(_data(lines, header, path))
    if not rows:
        raise InputError(path, header.line, "no rows follow the header")
    _check_decimal_marks(rows, header.delimiter if len(header.cells) > 1 else "", path)
    claims = []
    for line, cells in rows:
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
    return claims


def _find_header(
    lines: list[str], path: Path, parameters: Sequence[str], renamed: Mapping[str, str]
) -> _Header:
    """The first of the rows that name the most columns, under any delimiter."""
    role_of = {name: role for name, role in _ROLE_OF.items() if role not in renamed}
    keys = [_key(name) for name in parameters]
    role_of |= {k: f"={name}" for k, name in zip(keys, parameters, strict=True)}
    role_of |= {_key(name): role for role, name in renamed.items()}
    exact = {name: f"={name}" for name in parameters if name not in renamed.values()}
    top = [(line, row) for line, row in enumerate(lines[:_MAX_PREAMBLE], 1) if row.strip()]
    candidates = []
    for delimiter, (line, row) in product(_DELIMITERS, top):
        # NumPy's savetxt writes the header as a comment.
        cells = [cell.strip() for cell in next(_reader([row.removeprefix("# ")], delimiter), [])]
        roles = [exact.get(cell) or role_of.get(_key(cell)) for cell in cells]
        if "value" in roles and (delimiter != " " or all(roles)):
            candidates.append(_Header(delimiter, line, cells, roles))
    if not candidates:
        raise InputError(
            path,
            top[0][0] if top else None,
            f"no header names the column {quoted(renamed.get('value', 'value'))}; start with one "
            "such as 'observable,value,std', or name the column with --value-column",
        )
    # A title such as "Results" reads like a header, but no number follows it.
    heads_numbers = {line for (line, _), (_, row) in pairwise(top) if re.search("[0-9]", row)}
    header = max(
        candidates,
        key=lambda row: (len({*row.roles} - {None}), len(row.cells) > 1, row.line in heads_numbers),
    )
    for line, row in top:
        if line < header.line and not _is_comment(row, header.delimiter):
            cells = next(_reader([row], header.delimiter))
            if any(re.fullmatch(r"\s*[-+]?[0-9]*[.,][0-9]+\s*", cell) for cell in cells):
                notify(f"{path}:{line}: ignored this row, which is above the header")
    named = list(zip(header.cells, header.roles, strict=True))
    for role in filter(None, dict.fromkeys([*header.roles, *renamed])):
        same = [quoted(cell) for cell, its in named if its == role]
        if len(same) > 1:
            remedy = f"; pick one with --{role}-column" if role in ("value", "std") else ""
            cause = f"the columns {' and '.join(same[:3])} mean the same{remedy}"
            raise InputError(path, header.line, cause)
        if not same:
            raise InputError(path, header.line, f"there is no column {quoted(renamed[role])}")
    if ignored := [quoted(cell) for cell, role in named if cell and not role]:
        notify(f"{path}:{header.line}: ignored the column(s) {', '.join(ignored[:20])}")
    return header


def _key(name: str) -> str:
    return re.sub(r"[\s_.-]|[(\[]rad(?:ians)?[)\]]$", "", name.casefold())


def _reader(lines: list[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _is_comment(row: str, delimiter: str) -> bool:
    """A label may start with # too, as in "#1,0.5"."""
    return row.startswith("# ") or (row.startswith("#") and delimiter not in row)


def _data(lines: list[str], header: _Header, path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """The cells of each row below the header, by role."""
    delimiter, count, end = header.delimiter, 0, header.line
    width = max(index for index, cell in enumerate(header.cells) if cell) + 1
    below = ["" if _is_comment(row, delimiter) else f"{row}\n" for row in lines[header.line :]]
    reader = _reader(below, delimiter)
    for row in reader:
        line, end = end + 1, header.line + reader.line_num
        cells = [cell.strip() for cell in row] + [""] * width
        by_role = {role: cell for cell, role in zip(cells, header.roles, strict=False) if role}
        if not any(cells) or cells[:width] == header.cells[:width]:
            continue
        if any(cells[width:]):
            hint = "; decimal commas need quotes, or semicolons between the cells"
            cause = "the row has more cells than the header" + hint * (delimiter == ",")
            raise InputError(path, line, cause)
        if count and not by_role.get("observable") and _key(next(filter(None, cells))) in _TOTALS:
            raise InputError(path, line, "this row looks like a total; remove it, or rename it")
        later = "".join(cell.partition("\n")[2] for cell in cells)
        if later.count(delimiter) >= max(width - 1, 1) and re.search("[0-9]", later):
            raise InputError(path, line, "a quote is not closed, and its cell takes in later rows")
        if (count := count + 1) > MAX_ROWS:
            raise InputError(path, line, f"the file has over the limit of {MAX_ROWS:,} rows")
        yield line, by_role


def _check_decimal_marks(
    rows: list[tuple[int, dict[str, str]]], delimiter: str, path: Path
) -> None:
    """1,234 may be a thousand and more, unless the rest of the file shows what its mark means."""
    numbers = [
        (line, part.strip())
        for line, cells in rows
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
        if role in _NAMES and re.search(r"[/*(]|[0-9.\s][-+]", cell):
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
