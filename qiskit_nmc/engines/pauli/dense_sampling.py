"""Shots from the exact probabilities, which follow from the dense vector's Z strings."""

import math

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.sampling import Plan, Room
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import DensePlan, Resources
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program import Channel, Matrix, Measurement, Operation, PauliString, Program
from qiskit_nmc.program.channels import CX
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.program.shots import Block, SampleProblem, Shots
from qiskit_nmc.runtime.control import Control

_MAX_BITS = 16
_QUICK_BITS = 6
"""With more, making the plan is left to a trial, which a cheaper engine makes needless."""

_BLOCK_SECONDS, _BLOCK_BYTES = 1.0, 2**26
_SHOT_BYTES, _OUTCOME_BYTES = 24, 32
_POINT_SECONDS, _SHOT_SECONDS = 4e-6, 2.5e-8
_OUTCOME_SECONDS = 3e-8  # at each point
_STRING_SECONDS = 3e-6  # once, to plan it


def _plan_of(program: Program, final: tuple[int, ...]) -> DensePlan:
    """A measurement copies its qubit to a new one, which is read at the end."""
    qubits, wires, operations = list(final), program.wires, list[Operation]()
    for operation in program.operations:
        if isinstance(operation, Measurement):
            qubits.append(len(wires))
            operations.append(Channel((*operation.qubits, len(wires)), CX, operation.source))
            wires += (-1,)
        else:
            operations.append(operation)
    subsets: list[tuple[int, ...]] = [()]
    for qubit in qubits:
        subsets += [tuple(sorted((*subset, qubit))) for subset in subsets]
    strings = [PauliString(subset, (3,) * len(subset)) for subset in subsets]
    return DensePlan(PackedCircuit(Program(wires, tuple(operations), program.sweep)), strings)


class DenseSampling:
    """A `Sampling`."""

    def __init__(self, problem: SampleProblem, settings: Settings, control: Control) -> None:
        program, bits = problem.program, problem.num_bits
        self._problem, self._max_memory = problem, settings.max_memory
        if any(math.isinf(program.longest(each)) for each in program.evolutions):
            raise Unsupported("An infinite time cannot be sampled. Give a long finite one.")
        self._bytes = 8 * 4.0 ** min(bits, 99) if bits <= _MAX_BITS else math.inf
        self._check_memory(bits)
        # Until the plan is made: the vector holds at least the bits, for a few of the gates.
        self._seconds = 50 * 4**bits * costs.DENSE_MULTIPLICATION_SECONDS
        self._is_planned = False
        if bits <= _QUICK_BITS:
            self.trial(control)

    @property
    def _plan(self) -> DensePlan:
        plan: DensePlan = self._problem.program.derived(_plan_of, self._problem.final)
        return plan

    def _check_memory(self, width: int) -> None:
        if self._bytes > self._max_memory:
            raise OverMemory(
                f"A density matrix of {width} qubits and measured bits does not fit in "
                f"max_memory={self._max_memory}."
            )

    def trial(self, control: Control) -> None:
        plan, sweep = self._plan, self._problem.program.sweep
        self._bytes = plan.bytes_needed(TimeSeries(sweep[0]))
        self._check_memory(plan.shape.width)
        rows = sweep[:: math.ceil(len(sweep) / 8)] if plan.shape.flows else sweep[:1]
        self._seconds = sum(plan.seconds(TimeSeries(row)) for row in rows) / len(rows)
        self._is_planned = True

    def plan(self) -> Plan:
        problem, outcomes = self._problem, 2**self._problem.num_bits
        room = min(_BLOCK_BYTES, self._max_memory / 4)
        fixed = self._seconds + _POINT_SECONDS + _OUTCOME_SECONDS * outcomes
        # Each block computes the probabilities anew, so a costly point gets few blocks.
        most = max(room, min(fixed / _SHOT_SECONDS * _SHOT_BYTES, self._max_memory / 4))
        shots = max(min(problem.shots, int(most / _SHOT_BYTES)), 1)
        seconds, size = (
            fixed + _SHOT_SECONDS * shots,
            _SHOT_BYTES * shots + _OUTCOME_BYTES * outcomes,
        )
        points = len(problem.program.sweep)
        block_points = max(int(min(_BLOCK_SECONDS / seconds, room / size, points)), 1)
        total = points * seconds * problem.shots / shots + _STRING_SECONDS * outcomes
        memory = int(min(self._bytes + block_points * size, self._max_memory))
        return Plan(total, block_points, shots, memory, not self._is_planned)

    def draw(self, block: Block, rng: np.random.Generator, room: Room, control: Control) -> Shots:
        plan, sweep = self._plan, self._problem.program.sweep
        rows = np.ascontiguousarray(sweep[block.points.start : block.points.stop], float)
        with control.watch("probabilities") as progress:
            resources = Resources(room.threads, self._max_memory, control, progress)
            values = plan.run(TimeSeries(rows), resources)[:, 0]
        edges = np.maximum(_walsh_hadamard(values), 0).cumsum(axis=1)
        draws = rng.random((len(rows), block.shots))
        draws *= edges[:, -1:]
        outcomes = np.empty((*draws.shape, 1), "<u2")
        for point, own in enumerate(edges):
            outcomes[point, :, 0] = own[:-1].searchsorted(draws[point], "right")
        bits = outcomes.view(np.uint8)[..., : (self._problem.num_bits + 7) // 8]
        return Shots(np.ascontiguousarray(bits), details={"dense_qubits": plan.shape.width})


def _walsh_hadamard(values: Matrix) -> Matrix:
    """Of each row. It takes the values of all Z strings to multiples of the probabilities."""
    for _ in range(values.shape[1].bit_length() - 1):
        even, odd = values[:, ::2], values[:, 1::2]
        values = np.concatenate([even + odd, even - odd], axis=1)
    return values
