"""Which learned noise each layer of a circuit gets."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from qiskit_nmc.lowering.inputs.outlines import Qubits
from qiskit_nmc.lowering.noise import gathering, layers
from qiskit_nmc.lowering.noise.layers import LayerGate, LearnedLayer
from qiskit_nmc.lowering.noise.missed_noise import listed
from qiskit_nmc.lowering.noise.quantum_errors import pauli_lindblad
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding, is_unbound
from qiskit_nmc.program import Operation, PauliString

Segment = tuple[Iterable[tuple[int, CircuitInstruction]], Sequence[Operation]]
"""Some of a block's instructions, and the noise that follows them, on the circuit's qubits."""

_ANGLE_TOLERANCE = 1e-8


class _Candidate(NamedTuple):
    layer: LearnedLayer
    qubits: Qubits  # those of its noise, in order
    gates: Sequence[LayerGate] = ()  # on the circuit's qubits, in standard order


class LayerNoise:
    """Looks up the layers of one circuit, and remembers those that got no noise."""

    def __init__(self, model: Sequence[LearnedLayer], circuit: QuantumCircuit) -> None:
        self.used: set[LearnedLayer] = set()
        self._circuit = circuit
        self._is_from_boxes = any(layer.is_box for layer in model)
        self._has_boxes = any(True for _ in layers.boxes_in(circuit))
        self._by_reference: dict[tuple[str, str | None], list[LearnedLayer]] = defaultdict(list)
        self._by_gates: dict[Any, list[_Candidate]] = defaultdict(list)
        self._operations: dict[Any, list[Operation]] = {}
        self._entangled: set[int] = set()  # by the layers so far
        self._noiseless: dict[str, None] = {}
        self._outside: dict[str, None] = {}
        for layer in model:
            for reference in layer.references.items():
                self._by_reference[reference].append(layer)
            if layer.gates is not None and (wires := layer.wires_in(circuit)) is not None:
                gates = layer.gates_on(wires)
                qubits = tuple(sorted(wires)) if layer.is_box else wires
                self._by_gates[_shape(gates)].append(_Candidate(layer, qubits, gates))

    def of_box(self, box: Any, qubits: Qubits) -> list[Segment]:
        before, after, content = layers.split_box(box)
        wire_of = dict(zip(box.body.qubits, qubits, strict=True)).__getitem__
        gates = layers.in_standard_order(layers.gates_of(content, wire_of))
        entanglers = [gate for gate in gates if len(gate.qubits) > 1 and gate.name != "box"]
        known_as, ascending = layers.references(box), tuple(sorted(qubits))
        tag, injection = known_as.get(layers.TAG), known_as.get(layers.INJECT_NOISE)
        found = [_Candidate(layer, ascending) for layer in self._named(tag, injection)]
        if not found:
            found = self._with_gates(
                gates,
                lambda each: (
                    each.layer.is_box
                    and each.qubits == ascending
                    and known_as.keys().isdisjoint(each.layer.references)
                ),
            )
        if not found and entanglers:
            ordered = layers.in_standard_order(entanglers)
            alike = self._with_gates(ordered, lambda each: not each.layer.is_box)
            found = _closest(alike, set(qubits))
        if not found and (entanglers or injection):
            name = injection or tag or box.label
            self._noiseless[f"the box {name!r}" if name else f"a box of {_shown(gates)}"] = None
        return [(before, self._noise(found, entanglers)), (after, ())]

    def of_block(self, block: QuantumCircuit, qubits: Sequence[int]) -> Iterator[Segment]:
        """For a block that is in no box."""
        wire_of = dict(zip(block.qubits, qubits, strict=True)).__getitem__
        follows_runtime = self._is_from_boxes and block is self._circuit
        turns = (follows_runtime and gathering.as_runtime(block)) or gathering.as_written(block)
        for others, members in turns:
            gates = layers.in_standard_order(layers.gates_of(members, wire_of))
            self._entangled.update(qubit for gate in gates for qubit in gate.qubits)
            found = _closest(self._with_gates(gates), self._entangled) if gates else []
            if self._has_boxes:
                self._outside.update({_shown(gates): None} if found else {})
                continue
            if layers.only_measures(members):
                yield from ((others, self._noise(found, gates)), (members, ()))
                continue
            if gates and not found:
                self._noiseless[_shown(gates)] = None
            yield others + members, self._noise(found, gates)
        if self._has_boxes:
            yield enumerate(block.data), ()

    def skip(self, name: str, qubits: Qubits) -> None:
        """Notes a gate that is in no box, and that no layer can hold."""
        if not self._has_boxes:
            self._noiseless[_shown([LayerGate(name, qubits, ())])] = None

    def warnings(self) -> Iterator[str]:
        if self._noiseless:
            yield (
                "layer_noise_model has no entry for these layers, so they get no layer noise: "
                f"{listed(self._noiseless, '; ', limit=6)}."
            )
        if self._outside:
            yield (
                "In a circuit with boxes, only the boxes are layers. So these gates get no layer "
                "noise, though layer_noise_model has some for them: "
                f"{listed(self._outside, '; ', limit=6)}."
            )

    def _named(self, tag: str | None, injection: str | None) -> list[LearnedLayer]:
        """Runtime's simulator goes by tags, so a pair with another tag is for another box."""
        by_injection = [
            layer
            for layer in self._by_reference[layers.INJECT_NOISE, injection]
            if not (tag and layers.TAG in layer.references)
        ]
        by_key = [each for each in self._by_reference[layers.INJECT_NOISE, tag] if not each.is_box]
        return self._by_reference[layers.TAG, tag] or by_injection or by_key

    def _with_gates(
        self, gates: Sequence[LayerGate], suits: Callable[[_Candidate], bool] | None = None
    ) -> list[_Candidate]:
        """The layers with these very angles, or else those whose unbound angles stand for them."""
        candidates = list(filter(suits, self._by_gates.get(_shape(gates), ())))
        ours = [angle for gate in gates for angle in gate.angles]

        def passing(test: Callable[[Any, Any], bool]) -> list[_Candidate]:
            return [
                each
                for each in candidates
                if all(map(test, (angle for gate in each.gates for angle in gate.angles), ours))
            ]

        return passing(_is_same) or passing(_stands_for)

    def _noise(self, found: list[_Candidate], gates: Sequence[LayerGate]) -> list[Operation]:
        if not found:
            return []
        layer, qubits, _ = found[0]
        for other in found[1:]:
            if (other.qubits, other.layer.terms) != (qubits, layer.terms):
                raise ValueError(
                    f"in layer_noise_model, {layer.name} and {other.layer.name} both match "
                    f"{_shown(gates) or 'it'}, and their noise differs"
                )
        if layer.width != len(qubits):
            raise ValueError(
                f"it has {len(qubits)} qubits, and the noise of {layer.name} in layer_noise_model "
                f"has {layer.width}"
            )
        self.used.update(each.layer for each in found)
        pairs = tuple(tuple(sorted(gate.qubits)) for gate in gates if len(gate.qubits) == 2)
        if (key := (layer, qubits, pairs)) not in self._operations:
            self._operations[key] = _operations(
                layer.terms, qubits, pairs, self._circuit.num_qubits
            )
        return self._operations[key]


def unused_warning(model: Sequence[LearnedLayer] | None, used: Collection[LearnedLayer]) -> str:
    """Names the entries that matched no layer, or is empty."""
    if not (names := [layer.name for layer in model or () if layer not in used]):
        return ""
    return (
        "These entries of layer_noise_model match no layer of the circuit, so their noise does "
        f"not act: {listed(names)}."
    )


@lru_cache(maxsize=32)
def _operations(
    terms: tuple[tuple[PauliString, float], ...],
    qubits: Qubits,
    pairs: tuple[Qubits, ...],
    num_qubits: int,
) -> list[Operation]:
    """The noise on each pair comes first, so that it can count as the error of the pair's gate.

    A layer may have been learned on qubits that the circuit lacks. Their letters change nothing.
    """
    placed = []
    for pauli, rate in terms:
        sites = sorted(
            (qubits[q], a) for q, a in zip(*pauli, strict=True) if qubits[q] < num_qubits
        )
        if sites:
            placed.append((PauliString(*zip(*sites, strict=True)), rate))
    gates = set(pairs)
    return sorted(
        pauli_lindblad(placed, pairs), key=lambda op: len(op.qubits) > 1 and op.qubits not in gates
    )


def _closest(candidates: list[_Candidate], qubits: set[int]) -> list[_Candidate]:
    """Of layers with equal gates, the narrowest that holds these qubits, or else the widest.

    By default Runtime widens each layer to all the qubits that the layers so far have used. Its
    other strategies give equal gates one layer.
    """

    def distance(candidate: _Candidate) -> tuple[int, int]:
        return len(qubits.difference(candidate.qubits)), len(candidate.qubits)

    least = min(map(distance, candidates), default=None)
    return [each for each in candidates if distance(each) == least]


def _shape(gates: Sequence[LayerGate]) -> tuple[Any, ...]:
    return tuple((name, qubits, len(angles)) for name, qubits, angles in gates)


def _is_same(learned: Any, angle: Any) -> bool:
    if is_unbound(learned, angle):
        return str(learned) == str(angle)  # by name, so that a circuit can be built anew
    return abs(float(learned) - float(angle)) <= _ANGLE_TOLERANCE


def _stands_for(learned: Any, angle: Any) -> bool:
    if is_unbound(learned):
        return True
    if is_unbound(angle):
        raise NeedsBinding("its layer's noise depends on its angle")
    return _is_same(learned, angle)


def _shown(gates: Sequence[LayerGate]) -> str:
    return listed((f"{name}({', '.join(map(str, qubits))})" for name, qubits, _ in gates), limit=3)
