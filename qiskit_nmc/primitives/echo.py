"""Operator echoes, 2^-n Tr(O C†OC), as ordinary expectation values.

With one more qubit a, the state (1 + P Z_a) / 2^(n+1) gives O Z_a the mean 2^-n Tr(O C(P)), whether
or not the dynamics C is unital. The echo is the sum of these over the Pauli strings P of O.
"""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Qubit
from qiskit.primitives import DataBin, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.primitives.cells import Cells
from qiskit_nmc.primitives.estimator import NMCEstimator
from qiskit_nmc.primitives.submission import accept
from qiskit_nmc.program.paulis import LETTERS, pauli_matrices
from qiskit_nmc.program.problem import ERROR_KINDS

__all__ = ["operator_echo"]

MAX_STRINGS = 4096
"""Each is a run of its own."""

_String = tuple[str, tuple[int, ...]]


def operator_echo(
    circuit: QuantumCircuit,
    observable: Any,
    noise_model: NoiseModel | None = None,
    *,
    parameter_values: Any = None,
    **estimator_keywords: Any,
) -> PubResult:
    """2^-n Tr(O C†OC), where C†OC is the observable O carried back through the noisy circuit.

    Observables and parameter values broadcast as in a pub, and the result has the same fields and
    makes the same promises. The Pauli strings of O take one run each, and share `max_seconds`.
    """
    precision = NMCEstimator(noise_model, **estimator_keywords).default_precision
    pub = accept((circuit, observable, parameter_values), precision)
    return estimate_echo(pub, noise_model, estimator_keywords)


def estimate_echo(pub: EstimatorPub, noise_model: Any, keywords: dict[str, Any]) -> PubResult:
    if keywords.get("readout"):
        raise ValueError("an echo is a trace, not a measured value, so it takes no readout errors")
    cells, width = Cells.of(pub), pub.circuit.num_qubits
    sums = [pauli_sum(observable) for observable in cells.observables]
    uses: dict[_String, list[tuple[int, float]]] = defaultdict(list)
    for cell, column in enumerate(cells.columns):
        for string, weight in sums[column].items():
            uses[string].append((cell, weight))
    tagged = [
        SparseObservable.from_sparse_list(
            [(f"{letters}Z", [*qubits, width], w) for (letters, qubits), w in terms.items()],
            width + 1,
        )
        for terms in sums
    ]
    if len(uses) > MAX_STRINGS:
        raise ValueError(f"an echo takes at most {MAX_STRINGS} Pauli strings, not {len(uses)}")
    norms = np.array([sum(map(abs, terms.values())) for terms in sums])
    pubs = []
    for string, used in uses.items():
        chosen = [cell for cell, _ in used]
        columns, points = cells.columns[chosen], cells.points[chosen]
        values = cells.sweep[points if np.ptp(points) else points[0]]
        wanted = [tagged[column] for column in columns]
        precision = pub.precision / norms[columns].max()
        pubs.append((_with_prefix(pub.circuit, string), wanted, values, precision))

    seconds = keywords.get("max_seconds", 60)
    shared = {"max_seconds": seconds and seconds / max(len(pubs), 1)}
    try:
        results = NMCEstimator(noise_model, **(keywords | shared)).run(pubs).result()
    except ValueError as error:
        # The prefix is one instruction, which the user's circuit does not have.
        message = re.sub(r"(?<=at position )[0-9]+", lambda at: str(int(at[0]) - 1), str(error))
        raise type(error)(message) from None
    return _combined(pub, list(uses.values()), list(results))


def pauli_sum(observable: SparseObservable) -> dict[_String, float]:
    """The weight of each distinct Pauli string."""
    terms = observable.as_paulis().simplify(1e-300).to_sparse_list()
    return {(letters, tuple(qubits)): weight.real for letters, qubits, weight in terms}


def _with_prefix(circuit: QuantumCircuit, string: _String) -> QuantumCircuit:
    """Mix every qubit fully, then write the string's eigenvalue on one more.

    The prefix is made of `kraus` instructions, on which no noise model acts.
    """
    width, paulis = circuit.num_qubits, pauli_matrices(1)
    prefix = QuantumCircuit(width + 1)
    mix = Instruction("kraus", 1, 0, list(paulis / 2))
    for qubit in range(width):
        prefix.append(mix, [qubit], copy=False)
    for letter, qubit in zip(*string, strict=True):
        minus = (paulis[0] - paulis[LETTERS.index(letter)]) / 2
        flip = np.eye(4) + np.kron(paulis[1] - paulis[0], minus)
        prefix.append(Instruction("kraus", 2, 0, [flip]), [qubit, width], copy=False)
    opening = Instruction("echo_prefix", width + 1, 0, [])
    opening.definition = prefix
    whole = circuit.copy_empty_like()
    whole.add_bits([Qubit()])
    whole.append(opening, whole.qubits, copy=False)
    for instruction in circuit.data:
        whole._append(instruction)
    return whole


def _combined(
    pub: EstimatorPub, uses: list[list[tuple[int, float]]], results: list[PubResult]
) -> PubResult:
    """Sampling errors are independent. Truncation errors may all have one sign."""
    values, variances, truncations, bounds = np.zeros((4, pub.size))
    for used, result in zip(uses, results, strict=True):
        chosen, weights = map(np.array, zip(*used, strict=True))
        values[chosen] += weights * result.data.evs
        errors, kind = abs(weights) * result.data.stds, result.metadata["error_kind"]
        if kind == "statistical":
            variances[chosen] += errors**2
            bounds[chosen] = math.inf
        elif kind == "truncation":
            truncations[chosen] += errors
            bounds[chosen] += abs(weights) * result.metadata.get("error_bound", math.inf)
    parts = [result.metadata for result in results] or [
        {"method": "auto", "converged": True, "error_kind": "exact"}
    ]
    metadata = max(parts, key=lambda part: ERROR_KINDS.index(part["error_kind"])) | {
        "target_precision": pub.precision,
        "converged": all(part["converged"] for part in parts),
    }
    if "error_bound" in metadata:
        metadata["error_bound"] = bounds.reshape(pub.shape)
    if not metadata["converged"]:
        short = [part for part in parts if not part["converged"]]
        metadata["advice"] = short[0].get("advice", "")
        metadata["predicted_seconds"] = sum(p.get("predicted_seconds", math.nan) for p in short)
    stds = (np.sqrt(variances) + truncations).reshape(pub.shape)
    return PubResult(DataBin(evs=values.reshape(pub.shape), stds=stds, shape=pub.shape), metadata)
