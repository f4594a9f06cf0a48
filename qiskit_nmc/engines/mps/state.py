"""A matrix product state as the trajectory driver's `State`."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np

from qiskit_nmc.engines.base.trajectories.gate_table import GateTable, table_of_one
from qiskit_nmc.engines.base.trajectories.state import (
    FIRST_STEP,
    Flow,
    PauliSum,
    Reading,
    Sample,
    Steps,
)
from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.engines.mps.chain import INEXACT_LOSS, Chain, Meter, Truncation
from qiskit_nmc.engines.mps.error_bar import likely_distance, spread_of
from qiskit_nmc.engines.mps.evolution import ProductFormula
from qiskit_nmc.engines.mps.operators import Operator, Places, Strings
from qiskit_nmc.program import PauliString
from qiskit_nmc.program.paulis import pauli_matrices
from qiskit_nmc.program.problem import EXACT_ERROR
from qiskit_nmc.runtime.control import Control

_T = TypeVar("_T")

_PROBE = Truncation(bond=8, floor=1e-15)
"""Of the states that measure a time step's error. What they drop only overstates that error."""

_SINGLE_ROUNDING = 1e-5
"""As a distance: a hundred roundings, for those of a whole chain that is read."""


class Layout:
    """A program's order of the qubits, and all that has been worked out for that order."""

    def __init__(self, places: Places, step_tolerance: float) -> None:
        self.places = places
        self.step_tolerance = step_tolerance  # as a trace distance, per unit of an evolution's time
        self._known: dict[Any, tuple[Any, Any]] = {}

    def made(self, make: Callable[[Any, Places], _T], source: Any) -> _T:
        """`make(source, places)`, made once for each tuple of qubits, and for each other object."""
        key = source if type(source) is tuple else id(source)
        if key not in self._known:
            self._known[key] = source, make(source, self.places)  # which keeps the id taken
        return self._known[key][1]

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.places, self.step_tolerance)


@dataclass(frozen=True)
class NewState:
    """Makes the states of one pass."""

    layout: Layout
    truncation: Truncation
    max_memory: int
    meter: Meter

    def __call__(self, table: GateTable, sums: Sums, threads: int) -> "MpsState":
        chain = Chain(table.num_qubits, self.truncation, self.max_memory, self.meter)
        return MpsState(self, chain, table, sums)


def _all_strings(qubits: tuple[int, ...], places: Places) -> Strings:
    """Those on some qubits, by their index."""
    sites = [
        [(qubit, letter) for qubit, letter in zip(qubits, letters[::-1], strict=True) if letter]
        for letters in product(range(4), repeat=len(qubits))
    ]
    strings = [PauliString(*zip(*each, strict=True)) for each in sites[1:]]
    return Strings([PauliString((), ()), *strings], places)


def _terms_of(sums: Sums, places: Places) -> tuple[Strings, float]:
    return Strings(sums.paulis, places), spread_of(sums)


class MpsState:
    def __init__(self, maker: NewState, chain: Chain, table: GateTable, sums: Sums) -> None:
        self._maker, self._layout, self._chain = maker, maker.layout, chain
        self._table, self._sums = table, sums
        self._step_distance = 0.0  # from the time steps of evolutions

    def copy(self) -> "MpsState":
        twin = copy.copy(self)
        twin._chain = self._chain.copy()
        return twin

    def run(self, steps: Steps, control: Control) -> None:
        try:
            self._chain.run(self._table.struct, self._layout.places, steps, control)
        finally:
            self._chain.meter.gates += len(steps) * self._chain.report.progress

    def density(self, qubits: tuple[int, ...], control: Control) -> np.ndarray:
        values = self._read(self._layout.made(_all_strings, tuple(qubits)), control)
        size = 2 ** len(qubits)
        return (values @ pauli_matrices(len(qubits)).reshape(size**2, -1)).reshape(size, -1) / size

    def apply(self, qubits: tuple[int, ...], matrix: np.ndarray, control: Control) -> None:
        table = table_of_one(qubits, matrix)
        self._chain.run(table.struct, self._layout.places, FIRST_STEP, control)

    def evolve(self, flow: Flow, start: float, end: float, control: Control) -> None:
        if not flow.parts:
            return
        layout, meter = self._layout, self._chain.meter
        formula = layout.made(partial(ProductFormula, layout.step_tolerance), flow)
        probes = Meter(meter.max_seconds - meter.seconds)

        def new_probe() -> Chain:
            return Chain(len(layout.places), _PROBE, self._maker.max_memory, probes)

        try:
            self._step_distance += formula.evolve(self._chain, start, end, new_probe, control)
        finally:
            meter.seconds += probes.seconds
            meter.setup_seconds += probes.seconds

    def jump(self, operator: PauliSum, threshold: float, control: Control) -> bool:
        return self._chain.jump(self._layout.made(Operator, operator).struct, threshold, control)

    def finish(self, steps: Steps, control: Control) -> Reading:
        if len(steps):
            self.run(steps, control)
        strings, spread = self._layout.made(_terms_of, self._sums)
        values, report = self._sums.weights @ self._read(strings, control), self._chain.report
        others = self._step_distance * spread + self._rounding(report.loss)
        likely = likely_distance(report, spread) + others
        return Reading(values, report.distance + others, likely)

    def sample(
        self, steps: Steps, qubits: tuple[int, ...], shots: int, seed: int, control: Control
    ) -> Sample:
        if len(steps):
            self.run(steps, control)
        bits = self._chain.sample(self._layout.places.take(qubits), shots, seed, control)
        report = self._chain.report
        distance = report.distance + self._step_distance + self._rounding(report.loss)
        return Sample(bits, min(distance, 1.0) * (distance > EXACT_ERROR), math.exp(-report.loss))

    def _rounding(self, loss: float) -> float:
        return _SINGLE_ROUNDING * (self._maker.truncation.is_single and loss >= INEXACT_LOSS)

    def _read(self, strings: Strings, control: Control) -> np.ndarray:
        values = np.empty(len(strings.order))
        values[strings.order] = self._chain.read(strings.struct, control)
        return values
