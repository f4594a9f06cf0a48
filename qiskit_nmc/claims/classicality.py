"""The certificate and the margins of a circuit over a sweep, within a time limit."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit

from qiskit_nmc.claims.certificate import Lower, find_certificate
from qiskit_nmc.claims.findings import Margin, Place
from qiskit_nmc.errors import OverMemory, OverTime, Unsupported
from qiskit_nmc.gauge.gates import NOISE_INSTRUCTIONS
from qiskit_nmc.gauge.margins import Margins, find_margins
from qiskit_nmc.lowering.inputs.snapshots import bind
from qiskit_nmc.program import Evolution, Program
from qiskit_nmc.runtime.control import Control

_FIRST_OPERATIONS = 64
_PAIR = 2


def distinct_cases(circuit: QuantumCircuit, sweep: np.ndarray) -> list[dict[str, float]]:
    """The sweep's distinct values of the parameters, less those that are only evolution times.

    A time-dependent evolution needs its time, and its latest stands for all the earlier ones.
    """
    elsewhere: set[Any] = set()
    latest: set[Any] = set()
    for instruction in circuit.data if circuit.num_parameters else ():
        is_evolution = instruction.name == "lindblad_evolution"
        if not is_evolution or instruction.operation.lindbladian._varies:
            for value in instruction.params:
                is_time = is_evolution and isinstance(value, Parameter)
                (latest if is_time else elsewhere).update(getattr(value, "parameters", ()))
    if only_times := latest - elsewhere:
        sweep = np.where([each in only_times for each in circuit.parameters], sweep.max(0), sweep)
    needed = elsewhere | latest
    kept = [index for index, each in enumerate(circuit.parameters) if each in needed]
    names = [circuit.parameters[index].name for index in kept]
    rows = dict.fromkeys(map(tuple, sweep[:, kept].tolist()))
    return [dict(zip(names, row, strict=True)) for row in rows]


def certify(
    circuit: QuantumCircuit,
    cases: list[dict[str, float]],
    lower: Lower,
    frame: str,
    control: Control,
) -> list[dict[str, Any]] | None:
    """A certificate for each case, or None if one has none. Raises `OverBudget`."""
    certificates = []
    for case in cases:
        control.check()
        try:
            certificate = find_certificate(bind(circuit, case), lower, frame, control)
        except Unsupported:
            return None
        if certificate is None:
            return None
        certificates.append(certificate)
    return certificates


def worst_margins(
    circuit: QuantumCircuit,
    cases: list[dict[str, float]],
    lower: Lower,
    frame: str,
    control: Control,
) -> Margin:
    """The worst margin of each gate and link over the cases, or over as many as time allows."""
    found: dict[int, Margins] = {}
    remarks: dict[str, None] = {}
    try:
        for index, case in enumerate(cases):
            control.check()
            times = {each: case.get(each.name, 1.0) for each in circuit.parameters}
            whole = lower(bind(circuit, times))
            program, wide = _without_wide_gates(whole)
            if wide:
                remarks[f"Gates on three or more qubits or bits have no margin: {wide}."] = None
            # Before an evolution, the gates that make pairs only set the initial distribution.
            evolves = bool(program.evolutions)
            for part in [program] if frame == "best" or index else _prefixes(program):
                found[index] = find_margins(part, frame, control, block_size=_PAIR * evolves)
    except OverTime:
        remarks["The time ran out before every gate and link was examined."] = None
    except (Unsupported, OverMemory, ArithmeticError) as error:
        remarks[f"The margins are incomplete: {str(error).rstrip('.')}."] = None
    margins = list(found.values())

    def worst(name: str) -> float | None:
        values = [getattr(each, name) for each in margins]
        return max((float(value) for value in values if value is not None), default=None)

    return Margin(
        frame,
        worst("critical_depolarizing"),
        worst("critical_noise"),
        _places([gate for each in margins for gate in each.gates]),
        _places([link for each in margins for link in each.links]),
        " ".join(remarks),
    )


def _without_wide_gates(program: Program) -> tuple[Program, str]:
    spans: dict[Any, set[int]] = defaultdict(set)
    for operation in program.operations:
        if not isinstance(operation, Evolution):
            spans[operation.source].update(operation.qubits)
    wide = {source for source, qubits in spans.items() if len(qubits) > 2}
    narrow = tuple(op for op in program.operations if op.source not in wide)
    return replace(program, operations=narrow), ", ".join(sorted({s.name for s in wide})[:8])


def _prefixes(program: Program) -> Iterator[Program]:
    """Ever longer prefixes of the program, so that a margin is at hand when time runs out."""
    operations, length = program.operations, _FIRST_OPERATIONS
    while length < len(operations):
        # A gate is never parted from its errors, or from the noise instructions that follow it.
        source = operations[length].source
        if source == operations[length - 1].source or source.name in NOISE_INSTRUCTIONS:
            length += 1
            continue
        yield replace(program, operations=operations[:length])
        length *= 4
    yield program


def _places(margins: list[Any]) -> tuple[Place, ...]:
    worst: dict[tuple[str, tuple[int, ...]], Place] = {}
    for qubits, source, needed, present in margins:
        key = source.name, tuple(map(int, qubits))
        if key not in worst or needed > worst[key].needed:
            worst[key] = Place(*key, source.position, float(needed), float(present))
    return tuple(sorted(worst.values(), key=lambda place: -round(place.needed, 9)))
