"""What Aer's trajectories cost, and how they are batched."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc.engines.aer.simulator import Request, Simulator
from qiskit_nmc.engines.jumps.sampler import (
    FIRST_STAGE,
    Readings,
    Sampler,
    Simulate,
    Sums,
    sample_points,
)
from qiskit_nmc.engines.jumps.unravel import Gate, Site, Unravelling
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program import Channel, Evolution, PauliMixture
from qiskit_nmc.program.paulis import LETTERS
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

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
        trajectories = max(FIRST_STAGE, by_spread + by_range)
    speed_up = settings.threads**0.8 if problem.program.num_qubits > 13 else 1
    each = 3e-3 + 3e-5 * len(problem.program.operations) + trajectories * cost.seconds / speed_up
    return len(set(problem.points.tolist())) * each + 2.0 * (cost.seconds > _APART_SECONDS)


def run(problem: Problem, settings: Settings, control: Control) -> Estimate:
    _check(problem, settings)
    cost = _Cost.of(problem)
    batch = int(np.clip(_BATCH_SECONDS / cost.seconds, 1, _MAX_BATCH))
    splits: dict[int, Site] = {}

    def sampler_of(cells: Indices) -> Sampler:
        point, sums = int(problem.points[cells[0]]), Sums.of(problem, cells)
        source = Unravelling(problem.program.at(point), splits)
        simulate = _reading(sums, problem, settings, simulator)
        return Sampler(source, sums, simulate, [settings.seed, point], batch)

    with closing(Simulator(apart=cost.seconds > _APART_SECONDS)) as simulator:
        samples = sample_points(problem, settings, control, "aer", sampler_of)
    return Estimate(
        samples.values,
        samples.stds,
        "aer",
        "statistical" if samples.stds.any() else "exact",
        samples.finished,
        advice=(
            f"{samples.trajectories} trajectories fitted in the time, at about "
            f"{cost.seconds:.2g} s each on one thread. Raise max_seconds or threads, or ask for "
            "less precision."
        ),
        details={"shots": samples.trajectories},
    )


def _reading(sums: Sums, problem: Problem, settings: Settings, simulator: Simulator) -> Simulate:
    size = problem.program.num_qubits
    states = max(1, min(settings.threads, settings.max_memory // _state_bytes(problem)))
    labels = [("".join(LETTERS[a] for a in letters), qubits) for qubits, letters in sums.paulis]
    weights, observables = sums.weights, []
    for span in map(slice, weights.indptr, weights.indptr[1:]):
        terms = zip(weights.indices[span], weights.data[span], strict=True)
        observables.append(
            SparsePauliOp.from_sparse_list([(*labels[t], w) for t, w in terms], size)
        )

    def simulate(
        circuits: Sequence[list[Gate]], shots: int, seed: int, control: Control
    ) -> Readings:
        options = {
            "seed_simulator": seed,
            "max_parallel_threads": settings.threads,
            "max_parallel_experiments": min(states, len(circuits)),
            "max_parallel_shots": states if len(circuits) == 1 else 1,
        }
        request = Request(size, circuits, observables, shots, options)
        values = simulator(request, control).reshape(-1, len(observables))
        return Readings(values, np.zeros((len(values), 2)))

    return simulate
