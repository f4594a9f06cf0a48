"""From a program to a Markov chain."""

import math
from collections.abc import Iterable, Sequence
from functools import cache, partial
from typing import NamedTuple, TypeVar

from qiskit_nmc.errors import Unsupported
from qiskit_nmc.gauge.cache import by_identity
from qiskit_nmc.gauge.chain import Chain, DrivenLink, Flow, Gate, Initial, Link, Mixture
from qiskit_nmc.gauge.choice import Choice, ranked_choices
from qiskit_nmc.gauge.drives import GaugedTerms, gauge_drives, sampled_terms
from qiskit_nmc.gauge.frames import MAX_STATES, Frame, check_name, named_frame
from qiskit_nmc.gauge.gates import Fusion, last_pair_gate, prepare
from qiskit_nmc.gauge.links import Lattice, Shares, lattices_of
from qiskit_nmc.gauge.local import might_be_classical, negative_weight, off_diagonal
from qiskit_nmc.gauge.lp import optimal_matrix, simplex_limit
from qiskit_nmc.program import Channel, Evolution, Generator, Matrix, Program
from qiskit_nmc.program.preparation import Block
from qiskit_nmc.runtime.control import Control

_MAX_TABLE = 8000
"""The most outcomes of one block of the initial state."""

_AnyLink = TypeVar("_AnyLink", Link, DrivenLink)


class GaugedLattice(NamedTuple):
    """A generator's rates, on its own qubits, with the shares and the cells that they came from."""

    links: tuple[Link, ...]
    driven: tuple[DrivenLink, ...]
    shares: list[Shares]
    drives: list[GaugedTerms]


class GaugedStage(NamedTuple):
    """A stage of a chain, with the program's steps that it came from."""

    action: Gate | Flow
    steps: list[int]
    lattice: GaugedLattice | None = None  # of a flow


def block_size(num_states: int) -> int:
    """The most qubits in one block of the initial state."""
    return int(math.log(_MAX_TABLE, num_states))


def build_chain(program: Program, frame: str = "pauli6", control: Control | None = None) -> Chain:
    """The program's chain in the optimal gauge. Angles must be bound; times may be slots.

    Raises:
        Unsupported: A gate or a term acts on three or more qubits.
    """
    control = control or Control()
    blocks, steps = prepare(program, block_size(most_states(frame)))
    chosen, stages = gauge_steps(steps, program.wires, frame, control)
    return Chain(
        program.num_qubits,
        chosen.readings(),
        chosen.weights,
        _initial(blocks, chosen),
        tuple(stage.action for stage in stages),
    )


def most_states(frame: str) -> int:
    check_name(frame)
    return MAX_STATES if frame == "best" else len(named_frame(frame))


def _initial(blocks: Sequence[Block], frame: Frame) -> tuple[Initial, ...]:
    tables: dict[bytes, Matrix] = {}
    initial = []
    for qubits, expectations in blocks:
        content = expectations.tobytes()
        if content not in tables:
            tables[content] = frame.probabilities(expectations)
        initial.append(Initial(qubits, tables[content]))
    return tuple(initial)


def gauge_steps(
    steps: Sequence[Channel | Evolution], wires: Sequence[int], frame: str, control: Control
) -> tuple[Frame, list[GaugedStage]]:
    """The stages in the named frame.

    For "best" that is the paper's frame, the quickest to sample, if it is classical already.
    Otherwise it is the first classical one by threshold, or failing that the first of all.
    """
    lattices = lattices_of(steps, wires)

    @cache
    def stages_in(choice: Choice) -> list[GaugedStage]:
        return _stages(steps, lattices, choice, control)

    def is_classical(choice: Choice) -> bool:
        return all_classical(stage.action for stage in stages_in(choice))

    chosen = Choice(named_frame("pauli6" if frame == "best" else frame))
    if frame == "best" and not is_classical(chosen):
        gates = [step.matrix for step in steps if isinstance(step, Channel)]
        ranked = ranked_choices(gates, list(lattices.values()), control)
        hopeful = (entry.choice for entry in ranked if entry.hardness[0] <= 1)
        chosen = next((c for c in hopeful if is_classical(c)), ranked[0].choice)
    return chosen.frame, stages_in(chosen)


def all_classical(actions: Iterable[Gate | Flow]) -> bool:
    gate_is_positive = by_identity(lambda matrix: matrix.min() >= 0)
    link_is_positive = by_identity(lambda matrix: off_diagonal(matrix).min() >= 0)
    all_are_positive = by_identity(lambda matrices: all(map(link_is_positive, matrices)))
    return all(
        gate_is_positive(action.matrix)
        if isinstance(action, Gate)
        else all(link_is_positive(link.matrix) for link in action.links)
        and all(all_are_positive(link.matrices) for link in action.driven)
        for action in actions
    )


def gauge_lattice(lattice: Lattice, choice: Choice, control: Control) -> GaugedLattice:
    shares = choice.shares(lattice, control)
    split = lattice.split(shares)
    limit = simplex_limit(len(split.terms))
    constant = {
        index: optimal_matrix(term.total, choice.frame, control, limit)
        for index, term in enumerate(split.terms)
        if index not in split.driven
    }
    drives = gauge_drives(split, choice.frame, control)
    mixed: dict[int, tuple[tuple[Matrix, ...], Mixture]] = {}
    for each in drives:
        mixture = each.mixture()
        mixed |= {index: (each.matrices(i), mixture) for i, index in enumerate(each.group.indices)}
    return GaugedLattice(
        tuple(Link(on, constant[index]) for on, index in split.places if index in constant),
        tuple(DrivenLink(on, *mixed[index]) for on, index in split.places if index in mixed),
        shares,
        drives,
    )


def _placed(links: tuple[_AnyLink, ...], qubits: tuple[int, ...]) -> tuple[_AnyLink, ...]:
    if qubits == tuple(range(len(qubits))):
        return links
    return tuple(link._replace(qubits=tuple(qubits[q] for q in link.qubits)) for link in links)


def _stages(
    steps: Sequence[Channel | Evolution],
    lattices: dict[Generator, Lattice],
    choice: Choice,
    control: Control,
) -> list[GaugedStage]:
    """Fuse the gates, share the on-site terms among links, and gauge what results."""
    frame = choice.frame
    pairs = (step for step in steps if isinstance(step, Channel) and len(step.qubits) == 2)
    limit = simplex_limit(len({id(step.matrix) for step in pairs}))

    @by_identity
    def matrix_of(transfer: Matrix) -> Matrix:
        return optimal_matrix(transfer, frame, control, limit)

    rates_of = by_identity(lambda lattice: gauge_lattice(lattice, choice, control))
    fusion = Fusion(steps)
    fusion.absorb_neighbours(
        by_identity(lambda transfer: might_be_classical(transfer, frame)),
        by_identity(lambda transfer: negative_weight(matrix_of(transfer), frame, gate=True)),
    )
    stages = []
    for members, step in fusion.stages():
        if isinstance(step, Channel):
            stages.append(
                GaugedStage(Gate(step.qubits, matrix_of(step.matrix), step.source), members)
            )
            continue
        gauged = rates_of(lattices[step.generator])
        links, driven = _placed(gauged.links, step.qubits), _placed(gauged.driven, step.qubits)
        stages.append(GaugedStage(Flow(links, step.time, step.source, driven), members, gauged))
    return stages


def may_be_classical(program: Program, frame: str = "pauli6") -> bool:
    """False only if `build_chain` would refuse, or give a signed chain. Needs no solver."""
    size = block_size(most_states(frame))
    if frame != "best" and (sample := last_pair_gate(program, size)):
        fusion = Fusion(sample)
        *_, last = fusion.neighbourhoods()
        if not fusion.any_fusion(last, partial(might_be_classical, frame=named_frame(frame))):
            return False
    try:
        _, steps = prepare(program, size)
        return steps_may_be_classical(steps, program.wires, frame)
    except Unsupported:
        return False


def steps_may_be_classical(
    steps: Sequence[Channel | Evolution], wires: Sequence[int], frame: str
) -> bool:
    lattices = lattices_of(steps, wires)
    if frame == "best":
        return True
    passes = by_identity(lambda transfer: might_be_classical(transfer, named_frame(frame)))
    fusion = Fusion(steps)
    attached = set()
    for near in fusion.neighbourhoods():
        attached.update([near.core, *near.before, *near.after])
        if not fusion.any_fusion(near, passes):
            return False
    return all(
        passes(fusion.transfer(index))
        for index, group in enumerate(fusion.groups)
        if group and index not in attached and isinstance(steps[group[0]], Channel)
    ) and all(
        passes(term.total)
        for lattice in lattices.values()
        for term in sampled_terms(lattice.split())
    )
