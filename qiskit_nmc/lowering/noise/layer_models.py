"""Reads `layer_noise_model`, in the forms that qiskit-ibm-runtime gives and takes.

Runtime's classes are known by their attributes, so that it need not be installed.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, CircuitInstruction
from qiskit.quantum_info import PauliLindbladMap, PauliList

from qiskit_nmc.lowering.noise import layers
from qiskit_nmc.lowering.noise.layers import LearnedLayer
from qiskit_nmc.lowering.noise.quantum_errors import pauli_strings
from qiskit_nmc.lowering.noise.tables import NoiseTables
from qiskit_nmc.program import PauliString
from qiskit_nmc.program.paulis import LETTERS

_FORMS = (
    "pairs of a box and a PauliLindbladMap, a dictionary of such maps by InjectNoise reference, or "
    "LayerErrors"
)


def reusable(model: Any) -> Any:
    """The model itself, unless it can be read only once, as `zip(layers, maps)` can."""
    if not isinstance(model, Iterator):
        return model
    if not (entries := list(model)):
        raise ValueError(
            "layer_noise_model is an iterator with nothing left in it. To use a zip twice, make "
            "it a list"
        )
    return entries


def with_layers(tables: NoiseTables, model: Any) -> NoiseTables:
    """The tables, and a copy of this layer noise model, if it is not None."""
    if model is None:
        return tables
    if isinstance(model, Mapping):
        return replace(tables, layers=tuple(_by_reference(*item) for item in model.items()))
    if hasattr(model, "to_pauli_lindblad_maps"):
        raise TypeError(
            f"A {type(model).__name__} does not say which layers it is for. Give "
            "layer_noise_model=zip(layers, result), with the layers that the learner was given"
        )
    if isinstance(model, str | PauliLindbladMap) or not isinstance(model, Iterable):
        raise TypeError(f"layer_noise_model takes {_FORMS}, not a {type(model).__name__}")
    entries = (_entry(f"layer {index}", each) for index, each in enumerate(reusable(model)))
    return replace(tables, layers=tuple(filter(None, entries)))


def _by_reference(reference: Any, noise: Any) -> LearnedLayer:
    name = f"layer {reference!r}"
    if not isinstance(reference, str):
        raise TypeError(f"In layer_noise_model, the key of {name} is no InjectNoise reference")
    known_as = {layers.INJECT_NOISE: reference}
    return LearnedLayer(name, known_as, (), None, False, *_noise(name, noise))


def _entry(name: str, entry: Any) -> LearnedLayer | None:
    if isinstance(getattr(entry, "circuit", None), QuantumCircuit) and hasattr(entry, "error"):
        return None if entry.error is None else _layer_error(name, entry)
    if not (isinstance(entry, tuple | list) and len(entry) == 2):
        raise TypeError(
            f"layer_noise_model takes {_FORMS}, and its {name} is a {type(entry).__name__}"
        )
    first, noise = entry
    if isinstance(first, str):
        return _by_reference(first, noise)
    box = first.operation if isinstance(first, CircuitInstruction) else first
    if not isinstance(box, BoxOp):
        raise TypeError(
            f"In layer_noise_model, {name} starts with a {type(box).__name__}, not with a box"
        )
    known_as = layers.references(box)
    if shown := [*known_as.values(), *filter(None, [box.label])]:
        name += f" ({shown[0]!r})"
    qubits = tuple(box.body.qubits if first is box else first.qubits)
    gates = layers.gates_of(layers.split_box(box).content, _indices(box.body).__getitem__)
    return LearnedLayer(name, known_as, qubits, gates, True, *_noise(name, noise, len(qubits)))


def _layer_error(name: str, entry: Any) -> LearnedLayer:
    qubits, circuit = tuple(map(int, entry.qubits)), entry.circuit
    if min(qubits, default=0) < 0 or not len(set(qubits)) == len(qubits) == circuit.num_qubits:
        raise ValueError(
            f"In layer_noise_model, {name} must list {circuit.num_qubits} distinct qubits, "
            f"not {list(qubits)}"
        )
    gates = layers.gates_of(list(enumerate(circuit.data)), _indices(circuit).__getitem__)
    gates = tuple(gate for gate in gates if len(gate.qubits) > 1)
    return LearnedLayer(name, {}, qubits, gates, False, *_noise(name, entry.error, len(qubits)))


def _indices(circuit: QuantumCircuit) -> dict[Any, int]:
    return {qubit: index for index, qubit in enumerate(circuit.qubits)}


def _noise(
    name: str, noise: Any, width: int | None = None
) -> tuple[int, tuple[tuple[PauliString, float], ...]]:
    """The number of qubits, and each generator with its rate."""
    if hasattr(noise, "to_pauli_lindblad_map"):  # one result of Runtime's NoiseLearnerV3
        noise = noise.to_pauli_lindblad_map()
    if isinstance(noise, PauliLindbladMap):
        terms = [
            (PauliString(tuple(qubits), tuple(map(LETTERS.index, letters))), rate)
            for letters, qubits, rate in noise.to_sparse_list()
        ]
    elif isinstance(getattr(noise, "generators", None), PauliList):  # Runtime's or Aer's error
        terms = list(zip(pauli_strings(noise.generators), map(float, noise.rates), strict=True))
    else:
        raise TypeError(
            f"In layer_noise_model, the noise of {name} must be a PauliLindbladMap, not a "
            f"{type(noise).__name__}"
        )
    if width not in (None, noise.num_qubits):
        raise ValueError(
            f"In layer_noise_model, {name} has {width} qubits, and its noise {noise.num_qubits}"
        )
    for pauli, rate in terms:
        if not 0 <= rate < math.inf:
            raise ValueError(
                f"In layer_noise_model, {name} has the rate {rate:g} on {pauli}. A rate must be "
                "finite and not negative"
            )
    return noise.num_qubits, tuple(terms)
