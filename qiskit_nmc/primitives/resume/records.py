"""A checkpoint file's record of each pub: its `fingerprint`, `settings`, `seed` and `entries`."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

from qiskit_nmc.engines.base.checkpoint import Checkpoint, Solver
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.lowering.inputs.outlines import Pub
from qiskit_nmc.lowering.noise.tables import NoiseTables
from qiskit_nmc.planner.rewrites.plain import plain
from qiskit_nmc.primitives.resume import identity, version_1
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.checkpoint_file import CheckpointFile
from qiskit_nmc.runtime.control import READING_SECONDS, Control
from qiskit_nmc.runtime.fingerprint import Fingerprint

_NOT_DECISIVE = ("seed", "threads", "max_memory", "executor", "checkpoint")
"""Every other field of `Settings` must be the same to resume. The seed is checked apart."""


class Position(NamedTuple):
    """Where a problem stands in its job."""

    pub: int
    point: int | None  # if the pub's sweep is solved point by point
    serial: int  # among all the job's problems


def problem_seed(job_seed: int, serial: int | str) -> int:
    digest = hashlib.blake2b(f"{job_seed}/{serial}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "big")


@dataclass
class Records:
    """One job's use of its file. A job that is not `seeded` by the user takes the file's seed."""

    file: CheckpointFile
    pubs: list[Pub]
    noise: NoiseTables
    readout: bool
    seeded: bool
    _recognised: set[int] = field(default_factory=set)

    def solve(
        self, at: Position, problem: Problem, settings: Settings, control: Control, solve: Solver
    ) -> Estimate:
        """Solve or resume a problem. `settings` holds the job's seed."""
        chosen = _chosen(settings) | ({"echo": True} if problem.echo else {})
        if self.file.version == 1:
            problem = plain(problem, control.at_least(READING_SECONDS))  # as release 0.1 had it
            seed, checkpoint = self._open_version_1(at, problem, settings, chosen)
        else:
            seed, checkpoint = self._open(at, settings.seed, chosen, control)
        if (estimate := checkpoint.load_estimate()) is None:
            estimate = solve(problem, replace(settings, seed=seed, checkpoint=checkpoint), control)
            checkpoint.save_estimate(estimate)
        return estimate

    def for_shots(self, at: Position, settings: Settings, control: Control) -> Settings:
        """For a sampler: the job's settings, with the seed and the checkpoint of one pub."""
        if self.file.version == 1:
            raise self.file.refusal("is from an estimator")
        seed, checkpoint = self._open(at, settings.seed, _chosen(settings), control)
        return replace(settings, seed=seed, checkpoint=checkpoint)

    @cached_property
    def _noise_fingerprint(self) -> Fingerprint:
        return identity.of_noise(self.noise)

    def _open(
        self, at: Position, seed: int, chosen: dict[str, Any], control: Control
    ) -> tuple[int, Checkpoint]:
        if at.pub not in self._recognised:
            check = control.at_least(READING_SECONDS).check
            parts = {"noise model": self._noise_fingerprint}
            parts |= identity.of_pub(self.pubs[at.pub], self.noise, check)
            chosen = chosen | ({"readout": True} if self.readout else {})
            summaries = {name: part.summary for name, part in parts.items()}
            record = self._record(at.pub, seed, fingerprint=summaries, settings=chosen)
            saved = record["settings"]
            changed = [name for name in saved | chosen if saved.get(name) != chosen.get(name)]
            known = record["fingerprint"]
            changed += sorted(known.keys() ^ parts.keys())
            changed += [n for n, part in parts.items() if n in known and not part.matches(known[n])]
            if changed:
                raise self.file.refusal(
                    f"is from another problem: pub {at.pub} differs in its {changed[0]}"
                )
            self._check_seed(record, seed)
            self._recognised.add(at.pub)
        record = self.file.pubs[at.pub]
        checkpoint = Checkpoint(self.file, record["entries"])
        if at.point is not None:
            checkpoint = checkpoint.within(f"point {at.point}")
        return problem_seed(record["seed"], at.serial), checkpoint

    def _open_version_1(
        self, at: Position, problem: Problem, settings: Settings, chosen: dict[str, Any]
    ) -> tuple[int, Checkpoint]:
        """Such a file has a record for each problem, with the problem's own seed."""
        fingerprint = version_1.fingerprint(problem, settings, chosen)
        seed = problem_seed(settings.seed, at.serial)
        record = self._record(at.serial, seed, fingerprint=fingerprint)
        if record["fingerprint"] != fingerprint:
            raise self.file.refusal(
                "is from another problem: the circuit, noise, observables, parameters or settings "
                f"differ in pub {at.pub}. As it has version 1, so may this machine's rounding, "
                "or the way in which this release simplifies the circuit"
            )
        self._check_seed(record, seed)
        return record["seed"], Checkpoint(self.file, record["entries"])

    def _record(self, index: int, seed: int, **description: Any) -> dict[str, Any]:
        """The saved record, or else a new one. A pub that needed no solving has none."""
        records = self.file.pubs
        records += [None] * (index + 1 - len(records))
        if records[index] is None:
            records[index] = {**description, "seed": seed, "entries": {}}
            self.file.write(when_due=True)
        return records[index]

    def _check_seed(self, record: dict[str, Any], seed: int) -> None:
        if self.seeded and record["seed"] != seed:
            raise self.file.refusal("is from a run with another seed")


def _chosen(settings: Settings) -> dict[str, Any]:
    """The decisive settings that are not at their default, so that a release can add more."""
    return {
        each.name: getattr(settings, each.name)
        for each in fields(settings)
        if each.name not in _NOT_DECISIVE and getattr(settings, each.name) != each.default
    }
