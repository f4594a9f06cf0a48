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
from typing import NamedTuple, TypeVar

from qiskit_nmc.errors import OverBudget, OverMemory
from qiskit_nmc.runtime.control import Control

T = TypeVar("T")

_SHARES = 32
"""Three jobs may run beside the one whose turn it is, and add under a tenth to the budget."""
_POLL_SECONDS = 0.05


class _Turn(NamedTuple):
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
    with _changed:
        holder = _turns[0] if _turns else None
        if holder is None:
            _turns.append(turn)
    if holder is not None:
        share = max(budget, holder.budget) // _SHARES
        # A nested call cannot wait for its caller, which is idle meanwhile.
        if holder.thread == turn.thread or share >= budget:
            return work(control.within(seconds, max_memory=budget))
        trial = control.within(seconds, max_memory=share)
        try:
            found = work(trial)
            if "max_memory" not in advice(found) or 2 * trial.seconds_left < (seconds or math.inf):
                return found
        except (OverBudget, ValueError) as error:
            if not isinstance(error, OverMemory) and "max_memory" not in str(error):
                raise
        with _changed:
            _turns.append(turn)
    try:
        while _turns[0] is not turn:
            control.check()
            with _changed:
                _changed.wait_for(lambda: _turns[0] is turn, _POLL_SECONDS)
        return work(control.within(seconds, max_memory=budget))
    finally:
        with _changed:
            _turns.remove(turn)
            _changed.notify_all()


def _forget() -> None:
    global _changed
    _turns.clear()
    _changed = threading.Condition()


os.register_at_fork(after_in_child=_forget)
