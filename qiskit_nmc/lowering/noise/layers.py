"""Layers of gates and the boxes that hold them, as Samplomatic and IBM's Runtime see them.

Samplomatic's annotations are known by their namespaces, so that it need not be installed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from qiskit_nmc.lowering.inputs.kinds import MEASUREMENTS, kind_of
from qiskit_nmc.lowering.inputs.limits import check_nesting
from qiskit_nmc.lowering.inputs.outlines import Qubits
from qiskit_nmc.lowering.parameters.sweep import is_unbound
from qiskit_nmc.program import PauliString

Numbered = list[tuple[int, CircuitInstruction]]
"""Instructions, each with its position in its block."""

TAG, INJECT_NOISE, TWIRL = (f"samplomatic.{name}" for name in ("tag", "inject_noise", "twirl"))
_SYMMETRIC = {"cs", "csdg", "cz", "iswap", "rxx", "ryy", "rzz", "swap", "xx_minus_yy"}


class LayerGate(NamedTuple):
    name: str
    qubits: Qubits
    angles: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class LearnedLayer:
    """One entry of a layer noise model: which layer it is for, and its Pauli-Lindblad noise."""

    name: str  # for messages
    references: dict[str, str]  # by the namespace of the annotation
    qubits: tuple[Any, ...]  # indices, or a box's `Qubit`s; none for a dictionary's entry
    gates: tuple[LayerGate, ...] | None  # on positions in `qubits`
    is_box: bool
    width: int
    terms: tuple[tuple[PauliString, float], ...]  # each generator with its rate

    def wires_in(self, circuit: QuantumCircuit) -> Qubits | None:
        """The indices of its qubits, or None if it was learned on another circuit's."""
        if not self.is_box:
            return self.qubits
        if set(circuit.qubits).issuperset(self.qubits):
            return tuple(circuit.find_bit(qubit).index for qubit in self.qubits)
        return None

    def gates_on(self, wires: Qubits) -> list[LayerGate]:
        """Its gates in standard order, given the indices of its qubits."""
        return in_standard_order(
            gate._replace(qubits=tuple(wires[i] for i in gate.qubits)) for gate in self.gates or ()
        )


def names_parameters(model: Iterable[LearnedLayer] | None) -> bool:
    """Whether a layer was learned with an unbound angle, so that binding would hide its gates."""
    gates = (gate for layer in model or () for gate in layer.gates or ())
    return any(is_unbound(*gate.angles) for gate in gates)


def boxes_in(circuit: QuantumCircuit, depth: int = 0) -> Iterator[Any]:
    """Also those inside control flow, where Qiskit allows them. A composite gate can hold none."""
    check_nesting(depth)
    for each in filter(CircuitInstruction.is_control_flow, circuit.data):
        if kind_of(operation := each.operation) == "box":
            yield operation
        for block in operation.blocks:
            yield from boxes_in(block, depth + 1)


def annotation(box: Any, namespace: str) -> Any:
    return next((each for each in box.annotations if each.namespace == namespace), None)


def references(box: Any) -> dict[str, str]:
    """The names that a box's annotations give it. They are keyed by namespace."""
    found = {namespace: annotation(box, namespace) for namespace in (TAG, INJECT_NOISE)}
    return {namespace: each.ref for namespace, each in found.items() if each and each.ref}


def gates_of(instructions: Numbered, wire_of: Callable[[Any], int]) -> tuple[LayerGate, ...]:
    return tuple(
        LayerGate(
            each.name,
            tuple(map(wire_of, each.qubits)),
            tuple(each.params) if each.is_standard_gate() else (),
        )
        for _, each in instructions
        if each.is_standard_gate() or kind_of(each.operation) != "barrier"
    )


def in_standard_order(gates: Iterable[LayerGate]) -> list[LayerGate]:
    """The same list, in whatever order a layer's gates were written."""
    depths: dict[int, int] = defaultdict(int)
    keyed = []
    for name, qubits, angles in gates:
        depth = max(map(depths.__getitem__, qubits), default=0) + 1
        depths.update(dict.fromkeys(qubits, depth))
        keyed.append((depth, tuple(sorted(qubits)) if name in _SYMMETRIC else qubits, name, angles))
    keyed.sort(key=lambda item: item[:3])
    return [LayerGate(name, qubits, angles) for _, qubits, name, angles in keyed]


class SplitBox(NamedTuple):
    """A box's instructions on either side of its noise, and those that make it this layer."""

    before: Numbered
    after: Numbered
    content: Numbered


def split_box(box: Any) -> SplitBox:
    """A twirled box is *dressed*: the one-qubit gates on one side of it are not its content.

    The noise is next to the content. It comes first for measurements, and otherwise on the side
    that `InjectNoise` names. Before Samplomatic 0.16 it named none, and meant the dressing's. With
    no such annotation the noise is opposite the dressing, as in Runtime.
    """
    instructions: Numbered = list(enumerate(box.body.data))
    twirl, injection = annotation(box, TWIRL), annotation(box, INJECT_NOISE)
    on_right = twirl is not None and twirl.dressing == "right"
    dressing, content = _dressing(instructions[::-1] if on_right else instructions)
    measures = only_measures(content)
    if twirl is None and not measures:
        dressing, content = [], instructions
    left, right = dressing, dressing[:0]
    if on_right:
        left, content, right = [], content[::-1], dressing[::-1]
    site = getattr(injection, "site", "after" if on_right else "before")
    if measures or (site == "before" if injection else on_right):
        return SplitBox(left, content + right, content)
    return SplitBox(left + content, right, content)


def only_measures(instructions: Numbered) -> bool:
    """Whether there are measurements, and barriers at most beside them."""
    if any(each.is_standard_gate() for _, each in instructions):
        return False
    kinds = {kind_of(each.operation) for _, each in instructions} - {"barrier"}
    return bool(kinds) and kinds <= MEASUREMENTS


def _dressing(instructions: Numbered) -> tuple[Numbered, Numbered]:
    """The one-qubit gates that nothing else precedes, and the rest."""
    dressing, rest, blocked = [], [], set()
    for item in instructions:
        qubits = item[1].qubits
        if len(qubits) == 1 and qubits[0] not in blocked and item[1].is_standard_gate():
            dressing.append(item)
        else:
            rest.append(item)
            blocked.update(qubits)
    return dressing, rest
