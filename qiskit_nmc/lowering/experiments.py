"""Lowers a sampler's pub: to the qubits that an engine must measure, and rules for the other bits.

The walk gives each measured or computed bit a wire. Only a bit that steers a gate keeps it. The
others, with most readout errors, are worked out from the shots, where they cost next to nothing.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from itertools import count

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_nmc.lowering import light_cone
from qiskit_nmc.lowering.gates import channels
from qiskit_nmc.lowering.inputs.outlines import derived, outline_of
from qiskit_nmc.lowering.noise.layers import LearnedLayer
from qiskit_nmc.lowering.noise.matching import Noise
from qiskit_nmc.lowering.noise.tables import NoiseTables
from qiskit_nmc.lowering.recent import Numbering, Recent, at_angles, plain_angles
from qiskit_nmc.lowering.simplifying import FEW_QUBITS, simplify_steps
from qiskit_nmc.lowering.unrolling import program_of, unroll, unroll_pub, with_few_bits
from qiskit_nmc.lowering.walk.steps import Bit, BitStep, Literal, Step, Unrolled
from qiskit_nmc.lowering.walk.walker import Reading
from qiskit_nmc.program import Channel, Measurement, Operation, Program, Rotation, Slot
from qiskit_nmc.program.shots import MAX_DISTANCE, BitRule, Experiment, Output, SampleProblem
from qiskit_nmc.runtime.collector import paused_collector

_Z = 1 << 3
"""The light cone's mask of a wire that is only read in Z."""


def lower_experiment(
    pub: SamplerPub,
    tables: NoiseTables,
    how: Reading,
    warn: Callable[[str], None],
    used_layers: set[LearnedLayer],
    recent: Recent,
) -> Experiment:
    """The pub's classical bits, from a program that is simplified and cut to their light cone."""
    how = how._replace(whole_gates=True, from_zero=True, for_shots=True)
    noise, circuit = Noise(tables), pub.circuit
    may_share = circuit.num_parameters and _has_plain_noise(noise)
    if not may_share or (angles := plain_angles(pub, noise, "measure")) is None:
        with paused_collector() if outline_of(circuit).is_flat else nullcontext():
            return _experiment(pub, unroll_pub(pub, None, noise, warn, how, used_layers, ()), how)
    measured = derived(circuit, _measurements)
    flips = [noise.readout_flips(qubit, name) for name, qubit, _ in measured]
    key = circuit.num_clbits, measured, flips, outline_of(circuit)
    if (known := recent.find(key, noise)) is None:
        unrolled = unroll(circuit, Numbering(), noise, warn, how)
        known = recent.add(key, noise, _experiment(pub, unrolled, how, simplify=False))
    elif known.warning:
        warn(known.warning)
    old = known.problem.problem
    problem = replace(old, program=at_angles(old.program, angles), shots=pub.shots)
    return known.problem._replace(problem=problem)


def _has_plain_noise(noise: Noise) -> bool:
    """Whether it is all in the errors of single gates and of single measurements."""
    tables = noise.tables
    is_correlated = max(map(len, tables.local_readout), default=1) > 1
    return not (is_correlated or tables.layers is not None or noise.has_key("measure"))


def _measurements(circuit: QuantumCircuit) -> list[tuple[str, int, int]]:
    """The name, the qubit and the clbit of each."""
    outline = outline_of(circuit)
    return [
        (outline.names[at], outline.qubits[at][0], circuit.find_bit(circuit.data[at].clbits[0])[0])
        for at, kind in outline.kinds.items()
        if kind == "measure"
    ]


def _experiment(
    pub: SamplerPub, unrolled: Unrolled, how: Reading, simplify: bool = True
) -> Experiment:
    clbits = [unrolled.cells.get(index, False) for index in range(pub.circuit.num_clbits)]
    bits = _Bits(unrolled, [*clbits, unrolled.overran])
    masks = dict.fromkeys([*bits.final.values(), *bits.recorded], _Z)
    error = 0.0
    # Simplifying may respell Clifford gates by other angles, and they are cheap as they are.
    if simplify and unrolled.num_qubits > FEW_QUBITS and not _is_clifford(unrolled):
        error = simplify_steps(unrolled, masks, how, lambda: MAX_DISTANCE / 2, is_cut=True)
    operations = light_cone.cut(unrolled, masks, how.check, keep_outcomes=True)
    operations = _with_measurements(operations, bits.recorded)
    used = set().union(*{operation.qubits for operation in operations})
    if max(used, default=0) < unrolled.num_qubits:
        unrolled.num_wires = unrolled.num_qubits  # which spares two passes over the operations
    operations = with_few_bits(operations, unrolled)
    program = program_of(operations, used.union(bits.final.values()), unrolled)
    problem, number_of = _numbered(replace(program, gate_error=error), bits.final, pub.shots)
    origins = {number: bits.origins[wire] for wire, number in number_of.items()}
    number_of.update(zip((step.qubits[-1] for step in bits.rules), count(problem.num_bits)))

    def output(bit: Bit) -> Output:
        return (number_of[bit.wire], bit.value) if isinstance(bit, Literal) else bit

    return Experiment(
        problem,
        tuple(BitRule(tuple(number_of[w] for w in s.qubits[:-1]), s.chances) for s in bits.rules),
        tuple(map(output, clbits)),
        tuple(origins[number] for number in range(problem.num_bits)),
        output(unrolled.overran),
    )


class _Bits:
    """Sorts the classical wires that the outputs depend on, and drops the steps with no effect."""

    def __init__(self, unrolled: Unrolled, outputs: Iterable[Bit]) -> None:
        self.final: dict[int, int] = {}  # by wire: the qubit whose last measurement it holds
        self.recorded: set[int] = set()  # the wires that an engine must read on the way
        self.rules: list[BitStep] = []  # for those that follow from the others
        self.origins: dict[int, int] = {}
        wanted = {bit.wire for bit in outputs if isinstance(bit, Literal)}
        busy: set[int] = set()  # the wires of the later steps that are kept
        needed = set(wanted)  # the wires that reach an output
        kept: list[Step] = []
        for step in reversed(unrolled.steps):
            if needed.isdisjoint(step.qubits):
                continue
            *inputs, wire = step.qubits
            if isinstance(step, BitStep):
                if wire not in busy:
                    if wire in wanted:
                        self.rules.append(step)
                        wanted.remove(wire)
                        wanted.update(inputs)
                        needed.update(inputs)
                    continue
                step.add_gate()
            elif _is_measurement(step.gates) and busy.isdisjoint(step.qubits):
                if wire in wanted:
                    self.final[wire], self.origins[wire] = inputs[0], step.source.position
                    wanted.remove(wire)
                    needed.update(inputs)
                continue
            kept.append(step)
            busy.update(step.qubits)
            needed.update(step.qubits)
            if wire >= unrolled.num_qubits:
                self.origins.update(dict.fromkeys(step.qubits[1:] or [wire], step.source.position))
        self.recorded = wanted
        self.rules.reverse()
        unrolled.steps = kept[::-1]


def _is_measurement(gates: list[Operation]) -> bool:
    """Whether these are one measurement, which no bit guards."""
    return (
        len(gates) == 1 and type(gates[0]) is Channel and gates[0].matrix is channels.measurement()
    )


def _is_clifford(unrolled: Unrolled) -> bool:
    """Whether the gates seem so, whatever their noise."""
    seen = set[int]()
    for step in unrolled.steps:
        for gate in step.gates:
            if isinstance(gate, Rotation):
                if isinstance(gate.angle, Slot):
                    sine = np.abs(np.sin(2 * unrolled.sweep.values(gate.angle))).max()
                else:
                    sine = abs(math.sin(2 * gate.angle))
                if sine > 1e-5:
                    return False
            elif not isinstance(gate, Channel):
                return False
            elif id(gate.matrix) not in seen:
                if not np.array_equal(gate.matrix, np.rint(gate.matrix)):
                    return False
                seen.add(id(gate.matrix))
    return True


def _with_measurements(operations: list[Operation], recorded: set[int]) -> list[Operation]:
    """Reads each of these wires after its last use, into a `bit` that is the wire's number.

    A measurement that nothing else uses needs no wire.
    """
    waiting, result = set(recorded), list[Operation]()
    if not waiting:
        return operations
    for operation in reversed(operations):
        if not waiting.isdisjoint(operation.qubits):
            wires = [wire for wire in operation.qubits if wire in waiting]
            waiting.difference_update(wires)
            matrix, source = channels.dephasing(), operation.source
            if _is_measurement([operation]) and wires == [operation.qubits[1]]:
                result.append(Measurement(operation.qubits[:1], matrix, source, wires[0]))
                continue
            result += [Measurement((wire,), matrix, source, wire) for wire in wires]
        result.append(operation)
    return result[::-1]


def _numbered(
    program: Program, final: dict[int, int], shots: int
) -> tuple[SampleProblem, dict[int, int]]:
    """The problem, and its bit for each classical wire. A `Measurement` that is the last operation
    on its qubit is left to the end, where one state gives many shots."""
    place = {wire: index for index, wire in enumerate(program.wires)}
    qubit_of = {wire: place[qubit] for wire, qubit in final.items()}
    operations, recorded = program.operations, list[int]()
    if Measurement in set(map(type, operations)):
        busy, kept = set[int](), list[Operation]()
        for operation in reversed(operations):
            if isinstance(operation, Measurement) and operation.qubits[0] not in busy:
                qubit_of[operation.bit] = operation.qubits[0]
            else:
                kept.append(operation)
                busy.update(operation.qubits)
        first, kept = len(set(qubit_of.values())), kept[::-1]
        for index, operation in enumerate(kept):
            if isinstance(operation, Measurement):
                kept[index] = replace(operation, bit=first + len(recorded))
                recorded.append(operation.bit)
        program = replace(program, operations=tuple(kept))
    bit_of = dict(zip(sorted(set(qubit_of.values())), count()))
    number_of = {wire: bit_of[qubit] for wire, qubit in qubit_of.items()}
    number_of.update(zip(recorded, count(len(bit_of))))
    return SampleProblem(program, tuple(bit_of), len(bit_of) + len(recorded), shots), number_of
