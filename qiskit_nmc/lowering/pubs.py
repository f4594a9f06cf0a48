"""Lowers an estimator's pub, cut to its light cone, or a whole circuit."""

import math
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from qiskit_nmc.lowering import light_cone
from qiskit_nmc.lowering.inputs.outlines import outline_of
from qiskit_nmc.lowering.noise.layers import LearnedLayer
from qiskit_nmc.lowering.noise.matching import Noise
from qiskit_nmc.lowering.noise.tables import read_noise_model
from qiskit_nmc.lowering.observables import Observed
from qiskit_nmc.lowering.parameters.sweep import Sweep
from qiskit_nmc.lowering.recent import Numbering, Recent, plain_angles, with_angles
from qiskit_nmc.lowering.simplifying import simplify_steps
from qiskit_nmc.lowering.unrolling import program_of, unroll, unroll_pub, with_few_bits
from qiskit_nmc.lowering.walk.steps import Unrolled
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
    circuit: QuantumCircuit,
    noise_model: Any = None,
    *,
    warn: Callable[[str], None] = _warn,
    how: Reading | None = None,
) -> Program:
    """All of a bound circuit. Qubit i is the circuit's qubit i, and classical wires follow."""
    unrolled = unroll_circuit(circuit, noise_model, warn, how)
    operations = [op for step in unrolled.steps for op in step.gates + unrolled.noise_of(step)]
    return program_of(with_few_bits(operations, unrolled), set(range(circuit.num_qubits)), unrolled)


def unroll_circuit(
    circuit: QuantumCircuit,
    noise_model: Any,
    warn: Callable[[str], None],
    how: Reading | None = None,
) -> Unrolled:
    noise = Noise(read_noise_model(noise_model, [circuit]))
    return unroll(circuit, Sweep(), noise, warn, how or Reading())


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

    Args:
        readout: Whether the observed qubits are misread as the noise model says.
        echo: Whether an operator echo is wanted. Nothing then assumes the state |0…0⟩.
        solve_lone_qubits: In a wide problem, qubits that interact with no other then leave the
            program, and their exact values enter the observables' weights.
        check: Is called now and then, and may raise to stop.
        recent: Lets a small circuit share its operations with like circuits before it. Its angles
            are then slots, even at a single point.
        used_layers: Gains the entries of the layer noise model that act. The caller is then to
            warn of the others.
        sweep: Takes the place of the pub's parameter values.
        edit: May change the unrolled circuit before anything else is done to it.
        whole_gates: Whether the program may hold a `Unitary`.
        simplify: Without it, the program's operations are the circuit's own gates.
    """
    how = Reading(
        check, max_memory, whole_gates and not edit, from_zero=not echo, as_columns=simplify
    )
    if echo:
        readout, solve_lone_qubits, recent, sweep = False, False, None, None
    noise = Noise(read_noise_model(noise_model, [pub.circuit]), readout)
    observed = Observed(pub.observables.sparse_observables_array().ravel())
    may_share = not (readout or sweep or edit) and noise.tables.layers is None
    if recent is not None and may_share and (angles := plain_angles(pub, noise)) is not None:
        shared = _shared_problem(recent, pub, noise, observed, solve_lone_qubits, warn, how)
        return with_angles(shared, angles)
    is_flat = outline_of(pub.circuit).is_flat
    # Qiskit's circuits are cycles, and a loop's body is a new one at each turn.
    with paused_collector() if is_flat else nullcontext():
        wanted = None if edit else observed.masks  # an edit may need the gates outside the cone
        unrolled = unroll_pub(pub, sweep, noise, warn, how, used_layers, wanted)
        if edit:
            edit(unrolled)
        if message := observed.collapse_warning(unrolled):
            warn(message)
        error = 0.0
        if simplify:
            slack = partial(_slack, pub, observed, echo)
            error = simplify_steps(unrolled, observed.masks, how, slack, is_flat and not edit)
        if readout:
            observed.add_readout_errors(noise, unrolled)
        # The error scales with the observables' weights, so those must not take in lone qubits.
        problem = _cut_problem(pub, unrolled, observed, solve_lone_qubits and not error, how)
    if error:
        problem = replace(problem, program=replace(problem.program, gate_error=error))
    return replace(problem, echo=True) if echo else problem


def _shared_problem(
    recent: Recent,
    pub: EstimatorPub,
    noise: Noise,
    observed: Observed,
    solve_lone_qubits: bool,
    warn: Callable[[str], None],
    how: Reading,
) -> Problem:
    shapes = pub.shape, pub.observables.shape
    key = shapes, solve_lone_qubits, observed.sums, outline_of(pub.circuit)
    if (known := recent.find(key, noise)) is None:
        with paused_collector():
            unrolled = unroll(pub.circuit, Numbering(), noise, warn, how)
            operations = light_cone.cut(unrolled, observed.masks, how.check)
            problem = _problem(pub, unrolled, operations, observed, solve_lone_qubits)
        known = recent.add(key, noise, problem)
    elif known.warning:
        warn(known.warning)
    return known.problem


def _slack(pub: EstimatorPub, observed: Observed, echo: bool) -> float:
    """The error in the circuit that moves no value by more than a tenth of the precision."""
    norm = max((sum(abs(term[2]) for term in terms) for terms in observed.sums), default=0.0)
    return (pub.precision or 0.0) / 10 / max(norm * norm if echo else norm, 1e-300)


def _cut_problem(
    pub: EstimatorPub, unrolled: Unrolled, observed: Observed, solve_lone_qubits: bool, how: Reading
) -> Problem:
    """The problem within the light cone, with a twin for state vectors if they need one."""
    operations = light_cone.cut(unrolled, observed.masks, how.check)
    problem = _problem(pub, unrolled, operations, observed, solve_lone_qubits)
    if not (how.from_zero and _may_stay_pure(problem.program, unrolled, operations)):
        return problem
    uncut = light_cone.cut(unrolled, observed.masks, how.check, keep_outcomes=True)
    return replace(problem, uncut=_problem(pub, unrolled, uncut, observed, solve_lone_qubits))


def _problem(
    pub: EstimatorPub,
    unrolled: Unrolled,
    operations: list[Operation],
    observed: Observed,
    solve_lone_qubits: bool,
) -> Problem:
    operations = with_few_bits(operations, unrolled)
    qubits = {qubit for operation in operations for qubit in operation.qubits}
    qubits.update(observed.masks)
    known: dict[int, Matrix] = {}
    if solve_lone_qubits and len(qubits) > _FEW_QUBITS:
        known = _lone_states(operations, qubits)
        operations = [operation for operation in operations if operation.qubits[0] not in known]
    program = program_of(operations, qubits - known.keys(), unrolled)
    observables = observed.expand({q: wire for wire, q in enumerate(program.wires)}, known)
    points = _cells(pub.parameter_values, pub) if len(program.sweep) > 1 else None
    columns = _cells(pub.observables, pub)
    return Problem(program, observables, 0 * columns if points is None else points, columns)


def _may_stay_pure(program: Program, unrolled: Unrolled, operations: list[Operation]) -> bool:
    """Whether a state vector may run the program, and meet measurements or resets on the way."""
    if program.num_qubits <= _FEW_QUBITS:
        return False
    if not any(operation.source.name in light_cone.COLLAPSES for operation in operations):
        return False
    is_noisy = any(step.error or step.own_errors for step in unrolled.steps)
    return not is_noisy or program.num_qubits <= _STATE_VECTOR_QUBITS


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
