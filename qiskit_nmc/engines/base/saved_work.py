"""Checkpoint entries whose meaning depends on how the pub was lowered, such as a pass's results.

Another release may lower the same pub to another program. So these entries are stored beside a
fingerprint of their problem, and are used only if that matches.
"""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.program import Program, Source
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.fingerprint import Fingerprint


def saved_work(problem: Problem, settings: Settings, name: str, *layout: Any) -> Checkpoint:
    """The entries of the engine `name` for just this problem. `layout` is plain data that must
    match too, such as the names of an entry's fields."""
    checkpoint: Checkpoint = (settings.checkpoint or Checkpoint()).within(name)
    if checkpoint.file:
        own = problem.observables, problem.program.sweep, problem.points, problem.columns
        fingerprint = _fingerprint((own, problem.echo, layout))
        fingerprint.include(problem.program.derived(_of_operations))
        return entries_for(checkpoint, fingerprint)
    return checkpoint


def entries_for(checkpoint: Checkpoint, fingerprint: Fingerprint) -> Checkpoint:
    """The checkpoint, or a folder within it if its entries are about something else."""
    while (known := checkpoint.load("about")) and not fingerprint.matches(known):
        checkpoint = checkpoint.within("other")
    checkpoint.save("about", fingerprint.summary)
    return checkpoint


def saved_array(checkpoint: Checkpoint, key: str, shape: tuple[int, ...]) -> np.ndarray:
    """A table that is filled in batch by batch. NaN marks what is still to do."""
    saved = checkpoint.load(key)
    return np.full(shape, np.nan) if saved is None else np.array(saved, dtype=float)


def _of_operations(program: Program) -> Fingerprint:
    return _fingerprint((program.wires, program.operations))


def _fingerprint(data: Any) -> Fingerprint:
    """Of nested tuples and dataclasses. Each array or generator that recurs is read once."""
    fingerprint, words, numbers = Fingerprint(), list[Any](), list[float]()
    shared: dict[int, int] = {}

    def add(value: Any) -> None:
        if isinstance(value, float):
            numbers.append(value)
        elif isinstance(value, tuple | list):
            words.append(len(value))
            for item in () if isinstance(value, Source) else value:
                add(item)
        elif id(value) in shared:
            words.append(shared[id(value)])
        elif isinstance(value, np.ndarray):
            shared[id(value)] = -len(shared)
            fingerprint.absolute(value)
        elif is_dataclass(value):
            if hasattr(value, "__dict__"):  # no operation has one, and they are too many to keep
                shared[id(value)] = -len(shared)
            add([getattr(value, each.name) for each in fields(value) if each.compare])
        elif not callable(value):
            words.append(value)

    add(data)
    fingerprint.exact(words)
    fingerprint.absolute(numbers)
    return fingerprint
