"""The user's choices, as the planner and the engines read them."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Settings:
    """The user's choices for one pub, checked, and with every default resolved."""

    precision: float
    seed: int  # of this pub alone, below 2^64
    threads: int
    max_memory: int
    method: str = "auto"
    shots: int | None = None
    cutoff: float | None = None
    frame: str = "pauli6"
    executor: Any = None
    checkpoint: Any = None  # this pub's `checkpoint.Checkpoint`

    @property
    def may_choose(self) -> bool:
        """Whether the method is ours to pick."""
        return self.method == "auto" and self.cutoff is None
