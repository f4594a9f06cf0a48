"""A circuit's outermost instructions without their parameters, read once and a column at a time.

Qiskit builds a Python object for each look at an instruction, so a pass over a small circuit costs
as much as simulating it. Several stages of a job share one pass in this way.
"""

import math
import sys
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress, count, starmap
from operator import attrgetter, not_
from typing import Any, TypeAlias, TypeVar

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_nmc.lowering.inputs.kinds import kind_of
from qiskit_nmc.program import Matrix

Pub: TypeAlias = EstimatorPub | SamplerPub
Qubits = tuple[int, ...]
T = TypeVar("T")

SELF_CONTAINED = ("barrier", "delay", "measure", "measure_reset", "reset")
_CHUNK = 4096


@dataclass(frozen=True)
class Outline:
    names: list[str]
    labels: list[str | None]
    qubits: list[Qubits]
    kinds: dict[int, str | None]  # by position, of those that are no standard gate

    @property
    def is_flat(self) -> bool:
        """Whether no instruction refers to anything that can change."""
        return all(kind in SELF_CONTAINED for kind in self.kinds.values())

    @cached_property
    def gates(self) -> list[tuple[str, str | None, Qubits]]:
        """The distinct names, labels and qubits of the standard gates."""
        every: Iterable[Any] = zip(self.names, self.labels, self.qubits, strict=True)
        if self.kinds:
            every = (each for position, each in enumerate(every) if position not in self.kinds)
        return list(dict.fromkeys(every))

    @cached_property
    def active_qubits(self) -> set[int]:
        """Those that a standard gate acts on."""
        return {qubit for _, _, qubits in self.gates for qubit in qubits}

    @cached_property
    def widest_gate(self) -> int:
        return max((len(qubits) for _, _, qubits in self.gates), default=0)

    def outside_cone(self, observed: Iterable[int]) -> list[bool]:
        """For each instruction, whether it is a standard gate with no path to these qubits.

        Any other instruction but a barrier or a delay may reach them, as through a measured bit.
        """
        live, outside, kinds = set(observed), [False] * len(self.names), self.kinds
        for position, qubits in zip(count(len(outside) - 1, -1), reversed(self.qubits)):
            if position in kinds:
                if kinds[position] not in ("barrier", "delay"):
                    live.update(qubits)
            elif live.isdisjoint(qubits):
                outside[position] = True
            else:
                live.update(qubits)
        return outside


class _Indices(dict[tuple[Any, ...], Qubits]):
    """For each tuple of a circuit's qubits, their indices."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._wire_of = dict(zip(circuit.qubits, count()))

    def __missing__(self, qubits: tuple[Any, ...]) -> Qubits:
        self[qubits] = found = tuple(map(self._wire_of.__getitem__, qubits))
        return found


def instructions_of(circuit: QuantumCircuit) -> list[CircuitInstruction]:
    return circuit.data[:]  # twice as fast as iterating


def column(items: list[Any], name: str) -> list[Any]:
    return list(map(attrgetter(name), items))


class _Kept(dict[Any, Any]):
    """What has been computed from a circuit. Qiskit hands attributes on to a circuit's copies, so
    this knows its owner."""

    owner: Callable[[], Any] = staticmethod(lambda: None)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Kept, ()


def keep_outline(circuit: QuantumCircuit, outline: Outline) -> None:
    """Only for a private copy of a circuit, which nothing will change."""
    kept = circuit._nmc_kept = _Kept({_read_outline: outline})
    kept.owner = weakref.ref(circuit)


def derived(circuit: QuantumCircuit, make: Callable[[QuantumCircuit], T]) -> T:
    """`make(circuit)`, which is computed only once for a private copy."""
    kept = getattr(circuit, "_nmc_kept", None)
    if kept is None or kept.owner() is not circuit:
        return make(circuit)
    if make not in kept:
        kept[make] = make(circuit)
    return kept[make]


def outline_of(circuit: QuantumCircuit) -> Outline:
    return derived(circuit, _read_outline)


def parameter_names(circuit: QuantumCircuit) -> tuple[str, ...]:
    return derived(circuit, _read_names)


def register_indices(circuit: QuantumCircuit) -> list[list[int]]:
    """For each classical register, the indices of its bits."""
    index_of = dict(zip(circuit.clbits, count()))
    return [[index_of[bit] for bit in register] for register in circuit.cregs]


def parameter_table(pub: Pub) -> Matrix:
    """By point, the values of the circuit's parameters, of which it must have some."""
    names = parameter_names(pub.circuit)
    table = pub.parameter_values.data.get(names)
    if table is None:
        table = pub.parameter_values.as_array(names)
    return table.reshape(-1, len(names))


def within_cone(
    circuit: QuantumCircuit, observed: Iterable[int]
) -> Iterable[tuple[int, CircuitInstruction]]:
    """The instructions with their positions, less most that the observed qubits cannot feel.

    If one of those has a parameter that is no finite number, it stays, to be refused or evaluated.
    """
    everywhere = outline_of(circuit).outside_cone(observed)

    def kept(start: int, chunk: list[CircuitInstruction]) -> Iterable[Any]:
        outside = everywhere[start : start + _CHUNK]
        numbers = list(chain.from_iterable(column(list(compress(chunk, outside)), "params")))
        if set(map(type, numbers)) - {float} or not math.isfinite(sum(numbers)):
            outside = [out and not each.params for out, each in zip(outside, chunk, strict=True)]
        return compress(enumerate(chunk, start), map(not_, outside))

    return chain.from_iterable(starmap(kept, chunks_of(circuit)))


def numbered(circuit: QuantumCircuit) -> Iterator[tuple[int, CircuitInstruction]]:
    """As `enumerate(circuit.data)`, in half the time."""
    return chain.from_iterable(enumerate(chunk, start) for start, chunk in chunks_of(circuit))


def chunks_of(circuit: QuantumCircuit) -> Iterator[tuple[int, list[CircuitInstruction]]]:
    """Each with its first position. Qiskit's objects for all at once would double the memory."""
    data = circuit.data
    return ((start, data[start : start + _CHUNK]) for start in range(0, len(data), _CHUNK))


def _read_outline(circuit: QuantumCircuit) -> Outline:
    outline, indices = Outline([], [], [], {}), _Indices(circuit).__getitem__
    for start, chunk in chunks_of(circuit):
        outline.names.extend(map(sys.intern, map(attrgetter("name"), chunk)))
        outline.labels.extend(map(attrgetter("label"), chunk))
        outline.qubits.extend(map(indices, map(attrgetter("qubits"), chunk)))
        for place in compress(count(), map(not_, map(CircuitInstruction.is_standard_gate, chunk))):
            outline.kinds[start + place] = kind_of(chunk[place].operation)
    return outline


def _read_names(circuit: QuantumCircuit) -> tuple[str, ...]:
    return tuple([parameter.name for parameter in circuit.parameters])
