"""Hands a problem to Stim's sampler of Pauli frames.

Stim repeats a seed's bits only for one version, SIMD width and number of shots in a call. The plan
fixes the last, so threads and executors change no bit, but another kind of processor may.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.engines.base.sampling import Plan, Room
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.stabilizer import instructions
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program import (
    Channel,
    Measurement,
    Operation,
    PauliMixture,
    Program,
    Rotation,
    Slot,
)
from qiskit_nmc.program.shots import Block, SampleProblem, Shots
from qiskit_nmc.runtime.control import Control

_ANGLE_ROUNDING = 1e-6
"""An angle so near to a multiple of π/2 counts as that, as when a file gives it to few digits."""

_WORD = 256
"""The shots in Stim's widest SIMD word. A block holds whole words."""

_BLOCK_SECONDS, _BLOCK_BYTES = 0.25, 1 << 24
"""Stim holds the interpreter, so a block is short enough for a cancellation to wait for it."""

# Nominal seconds.
_START = 1e-3
_OPERATION = 2e-6  # to write and to parse one
_TABLEAU_GATE = 1e-10  # for each qubit
_TABLEAU_MEASUREMENT = 5e-12  # for each pair of qubits
_FRAME_GATE = 1e-10  # for each shot
_FRAME_BIT = 5e-10
_FRAME = 3e-8  # to turn a shot's bits from a column into a row


class _Checked(NamedTuple):
    templates: dict[int, instructions.Template]  # by the identity of a channel's matrix
    angle_error: float  # the sum over the rotations by fixed angles
    swept: list[Rotation]


class StimSampling:
    def __init__(self, problem: SampleProblem, settings: Settings, control: Control) -> None:
        self._problem, program = problem, problem.program
        checked = program.derived(_checked)
        offsets = np.abs(np.arcsin(np.sin(2 * program.sweep))).max(axis=0) / 2
        errors = [float(offsets[each.angle.column]) for each in checked.swept]  # type: ignore[union-attr]
        for rotation, error in zip(checked.swept, errors, strict=True):
            if error > _ANGLE_ROUNDING:
                raise _refusal(rotation)
        self._distance = (checked.angle_error + sum(errors)) / 2
        if self._distance > problem.tolerance:
            raise Unsupported("The circuit's angles are too far from multiples of π/2 for Stim.")
        self._tableau_bytes = program.num_qubits**2
        if self._tableau_bytes > settings.max_memory:
            raise OverMemory(
                f"A stabilizer tableau of {program.num_qubits:,} qubits does not fit max_memory."
            )

    def plan(self) -> Plan:
        problem, program = self._problem, self._problem.program
        width, size = program.num_qubits, len(program.operations)
        setup = size * (_OPERATION + width * _TABLEAU_GATE)
        setup += problem.num_bits * width**2 * _TABLEAU_MEASUREMENT
        shot = _FRAME + size * _FRAME_GATE + problem.num_bits * _FRAME_BIT
        most = min(_BLOCK_SECONDS / shot, _BLOCK_BYTES / (problem.num_bits + width))
        seconds = _START + len(program.sweep) * (setup + shot * problem.shots)
        block_shots = _WORD * max(int(most / _WORD), 1)
        if len(program.sweep) > 1:  # each block then makes its own reference sample
            block_shots = max(block_shots, _WORD * int(setup / shot / _WORD))
        return Plan(seconds, 1, block_shots, self._tableau_bytes + 3 * _BLOCK_BYTES)

    def trial(self, control: Control) -> None:
        raise AssertionError("the plan needs none")

    def draw(self, block: Block, rng: np.random.Generator, room: Room, control: Control) -> Shots:
        bits = [self._at(point, block.shots, rng, control) for point in block.points]
        return Shots(np.stack(bits), self._distance)

    def _at(self, point: int, shots: int, rng: np.random.Generator, control: Control) -> np.ndarray:
        control.check()
        problem, program = self._problem, self._problem.program
        bound = program.at(point) if program.sweep.size else program
        circuit, reference = bound.derived(_compiled, problem.final)
        seed = int(rng.integers(2**64, dtype=np.uint64))
        sampler = circuit.compile_sampler(seed=seed, reference_sample=reference)
        bits = sampler.sample(shots, bit_packed=True)
        if 0 < len(problem.final) < problem.num_bits:  # Stim has them in the order of time
            bits = np.unpackbits(bits, axis=1, count=problem.num_bits, bitorder="little")
            bits = np.packbits(np.roll(bits, len(problem.final), axis=1), axis=1, bitorder="little")
        return bits


def _checked(program: Program) -> _Checked:
    """Raises `Unsupported` at the first operation that Stim cannot take."""
    templates: dict[int, Any] = {}
    swept, total = [], 0.0
    for operation in program.operations:
        if isinstance(operation, Channel):
            if (key := id(operation.matrix)) not in templates:
                templates[key] = instructions.channel_template(operation.matrix)
                if templates[key] is None:
                    raise _refusal(operation)
        elif isinstance(operation, Rotation):
            if isinstance(operation.angle, Slot):
                swept.append(operation)
                continue
            error = abs(math.asin(math.sin(2 * operation.angle))) / 2
            if error > _ANGLE_ROUNDING:
                raise _refusal(operation)
            total += error
        elif not isinstance(operation, PauliMixture):
            raise _refusal(operation)
    return _Checked(templates, total, swept)


def _refusal(operation: Operation) -> Unsupported:
    return Unsupported(
        f"{operation.source.name!r} at position {operation.source.position} of the circuit is no "
        "Clifford gate with Pauli noise."
    )


def _compiled(program: Program, final: tuple[int, ...]) -> tuple[Any, np.ndarray]:
    """Stim's circuit, and its outcomes without noise, which every shot is relative to."""
    import stim

    templates = {key: make() for key, make in program.derived(_checked).templates.items()}
    lines = []
    for op in program.operations:
        if isinstance(op, Measurement):
            lines.append(f"M {op.qubits[0]}")
        elif isinstance(op, Channel):
            lines.append(templates[id(op.matrix)].format(*op.qubits))
        elif isinstance(op, Rotation):
            assert not isinstance(op.angle, Slot)
            # By the sine and the cosine, which stay right for a large angle.
            turns = round(math.atan2(math.sin(op.angle), math.cos(op.angle)) / (math.pi / 2))
            lines.append(instructions.rotation_text(op.qubits, op.letters, turns))
        elif isinstance(op, PauliMixture):
            targets = map(instructions.targets_of, op.paulis)
            lines.append(instructions.mixture_text(zip(targets, op.probabilities, strict=True)))
    lines.append("M " + " ".join(map(str, final)))
    circuit = stim.Circuit("\n".join(lines))
    return circuit, circuit.reference_sample()
