"""The first and the last stage of any lowering: from a pub to steps, and on to a program."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from qiskit_nmc.lowering import wires
from qiskit_nmc.lowering.inputs.outlines import Pub, keep_outline, outline_of, parameter_table
from qiskit_nmc.lowering.inputs.snapshots import bind
from qiskit_nmc.lowering.noise.layer_noise import unused_warning
from qiskit_nmc.lowering.noise.layers import LearnedLayer, names_parameters
from qiskit_nmc.lowering.noise.matching import Noise
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding, Sweep
from qiskit_nmc.lowering.walk.steps import Unrolled
from qiskit_nmc.lowering.walk.unroll import Unroller
from qiskit_nmc.lowering.walk.walker import Reading
from qiskit_nmc.program import Operation, Program


def unroll_pub(
    pub: Pub,
    sweep: Sweep | None,
    noise: Noise,
    warn: Callable[[str], None],
    how: Reading,
    used_layers: set[LearnedLayer] | None,
    observed: Iterable[int] | None,
) -> Unrolled:
    if not sweep and pub.circuit.num_parameters and names_parameters(noise.tables.layers):
        unbound = Sweep(list(pub.circuit.parameters), parameter_table(pub))
        with suppress(NeedsBinding):
            return unroll(pub.circuit, unbound, noise, warn, how, used_layers)
    circuit, sweep = (pub.circuit, sweep) if sweep else _circuit_and_sweep(pub)
    return unroll(circuit, sweep, noise, warn, how, used_layers, observed)


def _circuit_and_sweep(pub: Pub) -> tuple[QuantumCircuit, Sweep]:
    circuit = pub.circuit
    if not circuit.num_parameters:
        return circuit, Sweep()
    table = parameter_table(pub)
    if len(table) == 1 and np.isfinite(table).all():
        # Qiskit binds one point faster. If it cannot, the sweep will say which gate is at fault.
        with suppress(ArithmeticError, QiskitError, RuntimeError, TypeError, ValueError):
            bound = bind(circuit, table[0].tolist())
            keep_outline(bound, outline_of(circuit))
            return bound, Sweep()
    return circuit, Sweep(list(circuit.parameters), table)


def unroll(
    circuit: QuantumCircuit,
    sweep: Sweep,
    noise: Noise,
    warn: Callable[[str], None],
    how: Reading,
    used_layers: set[LearnedLayer] | None = None,
    observed: Iterable[int] | None = None,
) -> Unrolled:
    unrolled = Unrolled(circuit.num_qubits, sweep, how.for_shots)
    unroller = Unroller(circuit, unrolled, noise, how)
    unroller.run(observed)
    sweep.check_finite()
    messages = [noise.warning(), *sorted(unroller.notices)]
    if layers := unroller.layers:
        messages += layers.warnings()
        if used_layers is None:
            messages.append(unused_warning(noise.tables.layers, layers.used))
        else:
            used_layers |= layers.used
    for message in filter(None, messages):
        warn(message)
    return unrolled


def with_few_bits(operations: list[Operation], unrolled: Unrolled) -> list[Operation]:
    if unrolled.num_wires == unrolled.num_qubits:
        return operations
    return wires.without_needless_bits(operations, unrolled.num_qubits)


def program_of(operations: list[Operation], used: set[int], unrolled: Unrolled) -> Program:
    qubits = [qubit for qubit in used if qubit < unrolled.num_qubits]
    return wires.assemble(
        operations, qubits or [0], unrolled.sweep, has_bits=unrolled.num_wires > unrolled.num_qubits
    )
