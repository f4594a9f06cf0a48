"""The file from which a killed run resumes.

It is JSON: `format`, `version`, a list `pubs` of plain data, and the `sha256` of that list.
"""

import dataclasses
import hashlib
import json
import os
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_nmc.runtime.files import read_version, write_atomically

FORMAT = "qiskit-nmc checkpoint"
VERSIONS = (1, 2)
"""A new file has the last. An existing one keeps its own."""

_WRITE_SECONDS = 0.5


class CheckpointFile:
    """The checkpoint of one job. Leaving its `with` block writes what is still unsaved.

    A write that fails gives a warning, and the job goes on.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        warn: Callable[[str, type[Warning]], None] = warnings.warn,
    ) -> None:
        self._path, self._warn = Path(path).expanduser().resolve(), warn
        self._stamp = self._current_stamp()
        self.version, self.pubs = self._read() if self._stamp else (VERSIONS[-1], [])
        self._due, self._unsaved, self._has_warned = 0.0, False, False
        self._timer: threading.Timer | None = None
        self.lock = threading.RLock()

    def __enter__(self) -> "CheckpointFile":
        return self

    def __exit__(self, *exception: object) -> None:
        self._flush()

    def write(self, *, when_due: bool = False) -> None:
        """Save `pubs`. With `when_due`, a write that closely follows another is left to a timer."""
        with self.lock:
            self._unsaved = True
            if not when_due or (delay := self._due - time.monotonic()) <= 0:
                self._flush()
            elif self._timer is None:
                self._timer = threading.Timer(delay, self._flush)
                self._timer.daemon = True
                self._timer.start()

    def _flush(self) -> None:
        with self.lock:
            if self._timer:
                self._timer.cancel()
            self._timer, start = None, time.monotonic()
            try:
                if self._unsaved:
                    self._replace()
                self._unsaved = False
            except OSError as error:
                if not self._has_warned:
                    self._warn(
                        f"the checkpoint {self._path} could not be written: "
                        f"{error.strerror or error}. The result is not affected, but a later run "
                        "may have to repeat this work",
                        RuntimeWarning,
                    )
                self._has_warned = True
            # However large the file grows, writing it takes a twentieth of the run at most.
            self._due = start + max(_WRITE_SECONDS, 20 * (time.monotonic() - start))

    def _replace(self) -> None:
        """In one step, so that a kill leaves either the old file or the new."""
        is_foreign = self._path.exists() and not self._path.is_file()
        if is_foreign or self._current_stamp() not in (self._stamp, None):
            raise OSError("it was changed by something else during this run, and is left as it is")
        # Copies, as the job may add entries while the timer's thread reads them.
        records = [each and each | {"entries": each["entries"].copy()} for each in self.pubs[:]]
        pubs = json.dumps(records, default=_plain)
        head = json.dumps({"format": FORMAT, "version": self.version, "sha256": _digest(pubs)})
        write_atomically(self._path, f'{head[:-1]}, "pubs": {pubs}}}\n')
        self._stamp = self._current_stamp()

    def refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self._path} {reason}. It was left as it is: delete it, or choose "
            "another path"
        )

    def _current_stamp(self) -> tuple[int, int] | None:
        """What tells one state of the file from the next. An empty file counts as none."""
        if not self._path.exists():
            return None
        if not self._path.is_file():
            raise self.refusal("is not a regular file")
        status = self._path.stat()
        return (status.st_mtime_ns, status.st_size) if status.st_size else None

    def _read(self) -> tuple[int, list[Any]]:
        try:
            content = json.loads(self._path.read_bytes())
        except (ValueError, RecursionError):
            raise self.refusal("is damaged, or is some other kind of file") from None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise self.refusal("is some other kind of file")
        version = read_version(content, VERSIONS, self.refusal)
        if content.get("sha256") != _digest(json.dumps(content.get("pubs"))):
            raise self.refusal("is damaged, or was edited: its checksum does not match")
        return version, content["pubs"]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
