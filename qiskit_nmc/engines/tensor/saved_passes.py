"""A checkpoint's entries for one time series: the finished passes and patch tests of each route."""

from dataclasses import replace

import numpy as np

from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.saved_work import entries_for
from qiskit_nmc.engines.tensor.bonds import BondSchedule
from qiskit_nmc.engines.tensor.error_bar import PatchTest
from qiskit_nmc.engines.tensor.passes import SYMPTOMS, Outcome
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.fingerprint import Fingerprint

_RETIRED_ROWS = [5, 9]
"""Of the symptoms, in the files that hold ten."""


class SavedPasses:
    """A pass's values are at the `times`, and count in `units` from the `centres`. They hold for
    any lowering of the pub that agrees on those."""

    def __init__(
        self, checkpoint: Checkpoint, times: Matrix, units: Matrix, centres: Matrix
    ) -> None:
        self._checkpoint = checkpoint
        if checkpoint.file:
            fingerprint = Fingerprint()
            fingerprint.relative(np.concatenate([times, units, centres]))
            self._checkpoint = entries_for(checkpoint, fingerprint)

    def save(self, schedule: BondSchedule) -> None:
        """Its latest pass, and its tests so far."""
        route, history = _name(schedule), schedule.history
        self._checkpoint.save(f"pass {len(history) - 1} {route}", history[-1])
        self._checkpoint.save(f"patches {route}", [schedule.patch_tests, schedule.patch_test])

    def restore(self, schedule: BondSchedule) -> bool:
        """Fill an empty schedule. Returns whether there was a pass for it."""
        route = _name(schedule)
        schedule.patch_tests, test = self._checkpoint.load(f"patches {route}") or (0, None)
        if test:
            schedule.patch_test = PatchTest(np.array(test[0]), np.array(test[1]), test[2])
        while saved := self._checkpoint.load(f"pass {len(schedule.history)} {route}"):
            old = Outcome(**saved) if isinstance(saved, dict) else saved
            symptoms = np.array(old.symptoms)
            if len(symptoms) > len(SYMPTOMS):
                symptoms = np.delete(symptoms, _RETIRED_ROWS, axis=0)
            schedule.add(replace(old, values=np.array(old.values), symptoms=symptoms))
        return bool(schedule.history)


def _name(schedule: BondSchedule) -> str:
    graph = "tree" if schedule.layout.is_tree else "graph"
    return f"on the {graph}, {schedule.route.most_operators} backward"
