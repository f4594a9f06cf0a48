"""Aer's four methods as tools. `AerSimulator` is quicker than the primitives that wrap it."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from benchmarks.forks import forked
from benchmarks.harness import Run
from benchmarks.panel.spelling import compact, in_gates, terms_of
from benchmarks.panel.task import Setting, Stopwatch, Task
from benchmarks.panel.trajectories import drawn, is_random

BONDS = 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128

_NEGLIGIBLE_WEIGHT = 1e-7
"""Of the Schmidt values that a matrix product state drops at a gate, whatever its bond."""


def statevector(task: Task) -> Iterator[Setting]:
    yield _setting("Aer's state vector", _prepared(task, "statevector"), precision="single")


def density_matrix(task: Task) -> Iterator[Setting]:
    yield _setting("Aer's density matrix", _prepared(task, "density_matrix"), precision="single")


def stabilizer(task: Task) -> Iterator[Setting]:
    yield _setting("Aer's stabilizer", _prepared(task, "stabilizer"))


def mps(task: Task, bonds: Sequence[int | None] = BONDS) -> Iterator[Setting]:
    """Shots are not truncated to a bond, as no mean of theirs would show the harm."""
    prepared = _prepared(task, "matrix_product_state")
    for bond in [None] if task.score else bonds:
        yield _setting(
            f"Aer's MPS at bond {bond}" if bond else "Aer's MPS",
            prepared,
            matrix_product_state_max_bond_dimension=bond,
            matrix_product_state_truncation_threshold=_NEGLIGIBLE_WEIGHT,
        )


whole_mps = partial(mps, bonds=[None])


def _prepared(task: Task, method: str) -> tuple[Task, str]:
    def prepare() -> Task:
        narrow = task if task.noise else compact(task)  # a noise model names the device's qubits
        names = AerSimulator(method=method).configuration().basis_gates
        return narrow._replace(circuit=in_gates(narrow.circuit, names))

    return forked(prepare), method


def _setting(label: str, prepared: tuple[Task, str], **options: Any) -> Setting:
    task, method = prepared
    job = partial(_bits if task.score else _values, task, {"method": method, **options})
    is_one_state = method == "density_matrix" or not is_random(task)

    def draw(stopwatch: Stopwatch, count: int) -> tuple[float, np.ndarray]:
        return stopwatch.local(partial(job, count))

    def run(stopwatch: Stopwatch) -> Run:
        seconds, values = draw(stopwatch, 1)
        return Run(seconds, values.ravel())

    if task.score or not is_one_state:
        return drawn(label, task, draw, is_one_state)
    return Setting(label, run)


def _simulator(task: Task, options: dict[str, Any]) -> AerSimulator:
    # Aer's forecast of an MPS's memory ignores the truncation, so its check is switched off.
    options = options | {"max_parallel_threads": 1, "seed_simulator": 1, "max_memory_mb": -1}
    if isinstance(task.noise, BackendV2):
        return AerSimulator.from_backend(task.noise, **options)
    return AerSimulator(noise_model=task.noise, **options)


def _bits(task: Task, options: dict[str, Any], shots: int) -> np.ndarray:
    result = _simulator(task, options).run(task.circuit, shots=shots, memory=True).result()
    text = "".join(result.get_memory()).replace(" ", "")
    return np.frombuffer(text.encode(), np.uint8).reshape(shots, -1)[:, ::-1] == ord("1")


def _values(task: Task, options: dict[str, Any], shots: int) -> np.ndarray:
    """By trajectory, point and observable."""
    circuit, is_mps = task.circuit.copy(), options["method"] == "matrix_product_state"
    labels = [_save(circuit, terms_of(each), is_mps) for each in task.observables]
    binds = None
    if task.points is not None:
        binds = [dict(zip(task.circuit.parameters, task.points.T.tolist(), strict=True))]
    result = _simulator(task, options).run(circuit, shots=shots, parameter_binds=binds).result()
    points = map(result.data, range(len(result.results)))
    values = [[sum(np.ravel(data[k]) for k in own) for own in labels] for data in points]
    return np.moveaxis(values, -1, 0)


def _save(circuit: QuantumCircuit, terms: list, apart: bool) -> list[str]:
    """Labels whose values add up to the observable's. An MPS is quickest with each term apart."""
    labels = []
    for group in [[term] for term in terms] if apart else [terms]:
        labels.append(label := str(len(circuit.data)))
        if set(group[0][0]) == {"0"}:
            circuit.save_amplitudes_squared([0], label=label, pershot=True)
            continue
        support = sorted({qubit for _, at, _ in group for qubit in at}) or [0]
        placed = [(letters, list(map(support.index, at)), weight) for letters, at, weight in group]
        operator = SparsePauliOp.from_sparse_list(placed, len(support))
        circuit.save_expectation_value(operator, support, label=label, pershot=True)
    return labels
