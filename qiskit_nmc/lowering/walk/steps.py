"""The flat list of steps that a circuit unrolls to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

from qiskit_nmc.lowering.gates import channels, synthesis
from qiskit_nmc.lowering.inputs.outlines import Qubits
from qiskit_nmc.lowering.noise.matching import Match
from qiskit_nmc.lowering.noise.quantum_errors import ErrorPlacer
from qiskit_nmc.lowering.parameters.sweep import Sweep
from qiskit_nmc.program import (
    Channel,
    Evolution,
    Operation,
    PauliMixture,
    Rotation,
    Source,
    Unitary,
)
from qiskit_nmc.program.operations import moved
from qiskit_nmc.simplify import GateColumns

MAX_JOINED_QUBITS = 3
"""A gate up to this width stays in one piece with its errors."""


class Literal(NamedTuple):
    """True while the classical `wire` holds `value`."""

    wire: int
    value: int


Bit = bool | Literal


@dataclass(slots=True)
class Step:
    """A gate and the errors that follow it.

    The noise model's errors are converted only inside the light cone. Those that the circuit
    itself holds come last.
    """

    qubits: Qubits
    gates: list[Operation]
    error: Match
    source: Source
    own_errors: tuple[Operation, ...] = ()


@dataclass(slots=True)
class BitStep(Step):
    """Sets its last wire to 1 with the chance that `chances` lists for the state of the others."""

    chances: tuple[float, ...] = ()

    def add_gate(self) -> None:
        self.gates = [Channel(self.qubits, channels.classical_write(self.chances), self.source)]


class Unrolled:
    """A circuit as a list of steps. A new one acts only where `guard` is true.

    Wires from `num_qubits` on are classical bits, or a wide gate's spare qubits. Each bit is
    written once, so that a condition keeps its meaning whatever its branches measure.
    """

    def __init__(self, num_qubits: int, sweep: Sweep, for_shots: bool = False) -> None:
        """With `for_shots` a `BitStep` has no gate yet, as most are worked out from the shots."""
        self.num_qubits = self.num_wires = num_qubits
        self.sweep, self._for_shots = sweep, for_shots
        self.cells: dict[Any, Bit] = {}  # by a clbit's index, or by (variable, place)
        self.overran: Bit = False  # whether a `while_loop` needed more turns than it was given
        self.steps: list[Step] = []
        self.columns: GateColumns[Step] | None = None  # in their place, until they are simplified
        self.guard: Bit = True
        self.position = 0
        self.serials = count()
        self._place = ErrorPlacer()
        self._latest: dict[int, int] = {}  # wire -> its last step among the first `_indexed`
        self._indexed = 0

    def source(self, name: str) -> Source:
        return tuple.__new__(Source, (next(self.serials), name, self.position))  # twice as fast

    def new_wire(self) -> int:
        self.num_wires += 1
        return self.num_wires - 1

    def are_in_zero(self, qubits: Sequence[int]) -> bool:
        """Whether each of them has had no step yet, or a faultless reset as its last."""
        waiting = set(qubits)
        for step in reversed(self.steps):
            if not waiting:
                break
            if not waiting.isdisjoint(step.qubits):
                is_reset = step.source.name == "reset" and len(step.qubits) == 1
                if not is_reset or step.error or step.own_errors:
                    return False
                waiting.difference_update(step.qubits)
        return True

    def noise_of(self, step: Step) -> list[Operation]:
        operations = self._place(*step.error, step.source) if step.error else []
        operations += step.own_errors
        if len(step.qubits) > MAX_JOINED_QUBITS and len(operations) > 1:
            return [self._apart(operation) for operation in operations]
        return operations

    def add(self, qubits: Qubits, gates: list[Operation], error: Match, source: Source) -> None:
        step = Step(qubits, gates, error, source)
        self.steps.append(step if self.guard is True else self._guarded_step(step))

    def add_each(self, operations: list[Operation]) -> None:
        """The parts of a wide gate, as gates of their own."""
        for operation in map(self._apart, operations):
            self.add(operation.qubits, [operation], None, operation.source)

    def write_bit(self, inputs: Qubits, chances_of_one: tuple[float, ...], name: str) -> Literal:
        """A new bit, computed from `inputs` whatever the guard."""
        step = BitStep((*inputs, self.new_wire()), [], None, self.source(name), (), chances_of_one)
        if not self._for_shots:
            step.add_gate()
        self.steps.append(step)
        return Literal(step.qubits[-1], 1)

    def join(self, start: int, qubits: Qubits, error: Match, name: str) -> None:
        """Make the steps from `start` on one gate, if it is narrow, and add its error."""
        parts, source = self.steps[start:], self.source(name)
        narrow = len(qubits) <= MAX_JOINED_QUBITS or [part.qubits for part in parts] == [qubits]
        if narrow and set(qubits).issuperset(qubit for part in parts for qubit in part.qubits):
            gates = [op for part in parts for op in part.gates + self.noise_of(part)]
            self.steps[start:] = []
            self._latest, self._indexed = {}, start
            self.add(qubits, [replace(gate, source=source) for gate in gates], error, source)
        elif error:
            self.add(qubits, [], error, source)

    def add_error(self, operations: list[Operation], qubits: Qubits) -> None:
        """An error that the circuit itself holds counts as that of the gate just before it."""
        if not operations:
            return
        for index in range(self._indexed, len(self.steps)):
            self._latest.update(dict.fromkeys(self.steps[index].qubits, index))
        self._indexed = len(self.steps)
        before = {self._latest.get(qubit, -1) for qubit in qubits}
        if self.guard is True and len(before) == 1 and (index := before.pop()) >= 0:
            step = self.steps[index]
            if len(step.qubits) <= MAX_JOINED_QUBITS and max(step.qubits) < self.num_qubits:
                same = range(self.num_wires)
                step.own_errors += tuple([moved(each, same, step.source) for each in operations])
                return
        step = Step(qubits, [], None, operations[0].source, tuple(operations))
        self.steps.append(step if self.guard is True else self._guarded_step(step))

    def add_layer_noise(self, operations: Sequence[Operation]) -> None:
        for operation in operations:
            placed = moved(operation, range(self.num_wires), self.source("quantum_channel"))
            self.add_error([placed], operation.qubits)

    def _apart(self, operation: Operation) -> Operation:
        source = operation.source._replace(serial=next(self.serials))
        return moved(operation, range(self.num_wires), source)

    def _guarded_step(self, step: Step) -> Step:
        assert isinstance(self.guard, Literal)
        operations = step.gates + self.noise_of(step)
        gates = [new for old in operations for new in self._guarded(old, self.guard)]
        return Step((*step.qubits, self.guard.wire), gates, None, step.source)

    def _guarded(self, operation: Operation, guard: Literal) -> list[Operation]:
        qubits, source = (*operation.qubits, guard.wire), operation.source
        if isinstance(operation, Rotation):
            # The guard's projector is (1 ± Z)/2.
            half = self.sweep.values(operation.angle) / 2
            signed = -half if guard.value else half
            return [
                Rotation(operation.qubits, operation.letters, self.sweep.slot(half), source),
                Rotation(qubits, (*operation.letters, 3), self.sweep.slot(signed), source),
            ]
        if isinstance(operation, Unitary):
            if len(operation.matrix) == 1:
                return [synthesis.controlled(operation, *guard)]
            parts = synthesis.parts_of(operation, lambda: None)  # no more than it has entries
            return [new for old in parts for new in self._guarded(old, guard)]
        if isinstance(operation, Evolution):
            raise ValueError("a continuous evolution cannot depend on a measured bit")
        if isinstance(operation, PauliMixture):
            channels.check_width(len(qubits))
        return [Channel(qubits, channels.conditioned(operation.matrix, guard.value), source)]
