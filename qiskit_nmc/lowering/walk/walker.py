"""The walk through a circuit and the blocks inside it."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay
from qiskit.exceptions import QiskitError

from qiskit_nmc.lowering.gates.definitions import SizeForecast
from qiskit_nmc.lowering.gates.instructions import InstructionReader
from qiskit_nmc.lowering.gates.standard import standard_gate
from qiskit_nmc.lowering.inputs import limits
from qiskit_nmc.lowering.inputs.aer_fields import classes_seen_by
from qiskit_nmc.lowering.inputs.kinds import holds_delay
from qiskit_nmc.lowering.inputs.outlines import Qubits, numbered, outline_of, within_cone
from qiskit_nmc.lowering.noise.layer_noise import LayerNoise, Segment
from qiskit_nmc.lowering.noise.matching import Match, Noise
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding
from qiskit_nmc.lowering.walk.classical import Clbits, Memory
from qiskit_nmc.lowering.walk.columns import read_columns
from qiskit_nmc.lowering.walk.control_flow import ControlFlow
from qiskit_nmc.lowering.walk.noise_passes import NoisePasses
from qiskit_nmc.lowering.walk.readouts import Readouts
from qiskit_nmc.lowering.walk.steps import Unrolled

Instructions = Iterable[tuple[int, CircuitInstruction]]
WireOf = Callable[[Any], int]

_CHEAPER_UNREAD = 10  # how many times less memory an instruction takes outside the light cone


class Reading(NamedTuple):
    """How a circuit is to be read."""

    check: Callable[[], None] = lambda: None  # is called now and then, and may raise to stop
    max_memory: float = math.inf
    whole_gates: bool = False  # whether a wide gate may be a `Unitary`, and a high power a matrix
    from_zero: bool = False  # whether the qubits are known to start in |0⟩
    for_shots: bool = False  # whether the classical bits are the result
    loop_turns: int = 0  # how often a `while_loop` is unrolled; with 0 it is refused
    as_columns: bool = False  # whether the steps may be left as `Unrolled.columns`


class Walker(ABC):
    """Goes through one circuit's blocks and adds their standard gates, within the limits."""

    def __init__(
        self, circuit: QuantumCircuit, unrolled: Unrolled, noise: Noise, how: Reading
    ) -> None:
        self.notices: set[str] = set()
        self._circuit, self._unrolled, self._noise, self._how = circuit, unrolled, noise, how
        self._check, tables = how.check, noise.tables
        self._takes_shortcuts = how.whole_gates and not (
            tables.all_qubit or tables.local or tables.layers or tables.other_passes
        )
        self._memory = Memory(unrolled)
        self._readout = Readouts(unrolled, self._memory, noise) if how.for_shots else None
        self._reader = InstructionReader(unrolled.sweep)
        self._forecast = SizeForecast(how.check, self._takes_shortcuts)
        self.layers = None if tables.layers is None else LayerNoise(tables.layers, circuit)
        self._noisy, self._boxed = True, False
        self._passes: NoisePasses | None = None  # None where they have run already
        self._top_qubits: list[Qubits] = []  # of the outermost instructions, if they are at hand
        self._culprit = ""  # the innermost instruction that failed
        self._depth = self._count = self._foreseen = 0
        self._flow = ControlFlow(unrolled, self._memory, self._block, how.loop_turns)

    def run(self, observed: Iterable[int] | None = None) -> None:
        """With `observed`, gates that have no path to those qubits may be left out."""
        circuit, segments = self._circuit, None
        if circuit.num_qubits > limits.MAX_QUBITS:
            raise ValueError(f"The circuit has over {limits.MAX_QUBITS:,} qubits, the limit.")
        for variable in circuit.iter_input_vars():
            raise ValueError(f"The circuit's input variable {variable.name!r} has no value.")
        limits.check_size(len(circuit.data))
        limits.check_memory(len(circuit.data) // _CHEAPER_UNREAD, self._how.max_memory)
        if passes := self._noise.tables.other_passes:
            if holds_delay(circuit):
                self._passes = NoisePasses(passes, circuit.num_qubits)
            elif any(cls is not Delay for each in passes for cls in classes_seen_by(each)):
                self.notices.add(
                    "The noise model's custom passes add no noise: as in Aer, they run only on a "
                    "circuit that holds a delay."
                )
        elif observed is not None and not self.layers:
            segments, outline = [(within_cone(circuit, observed), ())], outline_of(circuit)
            self._top_qubits = outline.qubits
            if self._noise.tables.all_qubit or self._noise.tables.local:
                for gate in outline.gates:  # its warning is on the whole circuit
                    self._noise.for_gate(*gate)
            elif self._how.as_columns and (
                columns := read_columns(circuit, observed, self._unrolled, self._check)
            ):
                limits.check_memory(len(columns), self._how.max_memory)
                self._unrolled.columns, segments = columns, [((), ())]
        self._block(circuit, range(circuit.num_qubits), range(circuit.num_clbits), segments)
        if self._readout:
            self.notices.update(self._readout.notices())
        del self._flow  # it refers to this object, and the cycle would keep the steps alive

    def _block(
        self,
        block: QuantumCircuit,
        qubits: Sequence[int],
        clbits: Sequence[int],
        segments: Iterable[Segment] | None = None,
    ) -> None:
        """`segments` stand for the block's instructions, which are then gathered no further."""
        limits.check_nesting(self._depth)
        self._check()
        self._depth += 1
        clbit_of = dict(zip(block.clbits, clbits, strict=True))
        wire_of = dict(zip(block.qubits, qubits, strict=True)).__getitem__
        was_boxed = self._boxed
        if segments is not None:
            self._boxed = True
        elif self.layers and self._noisy and not was_boxed:
            segments = self.layers.of_block(block, qubits)
        for instructions, noise in segments or [(numbered(block), ())]:
            if self._passes and self._noisy:
                self._with_passes(self._passes, instructions, wire_of, clbit_of)
            else:
                self._each(instructions, wire_of, clbit_of)
            if noise and self._unrolled.guard is not False:
                self._unrolled.add_layer_noise(noise)
        self._boxed = was_boxed
        self._depth -= 1

    def _with_passes(
        self, passes: NoisePasses, instructions: Instructions, wire_of: WireOf, clbit_of: Clbits
    ) -> None:
        for position, instruction, wires, is_open in passes.apply(instructions, wire_of):
            self._passes = passes if is_open else None
            own_wire = dict(zip(instruction.qubits, wires, strict=True)).__getitem__
            self._each([(position, instruction)], own_wire, clbit_of)
        self._passes = passes

    def _each(self, instructions: Instructions, wire_of: WireOf, clbit_of: Clbits) -> None:
        unrolled, outermost = self._unrolled, self._depth == 1
        known = self._top_qubits if outermost else None
        for position, instruction in instructions:
            if unrolled.guard is False:
                break
            self._count += 1
            if outermost:
                unrolled.position = position
            try:
                if not self._count % 1024:
                    limits.check_size(self._count)
                    limits.check_memory(len(unrolled.steps), self._how.max_memory)
                    self._check()
                at = known[position] if known else tuple(map(wire_of, instruction.qubits))
                if instruction.is_standard_gate():
                    self._standard(instruction, at, instruction.label)
                else:
                    self._other(instruction.operation, at, instruction.clbits, clbit_of)
            except (ValueError, QiskitError) as cause:
                if outermost:
                    raise self._located(cause, instruction.name, position) from cause
                self._culprit = self._culprit or instruction.name
                raise

    def _standard(self, instruction: CircuitInstruction, qubits: Qubits, label: str | None) -> None:
        unrolled, name = self._unrolled, sys.intern(instruction.name)
        error = self._noise.for_gate(name, label, qubits) if self._noisy else None
        source = unrolled.source(name)
        gates = standard_gate(instruction, qubits, source, unrolled.sweep)
        if gates is None:
            self._whole(instruction.operation.definition, qubits, (), error, name)
        elif qubits and (gates or error):
            unrolled.add(qubits, gates, error, source)

    @abstractmethod
    def _other(self, operation: Any, qubits: Qubits, bits: Sequence[Any], scope: Clbits) -> None:
        """Adds an instruction that is no standard gate."""

    def _whole(
        self,
        body: QuantumCircuit,
        qubits: Qubits,
        clbits: Sequence[int],
        error: Match,
        name: str,
        segments: Iterable[Segment] | None = None,
    ) -> None:
        """A block that is ideal inside, with one error after it."""
        start, noisy = len(self._unrolled.steps), self._noisy
        self._noisy = False
        self._block(body, qubits, clbits, segments)
        self._noisy = noisy
        self._unrolled.join(start, qubits, error, name)

    def _find(self, name: str, label: str | None, qubits: Qubits) -> Match:
        return self._noise.for_other(name, label, qubits) if self._noisy else None

    def _foresee(self, operation: Any) -> None:
        if self._depth == 1:
            self._foreseen += self._forecast.of(operation)
            limits.check_size(self._foreseen)

    def _located(self, cause: Exception, name: str, position: int) -> ValueError:
        what = f"{self._culprit!r}, inside {name!r}" if self._culprit else repr(name)
        reason = cause.message if isinstance(cause, QiskitError) else str(cause)
        kind = NeedsBinding if isinstance(cause, NeedsBinding) else ValueError
        return kind(
            f"Cannot simulate {what} at position {position} of the circuit: {reason.rstrip('.')}."
        )
