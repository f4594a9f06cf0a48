"""A sampler's job: each pub is lowered, sampled, and packed as a result."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverTime, Unsupported
from qiskit_nmc.lowering import lower_experiment
from qiskit_nmc.lowering.inputs.outlines import outline_of, register_indices
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding
from qiskit_nmc.lowering.walk.walker import Reading
from qiskit_nmc.planner.sampling import Sample, sample
from qiskit_nmc.planner.sampling.blocks import as_text, from_text
from qiskit_nmc.primitives.base import BaseExecution, keeping_finished
from qiskit_nmc.primitives.job import Notice
from qiskit_nmc.primitives.resume import Position, Records, problem_seed
from qiskit_nmc.primitives.submission import READING_TOO_LONG
from qiskit_nmc.program.shots import MAX_DISTANCE, Experiment
from qiskit_nmc.runtime import memory
from qiskit_nmc.runtime.control import READING_SECONDS, Control

_TINY_QUBITS, _TINY_SIZE, _TINY_SHOTS = 6, 1000, 100_000
"""The size and the shots are counted over every point of every pub."""

_LOOP_TURNS = 4, 16, 32, 64, 128, 256, 512, 1024
"""A `while_loop` is unrolled so many times, until no shot needs more."""
_LOOP_SHOTS = round(5 / MAX_DISTANCE)
"""If none of so many shots needs more turns, the chance of that is below `MAX_DISTANCE`, at a
confidence of 99%."""


@dataclass(kw_only=True)
class SamplerExecution(BaseExecution):
    """A sampler's job."""

    def _is_tiny(self) -> bool:
        size = shots = 0
        for pub in self.pubs:
            outline, points = outline_of(pub.circuit), math.prod(pub.shape)
            size, shots = size + len(outline.names) * points, shots + pub.shots * points
            if size > _TINY_SIZE or shots > _TINY_SHOTS or pub.circuit.num_qubits > _TINY_QUBITS:
                return False
            kinds = list(outline.kinds.values())
            if set(kinds) - {"barrier", "measure"} or kinds.count("measure") > _TINY_QUBITS:
                return False
        return self.settings.method == "auto" and self.settings.max_bond is None

    def __call__(self, control: Control) -> tuple[PrimitiveResult, list[Notice]]:
        results: list[SamplerPubResult] = []
        with keeping_finished(results.copy), self._checkpoint_file(control) as file:
            records = file and Records(file, self.pubs, self.noise, False, self.seeded)
            for number, pub in enumerate(self.pubs):
                start, settings = time.perf_counter(), replace(self.settings, shots=pub.shots)
                if records and pub.size:
                    settings = records.for_shots(Position(number, None, number), settings, control)
                else:
                    settings = replace(settings, seed=problem_seed(settings.seed, number))
                found = self._resumed(pub, settings, control)
                results.append(_pub_result(pub, found, time.perf_counter() - start))
        return PrimitiveResult(results, {"version": 2}), self.notices()

    def _resumed(self, pub: SamplerPub, settings: Settings, control: Control) -> Sample:
        if not pub.size:
            return Sample([np.empty(0, np.uint8) for _ in pub.circuit.cregs], "none")
        record = settings.checkpoint
        if record and (saved := record.load("sample")):
            return Sample(**saved | {"registers": list(map(from_text, saved["registers"]))})
        work = partial(self._sample, pub, settings)
        found = memory.within_budget(settings.max_memory, self.max_seconds, control, work)
        if record:
            texts = list(map(as_text, found.registers))
            record.save_result("sample", vars(found) | {"registers": texts})
        return found

    def _sample(self, pub: SamplerPub, settings: Settings, control: Control) -> Sample:
        for turns in _LOOP_TURNS:
            try:
                experiment = self._lower(pub, turns, settings, control)
            except NeedsBinding:
                if pub.size == 1:
                    raise
                return self._point_by_point(pub, settings, control)
            if experiment.overran is True:
                continue
            own = settings if experiment.overran is False else _within(settings, f"{turns} turns")
            if found := _sample_experiment(pub, experiment, own, control):
                return found
        raise Unsupported(
            f"A while_loop goes on for over {_LOOP_TURNS[-1]} turns, the limit. Check that its "
            "body can change its condition, or use a for_loop that ends with break_loop."
        )

    def _lower(
        self, pub: SamplerPub, turns: int, settings: Settings, control: Control
    ) -> Experiment:
        check, most = control.at_least(READING_SECONDS).check, control.max_memory
        how = Reading(check, min(settings.max_memory, most), loop_turns=turns)
        try:
            found = lower_experiment(
                pub, self.noise, how, self.messages.setdefault, self._used_layers, self.recent
            )
        except OverTime:
            raise OverTime(READING_TOO_LONG) from None
        self._has_lowered = True
        for message in self.messages:
            if message not in self.shown:  # now, as the shots may take hours
                self.shown.add(message)
                control.warn(message, UserWarning)
        return found

    def _point_by_point(self, pub: SamplerPub, settings: Settings, control: Control) -> Sample:
        """For a sweep over a gate that is defined only once its parameters are numbers."""
        sweep, found = pub.parameter_values.ravel(), []
        for point in range(sweep.size):
            single = SamplerPub(pub.circuit, sweep[point], pub.shots, validate=False)
            found.append(self._sample(single, _within(settings, f"point {point}"), control))
        registers = zip(*(each.registers for each in found), strict=True)
        worst = max(found, key=lambda each: each.distance)
        fidelity = min(each.fidelity for each in found)
        return replace(worst, registers=list(map(np.concatenate, registers)), fidelity=fidelity)


def _within(settings: Settings, name: str) -> Settings:
    """For a part of a pub, with a seed and a place in the checkpoint of its own."""
    record = settings.checkpoint and settings.checkpoint.within(name)
    return replace(settings, seed=problem_seed(settings.seed, name), checkpoint=record)


def _sample_experiment(
    pub: SamplerPub, experiment: Experiment, settings: Settings, control: Control
) -> Sample | None:
    """None if a `while_loop` was cut short in some shot."""
    registers = [[experiment.clbits[i] for i in each] for each in register_indices(pub.circuit)]
    problem, has_loop = experiment.problem, experiment.overran is not False
    # Where the bits do not depend on the parameters, the program has one point for all the pub's.
    wanted = pub.shots * pub.size // len(problem.program.sweep)
    problem = replace(problem, shots=max(wanted, _LOOP_SHOTS * has_loop))
    registers += [[experiment.overran]] * has_loop
    found = sample(experiment._replace(problem=problem), registers, settings, control)
    if not has_loop:
        return found
    *drawn, overran = found.registers
    if overran.any():
        return None
    is_wanted = np.arange(len(overran)) % problem.shots < wanted
    return replace(found, registers=[each[is_wanted] for each in drawn])


def _pub_result(pub: SamplerPub, found: Sample, seconds: float) -> SamplerPubResult:
    arrays = {
        each.name: BitArray(bits.reshape(*pub.shape, pub.shots, -(-each.size // 8)), each.size)
        for each, bits in zip(pub.circuit.cregs, found.registers, strict=True)
    }
    metadata = {
        **found.details,
        "shots": pub.shots,
        "circuit_metadata": pub.circuit.metadata or {},
        "simulator_metadata": {"time_taken_execute": seconds},
        "method": found.method,
        "distance": float(found.distance),
        "fidelity": float(found.fidelity),
    }
    return SamplerPubResult(DataBin(**arrays, shape=pub.shape), metadata)
