"""Braket's pragmas, which carry its matrices and its noise."""

import ast as python
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Kraus, Pauli

from qiskit_nmc.cli.text import quoted

_OPERATION = re.compile(r"braket\s+(?:(unitary)|noise\s+(\w+))\s*\((.*)\)([^()]*)")
_OPERAND = re.compile(r"\s*(\$?\w+)\s*(?:\[\s*([0-9]+)\s*\]\s*)?")
_PAIRS = [first + second for first in "IXYZ" for second in "IXYZ"][1:]


def _paulis(**chances: float) -> list[Any]:
    chances["I" * len(next(iter(chances)))] = 1 - sum(chances.values())
    return [_root(chance) * Pauli(label).to_matrix() for label, chance in chances.items()]


def _damping(gamma: float, chance: float = 1.0) -> list[Any]:
    """Toward |0⟩ with this chance, and otherwise toward |1⟩."""
    down = np.array([[[1, 0], [0, _root(1 - gamma)]], [[0, _root(gamma)], [0, 0]]])
    return [*(_root(chance) * down), *(_root(1 - chance) * down[:, ::-1, ::-1])]


def _root(chance: float) -> float:
    if not -1e-12 <= chance <= 1 + 1e-12:
        raise ValueError("a probability is outside 0 to 1")
    return max(chance, 0) ** 0.5


_KRAUS: dict[str, Callable[..., Any]] = {
    "bit_flip": lambda p: _paulis(X=p),
    "phase_flip": lambda p: _paulis(Z=p),
    "pauli_channel": lambda x, y, z: _paulis(X=x, Y=y, Z=z),
    "depolarizing": lambda p: _paulis(**dict.fromkeys("XYZ", p / 3)),
    "two_qubit_depolarizing": lambda p: _paulis(**dict.fromkeys(_PAIRS, p / 15)),
    "two_qubit_dephasing": lambda p: _paulis(**dict.fromkeys(("IZ", "ZI", "ZZ"), p / 3)),
    "amplitude_damping": lambda gamma: _damping(gamma),
    "generalized_amplitude_damping": lambda gamma, chance: _damping(gamma, chance),
    "phase_damping": lambda gamma: _paulis(Z=(1 - _root(1 - gamma)) / 2),
    "kraus": lambda first, *others: [first, *others],
}


def read_operation(command: str) -> tuple[Any, list[tuple[str, str | None]]]:
    """The instruction, and the register and index of each qubit, in Qiskit's order."""
    found = _OPERATION.fullmatch(command)
    operands = [_OPERAND.fullmatch(each) for each in found[4].split(",")] if found else []
    if not found or not (found[1] or found[2] in _KRAUS) or not all(operands):
        raise ValueError(f"the pragma {quoted(command)} is not supported")
    try:
        arguments = python.literal_eval(f"[{found[3].replace('im', 'j')}]")
        matrices = np.array(arguments if found[1] else _KRAUS[found[2]](*arguments), dtype=complex)
    except (SyntaxError, TypeError, ValueError) as error:
        cause = error if "probability" in str(error) else "it needs plain numbers, as Braket writes"
        raise ValueError(f"the pragma {quoted(command)} cannot be read: {cause}") from None
    if matrices.shape[1:] != (2 ** len(operands),) * 2 or (found[1] and len(matrices) > 1):
        raise ValueError(f"the pragma does not act on {len(operands)} qubit(s)")
    if not (channel := Kraus([each for each in matrices if each.any()] or matrices[0])).is_tp():
        raise ValueError("the pragma's matrices do not preserve probability")
    operation = UnitaryGate(matrices[0]) if found[1] else channel.to_instruction()
    # Braket's first qubit is the most significant.
    return operation, [(m[1], m[2]) for m in reversed(operands) if m]
