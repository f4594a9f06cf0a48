"""Training families as a transpiler leaves them: deep, and in fixed gates that no patch may cut."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp

from benchmarks.calibration.cases import Case, Random, gate_noise, log_uniform, pauli_sum
from benchmarks.calibration.families.hard import BASES, commuted_mirror


def _in_a_basis(random: Random, circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[str]]:
    """The transpiled circuit, and the name of its two-qubit gate."""
    basis = [*BASES, ["cx", "h", "rz", "x"]][random.integers(4)]
    level = int(random.integers(3))
    found = transpile(circuit, basis_gates=basis, optimization_level=level, seed_transpiler=1)
    return found, basis[:1]


def _order(random: Random, signs: np.ndarray) -> list[SparsePauliOp]:
    """One Z, and the sum that measures what is left of a pattern."""
    size = len(signs)
    pattern = pauli_sum([("Z", [q], sign / size) for q, sign in enumerate(signs)], size)
    return [pauli_sum([("Z", [random.integers(size // 4, size)], 1)], size), pattern]


def two_species(random: Random, noisy: bool) -> Case:
    """Two kinds of particle alternate along a line. Each hops to the next site of its own kind,
    and they repel. Both numbers are conserved, so much of the observable never spreads."""
    size, step = 10 if noisy else 16, log_uniform(random, 0.08, 0.5)
    repulsion, tilt = random.uniform(0, 3), random.uniform(0, 1)
    circuit, filled = QuantumCircuit(size), random.random(size) < 0.5
    circuit.x(np.flatnonzero(filled).tolist() or [0])
    for _ in range(random.integers(4, 18)):
        for first in [*range(0, size - 3, 4), *range(2, size - 3, 4)]:
            circuit.swap(first + 1, first + 2)
            for qubit in (first, first + 2):
                circuit.rxx(step, qubit, qubit + 1)
                circuit.ryy(step, qubit, qubit + 1)
            circuit.swap(first + 1, first + 2)
        for qubit in range(0, size, 2):
            circuit.cp(step * repulsion, qubit, qubit + 1)
            circuit.rz(step * tilt * qubit / 2, [qubit, qubit + 1])
    circuit, gates = _in_a_basis(random, circuit)
    noise = gate_noise(random, gates, 0.003) if noisy else None
    return Case(circuit, _order(random, 1 - 2 * filled), noise)


def transpiled_mirror(random: Random, noisy: bool) -> Case:
    case = commuted_mirror(random, False)
    return case._replace(circuit=_in_a_basis(random, case.circuit)[0])


FAMILIES = [two_species, transpiled_mirror]
