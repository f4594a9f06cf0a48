"""The steps of each kind of instruction, and the errors that they get."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from qiskit.circuit import CircuitInstruction, ControlledGate
from qiskit.circuit.library import DiagonalGate, Initialize, PauliGate, XGate

from qiskit_nmc.lowering.gates import channels, shortcuts, synthesis
from qiskit_nmc.lowering.gates.definitions import (
    definition_of,
    has_many_controls,
    is_aer_gate,
    toffoli_ladder,
)
from qiskit_nmc.lowering.inputs import limits
from qiskit_nmc.lowering.inputs.aer_fields import error_of
from qiskit_nmc.lowering.inputs.kinds import CHANNELS, KINDS, MEASUREMENTS, kind_of
from qiskit_nmc.lowering.inputs.outlines import Qubits, outline_of
from qiskit_nmc.lowering.noise.matching import Match
from qiskit_nmc.lowering.noise.quantum_errors import lower_error
from qiskit_nmc.lowering.walk.classical import Clbits
from qiskit_nmc.lowering.walk.control_flow import CONTROL_FLOW
from qiskit_nmc.lowering.walk.notices import box_notices, key_notices
from qiskit_nmc.lowering.walk.steps import Literal
from qiskit_nmc.lowering.walk.walker import Walker
from qiskit_nmc.program import Channel, Operation
from qiskit_nmc.program.operations import moved

_STATE_VECTOR_QUBITS = 26
_X = CircuitInstruction(XGate())


class Unroller(Walker):
    """Unrolls one circuit into steps."""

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
            self._memory.misread(clbits, operation.params)
        elif name == "store":
            word = self._memory.evaluate(operation.rvalue, scope)
            self._memory.store(operation.lvalue, word, scope)
        elif name == "box":
            self._foresee(operation)
            self._box(operation, qubits, clbits)
        elif name in CONTROL_FLOW:
            self._foresee(operation)
            self._flow.run(operation, qubits, clbits, scope)
            if name != "for_loop" and unrolled.num_wires > unrolled.num_qubits:
                self._noise.has_branched = True
        elif name in CHANNELS or name == "lindblad_evolution":
            # An evolution has noise of its own, so no model is expected to match it.
            error = None if name in CHANNELS else self._find(name, operation.label, qubits)
            self._read(operation, qubits, error, name)

    def _box(self, box: Any, qubits: Qubits, clbits: Sequence[int]) -> None:
        unrolled, start = self._unrolled, len(self._unrolled.steps)
        error = self._find("box", box.label, qubits)
        segments = self.layers.of_box(box, qubits) if self.layers and self._noisy else None
        if error:
            self._whole(box.body, qubits, clbits, error, "box", segments)
        else:
            self._block(box.body, qubits, clbits, segments)
        errors = (op for step in unrolled.steps[start:] for op in unrolled.noise_of(step))
        self.notices.update(box_notices(box, qubits, error, errors, segments is not None))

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
            operations = shortcuts.shortcut(operation, qubits, unrolled.source(shown))
            self._add(operations, qubits, None, shown)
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
        operations = self._reader.read(operation, qubits, self._unrolled.source(name))
        self._add(operations, qubits, error, name)

    def _add(self, operations: list[Operation], qubits: Qubits, error: Match, name: str) -> None:
        unrolled, start = self._unrolled, len(self._unrolled.steps)
        self._check()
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
        outline = outline_of(self._circuit)
        others = (at for at, kind in outline.kinds.items() if kind not in ("barrier", "delay"))
        return len(outline.active_qubits.union(*(outline.qubits[at] for at in others)))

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
            self._measure(name, qubits[0], clbits[0])
        if kind != "measure":
            error, source = own or self._find("reset", None, qubits), unrolled.source("reset")
            unrolled.add(qubits, [Channel(qubits, channels.reset(), source)], error, source)
        elif own:
            unrolled.add(qubits, [], own, unrolled.source("measure"))

    def _measure(self, name: str, qubit: int, clbit: int) -> None:
        """For shots the readout error is a step of its own, so that it can act on them instead."""
        unrolled, matrix = self._unrolled, channels.measurement()
        if self._noisy and not self._readout:
            to_one, to_zero = self._noise.readout_flips(qubit, name)
            matrix = (
                channels.classical_write((to_one, 1 - to_zero)) if to_one or to_zero else matrix
            )
        wires, source = (qubit, unrolled.new_wire()), unrolled.source("measure")
        unrolled.add(wires, [Channel(wires, matrix, source)], None, source)
        if self._noisy and self._readout:
            self._readout.write(name, qubit, clbit, Literal(wires[-1], 1))
        else:
            self._memory.write(clbit, Literal(wires[-1], 1))


def _open_controls(gate: ControlledGate, qubits: Qubits) -> Qubits:
    return tuple(qubits[i] for i in range(gate.num_ctrl_qubits) if not gate.ctrl_state >> i & 1)
