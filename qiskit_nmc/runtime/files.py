"""Stored files: writing one whole or not at all, and reading its version."""

import os
import secrets
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from reprlib import repr as _brief
from typing import Any


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text. A reader, or a crash, sees the old file or the new one."""
    content = text.encode("utf-8", "backslashreplace")
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        target.write_bytes(content)
        return
    target = target.resolve()  # a link stays a link
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def as_integer(value: Any) -> int | None:
    """An integer from JSON, which other tools may have saved as 3.0 or "3". None if it is none."""
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            return None
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if type(value) is int else None


def read_version(
    content: Mapping[str, Any], known: tuple[int, ...], refusal: Callable[[str], Exception]
) -> int:
    """`refusal` makes the error from a clause that follows the file's name."""
    if "version" not in content:
        raise refusal("lacks its 'version'")
    if (version := as_integer(content["version"])) is None:
        raise refusal(f"has the version {_brief(content['version'])}, which is not an integer")
    if version not in known:
        readable = " and ".join(map(str, known))
        raise refusal(f"has version {_brief(version)}, and this release reads {readable}")
    return version
