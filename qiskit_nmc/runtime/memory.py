"""The memory budget that all the jobs of a process share.

A method may take all of `max_memory` at any moment, so the jobs take turns with it, pub by pub.
Most pubs need far less. So a pub that finds the budget taken first tries with a small share, and
waits for its turn only if that was too little.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from qiskit_nmc.errors import OverBudget, OverMemory
from qiskit_nmc.runtime.allocator import release_freed_pages
from qiskit_nmc.runtime.control import Control

T = TypeVar("T")

_SHARES = 32
"""Three jobs may run beside the one whose turn it is, and add under a tenth to the budget."""
_POLL_SECONDS = 0.05


@dataclass(eq=False)
class _Turn:
    thread: int
    budget: int


_turns: deque[_Turn] = deque()  # the first holds the budget, and the others wait for it
_changed = threading.Condition()


def within_budget(
    budget: int,
    seconds: float | None,
    control: Control,
    work: Callable[[Control], T],
    advice: Callable[[T], str] = lambda _: "",
) -> T:
    """Call `work` with a control that holds its limits on memory and time.

    It may be called a second time, with all of the budget: if it fails for want of memory, or
    stops early with a result whose `advice` names `max_memory`. Waiting uses up no `seconds`.
    """
    turn = _Turn(threading.get_ident(), budget)
    try:
        with _changed:
            if not _turns:
                _turns.append(turn)
            holder = _turns[0]
        share = max(budget, holder.budget) // _SHARES
        # A nested call cannot wait for its caller, which is idle meanwhile.
        if holder.thread != turn.thread and share < budget:
            trial = control.within(seconds, max_memory=share)
            try:
                found = work(trial)
                is_late = 2 * trial.seconds_left < (seconds or math.inf)
                if is_late or "max_memory" not in advice(found):
                    return found
            except (OverBudget, ValueError) as error:
                if not isinstance(error, OverMemory) and "max_memory" not in str(error):
                    raise
            release_freed_pages()
            with _changed:
                _turns.append(turn)
                while not _changed.wait_for(lambda: _turns[0] is turn, _POLL_SECONDS):
                    control.check()
        return work(control.within(seconds, max_memory=budget))
    finally:
        if turn in _turns and len(_turns) > 1:
            release_freed_pages()
        with _changed:
            if turn in _turns:
                _turns.remove(turn)
                _changed.notify_all()


def _forget() -> None:
    global _changed
    _turns.clear()
    _changed = threading.Condition()


os.register_at_fork(after_in_child=_forget)
