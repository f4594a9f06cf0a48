"""Plain text for a terminal."""

import textwrap
import unicodedata
from collections.abc import Sequence


def printable(text: str) -> str:
    """With control characters spelled out, so that no name can steer a terminal."""
    if (text := unicodedata.normalize("NFC", text)).isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def tabulate(table: Sequence[tuple[str, list[str]]]) -> str:
    cells = [[printable(cell) for cell in (heading, *column)] for heading, column in table]
    widths = [min(max(map(len, column)), 60) for column in cells]
    rows = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*cells, strict=True))
    return "\n".join(rows)


def paragraph(heading: str, text: str) -> str:
    return textwrap.fill(
        printable(text), 100, initial_indent=f"{heading}:".ljust(14), subsequent_indent=" " * 14
    )
