"""The peer of `benchmarks/mps.py`. It runs in its own environment, without this package."""

from collections.abc import Callable

import numpy as np


def quimb(qubits: int, layers: int, angle: float, bond: int) -> Callable[[], list[float]]:
    """Z on every qubit, after layers of hops from the Néel state."""
    from quimb.tensor import CircuitMPS

    hop = np.eye(4, dtype=complex)
    hop[1:3, 1:3] = np.cos(angle) * np.eye(2) - 1j * np.sin(angle) * np.eye(2)[::-1]

    def values(size: int, layers: int) -> list[float]:
        # Of its ways to truncate, that by the Gram matrix is the quickest.
        circuit = CircuitMPS(
            size, max_bond=bond, dtype="complex64", gate_opts={"method": "svd:eig"}
        )
        for qubit in range(0, size, 2):
            circuit.apply_gate("X", qubit)
        for layer in range(layers):
            # To and fro, so that the centre of the canonical form has the least way to go.
            for low in range(layer % 2, size - 1, 2)[:: (-1) ** layer]:
                circuit.apply_gate_raw(hop, (low, low + 1))
        z = np.diag([1.0, -1.0])
        return [float(circuit.local_expectation(z, q, normalized=True).real) for q in range(size)]

    values(6, 4)  # its kernels are compiled at their first use, which is not what is measured
    return lambda: values(qubits, layers)
