"""Observables, devices and lists of tools that several jobs share."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel

from benchmarks.panel import aer, tools
from benchmarks.panel.task import Task
from benchmarks.spelled_circuits import device

Random = np.random.Generator

STATE_VECTORS = tools.qsim3, tools.qsim2, tools.qsim4, aer.statevector
CHAINS = aer.mps, tools.quimb_mps
PROPAGATORS = tools.monoprop, tools.ppvm


def between(random: Random, low: int, high: int) -> int:
    return int(random.integers(low, high, endpoint=True))


def mean(
    size: int, letters: str, places: Iterable[Sequence[int]], signs: Sequence[int] | None = None
) -> SparsePauliOp:
    """The mean of one Pauli string over its places."""
    places = list(places)
    weights = np.broadcast_to(1 if signs is None else signs, len(places)) / len(places)
    terms = [(letters, list(at), weight) for at, weight in zip(places, weights, strict=True)]
    return SparsePauliOp.from_sparse_list(terms, size)


def magnetisation(size: int, signs: Sequence[int] | None = None) -> SparsePauliOp:
    return mean(size, "Z", [[qubit] for qubit in range(size)], signs)


def every_z(size: int) -> list[SparsePauliOp]:
    return [mean(size, "Z", [[qubit]]) for qubit in range(size)]


def on_device(task: Task, name: str, noisy: bool = False) -> Task:
    """Transpiled at Qiskit's default level."""
    circuit = transpile(task.circuit, device(name), seed_transpiler=1)
    return task._replace(
        title=f"{task.title}, on {name}{' with its noise' * noisy}",
        circuit=circuit,
        observables=[each.apply_layout(circuit.layout) for each in task.observables],
        noise=NoiseModel.from_backend(device(name)) if noisy else None,
        written=None if noisy else task,
    )


def sampled(task: Task) -> Task:
    """With every qubit measured. The observables, of Z alone, become the score of a shot."""
    return task._replace(
        title=f"shots of {task.title}",
        circuit=task.circuit.measure_all(inplace=False),
        observables=[],
        score=partial(_diagonal_values, task.observables),
    )


def _diagonal_values(observables: list[SparsePauliOp], bits: np.ndarray) -> np.ndarray:
    signs = [1 - 2 * (bits.astype(int) @ each.paulis.z.T % 2) for each in observables]
    return np.transpose([s @ each.coeffs.real for s, each in zip(signs, observables, strict=True)])
