"""Keeps only the operations that can affect the observables.

Going backward, each qubit has a mask of the Pauli letters that an observable may hold on it. An
operation is dropped if it leaves all such strings alone, and shrinks if it keeps them off some of
its qubits. So commuting gates and Pauli noise do not widen the cone, and a reset narrows it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import rustworkx

from qiskit_nmc.lowering.gates import channels
from qiskit_nmc.lowering.inputs.memo import Memo
from qiskit_nmc.lowering.noise.quantum_errors import pauli_mixture
from qiskit_nmc.lowering.walk.steps import MAX_JOINED_QUBITS, Unrolled
from qiskit_nmc.program import (
    Channel,
    Evolution,
    Generator,
    Matrix,
    Operation,
    PauliMixture,
    PauliString,
    Rotation,
    Unitary,
)
from qiskit_nmc.program.channels import is_unitary

Masks = dict[int, int]
"""By qubit: bit a is set if letter a may be there. A qubit with no letter is absent."""

ANY_LETTER = 0b1110
_RESETS = ("reset", "initialize")
COLLAPSES = (*_RESETS, "measure")
_EFFECTS = Memo()  # by transfer matrix, which is an array and can hold no cache of its own


def cut(
    unrolled: Unrolled, observed: Masks, check: Callable[[], None], *, keep_outcomes: bool = False
) -> list[Operation]:
    """Operations that give the circuit's values for all strings of the observed letters.

    With `keep_outcomes`, a measurement or reset that is kept also keeps the gates that prepare its
    qubit, so that a certain outcome stays certain.
    """
    masks = dict(observed)
    live = masks.keys()
    saturated = {qubit for qubit, mask in masks.items() if mask == ANY_LETTER}
    kept: list[list[Operation]] = []
    generators: dict[Generator, _GeneratorParts] = {}
    for index, step in enumerate(reversed(unrolled.steps)):
        if not index % 1024:
            check()
        qubits = step.qubits
        if saturated.issuperset(qubits) and step.source.name not in _RESETS:
            noisy = step.error or step.own_errors
            kept.append(step.gates + unrolled.noise_of(step) if noisy else step.gates)
        elif not live.isdisjoint(qubits):
            errors = unrolled.noise_of(step)
            needed_errors = _cut_all(errors, masks, generators) if errors else []
            needed_gates = _cut_all(step.gates, masks, generators)
            # The markov method needs a gate's whole error, to cancel the gate's negative rates.
            whole = needed_gates and errors and len(qubits) <= MAX_JOINED_QUBITS
            kept.append(step.gates + errors if whole else needed_gates + needed_errors)
            if keep_outcomes and needed_gates and step.source.name in COLLAPSES:
                masks.update((q, ANY_LETTER) for q in qubits if q < unrolled.num_qubits)
            saturated.difference_update(qubits)
            saturated.update(qubit for qubit in qubits if masks.get(qubit) == ANY_LETTER)
    return [operation for operations in reversed(kept) for operation in operations]


def _cut_all(
    operations: list[Operation], masks: Masks, generators: dict[Generator, "_GeneratorParts"]
) -> list[Operation]:
    """The part of these operations that is needed. Updates the masks to those before them."""
    kept: list[Operation] = []
    for operation in reversed(operations):
        if masks.keys().isdisjoint(operation.qubits):
            continue
        if isinstance(operation, Channel):
            kept += _cut_channel(operation, masks)
        elif isinstance(operation, Rotation):
            kept += _cut_rotation(operation, masks)
        elif isinstance(operation, PauliMixture):
            kept += _cut_mixture(operation, masks)
        elif isinstance(operation, Unitary):
            masks.update(dict.fromkeys(operation.qubits, ANY_LETTER))
            kept.append(operation)
        elif operation.time != 0:
            if operation.generator not in generators:
                generators[operation.generator] = _GeneratorParts(operation.generator)
            kept += _cut_evolution(operation, masks, generators[operation.generator])
    return kept[::-1]


def _cut_channel(channel: Channel, masks: Masks) -> list[Operation]:
    after = tuple([masks.get(qubit, 0) for qubit in channel.qubits])
    memo = _EFFECTS(channel.matrix)
    if after not in memo:
        memo[after] = _effect(channel.matrix, after)
    if memo[after] is None:
        return []
    before, positions, matrix = memo[after]
    for qubit, mask in zip(channel.qubits, before, strict=True):
        if mask:
            masks[qubit] = mask
        else:
            masks.pop(qubit, None)
    if matrix is None:
        return [channel]
    return [Channel(tuple(channel.qubits[i] for i in positions), matrix, channel.source)]


def _effect(
    matrix: Matrix, after: tuple[int, ...]
) -> tuple[list[int], list[int], Matrix | None] | None:
    """The masks before a channel, the positions that matter, and its matrix on just those."""
    strings = np.arange(len(matrix))
    letters = strings >> 2 * np.arange(len(after))[:, None] & 3
    possible = ((np.array(after)[:, None] | 1) >> letters & 1).all(axis=0)
    images = matrix[possible]
    if np.array_equal(images, strings[possible, None] == strings):
        return None
    reached = np.bitwise_or.reduce(1 << letters[:, images.any(axis=0)], axis=1)
    before = (reached & ANY_LETTER).tolist()
    positions = [i for i in range(len(after)) if after[i] or before[i]]
    if len(positions) == len(after):
        return before, positions, None
    part = channels.restricted(matrix, positions)
    # A circuit without noise must stay one, for a state vector to be exact.
    makes_noise = is_unitary(matrix) and not is_unitary(part)
    return before, positions, None if makes_noise else part


def _may_anticommute(qubits: tuple[int, ...], letters: tuple[int, ...], masks: Masks) -> bool:
    for position, qubit in enumerate(qubits):  # three times as fast as `any` over a `zip`
        if masks.get(qubit, 0) & ~(1 << letters[position]):
            return True
    return False


def _cut_rotation(rotation: Rotation, masks: Masks) -> list[Operation]:
    if not _may_anticommute(rotation.qubits, rotation.letters, masks):
        return []
    for qubit, letter in zip(rotation.qubits, rotation.letters, strict=True):
        masks[qubit] = ANY_LETTER if masks.get(qubit, 0) & ~(1 << letter) else 1 << letter
    return [rotation]


def _cut_mixture(mixture: PauliMixture, masks: Masks) -> list[Operation]:
    terms = []
    for pauli, probability in zip(mixture.paulis, mixture.probabilities, strict=True):
        if _may_anticommute(*pauli, masks):
            sites = [site for site in zip(*pauli, strict=True) if site[0] in masks]
            terms.append((PauliString(*zip(*sites, strict=True)), probability))
    return pauli_mixture(terms, mixture.source)


class _GeneratorParts:
    """A generator's connected components, and its last restriction, which evolutions may share."""

    def __init__(self, generator: Generator) -> None:
        self.components = _components(generator)
        self.restricted = lru_cache(maxsize=1)(partial(_restricted, generator))


def _cut_evolution(evolution: Evolution, masks: Masks, parts: _GeneratorParts) -> list[Operation]:
    """A continuous evolution reaches, at once, every qubit that its terms connect."""
    qubits = evolution.qubits
    reached = sorted(
        member
        for component in parts.components
        if any(qubits[member] in masks for member in component)
        for member in component
    )
    masks.update((qubits[member], ANY_LETTER) for member in reached)
    if len(reached) in (0, len(qubits)):
        return [evolution] if reached else []
    generator = parts.restricted(tuple(reached))
    return [replace(evolution, qubits=tuple(qubits[i] for i in reached), generator=generator)]


def _components(generator: Generator) -> list[set[int]]:
    supports = [term.qubits for part, _ in generator.parts() for term in part.local]
    supports += [term.pauli.qubits for part, _ in generator.parts() for term in part.wide]
    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.add_nodes_from(range(generator.num_qubits))
    graph.add_edges_from_no_data([(qubits[0], q) for qubits in supports for q in qubits[1:]])
    acted_on = {qubits[0] for qubits in supports}
    return [each for each in rustworkx.connected_components(graph) if not acted_on.isdisjoint(each)]


def _restricted(generator: Generator, members: tuple[int, ...]) -> Generator:
    to = {member: index for index, member in enumerate(members)}
    local = [
        replace(term, qubits=tuple(to[q] for q in term.qubits))
        for term in generator.local
        if term.qubits[0] in to
    ]
    wide = [
        replace(term, pauli=term.pauli._replace(qubits=tuple(to[q] for q in term.pauli.qubits)))
        for term in generator.wide
        if term.pauli.qubits[0] in to
    ]
    drives = [d._replace(generator=_restricted(d.generator, members)) for d in generator.drives]
    acting = tuple(drive for drive in drives if drive.generator.local or drive.generator.wide)
    return Generator(len(members), tuple(local), tuple(wide), acting)
