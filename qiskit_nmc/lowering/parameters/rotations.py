"""Qiskit's standard gates with parameters, as rotations about Pauli axes."""

import math
from collections.abc import Callable
from typing import Any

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


SINGLE = {
    **{"rx": X, "ry": Y, "rz": Z, "p": Z, "u1": Z},
    **{"rxx": XX, "ryy": YY, "rzz": ZZ, "rzx": ZX},
}
SEVERAL: dict[str, Callable[..., Turns]] = {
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


def angles_of(name: str, parameters: list[Any]) -> list[Any] | None:
    """The angles that `standard_gate` hands to the sweep, in order, if it makes rotations."""
    if name in SINGLE:
        return parameters
    return [turn[2] for turn in SEVERAL[name](*parameters)] if name in SEVERAL else None
