"""Shots from trajectories of a matrix product state, at a bond that keeps them faithful.

A truncation moves the state by a known trace distance, and no later channel or measurement can
widen that. So the mean over the trajectories of the sum of those distances limits the total
variation between the shots' distribution and the true one.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.engines.base.blas import routines
from qiskit_nmc.engines.base.sampling import Plan, Room, Sampling
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.faults import FaultProcess
from qiskit_nmc.engines.base.trajectories.sampling import Drawn, StateCosts, TrajectorySampling
from qiskit_nmc.engines.base.trajectories.shot_tree import Histories, ShotTree
from qiskit_nmc.engines.base.trajectories.state import State, Steps
from qiskit_nmc.engines.base.trajectories.sums import NO_SUMS
from qiskit_nmc.engines.mps import costs
from qiskit_nmc.engines.mps.chain import Chain, Meter, TooEntangled, Truncation
from qiskit_nmc.engines.mps.deferral import deferred
from qiskit_nmc.engines.mps.ordering import places_of
from qiskit_nmc.engines.mps.passes import state_bytes
from qiskit_nmc.engines.mps.state import Layout, MpsState, NewState
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.gauge.blas import one_blas_thread
from qiskit_nmc.program.shots import Block, SampleProblem, Shots
from qiskit_nmc.runtime.control import Control

_FIRST_BOND, _DEFERRED_BOND = 8, 32
_HIGHEST_FLOOR, _LOWEST_FLOOR = 1e-10, 1e-24

_TRIAL_SHARE = 0.5
"""Of the tolerance, for a trial of trajectories that differ. Others may lose more."""

_STEP_SHARE = 0.2
"""Of the tolerance, for the time steps of evolutions."""

_TRIAL_SHOTS = 3
_LONG_SHOT_SECONDS = 2.0
"""The most for a trial that is unlikely to get through: a bond may become exact all at once."""

_LONG_SHOT_ODDS = 20

_HOPELESS_SECONDS = 1e5
"""For one trajectory."""

_STOP_SECONDS = 6e-5  # the driver's, at each fault or measurement
_SITE_SECONDS, _SITE_BOND_SECONDS = (
    1e-8,
    4e-10,
)  # to draw one bit; the second times the bond squared


class _Search(NamedTuple):
    """The next truncation to try, or the one that suffices."""

    truncation: Truncation
    seconds: float  # of a trajectory at it, which is a low guess until it is settled
    is_settled: bool = False
    bond: int = 1  # the largest that the last trial used
    progress: float = 0.0  # the part of the circuit that the last trial got through


class MpsSampling(TrajectorySampling):
    """Trials double the bond until typical trajectories are well within the tolerance. Shots that
    then miss it are drawn again at a larger bond, with the same faults and the same seeds."""

    def __init__(self, problem: SampleProblem, settings: Settings) -> None:
        routines(np.dtype(complex))
        super().__init__(problem, settings)
        self._tolerance, self._max_bond = problem.tolerance, settings.max_bond
        self._layout: Layout | None = None
        self._kept: dict[Truncation, Chain] = {}
        # The distances of about gates / qubits sweeps add up, each the root of its qubits' floors.
        size, gates = self.program.num_qubits, np.sum(np.diff(self.unravelling.table.starts) > 1)
        floor = (self._tolerance / 8) ** 2 * size / max(float(gates), 1) ** 2
        floor = min(max(floor, _LOWEST_FLOOR), _HIGHEST_FLOOR)
        first = Truncation(min(_FIRST_BOND, self._max_bond or _FIRST_BOND), floor)
        guess = costs.first_pass_seconds(self.program) / 2 + self._driver_seconds
        self._search = _Search(first, guess * bool(size), is_settled=not size)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    @property
    def bond(self) -> int:
        """The one that suffices, or else the next to try."""
        return self._search.truncation.bond

    @property
    def _driver_seconds(self) -> float:
        stops = 1 + self.typical.expected_faults + len(self.unravelling.certain_stops)
        return _STOP_SECONDS * stops

    def costs(self) -> StateCosts:
        search, size = self._search, self.program.num_qubits
        shot = size * (_SITE_SECONDS + _SITE_BOND_SECONDS * search.bond**2)
        memory = state_bytes(size, search.truncation.bond)
        return StateCosts(search.seconds, shot, memory, search.is_settled)

    def trial(self, control: Control) -> None:
        if self._layout is None:
            time = sum(map(self.program.longest, self.program.evolutions))
            step_tolerance = _STEP_SHARE * self._tolerance / time if time else 0.0
            self._layout = Layout(self.program.derived(places_of), step_tolerance)
        self._search = self._tried(self._search, self.typical, control)

    def run_tree(
        self,
        process: FaultProcess,
        histories: Histories,
        room: Room,
        report: Callable[[int], None],
        control: Control,
    ) -> Drawn:
        search = self._search
        while True:
            truncation, meter = search.truncation, Meter()
            states = room.max_memory // state_bytes(self.program.num_qubits, truncation.bond)
            maker = self._maker(process, truncation, meter)
            with one_blas_thread():
                sample = ShotTree(maker, process, max(states, 1), report).sample(histories, control)
            if sample.distance <= self._tolerance or self._is_final(truncation, meter.widest):
                return Drawn(sample, {"bond": meter.widest})
            search = self._raised(search._replace(bond=meter.widest, progress=0.0), 1.0)
            while not search.is_settled:
                search = self._tried(search, process, control)

    def _maker(
        self, process: FaultProcess, truncation: Truncation, meter: Meter
    ) -> Callable[[], State]:
        assert self._layout
        maker = NewState(self._layout, truncation, self._max_memory, meter)
        if self.unravelling.sites or len(self.program.sweep) > 1:
            return lambda: maker(process.table, NO_SUMS, 1)
        return lambda: _OnlyState(maker, process, self._kept)

    def _is_final(self, truncation: Truncation, widest: int) -> bool:
        """Whether the user's bond is what limits the state."""
        return truncation.bond == self._max_bond and (
            widest >= truncation.bond or truncation.floor <= _LOWEST_FLOOR
        )

    def _tried(self, search: _Search, process: FaultProcess, control: Control) -> _Search:
        """Run a few typical shots, and give up as soon as one has lost too much."""
        truncation, rng = search.truncation, np.random.default_rng(0)
        is_random = bool(process.fault_chance or self.unravelling.collapses)
        goal = self._tolerance * (_TRIAL_SHARE if is_random else 1)
        meter = Meter(max_loss=math.inf if truncation.bond == self._max_bond else goal**2)
        tree = ShotTree(self._maker(process, truncation, meter), process, 1)
        shots, progress, distance = 0, 1.0, 0.0
        try:
            while distance <= goal and shots < (
                _TRIAL_SHOTS if is_random and meter.seconds < _LONG_SHOT_SECONDS else 1
            ):
                shots, meter.gates, meter.time = shots + 1, 0.0, 0.0
                faults = process.draw(rng, at_least_one=bool(process.fault_chance))
                with one_blas_thread():
                    distance = tree.sample(Histories(0, [faults], shots), control).distance
        except TooEntangled:
            time = sum(map(self.program.longest, self.program.evolutions))
            done = meter.time / time if time else meter.gates / (len(self.unravelling.steps) + 1)
            progress, distance = min(max(done, 1e-3), 1.0), math.inf
        seconds = (meter.seconds - meter.setup_seconds) / shots + self._driver_seconds
        search = search._replace(seconds=seconds, bond=meter.widest)
        if distance <= goal or self._is_final(truncation, meter.widest):
            return search._replace(is_settled=True)
        return self._raised(search, progress)

    def _raised(self, search: _Search, progress: float) -> _Search:
        """The search after a failure that got so far. Raises if no truncation is within reach."""
        (bond, floor), size = search.truncation, self.program.num_qubits
        if search.bond < bond:  # so the floor did the harm
            if floor <= _LOWEST_FLOOR:
                raise Unsupported(
                    "method='mps' cannot keep the error of its time steps within a total variation "
                    f"distance of {self._tolerance:.2g}. Try method='statevector'."
                )
            lower = Truncation(bond, max(floor / 100, _LOWEST_FLOOR))
            return search._replace(truncation=lower, is_settled=False)

        def seconds_at(larger: float) -> float:
            return search.seconds * costs.effort(larger) / costs.effort(bond)

        doubled = min(2 * bond, self._max_bond or 2 * bond)
        # Steadily growing entanglement lets each doubling get one stretch further. We allow twice
        # the latest stretch, as the growth may slow down.
        stretch = progress - search.progress if search.progress else progress / math.log2(2 * bond)
        doublings = (1 - progress) / max(2 * stretch, 1e-9)
        needed = min(bond * 2 ** min(max(doublings, 1), 30), 2 ** min(size // 2, 40))
        is_hopeless = (
            seconds_at(needed) > _HOPELESS_SECONDS
            or state_bytes(size, int(needed)) > self._max_memory
        )
        cause = (
            f"At bond {bond}, truncation moves the shots by more than a total variation distance "
            f"of {self._tolerance:.2g}"
            + f" after {progress:.0%} of the circuit"
            * (progress < 0.99)
        )
        advice = "Set max_bond to sample all the same, and read the fidelity in the metadata."
        if state_bytes(size, doubled) > self._max_memory:
            raise OverMemory(
                f"{cause}, and bond {doubled} does not fit max_memory={self._max_memory}. "
                + ("Raise that, or lower max_bond." if self._max_bond else advice)
            )
        if is_hopeless and seconds_at(doubled) > _LONG_SHOT_SECONDS and not self._max_bond:
            raise Unsupported(f"The state is too entangled for 'mps'. {cause}. {advice}")
        # A bond that is only just too small may be hardly any cheaper than the one that suffices.
        seconds = max(search.seconds / progress, seconds_at(doubled) / 2)
        # The planner goes on with trials while this forecast is the lowest. So it follows the trend
        # only as far as it takes to stop a long shot that costs a fair part of another method.
        worth = _LONG_SHOT_ODDS * seconds_at(doubled) / self._trajectories(self._shots)
        seconds = max(seconds, min(seconds_at(needed), worth))
        return _Search(Truncation(doubled, floor), seconds, False, search.bond, progress)


class _DeferredOrNot:
    """A `Sampling` for a program with measurements or resets before its end. They are deferred if a
    small bond then suffices, and if that is the cheaper way."""

    def __init__(self, given: MpsSampling, late: MpsSampling) -> None:
        self._ways, self._late = [given, late], late  # the way in hand is the last

    def plan(self) -> Plan:
        return self._ways[-1].plan()

    def trial(self, control: Control) -> None:
        way = self._ways[-1]
        try:
            way.trial(control)
        except (Unsupported, OverMemory):
            if len(self._ways) == 1:
                raise
            self._ways.pop()
        else:
            if way is self._late and way.bond > _DEFERRED_BOND and len(self._ways) > 1:
                self._ways.pop()
        self._ways.sort(key=lambda each: -each.plan().seconds)

    def draw(self, block: Block, rng: np.random.Generator, room: Room, control: Control) -> Shots:
        return self._ways[-1].draw(block, rng, room, control)


def prepare_sampling(problem: SampleProblem, settings: Settings, control: Control) -> Sampling:
    given = MpsSampling(problem, settings)
    if settings.max_bond or not given.unravelling.collapses:
        return given
    return _DeferredOrNot(given, MpsSampling(deferred(problem), settings))


class _OnlyState(MpsState):
    """The state of a circuit with no noise, no measurement before its end and no sweep. The last
    trial has computed it already."""

    def __init__(
        self, maker: NewState, process: FaultProcess, kept: dict[Truncation, Chain]
    ) -> None:
        chain = Chain(process.table.num_qubits, maker.truncation, maker.max_memory, maker.meter)
        super().__init__(maker, chain, process.table, NO_SUMS)
        self._kept = kept

    def run(self, steps: Steps, control: Control) -> None:
        if (kept := self._kept.get(self._maker.truncation)) is None:
            self._kept.clear()
            super().run(steps, control)
            self._kept[self._maker.truncation] = self._chain.copy()
        else:
            self._chain = kept.copy()
            self._chain.meter = self._maker.meter
