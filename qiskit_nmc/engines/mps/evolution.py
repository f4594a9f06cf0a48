"""An evolution as a product formula of fourth order, whose error is measured.

A step is Suzuki's five symmetric stages (Phys. Lett. A 146, 319). Each applies all the terms, and
then all of them in reverse. A step of length h moves a state off its course by about C·h⁵. C comes
from comparing one step with two half steps on product states, whose bonds stay small.
"""

import math
from collections.abc import Callable, Iterator
from itertools import compress, pairwise

import numpy as np

from qiskit_nmc._native import ffi, pointer
from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.state import Flow
from qiskit_nmc.engines.mps.chain import Chain
from qiskit_nmc.engines.mps.operators import Places
from qiskit_nmc.program import PauliString, Rotation, Source
from qiskit_nmc.runtime.control import Control

_SHARE = 1 / (4 - 4 ** (1 / 3))
_STAGES = np.cumsum([0, _SHARE, _SHARE, 1 - 4 * _SHARE, _SHARE, _SHARE])
"""Where each stage starts and ends, within a step from 0 to 1."""

_LEAST_DISTANCE = 1e-7
"""That an overlap of two states can show, in double precision."""

_ROTATIONS_A_CALL = 8192
_SOURCE = Source(0, "evolution", 0)


def _layer_of(string: PauliString, places: list[int], far: set[tuple[int, ...]]) -> tuple:
    """Terms on neighbours form two layers. Others go by their letters, as like ones commute."""
    sites = sorted(zip([places[qubit] for qubit in string.qubits], string.letters, strict=True))
    letters = tuple(letter for _, letter in sites)
    if letters in far or len(sites) > 2:
        return 0, letters, sites[0][0] % min(len(sites), 3) * (len(sites) > 2)
    return 1, (), sites[0][0] % 2


def _negligible(sizes: np.ndarray, allowed: float) -> np.ndarray:
    """Marks the smallest terms, while their sum is allowed. Such is the costly tail of a power law.

    Equal terms go or stay together, so the largest always stay.
    """
    ascending = np.sort(sizes)
    least_kept = ascending[min(int(np.cumsum(ascending).searchsorted(allowed)), len(sizes) - 1)]
    return sizes < least_kept


def _rotations(size: int, strings: list[PauliString]) -> GateTable:
    return GateTable(size, [Rotation(*string, 0.0, _SOURCE) for string in strings])


class ProductFormula:
    """Of one flow. It adds at most `tolerance` to the trace distance, per unit of time."""

    def __init__(self, tolerance: float, flow: Flow, places: Places) -> None:
        self._places, self._waveforms = places, [waveform for _, waveform in flow.parts]
        peaks = [waveform.peak if waveform else 1.0 for waveform in self._waveforms]
        strings = self._in_order({s: None for terms, _ in flow.parts for s in terms.strings})
        numbers = {string: number for number, string in enumerate(strings)}
        weights = np.zeros((len(flow.parts), len(strings)), complex)
        for row, (terms, _) in zip(weights, flow.parts, strict=True):
            row[[numbers[string] for string in terms.strings]] = terms.weights
        sites = {site for string in strings for site in zip(*string, strict=True)}
        self._commutes = len(sites) == len({qubit for qubit, _ in sites})
        sizes = peaks @ np.abs(weights)
        is_kept = ~_negligible(sizes, 0.0 if self._commutes else tolerance / 2)
        self._neglected = float(sizes[~is_kept].sum())
        self._tolerance, self._weights = tolerance - self._neglected, weights[:, is_kept]
        strings, sizes = list(compress(strings, is_kept)), sizes[is_kept]
        self._steps_a_call = max(_ROTATIONS_A_CALL // (10 * len(strings)), 1)
        table = _rotations(len(places), strings + strings[::-1])
        stages = 5 * self._steps_a_call
        self._sites = np.tile(table.sites, stages)
        self._starts = np.cumsum([0, *np.tile(np.diff(table.starts), stages)], dtype=np.int32)
        self._offsets = np.tile(table.offsets, stages)
        self._numbers = np.arange(len(self._offsets), dtype=np.int32)
        self._decay_rate = float((peaks @ np.abs(self._weights.imag)).max())
        legs = np.repeat(sizes, np.diff(table.starts)[: len(strings)])
        self._rate = np.bincount(table.sites[: len(legs)] // 4, legs).max()  # on any one qubit
        knots = [waveform.knots[:-1] for waveform in self._waveforms if waveform]
        self._knots = np.unique(np.concatenate([[0.0], *knots]))
        self._end = min((w.knots[-1] for w in self._waveforms if w), default=math.inf)
        self._knots = self._knots[self._knots < self._end]
        self._errors: dict[int, tuple[float, float]] = {}

    def _in_order(self, strings: dict[PauliString, None]) -> list[PauliString]:
        """The first and the last layer each meet their like and merge, so the one-qubit terms,
        which cost nothing, come second."""
        at = self._places.tolist()
        pairs = [s for s in strings if len(s.qubits) == 2]
        far = {s.letters for s in pairs if abs(at[s.qubits[0]] - at[s.qubits[1]]) > 1}
        far |= {letters[::-1] for letters in far}
        layers = {s: _layer_of(s, at, far) for s in strings if len(s.qubits) > 1}
        first = min(layers.values(), default=())
        return sorted(strings, key=lambda s: (layers.get(s, first), s not in layers))

    def evolve(
        self,
        chain: Chain,
        start: float,
        end: float,
        new_probe: Callable[[], Chain],
        control: Control,
    ) -> float:
        """Returns the trace distance that it adds."""
        if self._commutes:
            # One stage is exact. But a strong decay must come in parts, or it would round to 0.
            count = math.floor(abs(end - start) * self._decay_rate) + 1
            for times in pairwise(np.linspace(start, end, count + 1)):
                self._apply(chain, np.array([times]), control)
            chain.meter.time += abs(end - start)
            return 0.0
        distance = self._neglected * abs(end - start)
        for piece, first, last in self._pieces(start, end):
            length, (trial, error) = abs(last - first), self._error(piece, new_probe, control)
            longest = trial * min((self._tolerance * trial / error) ** 0.25, 1)
            count = math.ceil(length / longest)
            distance += count * error * (length / count / trial) ** 5
            for done in range(0, count, self._steps_a_call):
                numbers = np.arange(done, min(done + self._steps_a_call, count))
                self._step(chain, first, (last - first) / count, numbers, control)
                chain.meter.time += length * len(numbers) / count
        return distance

    def _pieces(self, start: float, end: float) -> Iterator[tuple[int, float, float]]:
        """A waveform may jump at a knot, so no step crosses one."""
        inside = self._knots[1:][(self._knots[1:] > start) & (self._knots[1:] < end)]
        for first, last in pairwise([start, *inside.tolist(), end]):
            yield int(self._knots[1:].searchsorted(first, "right")), first, last

    def _error(
        self, piece: int, new_probe: Callable[[], Chain], control: Control
    ) -> tuple[float, float]:
        """The length of a trial step within a piece of the waveforms, and its error."""
        if piece not in self._errors:
            start, end = np.append(self._knots, self._end)[piece : piece + 2]
            degree = max((w.coefficients.shape[1] for w in self._waveforms if w), default=1)
            # A polynomial turns at most as often as its degree.
            trial = min(1 / max(self._rate, 1e-300), (end - start) / max(degree / 3, 1))
            size = len(self._places)
            error = size * (self._rate * trial) ** 2  # of any product formula
            if error > _LEAST_DISTANCE:
                # Errors may add in phase if all the qubits are alike, and others show only if not.
                alike, unlike = (
                    np.ones(2 * size),
                    np.random.default_rng(piece).uniform(0, 7, 2 * size),
                )
                late = start if end == math.inf else end - trial
                error = max(
                    _LEAST_DISTANCE,
                    self._measured(new_probe(), alike, start, trial, control),
                    self._measured(new_probe(), unlike, late, trial, control),
                )
            self._errors[piece] = trial, max(error, 1e-300)
        return self._errors[piece]

    def _measured(
        self, whole: Chain, angles: np.ndarray, start: float, length: float, control: Control
    ) -> float:
        """The error of one step, from |0…0⟩ with each qubit turned about Y and then about Z."""
        size = len(self._places)
        turns = _rotations(size, [PauliString((q,), (a,)) for q in range(size) for a in (2, 3)])
        turns.angles[:] = angles
        whole.run(turns.struct, self._places, np.arange(2 * size, dtype=np.int32), control)
        halves = whole.copy()
        self._step(whole, start, length, np.arange(1), control)
        for half in range(2):
            self._step(halves, start, length / 2, np.array([half]), control)
        return whole.distance(halves, control) / (1 - 2**-4)

    def _step(
        self, chain: Chain, start: float, length: float, numbers: np.ndarray, control: Control
    ) -> None:
        """The steps with these numbers, of a series that begins at `start`."""
        self._apply(chain, start + length * (numbers[:, None] + _STAGES), control)

    def _apply(self, chain: Chain, times: np.ndarray, control: Control) -> None:
        """One symmetric stage between each two neighbours in a row of times."""
        integrals = [np.diff(w.integral(times) if w else times).ravel() for w in self._waveforms]
        angles = np.transpose(integrals) @ self._weights  # twice the term, for half the stage
        angles = np.concatenate([angles, angles[:, ::-1]], axis=1).ravel()
        real, imaginary = angles.real.copy(), angles.imag.copy() if self._decay_rate else None
        strings = len(real), pointer(self._starts), pointer(self._sites)
        gates = ffi.new("nmc_gates *", [strings, pointer(real), pointer(self._offsets)])
        chain.run(gates, self._places, self._numbers[: len(real)], control, imaginary)
