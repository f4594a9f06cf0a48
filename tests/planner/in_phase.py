"""Wide circuits whose dropped strings add in phase, with an observable, noise and the truth."""

from itertools import combinations, product
from math import comb

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable
from qiskit.synthesis import adder_qft_d00
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, pauli_error
from scipy.linalg import expm

from tests.engines.tensor.circuits import grid, pauli_sum


def _spin(size):
    """The total X, Y and Z of so many symmetric qubits, by the number of ones."""
    ones = np.arange(size)
    lowering = np.diag(np.sqrt((ones + 1) * (size - ones)), 1)
    z = np.diag(size - 2.0 * np.arange(size + 1))
    return {"X": lowering + lowering.T, "Y": -1j * (lowering - lowering.T), "Z": z}


def _twisted(size, tilt, steps, twist, kick):
    circuit, spin = QuantumCircuit(size), _spin(size)
    circuit.ry(tilt, range(size))
    state = expm(-0.5j * tilt * spin["Y"])[:, 0]
    step = expm(-0.5j * kick * spin["X"]) @ expm(-0.25j * twist * spin["Z"] ** 2)
    for _ in range(steps):
        for pair in combinations(range(size), 2):
            circuit.rzz(twist, *pair)
        circuit.rx(kick, range(size))
        state = step @ state
    return circuit, state


def twisted_spins(size=46, tilt=np.pi / 2, steps=5, twist=0.013, kick=0.3, letter="X"):
    """Countless weak rotations."""
    circuit, state = _twisted(size, tilt, steps, twist, kick)
    truth = (state.conj() @ _spin(size)[letter] @ state).real / size
    return circuit, pauli_sum([(letter, [0], 1)], size), None, truth


def twisted_spins_with_faults(size=30, steps=3, twist=0.015, kick=0.33, chance=0.01):
    """Each qubit may start flipped. So the state is a mixture over the total spins."""
    circuit = QuantumCircuit(size)
    circuit.id(range(size))
    circuit.compose(_twisted(size, 0.7, steps, twist, kick)[0], inplace=True)
    noise, truth = NoiseModel(["ry", "rx", "rzz"]), 0.0
    noise.add_all_qubit_quantum_error(pauli_error([("X", chance), ("I", 1 - chance)]), "id")
    for singlets in range(size // 2):
        spin, count = _spin(size - 2 * singlets), comb(size, singlets)
        count -= comb(size, singlets - 1) if singlets else 0
        step = expm(-0.5j * kick * spin["X"]) @ expm(-0.25j * twist * spin["Z"] ** 2)
        whole = np.linalg.matrix_power(step, steps) @ expm(-0.35j * spin["Y"])
        ones = singlets + np.arange(len(whole))
        chances = count * chance**ones * (1 - chance) ** (size - ones)
        truth += chances @ (whole.conj().T @ spin["Z"] @ whole).diagonal().real / size
    return circuit, pauli_sum([("Z", [0], 1)], size), noise, truth


def twisting_evolution(size=32, time=0.8, field=0.6):
    terms = [("ZZ", pair, 1 / size) for pair in combinations(range(size), 2)]
    terms += [("X", [qubit], field) for qubit in range(size)]
    circuit, spin = QuantumCircuit(size), _spin(size)
    circuit.ry(0.7, range(size))
    circuit.append(PauliEvolutionGate(pauli_sum(terms, size), time), range(size))
    hamiltonian = spin["Z"] ** 2 / 2 / size + field * spin["X"]
    state = expm(-1j * time * hamiltonian) @ expm(-0.35j * spin["Y"])[:, 0]
    truth = (state.conj() @ spin["Z"] @ state).real / size
    return circuit, pauli_sum([("Z", [0], 1)], size), None, truth


def projector(size=30, watched=10):
    """The chance that some of the twisted spins all read 0."""
    circuit, state = _twisted(size, 0.0, 3, 0.02, 0.12)
    shares = [comb(size - watched, ones) / comb(size, ones) for ones in range(size + 1)]
    observable = SparseObservable.from_sparse_list([("0" * watched, range(watched), 1)], size)
    return circuit, observable, None, np.abs(state) ** 2 @ shares


def fourier_adder(bits=18, tilts=(1.0, 2.0)):
    """The top bit of the sum of two random numbers."""
    circuit, (a, b), carry = QuantumCircuit(2 * bits), np.sin(np.divide(tilts, 2)) ** 2, 0.0
    circuit.ry(tilts[0], range(bits))
    circuit.ry(tilts[1], range(bits, 2 * bits))
    circuit.compose(adder_qft_d00(bits, kind="fixed"), inplace=True)
    for _ in range(bits - 1):
        carry = a * b + carry * (a * (1 - b) + b * (1 - a))
    observable = pauli_sum([("Z", [2 * bits - 1], 1)], 2 * bits)
    return circuit, observable, None, np.prod(1 - 2 * np.array([a, b, carry]))


def _spelled(circuit, level):
    basis = ["cz", "rz", "sx", "x"]
    return transpile(circuit, basis_gates=basis, optimization_level=level, seed_transpiler=1)


def flagged_chain(controls=29, kick=0.17, coupling=0.6):
    """Whether an entangled chain is still all ones, by a transfer matrix along it."""
    circuit, chain = QuantumCircuit(controls + 1), range(controls)
    circuit.x(chain)
    circuit.rx(kick, chain)
    circuit.rzz(coupling, chain[:-1], chain[1:])
    circuit.rx(kick, chain)
    circuit.mcx(list(chain), controls)
    site = np.array([np.cos(kick / 2) ** 2, -(np.sin(kick / 2) ** 2)])
    link = np.exp(-0.5j * coupling * np.array([[1, -1], [-1, 1]]))
    amplitude = (site @ np.linalg.matrix_power(link * site, controls - 1)).sum()
    observable = pauli_sum([("Z", [controls], 1)], controls + 1)
    return _spelled(circuit, 3), observable, None, 1 - 2 * abs(amplitude) ** 2


def bystanders(controls=30, tilt=0.0):
    """The controls of a flag are joined to an entangled lattice, which cannot change them."""
    circuit, lattice = QuantumCircuit(controls + 25), range(controls + 1, controls + 25)
    circuit.ry(np.pi - tilt, range(controls))
    for _ in range(3):
        circuit.rx(0.9, lattice)
        for a, b in grid(4, 6):
            circuit.rzz(0.7, lattice[a], lattice[b])
    circuit.cz(range(controls), [lattice[qubit % 24] for qubit in range(controls)])
    circuit.mcx(list(range(controls)), controls)
    observable = pauli_sum([("Z", [controls], 1)], controls + 25)
    return _spelled(circuit, 1), observable, None, 1 - 2 * np.cos(tilt / 2) ** (2 * controls)


def ghz_sensor(size=40, phase=0.004, dephasing=0.0):
    """The phases of all qubits add. Stray couplings give both halves of the state one phase."""
    prepare, random = QuantumCircuit(size), np.random.default_rng(0)
    prepare.h(0)
    prepare.cx(range(size - 1), range(1, size))
    circuit, noise = prepare.copy(), NoiseModel(["h", "cx", "rz", "rzz"])
    noise.add_all_qubit_quantum_error(pauli_error([("Z", dephasing), ("I", 1 - dephasing)]), "id")
    for _ in range(4):
        circuit.rz(phase, range(size))
        circuit.rzz(0.02, *random.permutation(size).reshape(2, -1).tolist())
        circuit.rxx(1e-7, *random.permutation(size).reshape(2, -1).tolist())  # so that none merge
    circuit.id(range(size))
    truth = np.cos(4 * size * phase) * (1 - 2 * dephasing) ** size
    observable = pauli_sum([("Z", [0], 1)], size)
    return circuit.compose(prepare.inverse()), observable, noise if dephasing else None, truth


def decaying_parity(size=40, decay=0.03, tilt=0.1):
    """Diagonal gates join all the qubits, and leave their populations alone."""
    circuit, noise = QuantumCircuit(size), NoiseModel(["ry", "rzz", "rxx"])
    noise.add_all_qubit_quantum_error(amplitude_damping_error(decay), "id")
    circuit.ry(tilt, range(size))
    for shift, qubit in product((1, 7, 13), range(size)):
        circuit.rxx(1e-7, qubit, (qubit + shift) % size)
        circuit.id(qubit)
    truth = (1 - (1 - np.cos(tilt)) * (1 - decay) ** 3) ** size
    return circuit, pauli_sum([("Z" * size, range(size), 1)], size), noise, truth
