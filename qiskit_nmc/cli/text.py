"""The one place where a file's bytes are read, and become text."""

import codecs
import re
import unicodedata
import warnings
from pathlib import Path

MAX_BYTES = 64 * 2**20
MAX_BITS = 100_000
"""Qubits, and classical bits, in one file."""
MAX_NESTING = 32
"""Of brackets, in a circuit or an expression."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a workbook; save it as plain text or CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as plain text or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"{\\rtf": "rich text; save it as plain text",
}
_TYPOGRAPHY = {
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000\f\v"), " "),
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2013"), "-"),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"), ""),
    **{ord(narrow) + 0xFEE0: narrow for narrow in "0123456789.+-"},  # the full-width forms
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
"""The letter for each byte that "surrogateescape" sets aside."""


class InputError(ValueError):
    """A fault in a file, which is worded as compilers do: its name, its line, the cause."""

    def __init__(self, path: Path | str, line: int | None, cause: str) -> None:
        super().__init__(f"{path}:{line}: {cause}" if line else f"{path}: {cause}")
        self.line = line


def notify(message: str) -> None:
    """Tell the user of a choice that was made for them."""
    warnings.warn(message, UserWarning, stacklevel=2)


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(path, None, f"the file is over the limit of {MAX_BYTES >> 20} MiB")
    return content


def decode(content: bytes, path: Path) -> str:
    """Text with plain spaces, minus signs and line ends, from any encoding that people use."""
    for magic, kind in _FOREIGN.items():
        if content.startswith(magic):
            raise InputError(path, None, f"the file is {kind}")
    encoding = _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding or "utf-8").count("\n") + 1
        if encoding:
            raise InputError(path, line, f"the file is not valid {encoding.upper()}") from None
        # Every code page agrees on what a circuit or a number is made of. What is valid UTF-8
        # stays so, as in a file into which one letter was pasted.
        text = content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
        if "\0" not in text:
            notify(f"{path}:{line}: this is not UTF-8, so the file is read as Windows-1252")
    text = plain(re.sub(r"\r+\n|[\r\x85\u2028\u2029]", "\n", text)).rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(path, line_at(text, text.index("\0")), "the file is binary, not text")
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


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    even, odd = content[0:400:2], content[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None
