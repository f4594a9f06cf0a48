"""What `assess_claim` finds, as plain records."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Place(NamedTuple):
    """A gate or a link, where it is furthest from classical. Qubit -1 is a classical bit."""

    name: str
    qubits: tuple[int, ...]
    position: int  # of the instruction in the circuit
    needed: float  # a gate's extra depolarizing probability, or the factor on a link's jump rates
    present: float  # a gate's equivalent depolarizing probability, or a link's total Pauli rate


class Margin(NamedTuple):
    """How far the dynamics is from classical. The furthest gates and links come first."""

    frame: str
    critical_depolarizing: float | None  # extra, for each gate; None without gates
    critical_noise: float | None  # the factor on the jump rates; None without evolutions
    gates: tuple[Place, ...]
    links: tuple[Place, ...]
    remark: str  # why the margins are only lower bounds, if they are


class Cost(NamedTuple):
    """What the estimate took."""

    method: str
    error_kind: str
    seconds: float
    predicted_seconds: float | None  # to reach the precision; None if it was reached
    particles: float | None
    shots: int | None
    advice: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings:
    """The fields of an `Assessment`, without the methods that print and store it."""

    simulability: str
    agreement: str
    reason: str  # for the agreement
    title: str
    num_qubits: int
    noise: str
    echo: bool
    precision: float
    evs: np.ndarray
    stds: np.ndarray
    claimed: np.ndarray | None
    claimed_stds: np.ndarray | None
    deviations: np.ndarray | None  # claimed less computed, in units of both errors together
    verdicts: tuple[str, ...] | None
    observables: tuple[str, ...]
    parameters: dict[str, tuple[float, ...]]
    labels: tuple[str, ...] | None = None
    cost: Cost
    notes: tuple[str, ...] = ()
    margin: Margin
    certificate: Any  # a dictionary; a list of them for a sweep over gates' angles; or None
