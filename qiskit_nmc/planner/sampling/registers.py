"""From the bits that the engines drew to the circuit's classical registers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc.program.shots import BitRule, Experiment, Output, PackedBits
from qiskit_nmc.runtime.control import Control

Table = NDArray[np.uint8]
"""By [bit, shot], as 0 or 1."""

_CHUNK_BYTES, _LEAST_SHOTS, _MOST_SHOTS = 1 << 25, 1 << 10, 1 << 16
_RARE = 0.1
"""For rarer flips, drawing their places is quicker than a number for every shot."""


def fill_registers(
    experiment: Experiment,
    drawn: Sequence[tuple[Sequence[int], PackedBits]],
    registers: Sequence[Sequence[Output]],
    shots: int,
    seed: int,
    control: Control,
) -> list[PackedBits]:
    """Each by [shot, byte], with its first bit as the lowest of its last byte, as in a `BitArray`.

    `drawn` has each component's bits: their numbers, and their values by [shot, byte].
    """
    found = [np.empty((shots, -(-len(each) // 8)), np.uint8) for each in registers]
    known = experiment.problem.num_bits
    size = _CHUNK_BYTES // max(known + len(experiment.rules), 1)
    size = min(max(size, _LEAST_SHOTS), _MOST_SHOTS)
    rules = dict(enumerate(experiment.rules, known))
    rare = {number: rule for number, rule in rules.items() if _is_rare_misreading(rule, known)}
    rng: Any = np.random.default_rng(seed) if rules else None
    for start in range(0, shots, size):
        control.check()
        count = min(size, shots - start)
        table = np.empty((known + len(experiment.rules) + 1, count), np.uint8)
        table[-1] = 0
        for numbers, bits in drawn:
            table[numbers] = _unpacked(bits[start : start + count])[: len(numbers)]
        if rare:
            table[list(rare)] = _misread(list(rare.values()), table, rng)
        for number, rule in rules.items():
            if number not in rare:
                table[number] = _follow(rule, table, rng)
        for register, bits in zip(registers, found, strict=True):
            bits[start : start + count, ::-1] = _packed(register, table).T
    return found


# NumPy's packbits and unpackbits are many times slower along short rows than shifts are.
_PLACES = np.arange(8, dtype=np.uint8)[:, None]


def _unpacked(bits: PackedBits) -> Table:
    shifted = np.ascontiguousarray(bits.T)[:, None] >> _PLACES
    return np.bitwise_and(shifted, 1).reshape(-1, len(bits))


def _packed(register: Sequence[Output], table: Table) -> Table:
    """By [byte, shot]. The table's last row is all zeros."""
    padded = [*register, *[False] * (-len(register) % 8)]
    rows = [-1 if isinstance(each, bool) else each[0] for each in padded]
    inverted = [each if isinstance(each, bool) else not each[1] for each in padded]
    shifted = table[rows].reshape(-1, 8, table.shape[1]) * (1 << _PLACES)
    flips = np.packbits(np.array(inverted, dtype=bool), bitorder="little")
    return np.bitwise_or.reduce(shifted, axis=1) ^ flips[:, None]


def _is_rare_misreading(rule: BitRule, known: int) -> bool:
    """Whether it copies one of the first `known` bits, with a rare flip."""
    is_copy = len(rule.inputs) == 1 and rule.inputs[0] < known
    return is_copy and max(rule.chances[0], 1 - rule.chances[1]) < _RARE


def _misread(rules: list[BitRule], table: Table, rng: np.random.Generator) -> Table:
    """Flips are proposed at the greatest of their chances, and then thinned to their own."""
    values = table[[rule.inputs[0] for rule in rules]]
    flips = np.abs(np.array([rule.chances for rule in rules]) - [0, 1])
    most = flips.max()
    places = rng.choice(values.size, rng.binomial(values.size, most), replace=False, shuffle=False)
    rows, shots = np.divmod(places, values.shape[1])
    values[rows, shots] ^= rng.random(len(places)) * most < flips[rows, values[rows, shots]]
    return values


def _follow(rule: BitRule, table: Table, rng: np.random.Generator) -> np.ndarray:
    states = np.zeros(table.shape[1], np.min_scalar_type(len(rule.chances)))
    for place, bit in enumerate(rule.inputs):
        states |= table[bit].astype(states.dtype) << place
    chances = np.take(rule.chances, states)
    return chances if {0, 1}.issuperset(rule.chances) else rng.random(len(states)) < chances
