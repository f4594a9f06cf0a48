"""A wide circuit while a family builds it, in a form that both Qiskit and the solvers read."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import QuantumError

from benchmarks.calibration.cases import Random, log_uniform, pauli_sum
from qiskit_nmc import LindbladEvolution, Lindbladian

String = tuple[str, tuple[int, ...]]
"""A Pauli string: its letters, and the qubit of each."""

Term = tuple[Any, Sequence[int], float]
"""An operator, as letters or a matrix, with its qubits and its weight or rate."""

LOWERING = np.array([[0, 1], [0, 0]])

_NAMED_ROTATIONS = "X", "Y", "Z", "XX", "YY", "ZZ", "ZX"


class Evolution(NamedTuple):
    hamiltonian: list[Term]
    jumps: list[Term]
    time: float
    name = "evolution"


class Step(NamedTuple):
    operation: Any  # a gate, a `QuantumError` or an `Evolution`
    qubits: tuple[int, ...]


class Experiment:
    """`small` asks for a version of at most about ten qubits, which Aer can check."""

    def __init__(self, random: Random, noisy: bool, small: bool) -> None:
        self.random, self.noisy, self.small = random, noisy, small
        self.size, self.circuit = 0, QuantumCircuit()
        self.errors: dict[str, QuantumError] = {}  # after each gate of that name
        self.evolution: Evolution | None = None

    def whole(self, least: int, most: int, small: int | None = None) -> int:
        """A random size or depth, or `small` in the small version."""
        drawn = int(self.random.integers(least, most + 1))
        return small if self.small and small is not None else drawn

    def real(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def rate(self, low: float, high: float) -> float:
        return log_uniform(self.random, low, high)

    def one_of(self, *choices: Any) -> Any:
        return choices[self.random.integers(len(choices))]

    def some(self, choices: Iterable[Any], count: int) -> list[Any]:
        listed = list(choices)
        return [listed[place] for place in self.random.permutation(len(listed))[:count]]

    def begin(self, size: int) -> QuantumCircuit:
        self.size, self.circuit = size, QuantumCircuit(size)
        return self.circuit

    def rotate(self, letters: str, qubits: Iterable[int], angle: float) -> None:
        """exp(-i angle P / 2), as a standard gate if there is one."""
        if letters in _NAMED_ROTATIONS:
            getattr(self.circuit, f"r{letters.lower()}")(angle, *qubits)
        else:
            gate = PauliEvolutionGate(SparsePauliOp(letters[::-1]), angle / 2)
            self.circuit.append(gate, list(qubits))

    def idle(self, error: QuantumError) -> None:
        """If the experiment is noisy, every qubit waits. Such noise survives a transpiler."""
        if self.noisy:
            self.errors["delay"] = error
            self.circuit.delay(16, range(self.size))

    def evolve(self, hamiltonian: list[Term], jumps: list[Term], time: float) -> None:
        """The circuit's last step. The jumps act if the experiment is noisy."""
        self.evolution = Evolution(hamiltonian, jumps if self.noisy else [], time)
        model = Lindbladian(self.sum(hamiltonian), self.evolution.jumps)
        self.circuit.append(LindbladEvolution(model, time), range(self.size))

    def string(self, letters: str, *qubits: int) -> SparsePauliOp:
        return self.sum([(letters, qubits, 1)])

    def sum(self, terms: Iterable[Term]) -> SparsePauliOp:
        return pauli_sum([(letters, list(qubits), w) for letters, qubits, w in terms], self.size)

    def mean(self, letters: str, places: Iterable[Any]) -> SparsePauliOp:
        """Of one string over several qubits, or several tuples of qubits."""
        listed = [np.atleast_1d(place).tolist() for place in places]
        return self.sum((letters, place, 1 / len(listed)) for place in listed)

    def steps(self) -> Iterator[Step]:
        number = {qubit: place for place, qubit in enumerate(self.circuit.qubits)}
        for instruction in self.circuit.data:
            operation, qubits = instruction.operation, tuple(map(number.get, instruction.qubits))
            if isinstance(operation, LindbladEvolution):
                yield Step(self.evolution, qubits)
            elif operation.name not in ("barrier", "delay"):
                yield Step(operation, qubits)
            if operation.name in self.errors:
                yield Step(self.errors[operation.name], qubits)


Solver = Callable[[Experiment, list[String]], Sequence[float]]
"""Gives the exact value of each string."""

Question = tuple[Solver, list[SparsePauliOp]]
"""What a family returns: how its circuit is solved, and the observables to choose from."""
