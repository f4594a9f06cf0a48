"""What the estimator and the sampler have in common, and what their jobs do."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qiskit.primitives import PrimitiveResult, PubResult

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.lowering.inputs.outlines import Pub
from qiskit_nmc.lowering.noise.layer_noise import unused_warning
from qiskit_nmc.lowering.noise.layers import LearnedLayer
from qiskit_nmc.lowering.noise.tables import NoiseTables
from qiskit_nmc.lowering.recent import Recent
from qiskit_nmc.primitives.job import Job, Notice
from qiskit_nmc.primitives.options import unknown_option
from qiskit_nmc.runtime.checkpoint_file import CheckpointFile
from qiskit_nmc.runtime.control import Control


class Primitive:
    """Refuses a setting that nothing would read. A user's subclass may have its own attributes."""

    def __setattr__(self, name: str, value: Any) -> None:
        kind = type(self)
        is_known = name.startswith("_") or callable(getattr(kind, name, None))
        if is_known or Primitive not in kind.__bases__:
            return super().__setattr__(name, value)
        keywords = list(inspect.signature(kind).parameters)
        if name in keywords:
            raise AttributeError(f"{name} cannot be set here: write {kind.__name__}({name}=...)")
        raise AttributeError(unknown_option(name, keywords))


@dataclass(kw_only=True)
class BaseExecution(ABC):
    """The pubs of one job, and all that running them needs. Each gets a seed from `settings`."""

    pubs: list[Pub]
    noise: NoiseTables
    settings: Settings
    seeded: bool
    max_seconds: float | None
    checkpoint: Path | None
    progress: bool | None
    shown: set[str]  # the warnings on circuits that the primitive has already given
    recent: Recent
    messages: dict[str, Any] = field(default_factory=dict)  # the warnings so far, as its keys
    _used_layers: set[LearnedLayer] = field(default_factory=set)
    _has_lowered: bool = False

    def start(self) -> Job:
        is_plain = not (self.checkpoint or self.settings.executor)
        return Job(self, self.progress, at_once=is_plain and self._is_tiny())

    @abstractmethod
    def _is_tiny(self) -> bool:
        """Whether it is sure to take so little that a thread of its own would slow it much."""

    @abstractmethod
    def __call__(self, control: Control) -> tuple[PrimitiveResult, list[Notice]]:
        """Run every pub."""

    def notices(self) -> list[Notice]:
        """The warnings on the circuits that have been lowered, and on the settings."""
        if self._has_lowered and (unused := unused_warning(self.noise.layers, self._used_layers)):
            self.messages.setdefault(unused)
        return [Notice(message, UserWarning, self.shown) for message in self.messages]

    def _checkpoint_file(self, control: Control) -> AbstractContextManager[CheckpointFile | None]:
        return CheckpointFile(self.checkpoint, control.warn) if self.checkpoint else nullcontext()


@contextmanager
def keeping_finished(results: Callable[[], list[PubResult]]) -> Iterator[None]:
    """If a pub fails, its error holds the results of the pubs before it, as `finished`."""
    try:
        yield
    except Exception as error:
        finished = vars(error)["finished"] = results()
        if finished:  # `add_note` needs Python 3.11
            vars(error).setdefault("__notes__", []).append(
                f"This is from pub {len(finished)}. The error's attribute `finished` holds the "
                "results of the pubs before it."
            )
        raise
