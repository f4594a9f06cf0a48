"""Which frame, and which shares of the on-site terms."""

from collections.abc import Sequence

from qiskit_nmc.engines.control import Control
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.gauge.frames import Frame, check_name, named_frame
from qiskit_nmc.gauge.links import Lattice, Shares, Split
from qiskit_nmc.program import Channel, Evolution


def choose_frame(
    name: str, steps: Sequence[Channel | Evolution], wires: Sequence[int], control: Control
) -> Frame:
    check_name(name)
    if name == "best":
        raise Unsupported("frame='best' is not available")
    return named_frame(name)


def choose_shares(lattice: Lattice, frame: Frame, control: Control) -> list[Shares]:
    return lattice.equal_shares()


def threshold_split(
    lattice: Lattice, frame: Frame, control: Control, *, share_jointly: bool
) -> Split:
    return lattice.split()
