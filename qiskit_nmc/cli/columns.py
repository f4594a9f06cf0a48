"""The header of a table of claims: where it is, and what each of its columns holds."""

import csv
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_nmc.cli.text import InputError, quoted

NAMES = {
    "value": "value values claimed claim claimedvalue claimedvalues ev evs expectation "
    "expectationvalue expval mean result",
    "std": "std stds claimedstd claimedstds error errors err stderr stderror stddev stdev sd se "
    "sem standarderror standarddeviation sigma σ uncertainty unc errorbar yerr valuestd "
    "valueerr valueerror ± +/",
    "observable": "observable observables operator pauli obs",
    "label": "label name",
}
"""The headings of each role, as `key` spells them."""

_ROLE_OF = {name: role for role, names in NAMES.items() for name in names.split()}
_DELIMITERS = ";,\t| "
_MAX_PREAMBLE = 200
"""Lines above the header."""


class Header(NamedTuple):
    delimiter: str
    line: int
    cells: list[str]
    roles: list[str | None]  # a role of `NAMES`, or "=" and the name of a parameter

    def split(self, row: str) -> list[str]:
        return _split(row, self.delimiter)

    def has_value(self, row: str) -> bool:
        """Whether a line has a number where the values stand."""
        cells, at = self.split(row), self.roles.index("value")
        return at < len(cells) and bool(re.match(r"[-+]?[.,]?[0-9]", cells[at]))


def find_header(
    lines: list[str], path: Path, parameters: Sequence[str], renamed: Mapping[str, str]
) -> Header:
    """The first of the rows that name the most columns, under any delimiter."""
    role_of = {name: role for name, role in _ROLE_OF.items() if role not in renamed}
    role_of |= {key(name): f"={name}" for name in parameters}
    role_of |= {key(name): role for role, name in renamed.items()}
    exact = {name: f"={name}" for name in parameters if name not in renamed.values()}
    top = [(line, row) for line, row in enumerate(lines[:_MAX_PREAMBLE], 1) if row.strip()]
    candidates = []
    for delimiter, (line, row) in product(_DELIMITERS, top):
        cells = _split(row.removeprefix("# "), delimiter)  # NumPy writes the header as a comment
        roles = [exact.get(cell) or role_of.get(key(cell)) for cell in cells]
        if "value" in roles and (delimiter != " " or all(roles)):
            candidates.append(Header(delimiter, line, cells, roles))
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
    _check_roles(header, path, renamed)
    for line, row in top:
        if line < header.line and not row.startswith("#") and _is_data(row, header):
            cause = "this row of numbers is above the header; move it below, or start it with #"
            raise InputError(path, line, cause)
    return header


def _is_data(row: str, header: Header) -> bool:
    cells = header.split(row)
    has_fraction = any(re.fullmatch(r"[-+]?[0-9]*[.,][0-9]+", cell) for cell in cells)
    return has_fraction or (header.has_value(row) and sum(map(bool, cells)) > 1)


def _check_roles(header: Header, path: Path, renamed: Mapping[str, str]) -> None:
    named = list(zip(header.cells, header.roles, strict=True))
    for role in filter(None, dict.fromkeys([*header.roles, *renamed])):
        same = [quoted(cell) for cell, its in named if its == role]
        if len(same) > 1:
            remedy = f"; pick one with --{role}-column" if role in ("value", "std") else ""
            cause = f"the columns {' and '.join(same[:3])} mean the same{remedy}"
            raise InputError(path, header.line, cause)
        if not same:
            raise InputError(path, header.line, f"there is no column {quoted(renamed[role])}")


def key(name: str) -> str:
    """A heading without its case, its separators and the unit of radians."""
    return re.sub(r"[\s_.-]|[(\[]rad(?:ians)?[)\]]$", "", name.casefold())


def reader(lines: list[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(row: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(reader([row], delimiter), [])]
