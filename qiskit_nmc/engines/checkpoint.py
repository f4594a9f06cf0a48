"""A file from which a killed run resumes.

It is JSON: `format`, `version`, a list `pubs`, and the `sha256` of that list. A pub has the
`fingerprint` of its problem and settings, its `seed`, and `entries`: plain data under keys that
the engines choose.
"""

import dataclasses
import hashlib
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.program import Source
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.files import write_atomically

Solver = Callable[[Problem, Settings, Control], Estimate]

FORMAT = "qiskit-nmc checkpoint"
VERSION = 1
"""Also changes whenever a seed's trajectories do."""

_WRITE_SECONDS = 0.5


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """One pub's entries, or those under a prefix. With no file it keeps nothing."""

    file: "CheckpointFile | None" = None
    entries: dict[str, Any] = dataclasses.field(default_factory=dict)
    prefix: str = ""

    def within(self, name: str) -> "Checkpoint":
        return dataclasses.replace(self, prefix=f"{self.prefix}{name}/")

    def load(self, key: str) -> Any:
        return self.entries.get(self.prefix + key)

    def save(self, key: str, value: Any) -> None:
        """Keep plain data, arrays or dataclasses of them. The file follows within moments."""
        if self.file:
            self.entries[self.prefix + key] = value
            self.file.write(when_due=True)

    def load_estimate(self) -> Estimate | None:
        saved = self.load("estimate")
        if not isinstance(saved, dict):
            return saved
        arrays: dict[str, Any] = {
            name: np.array(saved[name], dtype=float)
            for name in ("values", "stds", "error_bound")
            if saved[name] is not None
        }
        return Estimate(**saved | arrays)

    def save_estimate(self, estimate: Estimate) -> None:
        """Replace the work in progress by its result, unless more time would improve on it."""
        if estimate.converged:
            for key in [key for key in self.entries if key.startswith(self.prefix)]:
                del self.entries[key]
            self.save("estimate", estimate)


class CheckpointFile:
    """The checkpoint of one job. Leaving its `with` block writes what is still unsaved."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).expanduser().resolve()
        self._stamp = self._current_stamp()
        self._pubs = self._read() if self._stamp else []
        self._due, self._unsaved = 0.0, False

    def __enter__(self) -> "CheckpointFile":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._unsaved:
            self.write()

    def solve(
        self,
        index: int,
        problem: Problem,
        settings: Settings,
        control: Control,
        solve: Solver,
        *,
        seeded: bool,
    ) -> Estimate:
        """Solve or resume the job's pub `index`. One that the user did not seed keeps its old seed.

        Pubs come in order.
        """
        choices = [getattr(settings, name) for name in _DECISIVE_SETTINGS]
        fingerprint = _fingerprint([problem, choices])
        if index == len(self._pubs):
            self._pubs.append({"fingerprint": fingerprint, "seed": settings.seed, "entries": {}})
            self.write(when_due=True)
        pub = self._pubs[index]
        if pub["fingerprint"] != fingerprint:
            raise self._refusal(
                f"is from another problem: the circuit, noise, observables, parameters or one of "
                f"{', '.join(_DECISIVE_SETTINGS)} differ in pub {index}"
            )
        if seeded and pub["seed"] != settings.seed:
            raise self._refusal("is from a run with another seed")

        checkpoint = Checkpoint(self, pub["entries"])
        if (estimate := checkpoint.load_estimate()) is None:
            settings = dataclasses.replace(settings, seed=pub["seed"], checkpoint=checkpoint)
            estimate = solve(problem, settings, control)
            checkpoint.save_estimate(estimate)
        return estimate

    def write(self, *, when_due: bool = False) -> None:
        """Replace the file in one step, so that a kill leaves either the old one or the new."""
        start = time.monotonic()
        self._unsaved = when_due and start < self._due
        if self._unsaved:
            return
        if self._current_stamp() not in (self._stamp, None):
            raise self._refusal("was changed by something else during this run")
        pubs = json.dumps(self._pubs, default=_plain)
        head = json.dumps({"format": FORMAT, "version": VERSION, "sha256": _digest(pubs)})
        write_atomically(self._path, f'{head[:-1]}, "pubs": {pubs}}}\n')
        self._stamp = self._current_stamp()
        # However large the file grows, writing it takes a twentieth of the run at most.
        self._due = start + max(_WRITE_SECONDS, 20 * (time.monotonic() - start))

    def _current_stamp(self) -> tuple[int, int] | None:
        """What tells one version of the file from the next. An empty file counts as none."""
        if not self._path.exists():
            return None
        if not self._path.is_file():
            raise self._refusal("is not a regular file")
        status = self._path.stat()
        return (status.st_mtime_ns, status.st_size) if status.st_size else None

    def _read(self) -> list[dict[str, Any]]:
        try:
            content = json.loads(self._path.read_bytes())
        except (ValueError, RecursionError):
            raise self._refusal("is damaged, or is some other kind of file") from None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise self._refusal("is some other kind of file")
        if (version := content.get("version")) != VERSION:
            raise self._refusal(f"has version {version!r}, and this release reads {VERSION}")
        if content.get("sha256") != _digest(json.dumps(content.get("pubs"))):
            raise self._refusal("is damaged: its checksum does not match")
        return content["pubs"]

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self._path} {reason}. It was left as it is: delete it, or choose "
            "another path"
        )


_DECISIVE_SETTINGS = ("precision", "method", "shots", "cutoff", "frame")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _fingerprint(content: Any) -> str:
    """A hash of the physics. Gates' names are left out: Qiskit numbers some as it makes them."""
    known: dict[int, str] = {}

    def describe(value: Any) -> str:
        if isinstance(value, Source):
            return ""
        if isinstance(value, tuple | list):
            return f"{type(value).__name__}({','.join(map(describe, value))})"
        if not (isinstance(value, np.ndarray) or dataclasses.is_dataclass(value)):
            return repr(value.item() if isinstance(value, np.generic) else value)
        if id(value) not in known:
            if isinstance(value, np.ndarray):
                text = f"{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
            else:
                # Stored checkpoints rest on this text, so a new field must be `compare=False`.
                fields = (field for field in dataclasses.fields(value) if field.compare)
                text = type(value).__name__ + describe([getattr(value, f.name) for f in fields])
            known[id(value)] = _digest(text)
        return known[id(value)]

    return _digest(describe(content))
