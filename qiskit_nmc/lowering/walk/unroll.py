"""Walks a circuit, through its composite gates and control flow, and records its steps."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ControlledGate, Delay
from qiskit.circuit.library import DiagonalGate, Initialize, PauliGate, XGate
from qiskit.exceptions import QiskitError

from qiskit_nmc.lowering.gates import channels, shortcuts, synthesis
from qiskit_nmc.lowering.gates.definitions import (
    SizeForecast,
    definition_of,
    has_many_controls,
    is_aer_gate,
    toffoli_ladder,
)
from qiskit_nmc.lowering.gates.instructions import InstructionReader
from qiskit_nmc.lowering.gates.standard import standard_gate
from qiskit_nmc.lowering.inputs import limits
from qiskit_nmc.lowering.inputs.kinds import CHANNELS, KINDS, MEASUREMENTS, holds_delay, kind_of
from qiskit_nmc.lowering.inputs.outlines import outline_of, within_cone
from qiskit_nmc.lowering.noise.aer_fields import classes_seen_by, error_of
from qiskit_nmc.lowering.noise.layer_noise import LayerNoise, Stretch
from qiskit_nmc.lowering.noise.matching import Match, Noise
from qiskit_nmc.lowering.noise.quantum_errors import lower_error
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding
from qiskit_nmc.lowering.walk.classical import Clbits, Memory
from qiskit_nmc.lowering.walk.control_flow import CONTROL_FLOW, ControlFlow
from qiskit_nmc.lowering.walk.noise_passes import NoisePasses
from qiskit_nmc.lowering.walk.notices import box_notices, key_notices
from qiskit_nmc.lowering.walk.steps import Literal, Unrolled
from qiskit_nmc.program import Channel, Operation
from qiskit_nmc.program.operations import moved

Qubits = tuple[int, ...]
Instructions = Iterable[tuple[int, CircuitInstruction]]
WireOf = Callable[[Any], int]

_STATE_VECTOR_QUBITS = 26
_CHEAPER_UNREAD = 8  # how many times less memory an instruction takes outside the light cone
_X = CircuitInstruction(XGate())


class Reading(NamedTuple):
    """How a circuit is to be read."""

    check: Callable[[], None] = lambda: None  # is called now and then, and may raise to stop
    max_memory: float = math.inf
    whole_gates: bool = False  # whether a wide gate may be a `Unitary`, and a high power a matrix
    from_zero: bool = False  # whether the qubits are known to start in |0⟩


class Unroller:
    """Unrolls one circuit."""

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
        self._reader = InstructionReader(unrolled.sweep)
        self._forecast = SizeForecast(how.check, self._takes_shortcuts)
        self.layers = None if tables.layers is None else LayerNoise(tables.layers, circuit)
        self._noisy, self._boxed = True, False
        self._passes: NoisePasses | None = None  # None where they have run already
        self._top_qubits: list[Qubits] = []  # of the outermost instructions, if they are at hand
        self._culprit = ""  # the innermost instruction that failed
        self._depth = self._count = self._foreseen = 0
        self._flow = ControlFlow(unrolled, self._memory, self._block)

    def run(self, observed: Iterable[int] | None = None) -> None:
        """With `observed`, gates that have no path to those qubits may be left out."""
        circuit, stretches = self._circuit, None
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
            stretches, outline = [(within_cone(circuit, observed), ())], outline_of(circuit)
            self._top_qubits = outline.qubits
            if self._noise.tables.all_qubit or self._noise.tables.local:
                for gate in outline.gates:  # its warning is on the whole circuit
                    self._noise.for_gate(*gate)
        self._block(circuit, range(circuit.num_qubits), range(circuit.num_clbits), stretches)
        del self._flow  # it refers to this object, and the cycle would keep the steps alive

    def _block(
        self,
        block: QuantumCircuit,
        qubits: Sequence[int],
        clbits: Sequence[int],
        stretches: Iterable[Stretch] | None = None,
    ) -> None:
        """`stretches` stand for the block's instructions, which are then gathered no further."""
        limits.check_nesting(self._depth)
        self._check()
        self._depth += 1
        clbit_of = dict(zip(block.clbits, clbits, strict=True))
        wire_of = dict(zip(block.qubits, qubits, strict=True)).__getitem__
        was_boxed = self._boxed
        if stretches is not None:
            self._boxed = True
        elif self.layers and self._noisy and not was_boxed:
            stretches = self.layers.of_block(block, qubits)
        for instructions, noise in stretches or [(enumerate(block.data), ())]:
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

    def _other(self, operation: Any, qubits: Qubits, bits: Sequence[Any], scope: Clbits) -> None:
        unrolled, name = self._unrolled, kind_of(operation)
        clbits = [scope[bit] for bit in bits]
        if name and self._noisy:
            self.notices.update(key_notices(operation, name, self._noise))
        if name is None:
            if isinstance(operation, ControlledGate) and (
                open_ := _open_controls(operation, qubits)
            ):
                self._in_no_layer(operation.name, qubits)
                self._open_controlled(operation, qubits, open_)
            else:
                self._gate(operation, qubits, clbits)
        elif name in MEASUREMENTS or name == "reset":
            self._collapse(name, operation.name, qubits, clbits)
        elif name == "delay":
            if error := self._find(name, None, qubits):
                unrolled.add(qubits, [], error, unrolled.source(name))
            source = unrolled.source(name)
            if self._noisy and (
                decay := self._noise.relaxation(operation, qubits[0], source, unrolled.sweep)
            ):
                unrolled.add(qubits, decay, None, source)
        elif name == "quantum_channel":
            source = unrolled.source(name)
            parts = lower_error(error_of(operation))
            unrolled.add_error([moved(part, qubits, source) for part in parts], qubits)
        elif name == "roerror":
            if len(clbits) != 1:
                raise ValueError("a readout error on several bits is not supported")
            self._memory.misread(clbits[0], (operation.params[0][1], operation.params[1][0]))
        elif name == "store":
            word = self._memory.evaluate(operation.rvalue, scope)
            self._memory.store(operation.lvalue, word, scope)
        elif name == "box":
            self._foresee(operation)
            self._box(operation, qubits, clbits)
        elif name in CONTROL_FLOW:
            self._foresee(operation)
            self._flow.run(operation, qubits, clbits, scope)
            self._noise.has_branched |= (
                name != "for_loop" and unrolled.num_wires > unrolled.num_qubits
            )
        elif name in CHANNELS or name == "lindblad_evolution":
            # An evolution has noise of its own, so no model is expected to match it.
            error = None if name in CHANNELS else self._find(name, operation.label, qubits)
            self._read(operation, qubits, error, name)

    def _box(self, box: Any, qubits: Qubits, clbits: Sequence[int]) -> None:
        unrolled, start = self._unrolled, len(self._unrolled.steps)
        error = self._find("box", box.label, qubits)
        stretches = self.layers.of_box(box, qubits) if self.layers and self._noisy else None
        if error:
            self._whole(box.body, qubits, clbits, error, "box", stretches)
        else:
            self._block(box.body, qubits, clbits, stretches)
        errors = (op for step in unrolled.steps[start:] for op in unrolled.noise_of(step))
        self.notices.update(box_notices(box, qubits, error, errors, stretches is not None))

    def _gate(self, operation: Any, qubits: Qubits, clbits: Sequence[int]) -> None:
        unrolled, name, label = self._unrolled, operation.name, getattr(operation, "label", None)
        # Later stages know a measurement or a channel by the name of its source.
        shown = f"{name} (user-defined)" if name in KINDS else name
        if isinstance(operation, PauliGate):
            label = operation.params[0]
        elif isinstance(operation, DiagonalGate | Initialize):
            self.notices.update(key_notices(operation, name, self._noise))
            label = None
        if self._takes_shortcut(operation, qubits):
            self._add(
                shortcuts.shortcut(operation, qubits, unrolled.source(shown)), qubits, None, shown
            )
            return
        if self._suits_ladder(operation):
            error = self._noise.for_gate(name, label, qubits) if self._noisy else None
            self._in_no_layer(shown, qubits)
            body = toffoli_ladder(operation)
            spare = [unrolled.new_wire() for _ in range(body.num_qubits - len(qubits))]
            self._whole(body, (*qubits, *spare), (), error, shown)
            return
        self._foresee(operation)
        noisy = self._has_noisy_parts(operation)
        definition = definition_of(operation, noisy=noisy, notify=self.notices.add)
        if definition is not None and not is_aer_gate(operation):
            # Aer spells out an `initialize` that has no amplitudes before it adds noise.
            own = None if isinstance(operation, Initialize) else self._find(name, label, qubits)
            if own:
                self._whole(definition, qubits, clbits, own, shown)
                self._in_no_layer(shown, qubits)
            else:
                self._block(definition, qubits, clbits)
            return
        self._in_no_layer(shown, qubits)
        error = self._noise.for_gate(name, label, qubits) if self._noisy else None
        if definition is not None:
            self._whole(definition, qubits, clbits, error, shown)
        else:
            self._read(operation, qubits, error, shown)

    def _in_no_layer(self, name: str, qubits: Qubits) -> None:
        if self.layers and self._noisy and not self._boxed and len(qubits) > 1:
            self.layers.skip(name, qubits)

    def _read(self, operation: Any, qubits: Qubits, error: Match, name: str) -> None:
        self._check()
        self._add(
            self._reader.read(operation, qubits, self._unrolled.source(name)), qubits, error, name
        )

    def _add(self, operations: list[Operation], qubits: Qubits, error: Match, name: str) -> None:
        unrolled, start = self._unrolled, len(self._unrolled.steps)
        if not self._how.whole_gates:
            operations = [new for old in operations for new in synthesis.parts_of(old, self._check)]
        limits.check_memory(start + len(operations), self._how.max_memory)
        if name in ("kraus", "superop"):
            unrolled.add_error(operations, qubits)
        else:
            unrolled.add_each(operations)
            unrolled.join(start, qubits, error, name)

    def _takes_shortcut(self, gate: Any, qubits: Qubits) -> bool:
        if not (self._takes_shortcuts and shortcuts.has_shortcut(gate, self._forecast.of)):
            return False
        needed = shortcuts.needed_in_zero(gate, qubits)
        return not needed or (self._how.from_zero and self._unrolled.are_in_zero(needed))

    def _has_noisy_parts(self, gate: Any) -> bool:
        tables = self._noise.tables
        return bool(self._noisy and (tables.all_qubit or tables.local)) and not is_aer_gate(gate)

    def _suits_ladder(self, gate: Any) -> bool:
        """Pauli propagation cannot follow a wide control through its usual, ancilla-free circuit.

        Spare wires would burden a state vector, and the parts must be ones that get no noise.
        """
        return (
            has_many_controls(gate)
            and not self._has_noisy_parts(gate)
            and self._active_qubits > _STATE_VECTOR_QUBITS
        )

    @cached_property
    def _active_qubits(self) -> int:
        gates = (
            each
            for each in self._circuit.data
            if each.is_standard_gate() or kind_of(each.operation) not in ("barrier", "delay")
        )
        return len({qubit for each in gates for qubit in each.qubits})

    def _whole(
        self,
        body: QuantumCircuit,
        qubits: Qubits,
        clbits: Sequence[int],
        error: Match,
        name: str,
        stretches: Iterable[Stretch] | None = None,
    ) -> None:
        """A block that is ideal inside, with one error after it."""
        start, noisy = len(self._unrolled.steps), self._noisy
        self._noisy = False
        self._block(body, qubits, clbits, stretches)
        self._noisy = noisy
        self._unrolled.join(start, qubits, error, name)

    def _open_controlled(self, gate: Any, qubits: Qubits, open_controls: Qubits) -> None:
        closed = gate.to_mutable()
        closed.ctrl_state = 2**gate.num_ctrl_qubits - 1
        # Aer hands the label on to the X gates, and fails if its error is too wide for them.
        match = self._noise.find(gate.label, qubits)
        fits = match is None or match[0].num_qubits == 1

        def flip() -> None:
            for qubit in open_controls:
                self._standard(_X, (qubit,), gate.label if fits else None)

        flip()
        if (instruction := CircuitInstruction(closed)).is_standard_gate():
            self._standard(instruction, qubits, gate.label)
        else:
            self._gate(closed, qubits, ())
        flip()

    def _collapse(self, kind: str, name: str, qubits: Qubits, clbits: Sequence[int]) -> None:
        """A measurement, a reset, or one and then the other. A variant such as `measure_2` is
        followed by the error under its own name. Without one it gets those of the plain ones."""
        unrolled = self._unrolled
        own = None if name in ("measure", "reset") else self._find(name, None, qubits)
        if kind in MEASUREMENTS:
            if not own and (error := self._find("measure", None, qubits)):
                unrolled.add(qubits, [], error, unrolled.source("measure"))
            to_one, to_zero = self._noise.readout_flips(qubits[0], name) if self._noisy else (0, 0)
            wires, source = (*qubits, unrolled.new_wire()), unrolled.source("measure")
            matrix = channels.classical_write((to_one, 1 - to_zero))
            unrolled.add(wires, [Channel(wires, matrix, source)], None, source)
            self._memory.write(clbits[0], Literal(wires[-1], 1))
        if kind != "measure":
            error, source = own or self._find("reset", None, qubits), unrolled.source("reset")
            unrolled.add(qubits, [Channel(qubits, channels.reset(), source)], error, source)
        elif own:
            unrolled.add(qubits, [], own, unrolled.source("measure"))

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


def _open_controls(gate: ControlledGate, qubits: Qubits) -> Qubits:
    return tuple(qubits[i] for i in range(gate.num_ctrl_qubits) if not gate.ctrl_state >> i & 1)
