"""A cache for objects that cannot hold one themselves: arrays, and the user's own."""

import weakref
from typing import Any


class Memo:
    """Gives each object a dictionary of derived values, which lasts as long as the object.

    Objects are told apart by identity. A value that refers to its own object would keep it alive.
    """

    def __init__(self) -> None:
        self._entries: dict[int, tuple[weakref.ref, dict]] = {}

    def __call__(self, owner: Any) -> dict:
        entries, key = self._entries, id(owner)
        entry = entries.get(key)
        if entry is None:
            entry = entries[key] = weakref.ref(owner, lambda _: entries.pop(key, None)), {}
        return entry[1]
