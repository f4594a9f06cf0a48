"""Qiskit's standard gates on up to three qubits, as rotations or as shared matrices."""

import math
from collections.abc import Callable
from typing import Any

from qiskit.circuit import CircuitInstruction

from qiskit_nmc.lowering import channels
from qiskit_nmc.lowering.sweep import Sweep
from qiskit_nmc.program import Channel, Matrix, Operation, Rotation, Source

X, Y, Z = (1,), (2,), (3,)
XX, YY, ZZ, ZX = X + X, Y + Y, Z + Z, Z + X
FIRST, SECOND, BOTH = slice(0, 1), slice(1, 2), slice(0, 2)

Turns = list[tuple[slice, tuple[int, ...], Any]]
"""Rotations in the order they act: which of the gate's qubits, the letters, the angle."""


def _u(theta: Any, phi: Any, lam: Any) -> Turns:
    return [(FIRST, Z, lam), (FIRST, Y, theta), (FIRST, Z, phi)]


def _controlled(letter: tuple[int, ...], angle: Any) -> Turns:
    return [(SECOND, letter, angle / 2), (BOTH, Z + letter, -angle / 2)]


def _cp(angle: Any) -> Turns:
    return [(FIRST, Z, angle / 2), *_controlled(Z, angle)]


def _cu(theta: Any, phi: Any, lam: Any, gamma: Any = 0.0) -> Turns:
    phase = (FIRST, Z, gamma + (phi + lam) / 2)
    return [phase, *_controlled(Z, lam), *_controlled(Y, theta), *_controlled(Z, phi)]


def _exchange(qubit: slice, sign: int, theta: Any, beta: Any) -> Turns:
    middle: Turns = [(BOTH, XX, theta / 2), (BOTH, YY, sign * theta / 2)]
    return [(qubit, Z, sign * beta), *middle, (qubit, Z, -sign * beta)]


_SINGLE = {
    **{"rx": X, "ry": Y, "rz": Z, "p": Z, "u1": Z},
    **{"rxx": XX, "ryy": YY, "rzz": ZZ, "rzx": ZX},
}
_SEVERAL: dict[str, Callable[..., Turns]] = {
    "id": list,
    "global_phase": lambda angle: [],
    "r": lambda theta, phi: [(FIRST, Z, -phi), (FIRST, X, theta), (FIRST, Z, phi)],
    "u": _u,
    "u3": _u,
    "u2": lambda phi, lam: _u(math.pi / 2, phi, lam),
    "crx": lambda angle: _controlled(X, angle),
    "cry": lambda angle: _controlled(Y, angle),
    "crz": lambda angle: _controlled(Z, angle),
    "cp": _cp,
    "cu1": _cp,
    "cu": _cu,
    "cu3": _cu,
    "xx_plus_yy": lambda theta, beta: _exchange(FIRST, 1, theta, beta),
    "xx_minus_yy": lambda theta, beta: _exchange(SECOND, -1, theta, beta),
}
_FIXED: dict[str, Matrix] = {}


def is_one_rotation(name: str) -> bool:
    """Whether the gate's one parameter is its one angle."""
    return name in _SINGLE


def angles_of(name: str, parameters: list[Any]) -> list[Any] | None:
    """The angles that `standard_gate` hands to the sweep, in order, if it makes rotations."""
    if name in _SINGLE:
        return parameters
    return [turn[2] for turn in _SEVERAL[name](*parameters)] if name in _SEVERAL else None


def standard_gate(
    instruction: CircuitInstruction, qubits: tuple[int, ...], source: Source, sweep: Sweep
) -> list[Operation] | None:
    """The gate's operations, or None if it must be read through its definition."""
    name = source.name
    if name in _FIXED:
        return [Channel(qubits, _FIXED[name], source)]
    if name in _SINGLE:
        angle = sweep.angle(instruction.params[0])
        return [Rotation(qubits, _SINGLE[name], angle, source)] if angle != 0 else []
    if name in _SEVERAL:
        return [
            Rotation(qubits[which], letters, angle, source)
            for which, letters, values in _SEVERAL[name](*map(sweep.evaluate, instruction.params))
            if (angle := sweep.slot(values)) != 0
        ]
    if instruction.params or len(qubits) > 3:
        return None
    _FIXED[name] = channels.from_kraus([instruction.matrix])
    return [Channel(qubits, _FIXED[name], source)]
