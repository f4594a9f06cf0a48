"""The gates that other tools' exports call without defining them.

Each is the name of one of Qiskit's standard gates, or a function from its angles to its parts: a
standard gate's name, its angles and its qubits. The global phases are the tools' own.
scripts/export-samples checks the table against those tools.
"""

from collections.abc import Callable
from math import pi
from typing import Any

Parts = list[tuple[str, list[Any], list[int]]]
Table = dict[str, str | Callable[..., Parts]]

BRAKET: Table = {
    **{name: name for name in ("h", "x", "y", "z", "s", "t", "rx", "ry", "rz", "cy", "cz")},
    **{name: name for name in ("swap", "iswap", "cswap", "ecr")},
    **{"i": "id", "si": "sdg", "ti": "tdg", "v": "sx", "vi": "sxdg", "phaseshift": "p", "prx": "r"},
    **{"cnot": "cx", "ccnot": "ccx", "cv": "csx", "cphaseshift": "cp"},
    **{"xx": "rxx", "yy": "ryy", "zz": "rzz"},
    "xy": lambda a: [("xx_plus_yy", [-a, 0.0], [0, 1])],
    "pswap": lambda a: [("swap", [], [0, 1]), ("rzz", [a], [0, 1]), ("global_phase", [a / 2], [])],
    "cphaseshift00": lambda a: [
        ("global_phase", [a], []),
        ("p", [-a], [0]),
        ("p", [-a], [1]),
        ("cp", [a], [0, 1]),
    ],
    "cphaseshift01": lambda a: [("p", [a], [1]), ("cp", [-a], [0, 1])],
    "cphaseshift10": lambda a: [("p", [a], [0]), ("cp", [-a], [0, 1])],
    "gpi": lambda a: [("r", [pi, a], [0]), ("global_phase", [pi / 2], [])],
    "gpi2": lambda a: [("r", [pi / 2, a], [0])],
    "ms": lambda a, b, c: [
        ("rz", [-a], [0]),
        ("rz", [-b], [1]),
        ("rxx", [c], [0, 1]),
        ("rz", [a], [0]),
        ("rz", [b], [1]),
    ],
}
CIRQ: Table = {"sxdg": "sxdg"}
PENNYLANE: Table = {"gphase": "global_phase"}
PYTKET: Table = {"cs": "cs", "csdg": "csdg"}
"""Its own qelib1.inc has these too."""
HQSLIB1: Table = {
    **{"Rz": "rz", "U1q": "r", "RZZ": "rzz"},
    "ZZ": lambda: [("rzz", [pi / 2], [0, 1])],
    "Rxxyyzz": lambda a, b, c: [("rxx", [a], [0, 1]), ("ryy", [b], [0, 1]), ("rzz", [c], [0, 1])],
}
"""What pytket's library for Quantinuum adds to qelib1.inc."""

BY_VERSION = {2: PENNYLANE | PYTKET | HQSLIB1, 3: BRAKET | CIRQ}
