"""The only reads of Aer's private fields. A noise model has no public look-up."""

from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.transpiler import PassManager
from qiskit_aer.noise import NoiseModel, RelaxationNoisePass

from qiskit_nmc.program import Matrix

Qubits = tuple[int, ...]


@dataclass(frozen=True)
class DelayRelaxation:
    """Thermal relaxation during delays, by qubit."""

    t1s: Matrix
    t2s: Matrix
    excited_populations: Matrix
    dt: float | None


@dataclass(frozen=True)
class NoiseTables:
    """A noise model as it was when read: later additions to it do not show here."""

    basis_gates: frozenset[str]
    all_qubit: dict[str, Any]
    local: dict[str, dict[Qubits, Any]]
    all_qubit_readout: Any
    local_readout: dict[Qubits, Any]
    relaxations: tuple[DelayRelaxation, ...]
    other_passes: tuple[Any, ...]

    def with_passes_applied(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Aer runs a model's passes on the circuits that hold a delay, and on no others."""
        if self.other_passes and "delay" in circuit.count_ops():
            return PassManager(list(self.other_passes)).run(circuit)
        return circuit


def read_noise_model(model: NoiseModel | NoiseTables | None) -> NoiseTables:
    if isinstance(model, NoiseTables):
        return model
    if model is None:
        return NoiseTables(frozenset(), {}, {}, None, {}, (), ())
    if not isinstance(model, NoiseModel):
        raise TypeError(f"noise_model must be an Aer NoiseModel, not {type(model).__name__}")
    passes = tuple(model._custom_noise_passes)
    relaxations: tuple[DelayRelaxation, ...] = ()
    if all(type(each) is RelaxationNoisePass and each._ops == (Delay,) for each in passes):
        relaxations = tuple(DelayRelaxation(p._t1s, p._t2s, p._p1s, p._dt) for p in passes)
        passes = ()
    return NoiseTables(
        frozenset(model.basis_gates),
        dict(model._default_quantum_errors),
        {key: dict(errors) for key, errors in model._local_quantum_errors.items()},
        model._default_readout_error,
        dict(model._local_readout_errors),
        relaxations,
        passes,
    )


def error_of(instruction: Any) -> Any:
    """The Aer error inside a `quantum_channel` instruction."""
    return instruction._quantum_error
