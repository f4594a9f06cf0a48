"""Where an engine saves its progress on one pub."""

import dataclasses
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.checkpoint_file import CheckpointFile
from qiskit_nmc.runtime.control import Control

Solver = Callable[[Problem, Settings, Control], Estimate]


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """One pub's entries, or those under a prefix. With no file it keeps nothing.

    The entries are of the same pub and settings, but perhaps from another machine or release,
    which lowered it otherwise. So an entry or its key must say what its numbers refer to.
    """

    file: CheckpointFile | None = None
    entries: dict[str, Any] = dataclasses.field(default_factory=dict)
    prefix: str = ""

    @property
    def is_version_1(self) -> bool:
        """Whether the entries may have the keys of release 0.1. The problem is then identical."""
        return self.file is not None and self.file.version == 1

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
        known = saved.keys() & Estimate.__dataclass_fields__.keys()
        return Estimate(**{name: saved[name] for name in known} | arrays)

    def save_estimate(self, estimate: Estimate) -> None:
        """Replace the work in progress by its result, unless more time would improve on it."""
        if estimate.converged:
            self.save_result("estimate", estimate)

    def save_result(self, key: str, value: Any) -> None:
        """Keep this in the place of all the work in progress."""
        with self.file.lock if self.file else nullcontext():  # or a write may find both or neither
            for old in [each for each in self.entries if each.startswith(self.prefix)]:
                del self.entries[old]
            self.save(key, value)
