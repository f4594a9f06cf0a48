"""Where a command's results go."""

import errno
import os
import sys
from pathlib import Path

from qiskit_nmc.cli.text import InputError
from qiskit_nmc.runtime.files import write_atomically


def check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    """Before the work, so that none is lost to a slip in a name."""
    taken = [path for path in inputs if path is not None]
    for path in filter(None, outputs):
        if path.exists() and not (path.is_file() or path.is_dir()):
            continue
        folder = path.resolve().parent
        for fault, code in (
            (path.is_dir(), errno.EISDIR),
            (not folder.is_dir(), errno.ENOENT),
            (not os.access(folder, os.W_OK), errno.EACCES),
        ):
            if fault:
                raise OSError(code, os.strerror(code), str(path))
        if any(path.resolve() == other.resolve() for other in taken):
            raise InputError(path, None, "the file is named twice, and would be overwritten")
        taken.append(path)


def deliver(text: str, path: Path | None) -> None:
    if path is None:
        sys.stdout.write(text)
        return
    try:
        write_atomically(path, text)
    except OSError:
        sys.stdout.write(text)  # so that a full disk loses no result
        raise
