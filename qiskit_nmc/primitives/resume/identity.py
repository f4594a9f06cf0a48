"""Fingerprints of what the user gave: a pub and a noise model, before any lowering."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from qiskit.circuit import BreakLoopOp, ContinueLoopOp, QuantumCircuit, Store
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, UnitaryGate
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from qiskit_nmc.lowering.inputs.outlines import Pub, register_indices
from qiskit_nmc.lowering.inputs.snapshots import bind
from qiskit_nmc.lowering.noise import layers
from qiskit_nmc.lowering.noise.layers import LearnedLayer
from qiskit_nmc.lowering.noise.tables import NoiseTables
from qiskit_nmc.primitives.resume.describer import Describer, NeedsNumbers, add_terms
from qiskit_nmc.runtime.fingerprint import Fingerprint


def of_pub(pub: Pub, noise: NoiseTables, check: Callable[[], None]) -> dict[str, Fingerprint]:
    """By the name of each part. `check` is called now and then, and may raise to stop."""
    values = Fingerprint()
    parameters = list(pub.circuit.parameters)
    table = pub.parameter_values.as_array(parameters)
    values.relative(table)
    table = table.reshape(pub.parameter_values.size, len(parameters))

    keys = {*noise.all_qubit, *noise.local}
    parts = _of_outputs(pub) | {"parameter values": values}
    if noise.layers:
        parts["layer noise model"] = of_layer_noise(noise.layers, pub.circuit)
    for name, errors in noise.named_readout.items():
        if name in pub.circuit.count_ops():  # as files from before these errors acted lack them
            parts[f"readout errors of {name}"] = readout = Fingerprint()
            for qubits, error in sorted(errors.items()):
                readout.exact(qubits)
                readout.absolute(error.probabilities)
    if not noise.other_passes:
        with suppress(NeedsNumbers):
            describer = Describer(keys, dict(zip(parameters, table.T, strict=True)), check)
            return parts | {"circuit": describer.top_level(pub.circuit)}
    circuits = Fingerprint()
    for row in table.tolist():
        bound, describer = bind(pub.circuit, row), Describer(keys, {}, check)
        circuits.include(describer.top_level(bound))
        if noise.other_passes:
            circuits.include(describer.top_level(noise.with_passes_applied(_every_depth(bound))))
    return parts | {"circuit": circuits}


def _of_outputs(pub: Pub) -> dict[str, Fingerprint]:
    out = Fingerprint()
    if isinstance(pub, EstimatorPub):
        out.exact(pub.observables.shape)
        for observable in pub.observables.sparse_observables_array().ravel():
            add_terms(out, observable.to_sparse_list())
        return {"observables": out}
    out.exact(register_indices(pub.circuit))
    return {"classical registers": out}


def of_noise(noise: NoiseTables) -> Fingerprint:
    """Passes other than the relaxation of delays count by what they do to the circuit."""
    out, describer = Fingerprint(), Describer(set(), {}, lambda: None)
    errors: dict[Any, Any] = {(key, ()): error for key, error in noise.all_qubit.items()}
    errors |= {(key, at): e for key, local in noise.local.items() for at, e in local.items()}
    for place in sorted(errors):
        out.exact("error", *place)
        out.include(describer.error(errors[place]))
    for qubits, error in [((), noise.all_qubit_readout), *sorted(noise.local_readout.items())]:
        if error is not None:
            out.exact("readout", qubits)
            out.absolute(error.probabilities)
    for table in noise.relaxations:
        out.exact("relaxation")
        for times in (table.t1s, table.t2s, table.dt or 0):
            out.relative(times)
        out.absolute(table.excited_populations)
    return out


def of_layer_noise(model: Sequence[LearnedLayer], circuit: QuantumCircuit) -> Fingerprint:
    """The model on this circuit's qubits, and the side of each box on which its noise acts."""
    out = Fingerprint()
    for layer in model:
        wires = layer.wires_in(circuit)
        out.exact("layer", sorted(layer.references.items()), layer.is_box, layer.width)
        if wires is not None and layer.gates is not None:
            out.exact(sorted(wires) if layer.is_box else wires)
            for name, qubits, angles in layer.gates_on(wires):
                out.exact(name, qubits)
                out.absolute([math.nan if getattr(a, "parameters", 0) else a for a in angles])
        out.exact([pauli for pauli, _ in layer.terms])
        out.absolute([rate for _, rate in layer.terms])
    for box in layers.boxes_in(circuit):
        out.exact([[position for position, _ in part] for part in layers.split_box(box)])
    return out


def _every_depth(circuit: QuantumCircuit) -> QuantumCircuit:
    """All that a noise pass may meet, at any nesting, as one flat circuit on the same qubits."""
    flat = QuantumCircuit(circuit.num_qubits, circuit.num_clbits)
    opened: dict[tuple[int, ...], Any] = {}

    def collect(block: QuantumCircuit, wires: Any) -> None:
        wire_of = dict(zip(block.qubits, wires, strict=True))
        for each in block.data:
            op, on = each.operation, [wire_of[qubit] for qubit in each.qubits]
            if not (each.is_control_flow() or isinstance(op, BreakLoopOp | ContinueLoopOp | Store)):
                flat.append(op, on, range(len(each.clbits)), copy=False)
            whole = isinstance(op, HamiltonianGate | PauliEvolutionGate | UnitaryGate)
            if not (whole or each.is_standard_gate() or (id(op), *on) in opened):
                opened[(id(op), *on)] = op
                for inner in getattr(op, "blocks", [getattr(op, "definition", None)]):
                    if inner is not None:
                        collect(inner, on)

    collect(circuit, range(circuit.num_qubits))
    return flat
