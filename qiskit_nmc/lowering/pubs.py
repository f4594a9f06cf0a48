"""The two ways in: a pub, cut to its light cone, and a whole circuit."""

import math
import warnings
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from qiskit_nmc.lowering import light_cone, wires
from qiskit_nmc.lowering.inputs.outlines import keep_outline, outline_of, parameter_table
from qiskit_nmc.lowering.inputs.snapshots import bind
from qiskit_nmc.lowering.noise.layer_noise import unused_warning
from qiskit_nmc.lowering.noise.layers import LearnedLayer, names_parameters
from qiskit_nmc.lowering.noise.matching import Noise
from qiskit_nmc.lowering.noise.tables import read_noise_model
from qiskit_nmc.lowering.observables import Observed
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding, Sweep
from qiskit_nmc.lowering.recent import Numbering, Recent, plain_angles, with_angles
from qiskit_nmc.lowering.simplifying import simplify_steps
from qiskit_nmc.lowering.walk.steps import Unrolled
from qiskit_nmc.lowering.walk.unroll import Unroller
from qiskit_nmc.lowering.walk.walker import Reading
from qiskit_nmc.program import Channel, Matrix, Operation, Program, Rotation, Slot
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.collector import paused_collector

_FEW_QUBITS = 10
"""Up to here every method is cheap, and nothing is gained by solving lone qubits apart."""

_STATE_VECTOR_QUBITS = 32
"""The qubits of the largest dense state vector."""


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=4)


def _go_on() -> None:
    pass


def lower_circuit(
    circuit: QuantumCircuit, noise_model: Any = None, *, warn: Callable[[str], None] = _warn
) -> Program:
    """All of a bound circuit. Qubit i is the circuit's qubit i, and classical wires follow."""
    unrolled = unroll_circuit(circuit, noise_model, warn)
    operations = [op for step in unrolled.steps for op in step.gates + unrolled.noise_of(step)]
    return _program(_with_few_bits(operations, unrolled), set(range(circuit.num_qubits)), unrolled)


def unroll_circuit(
    circuit: QuantumCircuit, noise_model: Any, warn: Callable[[str], None]
) -> Unrolled:
    noise = Noise(read_noise_model(noise_model, [circuit]))
    return _record(circuit, Sweep(), noise, warn, Reading())


def lower_pub(
    pub: EstimatorPub,
    noise_model: Any = None,
    *,
    readout: bool = False,
    echo: bool = False,
    solve_lone_qubits: bool = False,
    warn: Callable[[str], None] = _warn,
    check: Callable[[], None] = _go_on,
    recent: Recent | None = None,
    used_layers: set[LearnedLayer] | None = None,
    sweep: Sweep | None = None,
    edit: Callable[[Unrolled], None] | None = None,
    max_memory: float = math.inf,
    whole_gates: bool = False,
    simplify: bool = True,
) -> Problem:
    """The pub's values, in C order, from a program cut to the observables' light cone.

    With `solve_lone_qubits`, a wide problem's qubits that interact with no other leave the
    program, and their exact values enter the observables' weights. `check` is called now and
    then, and may raise to stop. With `recent`, a small circuit's angles are slots even at a single
    point, and its operations are shared with the like pubs before it. With `echo`, nothing may
    assume that the circuit's qubits start in |0⟩. With `used_layers`, the entries of the layer
    noise model that act are added to it, and the caller is to warn of the others. A `sweep` takes
    the place of the pub's parameter values. `edit` may change the unrolled circuit before its light
    cone is cut. With `whole_gates`, the program may hold a `Unitary`. Without `simplify`, its
    operations are the circuit's own gates.
    """
    how = Reading(check, max_memory, whole_gates and not edit, from_zero=not echo)
    if echo:
        readout, solve_lone_qubits, recent, sweep = False, False, None, None
    noise = Noise(read_noise_model(noise_model, [pub.circuit]), readout)
    observed = Observed(pub.observables.sparse_observables_array().ravel())
    angles = None
    if recent is not None and not (readout or sweep or edit) and noise.tables.layers is None:
        angles = plain_angles(pub, noise)
    if recent is None or angles is None:
        # Qiskit's circuits are cycles, and a loop's body is a new one at each turn.
        with paused_collector() if outline_of(pub.circuit).is_flat else nullcontext():
            wanted = None if edit else observed.masks  # an edit may need the gates outside the cone
            unrolled = None
            if not sweep and pub.circuit.num_parameters and names_parameters(noise.tables.layers):
                unbound = Sweep(list(pub.circuit.parameters), parameter_table(pub))
                with suppress(NeedsBinding):
                    unrolled = _record(pub.circuit, unbound, noise, warn, how, used_layers)
            if unrolled is None:
                circuit, sweep = (pub.circuit, sweep) if sweep else _circuit_and_sweep(pub)
                unrolled = _record(circuit, sweep, noise, warn, how, used_layers, wanted)
            if edit:
                edit(unrolled)
            if message := observed.collapse_warning(unrolled):
                warn(message)
            if simplify:
                simplify_steps(unrolled, observed.masks, how)
            if readout:
                observed.add_readout_errors(noise, unrolled)
            operations = light_cone.cut(unrolled, observed.masks, check)
            problem = _problem(pub, unrolled, operations, observed, solve_lone_qubits)
            if echo:
                return replace(problem, echo=True)
            if _may_stay_pure(problem.program, unrolled, operations):
                uncut = light_cone.cut(unrolled, observed.masks, check, keep_outcomes=True)
                return replace(
                    problem, uncut=_problem(pub, unrolled, uncut, observed, solve_lone_qubits)
                )
            return problem
    key = (
        pub.shape,
        pub.observables.shape,
        solve_lone_qubits,
        observed.sums,
        outline_of(pub.circuit),
    )
    if (known := recent.find(key, noise)) is None:
        unrolled = _record(pub.circuit, Numbering(), noise, warn, how)
        operations = light_cone.cut(unrolled, observed.masks, check)
        known = recent.add(
            key, noise, _problem(pub, unrolled, operations, observed, solve_lone_qubits)
        )
    elif known.warning:
        warn(known.warning)
    return with_angles(known.problem, angles)


def _problem(
    pub: EstimatorPub,
    unrolled: Unrolled,
    operations: list[Operation],
    observed: Observed,
    solve_lone_qubits: bool,
) -> Problem:
    operations = _with_few_bits(operations, unrolled)
    qubits = {qubit for operation in operations for qubit in operation.qubits}
    qubits.update(observed.masks)
    known: dict[int, Matrix] = {}
    if solve_lone_qubits and len(qubits) > _FEW_QUBITS:
        known = _lone_states(operations, qubits)
        operations = [operation for operation in operations if operation.qubits[0] not in known]
    program = _program(operations, qubits - known.keys(), unrolled)
    observables = observed.expand({q: wire for wire, q in enumerate(program.wires)}, known)
    points = _cells(pub.parameter_values, pub) if len(program.sweep) > 1 else None
    columns = _cells(pub.observables, pub)
    return Problem(program, observables, 0 * columns if points is None else points, columns)


def _may_stay_pure(program: Program, unrolled: Unrolled, operations: list[Operation]) -> bool:
    """Whether a state vector may run the program, and meet measurements or resets on the way."""
    is_noisy = any(step.error or step.own_errors for step in unrolled.steps)
    if program.num_qubits <= _FEW_QUBITS or (
        is_noisy and program.num_qubits > _STATE_VECTOR_QUBITS
    ):
        return False
    return any(operation.source.name in light_cone.COLLAPSES for operation in operations)


def _circuit_and_sweep(pub: EstimatorPub) -> tuple[QuantumCircuit, Sweep]:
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


def _record(
    circuit: QuantumCircuit,
    sweep: Sweep,
    noise: Noise,
    warn: Callable[[str], None],
    how: Reading,
    used_layers: set[LearnedLayer] | None = None,
    observed: Iterable[int] | None = None,
) -> Unrolled:
    unrolled = Unrolled(circuit.num_qubits, sweep)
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


def _with_few_bits(operations: list[Operation], unrolled: Unrolled) -> list[Operation]:
    if unrolled.num_wires == unrolled.num_qubits:
        return operations
    return wires.without_needless_bits(operations, unrolled.num_qubits)


def _program(operations: list[Operation], used: set[int], unrolled: Unrolled) -> Program:
    qubits = [qubit for qubit in used if qubit < unrolled.num_qubits]
    return wires.assemble(
        operations, qubits or [0], unrolled.sweep, has_bits=unrolled.num_wires > unrolled.num_qubits
    )


def _lone_states(operations: list[Operation], qubits: set[int]) -> dict[int, Matrix]:
    """The final Pauli expectations of the qubits that meet only fixed one-qubit operations."""
    lone = set(qubits)
    for op in operations:
        turn = isinstance(op, Rotation) and not isinstance(op.angle, Slot)
        if len(op.qubits) > 1 or not (turn or isinstance(op, Channel)):
            lone.difference_update(op.qubits)
    states = dict.fromkeys(lone, np.array([1.0, 0.0, 0.0, 1.0]))
    for op in operations:
        if op.qubits[0] in lone and isinstance(op, Channel | Rotation):
            states[op.qubits[0]] = op.matrix @ states[op.qubits[0]]
    return states


def _cells(array: Any, pub: EstimatorPub) -> np.ndarray:
    """For each of the pub's values, the flat index of the entry of `array` that it uses."""
    indices = np.arange(array.size, dtype=np.int64)
    if array.shape == pub.shape:
        return indices
    return np.broadcast_to(indices.reshape(array.shape), pub.shape).flatten()
