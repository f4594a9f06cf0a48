"""The trajectories themselves: how many particles they hold, and where they end."""

import secrets
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.circuit import QuantumCircuit
from qiskit_aer.noise import NoiseModel

from qiskit_nmc._native import lib
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.markov.forecast import forecast
from qiskit_nmc.engines.markov.observable_table import ObservableTable
from qiskit_nmc.engines.markov.rounds import Round, Rounds
from qiskit_nmc.engines.markov.stage_list import StageList, list_stages
from qiskit_nmc.engines.markov.tally import Tally
from qiskit_nmc.gauge.build import block_size, build_chain
from qiskit_nmc.gauge.chain import Chain
from qiskit_nmc.gauge.margins import find_margins
from qiskit_nmc.lindblad import Lindbladian
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.lowering.gates.lindblad import lower_lindbladian
from qiskit_nmc.primitives import arguments
from qiskit_nmc.program import Evolution, Matrix, Observables, Program, Slot, Source
from qiskit_nmc.runtime import limits, memory
from qiskit_nmc.runtime.control import Control

__all__ = ["ParticleHistory", "Shadows", "particle_history", "sample_shadows"]


class ParticleHistory(NamedTuple):
    """The mean number of particles and antiparticles, and its standard error, at each time."""

    mean: Matrix
    stds: Matrix


class Shadows(NamedTuple):
    """Randomised Pauli measurements, as arrays [shot, qubit]."""

    bases: NDArray[np.int8]  # 0, 1, 2 for x, y, z
    bits: NDArray[np.int8]  # 0 for the eigenvalue +1, and 1 for -1


def particle_history(
    lindbladian: Lindbladian,
    times: ArrayLike,
    *,
    initial: QuantumCircuit | None = None,
    shots: int,
    seed: int | None = None,
) -> ParticleHistory:
    """Count the particles and antiparticles of trajectories that each start from one particle.

    Args:
        lindbladian: With terms on one or two qubits.
        times: In any order and any shape.
        initial: The circuit that prepares the state. By default the state is `|0…0⟩`.
        shots: The number of trajectories, at least 2.
        seed: Makes the result repeatable.

    Returns:
        The `mean` number at each time and its standard error `stds`, in the shape of `times`.

    Raises:
        OverMemory: The population would not fit. The message gives the predicted growth.
        ValueError: A time is negative, `initial` has another width, or a term is too wide.

    Example:
        >>> from qiskit_nmc import models, particle_history
        >>> model = models.tfim(models.square(4, periodic=True), gamma=0.75)
        >>> history = particle_history(model, [0, 0.2], shots=100, seed=1)
        >>> print(history.mean[0], history.mean[1] > 5)
        1.0 True
    """
    if not isinstance(lindbladian, Lindbladian):
        raise TypeError(f"expected a Lindbladian, not {type(lindbladian).__name__}")
    settings, count = _settings(shots, seed)
    if count < 2:
        raise ValueError("shots must be at least 2, or the mean has no standard error")
    given = np.asarray(times)
    sweep = np.array([arguments.non_negative("a time", time) for time in given.ravel().tolist()])
    if not sweep.size:
        return ParticleHistory(*np.empty((2, *given.shape)))

    size = lindbladian.num_qubits
    start = Program(tuple(range(size)), ()) if initial is None else _lower("initial", initial)
    if initial is not None and initial.num_qubits != size:
        raise ValueError(f"initial has {initial.num_qubits} qubits, but the Lindbladian {size}")
    source = Source(-1, "lindblad_evolution", len(initial or ()))
    generator = lower_lindbladian(lindbladian, float(sweep.max()))
    evolution = Evolution(tuple(range(size)), generator, Slot(0), source)
    program = replace(start, operations=(*start.operations, evolution), sweep=sweep[:, None])

    chain = build_chain(program, control=Control(progress=None))
    stage_list = list_stages(chain, program.sweep, np.arange(sweep.size), lib.NMC_MARKOV_COUNT)
    if not (growth := forecast(stage_list)).signed:
        return ParticleHistory(np.ones(given.shape), np.zeros(given.shape))
    plan = Round(0, count, 1, np.ones(sweep.size), growth.events)
    tally = _draw("particles", stage_list, _empty_table(chain, sweep.size), settings, plan)

    back = np.argsort(stage_list.order)
    # A sample without a branching does not show that there is none: allow for one more pair.
    variances = np.sum(tally.variances(), axis=0)[back] + (sweep > 0) * (2 / count) ** 2
    mean = 1 + tally.shifts[back]
    return ParticleHistory(mean.reshape(given.shape), np.sqrt(variances).reshape(given.shape))


def sample_shadows(
    circuit: QuantumCircuit,
    shots: int,
    *,
    noise_model: NoiseModel | None = None,
    seed: int | None = None,
) -> Shadows:
    """Classical shadows: measurements of the circuit's noisy state, each qubit on a random axis.

    Args:
        circuit: A bound circuit, whose noisy dynamics is classical.
        shots: The number of independent measurements.
        noise_model: An Aer `NoiseModel`.
        seed: Makes the result repeatable.

    Returns:
        Two `int8` arrays `[shot, qubit]`. `bases` is 0, 1, 2 for x, y, z, and `bits` is 0 for the
        eigenvalue +1.

    Raises:
        ValueError: The noise is below the classical threshold. The message gives the margin.
            Or an evolution's time is infinite.
        MemoryError: The arrays would not fit.

    Example:
        >>> from qiskit_nmc import models, sample_shadows
        >>> bases, bits = sample_shadows(models.bell_pairs(2), 1000, seed=1)
        >>> both_z = (bases == 2).all(axis=1)
        >>> print(bits.shape, (bits[both_z, 0] == bits[both_z, 1]).all())
        (1000, 2) True
    """
    settings, count = _settings(shots, seed)
    program = _lower("circuit", circuit, noise_model)
    if program.is_endless:
        raise ValueError(
            "shadows need a finite time, since no observable tells when the whole state has "
            "settled; the estimator's metadata['settling_time'] suggests one"
        )
    if (needed := 3 * count * program.num_qubits) > settings.max_memory:
        raise MemoryError(
            f"{count} shadows of {circuit.num_qubits} qubits take {needed / 1e9:.3g} GB, which is "
            "more than is free; draw them in several calls, with different seeds"
        )
    control = Control(progress=None)
    chain = build_chain(program, control=control)
    stage_list = list_stages(chain, program.sweep, np.zeros(1, dtype=np.int64))
    if (growth := forecast(stage_list)).signed:
        raise ValueError(
            "shadows can be sampled only in the classical phase, and the noise is below its "
            f"threshold: {_margin(program, control)}"
        )

    states = np.empty((count, program.num_qubits), dtype=np.uint8)
    # In continuous time a group's trajectories jump together, and shadows must be independent.
    size = 1 if growth.has_flow else lib.NMC_MARKOV_LANES
    plan = Round(0, count, size, np.zeros(1), growth.events)
    _draw("shadows", stage_list, _empty_table(chain, 1), settings, plan, states)
    kept = states[:, : circuit.num_qubits].view(np.int8)
    return Shadows(kept >> 1, kept & 1)


def _draw(
    label: str,
    stage_list: StageList,
    table: dict[str, np.ndarray],
    settings: Settings,
    plan: Round,
    states: np.ndarray | None = None,
) -> Tally:
    """All of the plan's trajectories, within the memory budget that running jobs share."""

    def work(control: Control) -> Tally:
        granted = replace(settings, max_memory=int(control.max_memory))
        with Rounds(stage_list, table, granted, control) as rounds, control.progress(label) as show:
            for tally in rounds.draw(plan, control, states):
                show(tally.shots / plan.shots)
        return tally

    return memory.within_budget(settings.max_memory, None, Control(progress=None), work)


def _settings(shots: Any, seed: Any) -> tuple[Settings, int]:
    if (count := arguments.whole("shots", shots)) is None:
        raise TypeError("shots must be an integer, not None")
    seed = secrets.randbits(64) if seed is None else arguments.seed(seed)
    return Settings(0.0, seed, limits.available_cores(), limits.default_memory()), count


def _lower(name: str, circuit: Any, noise_model: NoiseModel | None = None) -> Program:
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"{name} must be a QuantumCircuit, not {type(circuit).__name__}")
    return lower_circuit(circuit, noise_model)


def _empty_table(chain: Chain, num_cells: int) -> dict[str, np.ndarray]:
    table = ObservableTable(Observables.from_sums([{}]), chain.readings, chain.weights)
    return table.arrays | {"columns": np.zeros(num_cells, dtype=np.uint32)}


def _margin(program: Program, control: Control) -> str:
    margins = find_margins(program, control=control, block_size=block_size(6))
    faults = []
    if margins.critical_depolarizing:
        worst = max(margins.gates, key=lambda gate: gate.needed)
        faults.append(
            f"the gates need further depolarizing noise of probability {worst.needed:.4g} "
            f"(critical_depolarizing), the furthest being {worst.source.name} on {worst.qubits}"
        )
    if (factor := margins.critical_noise or 0) > 1:
        worst = max(margins.links, key=lambda link: link.needed)
        faults.append(
            f"the jump rates must be {factor:.4g} times as large (critical_noise), the furthest "
            f"being those on {worst.qubits}"
            if np.isfinite(factor)
            else f"no factor on the jump rates on {worst.qubits} is enough (critical_noise is inf)"
        )
    return "; ".join(faults) or "it misses by no more than the solver's rounding"
