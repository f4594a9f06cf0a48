"""The families on which coverage is measured. No engine may run them until the error bars are
final. If their results prompt a change, they become training families, and new ones replace them.
"""

import math

from qiskit.transpiler import CouplingMap

from benchmarks.calibration.wide.drawing import Spellings, WideFamily, square_device
from benchmarks.calibration.wide.held_out import algorithms, fermions, particles, spins
from benchmarks.calibration.wide.lattices import heavy_hex_device


def _hexagonal_device(size: int) -> CouplingMap:
    rows = math.isqrt(size // 2) - 1
    return CouplingMap.from_hexagonal_lattice(rows, math.ceil((size + 2) / (2 * rows + 2)) - 1)


_SPELLINGS = Spellings(
    [
        ["cz", "rz", "sx", "x"],
        ["rzz", "cz", "rx", "rz", "sx", "x"],
        ["rxx", "rx", "ry", "rz"],
        ["cx", "rz", "sx", "x"],
        ["iswap", "rx", "rz"],
    ],
    [heavy_hex_device, square_device, _hexagonal_device],
    twirled_share=0.3,
)

FAMILIES = [
    WideFamily(build, _SPELLINGS)
    for module in (fermions, particles, spins, algorithms)
    for build in module.EXPERIMENTS
]
