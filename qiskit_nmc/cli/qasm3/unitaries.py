"""Gates with their global phase, and the modifiers `ctrl`, `negctrl`, `inv` and `pow`.

Qiskit modifies a composite gate by the names of its parts, which a file may have given to gates of
its own. So modifiers are pushed down here, and Qiskit modifies only its own gates.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import PhaseGate, UGate, UnitaryGate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer
from scipy.linalg import schur

from qiskit_nmc.cli.qasm3.numbers import Real, principal
from qiskit_nmc.lowering.inputs import limits

_STANDARD_NAMES = frozenset(get_standard_gate_name_mapping())
_PHASE_GATES, _ROTATIONS = ("p", "cp"), ("rx", "ry", "rz")
_MAX_REPEATED = 10_000
"""Instructions in an integer power that is spelled out, when a matrix would do."""

Part = tuple["Unitary", tuple[int, ...]]
"""A gate, and which of its parent's qubits it acts on."""


@dataclass(eq=False)
class Unitary:
    """exp(i `phase`) times `operation`, which is one of Qiskit's or a sequence of `parts`."""

    width: int
    base: Any = None  # Qiskit's gate, barrier or delay; None for a sequence
    own_phase: Real = 0.0
    controls: tuple[bool, ...] = ()  # of `base`: the state of each qubit that precedes its own
    parts: Sequence[Part] = ()
    name: str = ""
    params: Sequence[Real] = ()
    disputed_phase: bool = False  # whether Qiskit and the specification differ on the phase
    disputed: bool = False  # whether they differ by more than a global phase
    size: int = 1
    depth: int = 0
    _shared: Any = field(default=None, init=False)

    @cached_property
    def phase(self) -> Real:
        return sum((part.phase for part, _ in self.parts), self.own_phase)

    def operation(self, check: Callable[[], None] = lambda: None) -> Any:
        """Uses share one object only if it has no parameter, since Qiskit binds those in place."""
        if self._shared is None or self.is_symbolic:
            check()
            self._shared = self._new_operation(check)
        return self._shared

    def _new_operation(self, check: Callable[[], None]) -> Any:
        if self.base is None:
            body = QuantumCircuit(self.width)
            qubits = body.qubits
            for part, at in self.parts:
                if at:
                    body._append(CircuitInstruction(part.operation(check), [qubits[i] for i in at]))
            gate = Gate(self.name, self.width, list(self.params))
            gate.definition = body
            return gate
        if not self.controls:
            return self.base
        state = sum(closed << place for place, closed in enumerate(self.controls))
        try:
            return self.base.control(len(self.controls), ctrl_state=state, annotated=False)
        except QiskitError:  # some decompositions need numbers for the parameters
            return self.base.control(len(self.controls), ctrl_state=state, annotated=True)

    @cached_property
    def is_symbolic(self) -> bool:
        return any(isinstance(each, ParameterExpression) for each in self.params)

    def matrix(self) -> np.ndarray:
        if self.width > limits.MAX_UNITARY_QUBITS:
            raise ValueError(
                f"this power needs a matrix on over the limit of {limits.MAX_UNITARY_QUBITS} qubits"
            )
        return np.exp(1j * float(self.phase)) * Operator(self.operation()).data


def primitive(operation: Any, phase: Real = 0.0, *, disputed_phase: bool = False) -> Unitary:
    return Unitary(
        operation.num_qubits,
        operation,
        phase,
        name=operation.name,
        params=operation.params if not isinstance(operation, UnitaryGate) else (),
        disputed_phase=disputed_phase,
    )


def global_phase(angle: Real) -> Unitary:
    return Unitary(0, own_phase=angle, name="gphase", params=[angle])


def sequence(name: str, params: Sequence[Real], width: int, parts: Sequence[Part]) -> Unitary:
    size = sum(part.size for part, _ in parts)
    depth = 1 + max((part.depth for part, _ in parts), default=0)
    limits.check_size(size)
    limits.check_nesting(depth)
    return Unitary(
        width,
        parts=parts,
        name=name,
        params=params,
        disputed_phase=any(part.disputed_phase for part, _ in parts),
        disputed=any(part.disputed for part, _ in parts),
        size=max(size, 1),
        depth=depth,
    )


def inverse(unitary: Unitary) -> Unitary:
    @cache
    def invert(gate: Unitary) -> Unitary:
        if gate.base is not None:
            base = gate.base.inverse() if isinstance(gate.base, Gate) else gate.base
            return replace(gate, base=base, own_phase=-gate.own_phase)
        parts = [(invert(part), at) for part, at in reversed(gate.parts)]
        return replace(gate, parts=parts, name=f"{gate.name}_dg", own_phase=-gate.own_phase)

    return invert(unitary)


def controlled(unitary: Unitary, controls: tuple[bool, ...]) -> Unitary:
    """The gate acts where the new first qubits are in these states, and so does its phase."""
    count = len(controls)
    own = tuple(range(count))

    def named(name: str) -> str:
        name = ("c" * count if count < 3 else f"c{count}") + name
        return f"{name}_" if name in _STANDARD_NAMES else name

    @cache
    def without_phase(gate: Unitary) -> Unitary:
        width = gate.width + count
        if gate.base is not None:
            controls_now = controls + gate.controls
            return replace(gate, width=width, controls=controls_now, own_phase=0.0)
        parts = []
        for part, at in gate.parts:
            moved = tuple(i + count for i in at)
            if part.base is not None and not isinstance(part.base, Gate):
                parts.append((part, moved))
            elif at:
                parts.append((without_phase(part), own + moved))
        return replace(gate, width=width, parts=parts, name=named(gate.name), own_phase=0.0)

    phase = unitary.phase
    parts = [(without_phase(unitary), tuple(range(count + unitary.width)))] if unitary.width else []
    if not parts or isinstance(phase, ParameterExpression) or math.remainder(phase, math.tau):
        parts.append((_phase_where(controls, phase), own))
    result = parts[0][0]
    if len(parts) > 1:
        result = sequence(named(unitary.name), unitary.params, count + unitary.width, parts)
    disputed = unitary.disputed or unitary.disputed_phase
    return replace(result, disputed=disputed, disputed_phase=False)


def _phase_where(controls: tuple[bool, ...], angle: Real) -> Unitary:
    """exp(i angle) on the one basis state of the controls."""
    *others, last = controls
    # diag(exp(ia), 1) is exp(ia) P(-a).
    gate = primitive(PhaseGate(angle)) if last else primitive(PhaseGate(-angle), angle)
    if last or not others:
        return replace(gate, width=len(controls), controls=tuple(others))
    return controlled(gate, tuple(others))


def power(unitary: Unitary, exponent: float) -> Unitary:
    """A fractional power is the principal one: the eigenvalues' angles are taken in (-π, π]."""
    is_integer, base = exponent.is_integer(), unitary.base
    if is_integer and abs(exponent) == 1:
        return unitary if exponent > 0 else inverse(unitary)
    if not unitary.width and (is_integer or not unitary.is_symbolic):
        angle = unitary.phase if is_integer else float(_principal(np.exp(1j * unitary.phase)))
        return global_phase(angle * exponent)
    if base is not None and base.name in _PHASE_GATES + _ROTATIONS and unitary.own_phase == 0:
        if is_integer:
            scaled = base.power(exponent)
            return replace(unitary, base=scaled, params=scaled.params)
        if unitary.is_symbolic:
            raised = _symbolic_root(base, exponent)
            return controlled(raised, unitary.controls) if unitary.controls else raised
    needs_parts = unitary.is_symbolic or unitary.width > limits.MAX_UNITARY_QUBITS
    is_short = unitary.width > 2 and abs(exponent) * unitary.size <= _MAX_REPEATED
    if is_integer and (needs_parts or is_short):
        limits.check_size(int(abs(exponent)) * unitary.size)
        part = unitary if exponent > 0 else inverse(unitary), tuple(range(unitary.width))
        name = f"{unitary.name}^{exponent:g}"
        return sequence(name, unitary.params, unitary.width, [part] * int(abs(exponent)))
    if unitary.is_symbolic:
        raise ValueError("a fractional power of this gate cannot depend on an input")
    triangle, basis = schur(unitary.matrix(), output="complex")  # diagonal, for a unitary
    matrix = basis * np.exp(1j * exponent * _principal(np.diag(triangle))) @ basis.conj().T
    return replace(
        _from_matrix(matrix, unitary, exponent),
        disputed_phase=unitary.disputed_phase,
        disputed=unitary.disputed or (unitary.disputed_phase and not is_integer),
    )


def _symbolic_root(gate: Gate, exponent: float) -> Unitary:
    """The principal power of a phase gate, or of a rotation, whose eigenvalues are exp(∓iθ/2)."""
    (angle,), kind = gate.params, gate.base_class
    if gate.name in _PHASE_GATES:
        return primitive(kind(exponent * principal(angle)))
    low, high = exponent * principal(-angle / 2), exponent * principal(angle / 2)
    return primitive(kind(high - low), (high + low) / 2)


def _principal(eigenvalues: Any) -> np.ndarray:
    """Angles in (-π, π]. Rounding must not move an eigenvalue of -1 to the other side."""
    angles = np.angle(eigenvalues)
    return np.where(angles < 1e-12 - math.pi, angles + math.tau, angles)


def _from_matrix(matrix: np.ndarray, root: Unitary, exponent: float) -> Unitary:
    """As a standard gate where Qiskit knows one, since a device's noise goes by their names."""
    if root.base is not None and not root.controls and root.width <= 2:
        known = root.base.power(exponent)
        is_standard = CircuitInstruction(known).is_standard_gate()
        if is_standard and np.allclose(known.to_matrix(), matrix, rtol=0, atol=1e-13):
            return primitive(known)
    if root.width > 1:
        return primitive(UnitaryGate(matrix))
    *angles, phase = OneQubitEulerDecomposer("U").angles_and_phase(matrix)
    return primitive(UGate(*angles), phase)
