"""A noise model as plain tables, which later changes to it do not reach."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.lowering.inputs import aer_fields
from qiskit_nmc.lowering.inputs.kinds import holds_delay
from qiskit_nmc.lowering.inputs.outlines import SELF_CONTAINED, Qubits, outline_of
from qiskit_nmc.lowering.inputs.snapshots import snapshot_error
from qiskit_nmc.lowering.noise.labels import deciding_label
from qiskit_nmc.lowering.noise.layers import LearnedLayer
from qiskit_nmc.program import Matrix

_FEW_ERRORS = 16
"""A model with more is a device's: only the errors that the circuits can meet are copied."""


class Readout(NamedTuple):
    probabilities: Matrix
    """By true value and reading."""


@dataclass(frozen=True)
class DelayRelaxation:
    """Thermal relaxation during delays, by qubit."""

    t1s: Matrix
    t2s: Matrix
    excited_populations: Matrix
    dt: float | None


@dataclass(frozen=True)
class NoiseTables:
    """The errors are snapshots, but for those that the circuits to be run cannot meet."""

    basis_gates: frozenset[str]
    all_qubit: dict[str, Any]
    local: dict[str, dict[Qubits, Any]]
    all_qubit_readout: Readout | None
    local_readout: dict[Qubits, Readout]
    relaxations: tuple[DelayRelaxation, ...]
    other_passes: tuple[Any, ...]
    layers: tuple[LearnedLayer, ...] | None = None  # from `layer_noise_model`, if one was given
    named_readout: dict[str, dict[Qubits, Readout]] = field(default_factory=dict)
    """Of a device's other measurements, such as `measure_2`."""

    @property
    def has_readout(self) -> bool:
        return bool(self.all_qubit_readout or self.local_readout)

    def has_places_of(self, other: "NoiseTables") -> bool:
        """Whether both have errors of the same widths, under the same keys, on the same qubits."""
        return self._layout == other._layout

    @cached_property
    def _layout(self) -> list[Any]:
        widths = [(key, error.num_qubits) for key, error in self.all_qubit.items()]
        places = map(list, self.local.values())
        return [self.basis_gates, self.has_readout, widths, list(self.local), *places]

    def description(self, readout: bool) -> str:
        """A few words for a report. `readout` says whether the readout errors act."""
        keys = {*self.all_qubit, *self.local}
        if self.has_readout:
            keys.add("measure")
        parts = ["Pauli-Lindblad noise by layer"] if self.layers else []
        if keys or self.relaxations or self.other_passes:
            noisy = ", ".join(sorted(keys)) or "delays"
            parts.append(f"a model with errors on {noisy}" + ", read out with its errors" * readout)
        return ", and ".join(parts) or "only the channels and jumps in the circuit itself, if any"

    def with_passes_applied(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """What the passes make of the circuit's outermost instructions, for a fingerprint."""
        if self.other_passes and holds_delay(circuit):
            return PassManager(list(self.other_passes)).run(circuit)
        return circuit


def read_noise_model(
    model: NoiseModel | NoiseTables | None, circuits: Sequence[QuantumCircuit] | None = None
) -> NoiseTables:
    """With `circuits`, the tables serve only those, and are quicker to make for a large device."""
    if isinstance(model, NoiseTables):
        return model
    if model is None:
        return NoiseTables(frozenset(), {}, {}, None, {}, (), ())
    if not isinstance(model, NoiseModel):
        raise TypeError(f"noise_model must be an Aer NoiseModel, not {type(model).__name__}")
    passes = aer_fields.noise_passes(model)
    relaxations = [aer_fields.delay_relaxation(each) for each in passes]
    passes, relaxations = ((), relaxations) if all(relaxations) else (passes, [])
    all_qubit, local = aer_fields.quantum_errors(model)
    local = {key: dict(errors) for key, errors in local.items()}
    wanted: Mapping[str, Iterable[Qubits]] = local
    if circuits is not None and not passes and sum(map(len, local.values())) > _FEW_ERRORS:
        wanted = _places(circuits, local)
    for key, places in wanted.items():
        errors = local[key]
        errors.update({at: snapshot_error(errors[at]) for at in places})
    readout, local_readout = aer_fields.readout_errors(model)
    return NoiseTables(
        frozenset(model.basis_gates),
        {key: snapshot_error(error) for key, error in all_qubit.items()},
        local,
        None if readout is None else Readout(readout.probabilities.copy()),
        {at: Readout(error.probabilities.copy()) for at, error in local_readout.items()},
        tuple(DelayRelaxation(*each) for each in relaxations if each),
        tuple(map(_copy_pass, passes)),
    )


def _copy_pass(noise_pass: Any) -> Any:
    twin = copy.copy(noise_pass)
    for name, value in vars(noise_pass).items():
        if isinstance(value, np.ndarray):
            setattr(twin, name, value.copy())
        elif getattr(value, "__self__", None) is noise_pass:
            setattr(twin, name, value.__func__.__get__(twin))
    return twin


def _places(
    circuits: Iterable[QuantumCircuit], local: dict[str, dict[Qubits, Any]]
) -> dict[str, set[Qubits]]:
    """By key, the qubits of the local errors that these circuits may meet."""
    places: dict[str, set[Qubits]] = {key: set() for key in local}
    reach: set[int] = set()  # of the instructions that may hold others
    for outline in map(outline_of, circuits):
        for name, label, qubits in outline.gates:
            if (key := deciding_label(name, label, local.__contains__) or name) in local:
                places[key].add(qubits)
        for position, kind in outline.kinds.items():
            if kind is None or kind not in SELF_CONTAINED:
                reach.update(outline.qubits[position])
            else:
                for key in local.keys() & {outline.names[position], *kind.split("_")}:
                    places[key].add(outline.qubits[position])
    for key, errors in local.items():
        places[key] &= errors.keys()
        places[key].update(filter(reach.issuperset, errors) if reach else ())
    return places
