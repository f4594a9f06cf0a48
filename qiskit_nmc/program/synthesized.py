"""Wide gates as their parts, for the engines that cannot apply a `Unitary`."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from qiskit_nmc.program.operations import Operation, Unitary, moved


def synthesized(operations: Sequence[Operation], check: Callable[[], None]) -> list[Operation]:
    """Each `Unitary` is replaced by its parts, which are gates of their own. A single part stays
    one gate with the errors after it. `check` is called now and then, and may raise to stop."""
    serials = count(1 + max((each.source.serial for each in operations), default=0))
    known: dict[Any, Sequence[Operation]] = {}
    result: list[Operation] = []
    for operation in operations:
        if not isinstance(operation, Unitary):
            result.append(operation)
            continue
        if operation.synthesize not in known:
            known[operation.synthesize] = operation.synthesize(check)
        parts, source = known[operation.synthesize], operation.source
        for part in parts:
            own = source._replace(serial=next(serials)) if len(parts) > 1 else source
            result.append(moved(part, operation.qubits, own))
            if not len(result) % 1024:
                check()
    return result
