"""Operations as the text of Stim's instructions, where they have such a form.

A classical bit that steers gates stays a qubit, so feed-forward is a controlled Pauli gate.
"""

from collections.abc import Callable, Iterable
from functools import cache, partial

import numpy as np

from qiskit_nmc.lowering.gates import channels
from qiskit_nmc.program import Matrix, PauliString
from qiskit_nmc.program.paulis import LETTERS, commutation_signs

Template = Callable[[], str]
"""Gives lines in which `{i}` stands for the operation's qubit i. Only this call may import Stim."""

_ZERO = 1e-13
_ROOTS = {1: "SQRT_X", 2: "SQRT_Y", 3: "S"}


def channel_template(matrix: Matrix) -> Template | None:
    """For a Pauli channel, a Clifford gate, the writing of a bit, or a Pauli that a bit steers."""
    is_used = np.abs(matrix) > _ZERO
    if is_used.sum(axis=1).max() > 2:
        return None
    if is_used.sum() == is_used.trace():
        return partial(_pauli_channel, matrix.diagonal())
    if is_used.sum() == len(matrix) and np.abs(matrix[is_used]).min() > 1 - _ZERO:
        return partial(_clifford, matrix)
    text = _written_bit(matrix) or _steered_pauli(matrix)
    return partial(str, text) if text else None


def rotation_text(qubits: Iterable[int], letters: tuple[int, ...], quarter_turns: int) -> str:
    turns, sites = quarter_turns % 4, zip(qubits, letters, strict=True)
    if turns % 2 == 0:
        return "\n".join(f"{LETTERS[a]} {q}" for q, a in sites) if turns else ""
    suffix = "_DAG" if turns == 3 else ""
    if len(letters) == 1:
        return f"{_ROOTS[letters[0]]}{suffix} {next(sites)[0]}"
    return f"SPP{suffix} " + "*".join(f"{LETTERS[a]}{q}" for q, a in sites)


def mixture_text(terms: Iterable[tuple[str, float]]) -> str:
    """Of Pauli errors that exclude each other: the targets of each, and its probability."""
    lines, left = list[str](), 1.0
    for targets, probability in terms:
        name = "ELSE_CORRELATED_ERROR" if lines else "E"
        lines.append(f"{name}({float(probability / max(left, probability))!r}) {targets}")
        left -= probability
    return "\n".join(lines)


def targets_of(pauli: PauliString) -> str:
    return " ".join(f"{LETTERS[a]}{q}" for q, a in zip(*pauli, strict=True))


def _letters(index: int, width: int) -> list[int]:
    return [index >> 2 * place & 3 for place in range(width)]


def _width(matrix: Matrix) -> int:
    return len(matrix).bit_length() // 2


def _pauli_channel(diagonal: Matrix) -> str:
    width, size = _width(diagonal), len(diagonal)
    if width <= 2 and np.ptp(diagonal[1:]) < _ZERO and 0 <= diagonal[1] < 1:
        chance = float(1 - diagonal[1]) * (size - 1) / size
        return f"DEPOLARIZE{width}({chance!r}) " + " ".join(f"{{{i}}}" for i in range(width))
    chances = _all_signs(width) @ diagonal / size
    return mixture_text(
        (
            " ".join(f"{LETTERS[a]}{{{i}}}" for i, a in enumerate(_letters(index, width)) if a),
            chance,
        )
        for index, chance in enumerate(chances.tolist())
        if index and chance > _ZERO
    )


@cache
def _all_signs(width: int) -> Matrix:
    return np.array([commutation_signs(index, width) for index in range(4**width)])


def _clifford(matrix: Matrix) -> str:
    images = []
    for column in (letter << 2 * place for letter in (1, 3) for place in range(_width(matrix))):
        row = int(np.abs(matrix[:, column]).argmax())
        letters = "".join(LETTERS[a] for a in _letters(row, _width(matrix)))
        images.append("-" * bool(matrix[row, column] < 0) + letters)
    return _clifford_of(tuple(images))


@cache
def _clifford_of(images: tuple[str, ...]) -> str:
    """From the images of each qubit's X, and then of each Z."""
    import stim

    strings, width = list(map(stim.PauliString, images)), len(images) // 2
    tableau = stim.Tableau.from_conjugated_generators(xs=strings[:width], zs=strings[width:])
    if name := _named_gates().get(str(tableau)):
        return " ".join([name, *(f"{{{i}}}" for i in range(width))])
    return "\n".join(
        " ".join([gate.name, *(f"{{{target.value}}}" for target in gate.targets_copy())])
        for gate in tableau.to_circuit()
    )


@cache
def _named_gates() -> dict[str, str]:
    import stim

    gates = (each for each in stim.gate_data().values() if each.is_unitary)
    fixed = (each for each in gates if each.is_single_qubit_gate or each.is_two_qubit_gate)
    return {str(each.tableau): each.name for each in fixed}


def _written_bit(matrix: Matrix) -> str | None:
    """If the last qubit is overwritten by a parity of the others, and flipped at some chance.

    A measurement is the parity of one qubit, and a reset that of none.
    """
    last = _width(matrix) - 1
    if matrix[:, 4**last :].any():
        return None
    weights = matrix[3 * 4**last]  # of the strings that the last qubit's Z comes from
    string = int(np.abs(weights).argmax())
    inputs = [place for place, letter in enumerate(_letters(string, last)) if letter]
    flip = min(max(float(1 - weights[string]) / 2, 0.0), 1.0)
    odd = [sum(state >> place & 1 for place in inputs) % 2 for state in range(2**last)]
    expected = channels.classical_write(tuple(1 - flip if each else flip for each in odd))
    if np.abs(matrix - expected).max() > _ZERO:
        return None
    lines = [f"R {{{last}}}", *(f"CX {{{place}}} {{{last}}}" for place in inputs)]
    lines += [f"Z_ERROR(0.5) {{{place}}}" for place in range(last)]
    return "\n".join(lines + [f"X_ERROR({flip!r}) {{{last}}}"] * (flip > 0))


def _steered_pauli(matrix: Matrix) -> str | None:
    for known, text in _steered_paulis() if len(matrix) == 16 else ():
        if np.abs(matrix - known).max() < _ZERO:
            return text
    return None


@cache
def _steered_paulis() -> list[tuple[Matrix, str]]:
    found = []
    for letter in range(1, 4):
        pauli, name = np.diag(commutation_signs(letter, 1)), LETTERS[letter]
        text = f"C{name} {{1}} {{0}}\nZ_ERROR(0.5) {{1}}"
        found.append((channels.conditioned(pauli, 1), text))
        found.append((channels.conditioned(pauli, 0), f"{text}\n{name} {{0}}"))
    return found
