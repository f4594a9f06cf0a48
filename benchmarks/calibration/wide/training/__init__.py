"""The wide families on which the error bars are developed and fitted."""

from benchmarks.calibration.wide.drawing import Spellings, WideFamily, square_device
from benchmarks.calibration.wide.lattices import heavy_hex_device
from benchmarks.calibration.wide.training import algorithms, fermions, spins

_SPELLINGS = Spellings(
    [["cz", "rz", "sx", "x"], ["ecr", "rz", "sx", "x"], ["cx", "u"]],
    [heavy_hex_device, square_device],
)

FAMILIES = [
    WideFamily(build, _SPELLINGS)
    for module in (fermions, spins, algorithms)
    for build in module.EXPERIMENTS
]
