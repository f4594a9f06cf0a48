"""Random programs that hold every kind of operation the C library knows."""

import numpy as np
from qiskit.quantum_info import PTM, random_clifford, random_quantum_channel, random_unitary

from qiskit_nmc.lowering.gates.lindblad import lower_lindbladian
from qiskit_nmc.program import (
    Channel,
    Evolution,
    PauliMixture,
    PauliString,
    Program,
    Rotation,
    Source,
)
from tests.random_models import random_lindbladian

SOURCE = Source(0, "gate", 0)
RESET = np.outer([1.0, 0, 0, 1], [1, 0, 0, 0])


def random_string(random, qubits, widest=None):
    width = random.integers(1, min(widest or len(qubits), len(qubits)) + 1)
    chosen = sorted(random.choice(qubits, width, replace=False).tolist())
    return PauliString(tuple(chosen), tuple(random.integers(1, 4, width).tolist()))


def random_matrix(random, width):
    seed, size = random.integers(2**31), 2**width
    kind = random.integers(4)
    if kind == 0:
        return PTM(random_unitary(size, seed=seed)).data.real.copy()
    clifford = PTM(random_clifford(width, seed=int(seed)).to_operator()).data.real.round()
    if kind == 1:
        return clifford
    if kind == 2:
        return np.diag([1] + [random.uniform(0.8, 1)] * (size * size - 1))
    return 0.8 * clifford + 0.2 * PTM(random_quantum_channel(size, seed=seed)).data.real


def random_operation(random, size, flows):
    everyone = list(range(size))
    kind = random.choice(5, p=[0.42, 0.4, 0.08, 0.04, 0.06])
    if kind == 0:
        qubits = random.permutation(size)[: random.choice([1, 2, 3], p=[0.5, 0.45, 0.05])].tolist()
        return Channel(tuple(qubits), random_matrix(random, len(qubits)), SOURCE)
    if kind == 2:
        paulis = tuple(random_string(random, everyone) for _ in range(random.integers(1, 8)))
        qubits = tuple(sorted({qubit for pauli in paulis for qubit in pauli.qubits}))
        return PauliMixture(qubits, paulis, tuple(0.05 * random.random(len(paulis))), SOURCE)
    if kind == 3:
        return Channel((int(random.integers(size)),), RESET, SOURCE)
    if kind == 4 and flows:
        qubits = random.permutation(size)[: random.integers(1, 5)].tolist()
        model = random_lindbladian(len(qubits), random.integers(2**31), widest=3)
        return Evolution(tuple(qubits), lower_lindbladian(model), random.random(), SOURCE)
    angle = random.choice([random.uniform(-7, 7), random.integers(-5, 6) * np.pi / 2])
    return Rotation(*random_string(random, everyone, random.choice([1, 2, size])), angle, SOURCE)


def random_program(size, length, seed, flows=True):
    random = np.random.default_rng(seed)
    start = [
        Rotation((qubit,), (letter,), random.uniform(0, 3), SOURCE)
        for qubit in range(size)
        for letter in (1, 2)
        if random.random() < 0.7
    ]
    rest = [random_operation(random, size, flows) for _ in range(length)]
    return Program(tuple(range(size)), (*start, *rest))
