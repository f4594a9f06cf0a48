"""Holds off Python's cycle collector while a large circuit is read.

Reading makes several objects for each gate, none of them in a cycle. Yet their number sets off
passes over the whole heap, which take as long as the reading.
"""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

_holders: list[None] = []  # one for each thread that has turned the collector off


@contextmanager
def paused_collector() -> Iterator[None]:
    """If the collector is off already, whoever turned it off will turn it on."""
    if not gc.isenabled():
        yield
        return
    _holders.append(None)
    try:
        gc.disable()
        yield
    finally:
        _resume()


def _resume() -> None:
    if _holders:
        gc.enable()
        _holders.pop()


os.register_at_fork(after_in_child=_resume)  # a child has no thread that would end the pause
