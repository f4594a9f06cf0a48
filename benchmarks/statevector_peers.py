"""qsim's side of B15. It runs in the peers' own environment, without this package."""

from collections.abc import Callable

import cirq
import numpy as np
import qsimcirq


def qsim(qubits: int, gates: list, sites: list, fused: int) -> Callable[[], list]:
    """Z on each of the sites. A gate is its matrix's real and imaginary parts, and its qubits."""
    line = cirq.LineQubit.range(qubits)
    circuit = cirq.Circuit(
        cirq.MatrixGate(np.array(real) + 1j * np.array(imaginary))(*(line[q] for q in on[::-1]))
        for real, imaginary, on in gates
    )
    options = qsimcirq.QSimOptions(
        max_fused_gate_size=fused, cpu_threads=1, denormals_are_zeros=True
    )
    simulator, observables = qsimcirq.QSimSimulator(options), [cirq.Z(line[q]) for q in sites]
    return lambda: np.real(simulator.simulate_expectation_values(circuit, observables)).tolist()
