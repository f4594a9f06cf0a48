"""A program as a table of gates, and the sites where a trajectory may depart from them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base.trajectories.flows import flow_of
from qiskit_nmc.engines.base.trajectories.gate_table import Gate, GateTable
from qiskit_nmc.engines.base.trajectories.splitting import Split, split_channel, split_preparation
from qiskit_nmc.engines.base.trajectories.state import Flow, Steps
from qiskit_nmc.program import (
    Channel,
    Evolution,
    Measurement,
    PauliMixture,
    Program,
    Rotation,
    Slot,
)
from qiskit_nmc.program.channels import is_unitary
from qiskit_nmc.program.paulis import pauli_matrices

_PAULIS = tuple(pauli_matrices(1)[1:])
_TO_ZERO = tuple(np.outer([1, 0j], row) for row in np.eye(2))
"""|0⟩⟨0| and |0⟩⟨1|."""


class Site(NamedTuple):
    """A channel, a Pauli mixture or an evolution, which comes before the gate `position`.

    If a channel has a usual operator, it is that gate, which a fault replaces. Adjacent
    `Measurement`s make one site: `measured` tells for each of their qubits whether it is reset too.
    """

    position: int
    operation: Channel | PauliMixture | Evolution
    split: Split = Split()
    flow: Flow | None = None
    measured: Mapping[int, bool] = {}

    @property
    def is_certain_stop(self) -> bool:
        """Whether every trajectory stops here: for a measurement, a reset or an evolution."""
        return self.flow is not None or not self.split.chances

    @property
    def time(self) -> float | Slot:
        assert isinstance(self.operation, Evolution)
        return self.operation.time


class Unravelling:
    """Of a program, whatever its sweep. `Program.derived` can keep it.

    With no fault, the gates `steps` of `table` act in order. The table goes on with the Pauli gates
    that faults need, and the projections of `Measurement`s. With `keeps_unitary`, each channel's
    usual operator is unitary.
    """

    def __init__(self, program: Program, keeps_unitary: bool = False) -> None:
        gates: list[Gate | Rotation] = []
        self.sites: list[Site] = []
        splits: dict[tuple[int, bool], Split] = {}
        flows: dict[tuple, Flow] = {}
        fresh = set(range(program.num_qubits))
        measured: dict[int, bool] = {}
        for operation in program.operations:
            qubits = operation.qubits
            if isinstance(operation, Rotation):
                gates.append(operation)
            elif isinstance(operation, Measurement):
                last = self.sites[-1] if measured else None
                if not (last and last.measured and last.position == len(gates)) or (
                    qubits[0] in measured
                ):
                    measured = {}
                    self.sites.append(Site(len(gates), operation, measured=measured))
                measured[qubits[0]] = not operation.matrix[3, 3]
            elif isinstance(operation, Channel):
                key = id(operation.matrix), bool(fresh) and fresh.issuperset(qubits)
                if (split := splits.get(key)) is None:
                    if key[1] and not is_unitary(operation.matrix):
                        split = split_preparation(operation.matrix)
                    split = splits[key] = split or split_channel(operation.matrix, keeps_unitary)
                if split.chances or split.kraus is not None:
                    self.sites.append(Site(len(gates), operation, split))
                elif split.usual is None:
                    continue
                if split.usual is not None:
                    gates.append(Gate(qubits, split.usual))
            elif isinstance(operation, PauliMixture):
                if operation.probabilities:
                    split = Split(chances=operation.probabilities)
                    self.sites.append(Site(len(gates), operation, split))
            elif isinstance(operation, Evolution):
                if (place := (operation.generator, qubits)) not in flows:
                    flows[place] = flow_of(operation)
                self.sites.append(Site(len(gates), operation, flow=flows[place]))
            else:
                gates.append(Gate(qubits, operation.matrix))
            if fresh:
                fresh.difference_update(qubits)
        self.steps: Steps = np.arange(len(gates), dtype=np.int32)
        if measured or any(site.split.chances and site.split.kraus is None for site in self.sites):
            gates += [Gate((q,), pauli) for q in range(program.num_qubits) for pauli in _PAULIS]
        if measured:
            gates += [Gate((q,), each) for q in range(program.num_qubits) for each in _TO_ZERO]
        self.table = GateTable(program.num_qubits, gates)
        self.certain_stops = [n for n, site in enumerate(self.sites) if site.is_certain_stop]

    @property
    def flows(self) -> list[tuple[Flow, float | Slot]]:
        """Each evolution, with its time."""
        stops = (self.sites[number] for number in self.certain_stops)
        return [(site.flow, site.time) for site in stops if site.flow]

    @property
    def collapses(self) -> int:
        """How many measurements and resets there are."""
        return len(self.certain_stops) - len(self.flows)

    def pauli_fault(self, site: Site, choice: int) -> Steps:
        """The gates of one of a site's Pauli strings."""
        if isinstance(site.operation, PauliMixture):
            qubits, letters = site.operation.paulis[choice]
        else:
            qubits, index = site.operation.qubits, site.split.paulis[choice]
            letters = tuple(index >> 2 * place & 3 for place in range(len(qubits)))
        first = len(self.steps) - 1
        return np.array(
            [first + 3 * q + a for q, a in zip(qubits, letters, strict=True) if a], np.int32
        )

    def collapse(self, site: Site, outcomes: bytes) -> tuple[Steps, Steps]:
        """The gates that take a site's measured qubits from these outcomes to |0⟩, and those that
        then flip the ones that gave 1 and are not reset."""
        first_x, measured = len(self.steps), site.measured
        first = first_x + 3 * self.table.num_qubits
        pairs = list(zip(measured, outcomes, strict=True))
        return (
            np.array([first + 2 * q + bit for q, bit in pairs], np.int32),
            np.array([first_x + 3 * q for q, bit in pairs if bit and not measured[q]], np.int32),
        )
