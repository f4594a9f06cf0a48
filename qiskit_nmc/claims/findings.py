"""What `assess_claim` finds, as plain records."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

CHECKED_GROWTH = 100
"""The most that a predicted time may exceed the time spent. Over this factor, a test holds a
sampler's error to the square-root law."""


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
    predicted_seconds: float | None  # None if the precision was reached; infinite if unknown
    particles: float | None
    shots: int | None
    advice: str


class Interim(NamedTuple):
    """What one method had for one value, after some effort."""

    row: int  # the value's place in C order
    method: str
    seconds: float  # nominal
    value: float
    std: float


class Trial(NamedTuple):
    """An estimate of the circuit at one depth, or with one strength of extra noise."""

    setting: float
    is_within_reach: bool
    error: float  # the largest `stds`
    signal: float  # the largest size of a value
    seconds: float


class Frontier(NamedTuple):
    """Where the circuit comes within reach, at the assessment's precision and budget."""

    continuous: bool  # whether depths are times and noises are rates, or layers and probabilities
    full_depth: float
    depth: float  # the greatest that was within reach
    extra_noise: float  # the least that brought the full depth within reach; infinite if none did
    depth_trials: tuple[Trial, ...]
    noise_trials: tuple[Trial, ...]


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
    history: tuple[Interim, ...] = ()
    frontier: Frontier | None = None
