"""A program: local channels and generators that act, in order, on |0…0⟩.

Nothing here is modified once built. So equal operations may share one array, and whatever is
computed from a program's operations can be kept with them: see `Program.derived`.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from qiskit_nmc.program.paulis import Matrix, PauliString, commutation_signs, rotation_generator
from qiskit_nmc.program.waveforms import Waveform

MAX_DENSE_QUBITS = 5
"""The widest `Channel` or `LocalTerm`."""


class Source(NamedTuple):
    """The gate that an operation came from.

    A gate and its errors are adjacent operations that share one `serial`, which no other gate has.
    """

    serial: int
    name: str
    position: int  # of the top-level instruction in the user's circuit


class Slot(NamedTuple):
    """An angle or a time that a sweep varies: a column of `Program.sweep`."""

    column: int


@dataclass(eq=False, slots=True)  # a frozen one takes five times as long to build
class Channel:
    """A trace-preserving map, by its transfer matrix."""

    qubits: tuple[int, ...]
    matrix: Matrix
    source: Source


@dataclass(eq=False, slots=True)
class Measurement(Channel):
    """Measures one qubit in Z, and reports the outcome as a bit of each shot.

    Its matrix is complete dephasing, which is all that it does for an engine that gives values.
    """

    bit: int


@dataclass(eq=False, slots=True)
class Rotation:
    """exp(-i angle P / 2), where P has `letters[i]` (1, 2 or 3) on `qubits[i]`. Any width."""

    qubits: tuple[int, ...]
    letters: tuple[int, ...]
    angle: float | Slot
    source: Source

    @property
    def matrix(self) -> Matrix:
        """The transfer matrix, for a bound angle and a few qubits."""
        assert not isinstance(self.angle, Slot)
        factors = 1.0, math.sin(self.angle), 2 * math.sin(self.angle / 2) ** 2
        powers = _small_rotation_powers if len(self.letters) <= 2 else _rotation_powers
        return np.dot(factors, powers(self.letters)).reshape(4 ** len(self.letters), -1)


def _rotation_powers(letters: tuple[int, ...]) -> Matrix:
    """1, G and G² for the generator G of a rotation, as three rows."""
    qubits = tuple(range(len(letters)))
    turn = rotation_generator(PauliString(qubits, letters).index_on(qubits), len(letters))
    return np.stack([np.eye(len(turn)), turn, turn @ turn]).reshape(3, -1)


_small_rotation_powers = cache(_rotation_powers)


@dataclass(frozen=True, eq=False, slots=True)
class PauliMixture:
    """Applies `paulis[i]` with `probabilities[i]`, and otherwise nothing. Any width.

    The strings name the program's qubits, and `qubits` is the union of theirs.
    """

    qubits: tuple[int, ...]
    paulis: tuple[PauliString, ...]
    probabilities: tuple[float, ...]
    source: Source

    @property
    def matrix(self) -> Matrix:
        """The transfer matrix, for a few qubits."""
        width = len(self.qubits)
        diagonal = np.ones(4**width)
        for pauli, probability in zip(self.paulis, self.probabilities, strict=True):
            diagonal += probability * (commutation_signs(pauli.index_on(self.qubits), width) - 1)
        return np.diag(diagonal)


@dataclass(frozen=True, eq=False, slots=True)
class LocalTerm:
    """The part of a Lindbladian on exactly these qubits, as transfer matrices per unit time."""

    qubits: tuple[int, ...]
    hamiltonian: Matrix
    dissipator: Matrix


@dataclass(frozen=True, eq=False, slots=True)
class WideTerm:
    """ρ → -i coefficient [P, ρ] + rate (PρP - ρ), for a string P on three or more qubits."""

    pauli: PauliString
    coefficient: float
    rate: float


@dataclass(frozen=True, eq=False)
class Generator:
    """A Lindbladian on the qubits 0 to `num_qubits` - 1, as a sum of terms.

    Local terms have ascending, distinct sets of qubits. Only a jump that is no Pauli string makes
    one wider than two qubits. A collective jump is spread over a local term for each two of its
    parts, so a single term's dissipator conserves the trace but need not be completely positive.

    At time t the Lindbladian is these terms, plus each of the `drives` times its waveform at t.
    """

    num_qubits: int
    local: tuple[LocalTerm, ...]
    wide: tuple[WideTerm, ...] = ()
    drives: tuple["Drive", ...] = ()

    def parts(self) -> Iterator[tuple["Generator", Waveform | None]]:
        """Its own terms, with no waveform, and then those of each drive."""
        yield self, None
        for drive in self.drives:
            yield drive.generator, drive.waveform

    @cached_property
    def fastest(self) -> float:
        """About the largest rate of any one term."""
        arrays = {id(m): m for term in self.local for m in (term.hamiltonian, term.dissipator)}
        rates = [float(np.abs(matrix).max()) for matrix in arrays.values()]
        rates += [2 * max(abs(term.coefficient), term.rate) for term in self.wide]
        rates += [drive.generator.fastest * drive.waveform.peak for drive in self.drives]
        return max(rates, default=0.0)


class Drive(NamedTuple):
    """A time-dependent part of a Lindbladian: a generator with no drives, times a waveform.

    It holds either Hamiltonian terms alone or jumps alone, whose waveform is their rate.
    """

    generator: Generator
    waveform: Waveform
    strength: float  # at least the generator's diamond norm


@dataclass(frozen=True, eq=False, slots=True)
class Evolution:
    """exp(time · generator), with the generator's qubit i on `qubits[i]`.

    With drives it is the time-ordered exponential from 0 to `time`. Without them `time` may be
    `math.inf`, for the limit. No engine meets an infinite time in a `Slot`.
    """

    qubits: tuple[int, ...]
    generator: Generator
    time: float | Slot
    source: Source

    @property
    def is_endless(self) -> bool:
        return self.time == math.inf


@dataclass(frozen=True, eq=False, slots=True)
class Unitary:
    """A gate that is too wide for a transfer matrix, as the blocks of a block-diagonal matrix.

    `matrix` has the shape (2^c, 2^t, 2^t). The state of the last c qubits picks the block that acts
    on the first t, and in both the first qubit is the lowest bit.

    A state vector applies the matrix. For other engines the planner calls `synthesize`, which is
    slow, and gives the same gate as other operations on the qubits 0 to k - 1. It is picklable, and
    takes a function to call now and then, which may raise to stop it.
    """

    qubits: tuple[int, ...]
    matrix: np.ndarray
    synthesize: Callable[[Callable[[], None]], Sequence["Operation"]]
    source: Source


Discrete = Channel | Rotation | PauliMixture
Operation = Discrete | Evolution | Unitary


def moved(operation: Operation, to: Sequence[int] | Mapping[int, int], source: Source) -> Operation:
    """The operation with each qubit q replaced by `to[q]`."""
    qubits = tuple([to[qubit] for qubit in operation.qubits])
    if isinstance(operation, Measurement):
        return Measurement(qubits, operation.matrix, source, operation.bit)
    if isinstance(operation, Channel):
        return Channel(qubits, operation.matrix, source)
    if isinstance(operation, Rotation):
        return Rotation(qubits, operation.letters, operation.angle, source)
    if isinstance(operation, Evolution):
        return Evolution(qubits, operation.generator, operation.time, source)
    if isinstance(operation, Unitary):
        return replace(operation, qubits=qubits, source=source)
    paulis = []
    for pauli in operation.paulis:
        sites = sorted(zip([to[qubit] for qubit in pauli.qubits], pauli.letters, strict=True))
        paulis.append(PauliString(*zip(*sites, strict=True)))
    return PauliMixture(qubits, tuple(paulis), operation.probabilities, source)


T = TypeVar("T")


class _Derived(dict[Any, Any]):
    """The results of `Program.derived`, with the wires and operations that they hold for."""

    def __init__(self, wires: tuple[int, ...] = (), operations: Any = None) -> None:
        self.wires, self.operations = wires, operations

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return _Derived, (self.wires, self.operations)  # empty: results may point into C memory


@dataclass(frozen=True, eq=False)
class Program:
    """Operations on the qubits 0 to `num_qubits` - 1, at one or more points of a sweep.

    A classical bit that steers later gates is one more qubit, which stays diagonal. A wide
    controlled gate may bring spare qubits too.
    """

    wires: tuple[int, ...]  # each qubit's index in the user's circuit, or -1 for one of our own
    operations: tuple[Operation, ...]
    sweep: Matrix = field(default_factory=lambda: np.empty((1, 0)))  # [point, Slot.column]
    # How far the operations may be from the user's circuit, in the diamond norm.
    gate_error: float = field(default=0.0, compare=False)
    _derived: _Derived = field(default_factory=_Derived, compare=False, repr=False)

    def __post_init__(self) -> None:
        known = self._derived
        if known.operations is not self.operations or known.wires != self.wires:
            object.__setattr__(self, "_derived", _Derived(self.wires, self.operations))

    def derived(self, compute: Callable[..., T], *arguments: Hashable) -> T:
        """`compute(self, *arguments)`, computed once and kept as long as the operations are.

        Programs made by `replace(program, sweep=...)` share their results, so `compute` must read
        only the wires and the operations. Pass a function or a class, never a new lambda. A result
        should not hold the program, or only the cycle collector can free it. Pickles omit results.
        """
        key = compute, *arguments
        if key not in self._derived:
            self._derived.setdefault(key, compute(self, *arguments))
        return self._derived[key]

    @property
    def num_qubits(self) -> int:
        return len(self.wires)

    @property
    def evolutions(self) -> list[Evolution]:
        return self.derived(_evolutions)

    @property
    def is_endless(self) -> bool:
        return any(each.is_endless for each in self.evolutions)

    def longest(self, evolution: Evolution) -> float:
        """The size of its time, at the point of the sweep where that is greatest."""
        time = evolution.time
        return float(np.abs(self.sweep[:, time.column] if isinstance(time, Slot) else time).max())

    def at(self, point: int) -> "Program":
        """The program at one point of its sweep, with no `Slot` left."""
        return self.bound(self.sweep[point])

    def bound(self, row: Matrix, but: Sequence[int] = ()) -> "Program":
        """The program with this row's numbers in its slots. Evolutions keep the columns `but`."""
        if not len(row):
            return replace(self, sweep=np.empty((1, 0)))
        numbers = row.tolist()

        def bind(op: Operation) -> Operation:
            if isinstance(op, Rotation) and isinstance(op.angle, Slot):
                return Rotation(op.qubits, op.letters, numbers[op.angle.column], op.source)
            if (
                isinstance(op, Evolution)
                and isinstance(op.time, Slot)
                and op.time.column not in but
            ):
                return replace(op, time=numbers[op.time.column])
            return op

        sweep = self.sweep if but else np.empty((1, 0))
        return replace(self, operations=tuple(map(bind, self.operations)), sweep=sweep)


def _evolutions(program: Program) -> list[Evolution]:
    if Evolution not in set(map(type, program.operations)):  # far quicker than the loop
        return []
    return [each for each in program.operations if isinstance(each, Evolution)]
