"""Circuits that the tests of simplifying share."""

from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, random_unitary

HAMILTONIANS = [
    SparsePauliOp(terms) for terms in (["IXZX", "IYZY"], ["ZZZZ"], ["XXYY", "ZIIZ", "IIXI"])
]


def wide_gates(width, count, random):
    circuit = QuantumCircuit(width)
    for kind in random.integers(9, size=count):
        a, b, c, d = random.permutation(width)[:4].tolist()
        if kind < 3:
            circuit.append(PauliEvolutionGate(HAMILTONIANS[kind], 0.2), [a, b, c, d])
        elif kind == 3:
            circuit.ccx(a, b, c)
        elif kind == 4:
            circuit.cswap(a, b, c)
        elif kind == 5:
            qubits = random.permutation(width)[: random.integers(2, 6)].tolist()
            circuit.unitary(random_unitary(2 ** len(qubits), seed=random), qubits)
        elif kind == 6:
            circuit.cp(0.7, a, b)
        elif kind == 7:
            circuit.u(*random.normal(size=3), a)
        else:
            circuit.sx(a)
    return circuit
