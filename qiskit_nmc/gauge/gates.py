"""Gates composed with their errors, and fused with their neighbours."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import combinations, groupby, pairwise
from typing import NamedTuple

import numpy as np

from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program import (
    Channel,
    Evolution,
    Matrix,
    Operation,
    PauliMixture,
    Program,
    Rotation,
    Slot,
)
from qiskit_nmc.program.channels import is_unitary
from qiskit_nmc.program.paulis import apply
from qiskit_nmc.program.preparation import Block, fold_preparation

NOISE_INSTRUCTIONS = ("kraus", "quantum_channel", "superop")


class Composer:
    """Multiplies transfer matrices. Equal products are computed once, and are one array."""

    def __init__(self) -> None:
        self._by_recipe: dict[Hashable, Matrix] = {}
        self._by_content: dict[bytes, Matrix] = {}
        self._alive: list[Sequence[Operation]] = []  # so that no id in a key is reused

    def __call__(self, operations: Sequence[Operation]) -> Channel:
        """One channel for operations that together act on a few qubits."""
        widest = operations[0]
        if len(operations) > 1:
            widest = max(operations, key=lambda operation: len(operation.qubits))
            qubits = tuple(dict.fromkeys(q for op in (widest, *operations) for q in op.qubits))
            recipe: Hashable = tuple(
                (_identity(op), *map(qubits.index, op.qubits)) for op in operations
            )
        elif isinstance(widest, Channel):
            return widest
        else:
            qubits, recipe = widest.qubits, (_identity(widest), len(widest.qubits))
        if recipe not in self._by_recipe:
            matrix = np.eye(4 ** len(qubits))
            for operation in operations:
                assert not isinstance(operation, Evolution)
                matrix = apply(operation.matrix, operation.qubits, matrix, qubits)
            matrix = np.where(abs(matrix) < 1e-15, 0, matrix)
            self._by_recipe[recipe] = self._by_content.setdefault(matrix.tobytes(), matrix)
            self._alive.append(operations)
        return Channel(qubits, self._by_recipe[recipe], widest.source)


def _identity(operation: Operation) -> Hashable:
    if isinstance(operation, Channel):
        return id(operation.matrix)
    if isinstance(operation, Rotation):
        assert not isinstance(operation.angle, Slot), "bind the program's angles first"
        return operation.letters, operation.angle
    assert isinstance(operation, PauliMixture)
    return operation.probabilities, *(p.index_on(operation.qubits) for p in operation.paulis)


def noisy_gates(program: Program) -> list[Operation]:
    """Each gate on one or two qubits as one `Channel` with its errors; all else as it was.

    A noise instruction counts as an error of the gate just before it, if that covers its qubits.
    """
    groups: list[list[Operation]] = []
    last: dict[int, int] = {}
    for _, same in groupby(program.operations, _serial):
        operations = list(same)
        is_whole = len(operations) == 1 or (
            not any(isinstance(operation, Evolution) for operation in operations)
            and len({q for operation in operations for q in operation.qubits}) <= 2
        )
        for group in [operations] if is_whole else [[operation] for operation in operations]:
            head = group[0]
            qubits = head.qubits if len(group) == 1 else {q for op in group for q in op.qubits}
            if not qubits or (isinstance(head, Evolution) and head.time == 0):
                continue
            before = last.get(next(iter(qubits)))
            if before is not None and not isinstance(head, Evolution):
                owner = groups[before]
                is_error = head.source.name in NOISE_INSTRUCTIONS or head.source == owner[0].source
                if is_error and _is_local(owner[0]) and all(last.get(q) == before for q in qubits):
                    owner += group
                    continue
            for qubit in qubits:
                last[qubit] = len(groups)
            groups.append(group)
    compose = Composer()
    return [compose(group) if _is_local(group[0]) else group[0] for group in groups]


def _is_local(operation: Operation) -> bool:
    return not isinstance(operation, Evolution) and len(operation.qubits) <= 2


def local_steps(operations: Sequence[Operation], wires: Sequence[int]) -> list[Channel | Evolution]:
    """The operations of `noisy_gates`, of which none may be a gate on three or more qubits."""
    steps: list[Channel | Evolution] = []
    for operation in operations:
        if not isinstance(operation, Evolution) and not _is_local(operation):
            qubits = [wires[q] for q in operation.qubits if wires[q] >= 0]
            bits = " and classical bits" if len(qubits) < len(operation.qubits) else ""
            raise Unsupported(
                f"'{operation.source.name}' (instruction {operation.source.position}) acts, with "
                f"its error, on the qubits {qubits}{bits} at once, and a Markov chain takes steps "
                "on one or two; decompose it, or use method='pauli'"
            )
        assert isinstance(operation, Channel | Evolution)
        steps.append(operation)
    return steps


def prepare(program: Program, block_size: int) -> tuple[list[Block], list[Channel | Evolution]]:
    """The initial state, in blocks of at most this many qubits, and the noisy steps after it."""
    blocks, rest = fold_preparation(Program(program.wires, tuple(noisy_gates(program))), block_size)
    return blocks, local_steps(rest, program.wires)


def last_pair_gate(program: Program, block_size: int) -> list[Channel | Evolution]:
    """The last steps on the qubits of the last two-qubit gate: enough to fuse it as `prepare` and
    `Fusion` would, at a small part of their cost. Empty if there is none, or if it may be folded.
    """
    gates = (list(same) for _, same in groupby(reversed(program.operations), _serial))
    seen: list[tuple[set[int], list[Operation]]] = []
    pair: set[int] = set()
    past: set[int] = set()  # the qubits that the gate depends on
    closed: set[int] = set()  # those of the pair whose earlier gates cannot join the last
    for operations in gates:
        qubits = {qubit for operation in operations for qubit in operation.qubits}
        if len(qubits) > 2 or any(isinstance(operation, Evolution) for operation in operations):
            return []
        seen.append((qubits, operations))
        if not pair and len(qubits) == 2:
            pair, past = qubits, set(qubits)
        if past & qubits:
            past |= qubits
        if qubits - pair:
            closed = closed | qubits & pair
        elif closed and qubits == pair:
            closed = pair
        if len(past) > block_size and closed == pair:
            near = [op for on, ops in reversed(seen) if on & pair for op in reversed(ops)]
            return local_steps(noisy_gates(Program(program.wires, tuple(near))), program.wires)
    return []


def _serial(operation: Operation) -> int:
    return operation.source.serial


class Neighbourhood(NamedTuple):
    """A two-qubit group, with the one-qubit groups just before and after it."""

    core: int
    before: list[int]
    after: list[int]


class Fusion:
    """Groups of steps, by index, each to become one stage. Groups stay in an order that is valid.

    The product of classical matrices is classical, so fusing never hurts: runs of gates on one
    qubit, or on one pair, are always one group.
    """

    def __init__(self, steps: Sequence[Channel | Evolution]) -> None:
        self.steps = steps
        self.groups: list[list[int]] = []
        self._compose = Composer()
        self._qubits: list[tuple[int, ...]] = []
        lines: dict[int, list[int]] = {}
        for index, step in enumerate(steps):
            tails = [lines.setdefault(qubit, [-1]) for qubit in step.qubits]
            width = len(step.qubits) if isinstance(step, Channel) else 0
            loose = [width == 2 and self._width(tail[-1]) == 1 for tail in tails]
            heads = {tail[-1 - skip] for tail, skip in zip(tails, loose, strict=True)}
            if width and len(heads) == 1 and self._width(head := heads.pop()) == width:
                between = [tail.pop() for tail, skip in zip(tails, loose, strict=True) if skip]
                self.groups[head].append(index)
                self.absorb(head, between)
                continue
            for tail in tails:
                tail.append(len(self.groups))
            self.groups.append([index])
            self._qubits.append(step.qubits if width else ())
        self._near = {
            core: Neighbourhood(core, [], [])
            for core in range(len(self.groups))
            if self._width(core) == 2
        }
        for line in lines.values():
            for early, late in pairwise(line):
                if (self._width(early), self._width(late)) == (1, 2):
                    self._near[late].before.append(early)
                elif (self._width(early), self._width(late)) == (2, 1):
                    self._near[early].after.append(late)

    def _width(self, group: int) -> int:
        return len(self._qubits[group]) if group >= 0 else 0

    def neighbourhoods(self) -> Iterator[Neighbourhood]:
        """In order, and without the groups that have been absorbed by the time each is reached."""
        for core, before, after in self._near.values():
            yield Neighbourhood(core, [group for group in before if self.groups[group]], after)

    def transfer(self, *groups: int) -> Matrix:
        """Of these groups together."""
        members = sorted(index for group in groups for index in self.groups[group])
        return self._compose([self.steps[index] for index in members]).matrix

    def any_fusion(self, near: Neighbourhood, test: Callable[[Matrix], bool]) -> bool:
        """Whether the two-qubit group passes the test, alone or fused with its neighbours."""
        others = near.before + near.after
        extras = (
            extra for count in range(len(others) + 1) for extra in combinations(others, count)
        )
        return any(test(self.transfer(near.core, *extra)) for extra in extras)

    def absorb(self, core: int, others: Sequence[int]) -> None:
        for other in others:
            self.groups[core] = sorted(self.groups[core] + self.groups[other])
            self.groups[other] = []

    def absorb_neighbours(
        self, might_be_classical: Callable[[Matrix], bool], negativity: Callable[[Matrix], float]
    ) -> None:
        """Give one-qubit groups to two-qubit ones, wherever that lowers the negative weight."""

        def is_classical(*groups: int) -> bool:
            transfer = self.transfer(*groups)
            return might_be_classical(transfer) and not negativity(transfer)

        for core, before, after in self.neighbourhoods():
            signed = [group for group in before + after if not is_classical(group)]
            # A classical unitary only renames outcomes, so it cannot change a gate's weight.
            useful = [g for g in before + after if g in signed or not is_unitary(self.transfer(g))]
            early = [group for group in useful if group in before]
            # What comes after is taken only when needed, since the next gate may need it more.
            choices = (
                signed,
                sorted({*signed, *early}),
                useful,
                early,
                [g for g in signed if g in before],
            )
            chosen = next((extra for extra in choices if is_classical(core, *extra)), None)
            if chosen is None and useful:
                apart = sum(negativity(self.transfer(group)) for group in (core, *signed))
                if negativity(self.transfer(core, *useful)) < apart * (1 - 1e-9):
                    chosen = useful
            self.absorb(core, chosen or [])

    def stages(self) -> Iterator[tuple[list[int], Channel | Evolution]]:
        """Each group that is left, and what it does."""
        for group in filter(None, self.groups):
            members = [self.steps[index] for index in group]
            yield group, members[0] if len(group) == 1 else self._compose(members)
