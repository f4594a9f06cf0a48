"""How many trajectories to run, and what their spread says of the error."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc.engines.aer.simulator import Request, Simulator
from qiskit_nmc.engines.aer.unravel import Gate, Site, Unravelling, is_random
from qiskit_nmc.engines.control import Control
from qiskit_nmc.engines.problem import Estimate, Problem, Settings, split_by
from qiskit_nmc.errors import OverMemory, OverTime, Unsupported
from qiskit_nmc.program import Channel, Evolution, Matrix, PauliMixture
from qiskit_nmc.program.paulis import LETTERS

_FIRST_STAGE = 16
_BATCH_SECONDS = 0.2
_APART_SECONDS = 1.0
_MAX_BATCH = 2048  # Aer seeds a request's circuits 2113 apart, and their shots 1 apart


@dataclass(frozen=True)
class _Cost:
    """A forecast from the problem alone, so that batches depend on neither clock nor threads."""

    seconds: float  # for one trajectory, on one thread
    fault_chance: float

    @classmethod
    def of(cls, problem: Problem) -> "_Cost":
        program = problem.program
        losses: dict[int, float] = {}
        faults, blocks = 0.0, program.num_qubits
        partner: dict[int, tuple[int, ...]] = {}
        for op in program.operations:
            if isinstance(op, Channel):
                if id(op.matrix) not in losses:  # a unitary's transfer matrix is orthogonal
                    loss = 1 - np.vdot(op.matrix, op.matrix) / len(op.matrix)
                    losses[id(op.matrix)] = loss if loss > 1e-13 else 0.0
                # A reset or a preparation of untouched qubits is no noise.
                if op.matrix[1:, 1:].any() or not partner.keys().isdisjoint(op.qubits):
                    faults += losses[id(op.matrix)]
            elif isinstance(op, PauliMixture):
                faults += sum(op.probabilities)
            if len(op.qubits) == 1:
                partner.setdefault(op.qubits[0], op.qubits)
            elif len(op.qubits) > 2 or any(partner.get(q) != op.qubits for q in op.qubits):
                blocks += 2 * len(op.qubits) - 3
                partner.update(dict.fromkeys(op.qubits, op.qubits))
        terms = np.diff(problem.observables.starts)[problem.columns].sum() / len(program.sweep)
        size = 2.0**program.num_qubits
        seconds = 3e-4 + blocks * (3e-5 + 1.2e-8 * size) + terms * (2e-5 + 2e-9 * size)
        return cls(float(seconds), -math.expm1(-faults))


def _state_bytes(problem: Problem) -> int:
    return 16 * 2**problem.program.num_qubits


def _check(problem: Problem, settings: Settings) -> None:
    program = problem.program
    if _state_bytes(problem) > settings.max_memory:
        raise OverMemory(
            f"A state vector of {program.num_qubits} qubits does not fit in "
            f"max_memory={settings.max_memory}."
        )
    for operation in program.operations:
        if isinstance(operation, Evolution):
            raise Unsupported(
                f"method='aer' cannot run the continuous evolution {operation.source.name!r} at "
                f"position {operation.source.position}; use method='pauli', or a product formula."
            )


def predict_seconds(problem: Problem, settings: Settings) -> float:
    try:
        _check(problem, settings)
    except (OverMemory, Unsupported):
        return math.inf
    cost, trajectories = _Cost.of(problem), 1.0
    if cost.fault_chance and settings.shots:
        trajectories = settings.shots
    elif cost.fault_chance:
        if not settings.precision:
            return math.inf
        weights, starts = problem.observables.weights, problem.observables.starts[:-1]
        wanted = settings.precision / cost.fault_chance
        # A string's value typically varies by 0.2 between trajectories.
        by_spread = 0.04 * np.add.reduceat(weights**2, starts).max() / wanted**2
        by_range = 1.5 * np.add.reduceat(np.abs(weights), starts).max() / wanted
        trajectories = max(_FIRST_STAGE, by_spread + by_range)
    speed_up = settings.threads**0.8 if problem.program.num_qubits > 13 else 1
    each = 3e-3 + 3e-5 * len(problem.program.operations) + trajectories * cost.seconds / speed_up
    return len(set(problem.points.tolist())) * each + 2.0 * (cost.seconds > _APART_SECONDS)


def run(problem: Problem, settings: Settings, control: Control) -> Estimate:
    _check(problem, settings)
    cost = _Cost.of(problem)
    values, stds = np.zeros((2, len(problem.points)))
    groups = split_by(problem.points)
    splits: dict[int, Site] = {}
    trajectories, converged = 0, True
    simulator = Simulator(apart=cost.seconds > _APART_SECONDS)
    with closing(simulator), control.progress("aer") as report:
        for done, cells in enumerate(groups):
            sampler = _Sampler(problem, cells, settings, cost, simulator)
            # A point may overrun its share of the time only to get its first values.
            share = control.within(control.seconds_left / (len(groups) - done))
            finished = False
            with suppress(OverTime):
                control.check()
                for part in sampler.run(splits, control):
                    report((done + part) / len(groups))
                    finished = part == 1
                    if not share.seconds_left:
                        break
            values[cells], stds[cells] = sampler.estimate()
            trajectories += sampler.count
            converged &= finished
    if not converged and not settings.precision and not settings.shots:
        raise OverTime("The exact state vector was not ready within max_seconds; raise it.")
    return Estimate(
        values,
        stds,
        "aer",
        "statistical" if stds.any() else "exact",
        converged,
        advice=(
            f"{trajectories} trajectories fitted in the time, at about {cost.seconds:.2g} s each "
            "on one thread. Raise max_seconds or threads, or ask for less precision."
        ),
        details={"shots": trajectories},
    )


class _Sampler:
    """The values at one point: (1 - p) times those with no fault, plus p times a sampled mean."""

    def __init__(
        self, problem: Problem, cells: Any, settings: Settings, cost: _Cost, simulator: Simulator
    ) -> None:
        self._settings, self._simulator, self._program = settings, simulator, problem.program
        self._point = int(problem.points[cells[0]])
        self._rng = np.random.default_rng([settings.seed, self._point])
        self._batch = int(np.clip(_BATCH_SECONDS / cost.seconds, 1, _MAX_BATCH))
        self._states = max(1, min(settings.threads, settings.max_memory // _state_bytes(problem)))
        self._observables = [_operator(problem, column) for column in problem.columns[cells]]
        self._offsets = np.array([offset for offset, _ in self._observables])
        self._ranges = np.array([np.abs(each.coeffs).sum() for _, each in self._observables])
        self._faultless, self._mean, self._squares = np.zeros((3, len(cells)))
        self._chance = 1.0
        self.count = 0

    def run(self, splits: dict[int, Site], control: Control) -> Iterator[float]:
        """Yields the fraction done after each batch, and 1 when the request is met."""
        settings = self._settings
        unravelling = Unravelling(self._program.at(self._point), splits)
        usual = unravelling.circuit()
        stratified = not is_random(usual) and unravelling.fault_chance < 1
        exact = stratified and not unravelling.fault_chance
        if not (exact or settings.precision or settings.shots):
            raise Unsupported(
                "method='aer' samples noise and measurements, so it cannot reach precision 0. "
                "Ask for a positive precision, or use method='pauli'."
            )
        if stratified:
            self._faultless = self._simulate([usual], 1, control)[0]
            self._chance = unravelling.fault_chance
        if exact:
            yield 1.0
        target = 0 if exact else settings.shots or _FIRST_STAGE
        while self.count < target:
            size = min(self._batch, target - self.count)
            self._sample(unravelling, stratified, size, control)
            if self.count == target and not settings.shots:
                # Stopping is judged at a few ever larger counts, never after each batch.
                excess = self.estimate()[1].max() / settings.precision
                target = math.ceil(target * min(1.1 * excess**2, 2)) if excess > 1 else target
            yield self.count / target

    def estimate(self) -> tuple[Matrix, Matrix]:
        """The values and their standard errors.

        The variance counts one more trajectory, as far from the mean as the observable allows. So
        an outcome too rare to have been drawn is still within about three standard errors.
        """
        values = self._offsets + (1 - self._chance) * self._faultless + self._chance * self._mean
        unseen = (self._ranges + np.abs(self._mean)) ** 2
        count = max(self.count, 1)
        return values, self._chance * np.sqrt(self._squares + unseen) / count

    def _sample(self, source: Unravelling, stratified: bool, size: int, control: Control) -> None:
        patterns = Counter(source.draw(self._rng, stratified) for _ in range(size))
        fixed: list[tuple[list[Gate], int]] = []
        random: dict[int, list[list[Gate]]] = defaultdict(list)
        for pattern, count in patterns.items():
            if is_random(circuit := source.circuit(pattern)):
                random[count].append(circuit)
            else:
                fixed.append((circuit, count))
        parts = [self._simulate(circuits, shots, control) for shots, circuits in random.items()]
        if fixed:
            circuits, counts = zip(*fixed, strict=True)
            parts.append(np.repeat(self._simulate(circuits, 1, control), counts, axis=0))
        samples = np.concatenate(parts)
        shift = samples.mean(axis=0) - self._mean
        self._squares += size * (samples.var(axis=0) + shift**2 * self.count / (self.count + size))
        self.count += size
        self._mean += shift * size / self.count

    def _simulate(self, circuits: Any, shots: int, control: Control) -> Matrix:
        """The values [trajectory, observable], without the observables' identity terms."""
        options = {
            "seed_simulator": int(self._rng.integers(2**62)),
            "max_parallel_threads": self._settings.threads,
            "max_parallel_experiments": min(self._states, len(circuits)),
            "max_parallel_shots": self._states if len(circuits) == 1 else 1,
        }
        observables = [operator for _, operator in self._observables]
        request = Request(self._program.num_qubits, circuits, observables, shots, options)
        return self._simulator(request, control).reshape(-1, len(observables))


def _operator(problem: Problem, column: int) -> tuple[float, SparsePauliOp]:
    """An observable's identity term, and the rest."""
    offset, terms = 0.0, []
    for term, weight in zip(*problem.observables.row(column), strict=True):
        qubits, letters = problem.observables.paulis[term]
        if qubits:
            terms.append(("".join(LETTERS[letter] for letter in letters), qubits, weight))
        else:
            offset = weight
    return offset, SparsePauliOp.from_sparse_list(terms, problem.program.num_qubits)
