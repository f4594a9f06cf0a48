"""From the bits that the engines drew to the circuit's classical registers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc.program.shots import BitRule, Experiment, Output, PackedBits
from qiskit_nmc.runtime.control import Control

Column = NDArray[np.uint8]
"""One bit of each of some shots, as 0 or 1."""

_CHUNK_BYTES, _LEAST_SHOTS, _MOST_SHOTS = 1 << 25, 1 << 10, 1 << 16
_RARE, _FEW_SHOTS = 0.1, 4096
"""For rarer flips in more shots, drawing their places is quicker than a number for every shot."""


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
    rng = np.random.default_rng(seed) if experiment.rules else None
    for start in range(0, shots, size):
        control.check()
        count = min(size, shots - start)
        table = np.empty((known + len(experiment.rules) + 1, count), np.uint8)
        table[-1] = 0
        for numbers, bits in drawn:
            table[numbers] = _unpacked(bits[start : start + count])[: len(numbers)]
        for number, rule in enumerate(experiment.rules, known):
            assert rng is not None
            table[number] = _follow(rule, table, rng)
        for register, bits in zip(registers, found, strict=True):
            bits[start : start + count, ::-1] = _packed(register, table).T
    return found


# NumPy's packbits and unpackbits are many times slower along short rows than shifts are.
_PLACES = np.arange(8, dtype=np.uint8)[:, None]


def _unpacked(bits: PackedBits) -> NDArray[np.uint8]:
    """By [bit, shot]."""
    return (np.ascontiguousarray(bits.T)[:, None] >> _PLACES & 1).reshape(-1, len(bits))


def _packed(register: Sequence[Output], table: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """By [byte, shot]. The table's last row is all zeros."""
    padded = [*register, *[False] * (-len(register) % 8)]
    rows = [-1 if isinstance(each, bool) else each[0] for each in padded]
    inverted = [each if isinstance(each, bool) else not each[1] for each in padded]
    shifted = table[rows].reshape(-1, 8, table.shape[1]) * (1 << _PLACES)
    flips = np.packbits(np.array(inverted, dtype=bool), bitorder="little")
    return np.bitwise_or.reduce(shifted, axis=1) ^ flips[:, None]


def _follow(rule: BitRule, table: NDArray[np.uint8], rng: np.random.Generator) -> Column:
    """The likelier value for each shot's inputs, and then the flips to the other one."""
    count, chances = table.shape[1], np.array(rule.chances)
    if len(rule.inputs) == 1:
        states = table[rule.inputs[0]]
    else:
        states = np.zeros(count, np.min_scalar_type(len(chances)))
        for place, bit in enumerate(rule.inputs):
            states |= table[bit].astype(states.dtype) << place
    likelier, flips = (chances > 0.5).view(np.uint8), np.minimum(chances, 1 - chances)
    if (most := float(flips.max())) > _RARE or count <= _FEW_SHOTS:
        return (rng.random(count) < chances.take(states)).view(np.uint8)
    values = states.copy() if likelier.tolist() == [0, 1] else likelier.take(states)
    if most > 0:
        places = rng.choice(count, rng.binomial(count, most), replace=False, shuffle=False)
        values[places] ^= rng.random(len(places)) * most < flips[states[places]]
    return values
