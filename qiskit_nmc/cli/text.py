"""The one place where a file's bytes are read, and become text."""

import re
import unicodedata
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path

import chardet

MAX_BYTES = 64 * 2**20
MAX_BITS = 100_000
"""Qubits, and classical bits, in one file."""
MAX_NESTING = 32
"""Of brackets, in a circuit or an expression."""

_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "windows-1252"]
_ENCODINGS += [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]
_TYPOGRAPHY = {
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000\f\v"), " "),
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2013"), "-"),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"), ""),
    **{ord(narrow) + 0xFEE0: narrow for narrow in "0123456789.+-"},  # the full-width forms
}

listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=warnings.warn)
"""Takes the notices of the command that is running in this thread."""


class InputError(ValueError):
    """A fault in a file, which is worded as compilers do: its name, its line, the cause."""

    def __init__(self, path: Path | str, line: int | None, cause: str) -> None:
        super().__init__(f"{path}:{line}: {cause}" if line else f"{path}: {cause}")
        self.line = line


def notify(message: str) -> None:
    """Tell the user of a choice that was made for them."""
    listener.get()(message)


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(path, None, f"the file is over the limit of {MAX_BYTES >> 20} MiB")
    return content


def decode(content: bytes, path: Path) -> str:
    """Text with plain spaces, minus signs and line ends, from any encoding that people use."""
    content = content.removesuffix(b"\x1a")  # DOS's end of file
    encoding = chardet.detect(content, max_bytes=MAX_BYTES, include_encodings=_ENCODINGS)[
        "encoding"
    ]
    text = content.decode(encoding, "replace") if encoding else "\0"
    if "\0" in text or text.startswith(r"{\rtf"):
        cause = "the file is not plain text; unpack an archive, and save a workbook as CSV"
        raise InputError(path, None, cause)
    if encoding == "Windows-1252":
        notify(f"{path}: this is not UTF-8, so the file is read as Windows-1252")
    text = plain(re.sub(r"\r+\n|[\r\x85\u2028\u2029]", "\n", text))
    text = re.sub(r"(?m)^```[\w+-]* *$", "", text)  # as copied from a README or a chat
    if not text.strip():
        raise InputError(path, None, "the file is empty")
    return text


def plain(text: str) -> str:
    """Without the spaces and dashes that word processors and web pages put in."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY)


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def quoted(text: str) -> str:
    """A piece of the user's input, short enough for a message."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
