"""The user's choices, as the planner and the engines read them."""

from dataclasses import dataclass, replace
from typing import Any

_EFFORTS = {"pauli": "cutoff", "tensor": "max_bond", "mps": "max_bond"}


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
    max_bond: int | None = None
    frame: str = "pauli6"
    executor: Any = None
    checkpoint: Any = None  # this pub's `checkpoint.Checkpoint`

    def has(self, name: str) -> bool:
        return getattr(self, name) is not None

    def for_a_check(self) -> "Settings":
        """Those of a method that only checks the one that the user has named."""
        free: dict[str, Any] = dict.fromkeys(["shots", "cutoff", "max_bond"])
        return replace(self, method="auto", executor=None, checkpoint=None, **free)

    @property
    def fixes_effort(self) -> bool:
        """Whether the user has set a method's effort, which then holds whatever the precision."""
        if self.method == "auto":
            return any(map(self.has, ("shots", "cutoff", "max_bond")))
        return self.has(_EFFORTS.get(self.method, "shots"))

    @property
    def may_choose(self) -> bool:
        """Whether the method is ours to pick."""
        return self.method == "auto" and not self.fixes_effort

    @property
    def must_be_exact(self) -> bool:
        return self.precision == 0 and not self.fixes_effort
