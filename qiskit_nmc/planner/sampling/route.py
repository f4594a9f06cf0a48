"""Samples one experiment, and refuses it if the shots could not be trusted."""

import hashlib
import math
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverMemory, OverTime, Unsupported
from qiskit_nmc.planner import table
from qiskit_nmc.planner.fit_error import program_error
from qiskit_nmc.planner.sampling.blocks import Tally, draw_blocks
from qiskit_nmc.planner.sampling.choice import Choice, choose
from qiskit_nmc.planner.sampling.components import Component, components_of, whole
from qiskit_nmc.planner.sampling.registers import fill_registers
from qiskit_nmc.program.rounding import rounded_up
from qiskit_nmc.program.shots import MAX_DISTANCE, Experiment, Output, PackedBits, SampleProblem
from qiskit_nmc.runtime.control import Control

_LONG_SECONDS = 3600
"""A run that is forecast to take longer says so, as no bar may be showing."""
_WHOLE_SECONDS = 1e-3
"""About what a component costs, however small."""


@dataclass(frozen=True, eq=False)
class Sample:
    """A pub's shots."""

    registers: list[PackedBits]  # each by [shot, byte] as in a `BitArray`, point after point
    method: str  # that of the costliest component
    distance: float = 0.0
    fidelity: float = 1.0
    details: dict[str, Any] = field(default_factory=dict)


def sample(
    experiment: Experiment,
    registers: Sequence[Sequence[Output]],
    settings: Settings,
    control: Control,
) -> Sample:
    problem = experiment.problem
    count = problem.shots * len(problem.program.sweep)
    size = count * sum(-(-bits // 8) for bits in (problem.num_bits, *map(len, registers)))
    if size > settings.max_memory:
        raise OverMemory(
            f"{count:,} shots take {size / 2**20:,.0f} MiB, which does not fit max_memory: raise "
            "it, or ask for fewer shots at a time."
        )
    known = _lowering_distance(problem)
    chosen = _choices(replace(problem, tolerance=MAX_DISTANCE - known), settings, control)
    record = settings.checkpoint or Checkpoint()
    tallies = [
        Tally(
            part.problem, choice, record.within(_name(part, experiment)) if record.file else record
        )
        for part, choice in chosen
    ]
    if tallies:
        _fill(tallies, settings, control)
    losses = [tally.losses() for tally in tallies]
    distance = min(known + sum(each for each, _ in losses), 1.0)
    drawn = [
        (part.bits, tally.bits.reshape(count, -1))
        for (part, _), tally in zip(chosen, tallies, strict=True)
    ]
    bits = fill_registers(experiment, drawn, registers, count, settings.seed, control.unhurried())
    costliest = max(tallies, key=lambda tally: tally.choice.plan.seconds, default=None)
    if costliest is None:
        return Sample(bits, "none")
    fidelity = math.prod(1 - each for _, each in losses)
    return Sample(bits, costliest.choice.method, distance, fidelity, costliest.details)


def _lowering_distance(problem: SampleProblem) -> float:
    """From the fits of functions of time, and from tiny gates that were dropped."""
    program = problem.program
    if not (program.evolutions or program.gate_error):
        return 0.0
    distance = float(program_error(program, np.arange(len(program.sweep)))[0].max()) / 2
    if distance >= MAX_DISTANCE:
        raise Unsupported(
            "A function of time is too rough or too noisy to be followed: its fit could move the "
            f"distribution by {rounded_up(distance)}. Compute it in double precision."
        )
    return distance


def _choices(
    problem: SampleProblem, settings: Settings, control: Control
) -> list[tuple[Component, Choice]]:
    if not problem.num_bits:
        return []
    rows = table.samplers_for(settings)
    settings = replace(settings, executor=None, checkpoint=None)  # an engine may keep and pickle it
    parts = components_of(problem)
    if len(parts) > 1 and (together := [row for row in rows if row.method == "stabilizer"]):
        with suppress(Unsupported, OverMemory):  # Stim takes many small components in one call
            choice = choose(problem, together, settings, control)
            if choice.plan.seconds < _WHOLE_SECONDS * len(parts):
                return [(whole(problem), choice)]
    # The widest come first, as they are the likeliest to be refused.
    return [(part, choose(part.problem, rows, settings, control)) for part in reversed(parts)]


def _name(part: Component, experiment: Experiment) -> str:
    """A key in a checkpoint says what the bits are, as another release may split otherwise."""
    problem = part.problem
    qubits = [problem.program.wires[qubit] for qubit in problem.final]
    meaning = qubits, part.bits, [experiment.origins[bit] for bit in part.bits], problem.shots
    return f"bits {hashlib.sha256(repr(meaning).encode()).hexdigest()[:16]}"


def _fill(tallies: list[Tally], settings: Settings, control: Control) -> None:
    places = [place for number, tally in enumerate(tallies) for place in tally.missing(number)]
    total = sum(tally.choice.plan.seconds for tally in tallies)
    left = sum(tallies[place.component].seconds(place) for place in places)
    if left / settings.threads > _LONG_SECONDS and control.seconds_left > _LONG_SECONDS:
        control.warn(
            f"Sampling will take about {left / 3600:.2g} hours of one thread. Fewer shots, more "
            "threads or an executor would shorten it, and a checkpoint would keep its shots.",
            RuntimeWarning,
        )
    try:
        with (
            control.progress("shots") as show,
            closing(draw_blocks(tallies, places, settings, control)) as blocks,
        ):
            for place, shots in blocks:
                tally = tallies[place.component]
                tally.add(place, shots)
                if shots.distance > tally.problem.tolerance:
                    _check_distance(tally, settings)
                left -= tally.seconds(place)
                show(1 - left / total)
    except OverTime:
        kept = "The checkpoint keeps" if settings.checkpoint else "A checkpoint would keep"
        raise OverTime(
            f"max_seconds sufficed for {max(1 - left / total, 0):.1%} of the shots: raise it. "
            f"{kept} those that are drawn."
        ) from None
    for tally in tallies:
        _check_distance(tally, settings)


def _check_distance(tally: Tally, settings: Settings) -> None:
    """An engine's trials should have refused it sooner, but rare faults may add entanglement."""
    if settings.max_bond is None and (distance := tally.losses()[0]) > tally.problem.tolerance:
        raise Unsupported(
            f"Truncation in method={tally.choice.method!r} could move the distribution by "
            f"{rounded_up(distance)} or more, and the limit is {MAX_DISTANCE:g}. Set max_bond to "
            "accept shots of a truncated state, whose fidelity the metadata then gives."
        )
