"""How far each gate and link of a program is from classical."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_nmc.gauge.cache import by_identity
from qiskit_nmc.gauge.choice import choose
from qiskit_nmc.gauge.drives import critical_factors, mean_terms
from qiskit_nmc.gauge.gates import prepare
from qiskit_nmc.gauge.links import Lattice, lattices_of
from qiskit_nmc.gauge.thresholds import least_depolarizing
from qiskit_nmc.program import Channel, Matrix, Program, Source
from qiskit_nmc.runtime.control import Control


class LocalMargin(NamedTuple):
    """One gate, or one link or lone site of an evolution.

    Under drives, `needed` holds for all times, and `present` is the mean over them.
    """

    qubits: tuple[int, ...]  # in the user's circuit; -1 is a classical bit
    source: Source
    needed: float  # a gate's extra depolarizing probability, or the factor on a link's jump rates
    present: float  # a gate's equivalent depolarizing probability, or a link's total Pauli rate


@dataclass(frozen=True)
class Margins:
    """Gates and links are in the circuit's order. Each gate is judged alone, with its error."""

    frame: str
    gates: tuple[LocalMargin, ...]
    links: tuple[LocalMargin, ...]
    critical_depolarizing: float | None  # classical at 0; None without gates
    critical_noise: float | None  # classical at 1 or less, and may be inf; None without evolutions


def find_margins(
    program: Program, frame: str = "pauli6", control: Control | None = None, *, block_size: int = 0
) -> Margins:
    """The margins of a bound program, less the gates that prepare blocks of `block_size` qubits.

    Raises:
        Unsupported: A gate or a term acts on three or more qubits.
    """
    control = control or Control()
    steps = prepare(program, block_size)[1]
    lattices = lattices_of(steps, program.wires)
    transfers = [step.matrix for step in steps if isinstance(step, Channel)]
    choice = choose(frame, transfers, list(lattices.values()), control)
    chosen = choice.frame

    @by_identity
    def of_gate(transfer: Matrix) -> tuple[float, float]:
        return least_depolarizing(transfer, chosen, control), _depolarizing_present(transfer)

    @by_identity
    def of_lattice(lattice: Lattice) -> tuple[float, list[tuple[tuple[int, ...], float, float]]]:
        split = lattice.split(choice.shares(lattice, control))
        common, needed = critical_factors(split, chosen, control)
        # A Pauli jump damps half of all strings at twice its rate.
        present = [abs(float(term.dissipator.diagonal().mean())) for term in mean_terms(split)]
        return common, [(on, needed[index], present[index]) for on, index in split.places]

    gates, links, factors = [], [], []
    for step in steps:
        wires = tuple(program.wires[qubit] for qubit in step.qubits)
        if isinstance(step, Channel):
            gates.append(LocalMargin(wires, step.source, *of_gate(step.matrix)))
            continue
        factor, rows = of_lattice(lattices[step.generator])
        factors.append(factor)
        links += [
            LocalMargin(tuple(wires[q] for q in on), step.source, *rest) for on, *rest in rows
        ]
    return Margins(
        chosen.name,
        tuple(gates),
        tuple(links),
        max((gate.needed for gate in gates), default=None),
        max(factors, default=None),
    )


def _depolarizing_present(transfer: Matrix) -> float:
    """1 - √unitarity: the depolarizing probability that shrinks states as much as this does."""
    shrinkage = 1 - np.linalg.norm(transfer[1:, 1:]) / np.sqrt(len(transfer) - 1)
    return float(shrinkage) if shrinkage > 1e-14 else 0.0
