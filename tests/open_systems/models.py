"""Random open systems, written once for this package and once for QuTiP."""

import numpy as np
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator

LOWER = np.array([[0, 1], [0, 0]])
TIGHT = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**6, "max_step": 0.02}


def as_qobj(operator):
    """With the bits in Qiskit's order, which does not matter while all objects agree."""
    dims = [2] * operator.num_qubits
    return qutip.Qobj(operator.to_matrix(sparse=True), dims=[dims, dims])


def random_sum(rng, width, count, *, hermitian=True, widest=3):
    terms = []
    for _ in range(count):
        qubits = rng.permutation(width)[: rng.integers(1, min(width, widest) + 1)]
        weight = rng.normal() + (0 if hermitian else 1j * rng.normal())
        terms.append(("".join(rng.choice(list("XYZ"), len(qubits))), qubits, weight / 2))
    return SparsePauliOp.from_sparse_list(terms, width)


def random_function(rng):
    a, b, c = rng.uniform(0.3, 1.5, 3)
    return [
        lambda t: a * np.cos(3 * b * t + c),
        lambda t: a * np.exp(-(((t - b) / 0.2) ** 2)),
        lambda t: a if t < b else -c,
        lambda t: a * abs(t - b),
    ][rng.integers(4)]


class Model:
    def __init__(self, seed, width, *, driven=False, collective=False):
        rng = self.rng = np.random.default_rng(seed)
        self.width, self.circuit = width, QuantumCircuit(width)
        for qubit in range(width):
            self.circuit.u(*rng.uniform(0, 3, 3), qubit)
        for qubit in range(width - 1):
            self.circuit.crx(rng.uniform(0, 3), qubit, qubit + 1)
        self.state = qutip.Qobj(Statevector(self.circuit).data, dims=[[2] * width, [1] * width])
        self.observables = [random_sum(rng, width, 2) for _ in range(2)]

        constant = random_sum(rng, width, 3 * width)
        ours, self.hamiltonian = [constant], [as_qobj(constant)]
        for _ in range(2 * driven):
            operator, function = random_sum(rng, width, 2), random_function(rng)
            ours.append((operator, function))
            self.hamiltonian.append([as_qobj(operator), function])

        places = [(random_sum(rng, 1, 3, hermitian=False), [qubit]) for qubit in range(width)]
        places.append((SparsePauliOp("XYZ"[: min(width, 3)]), rng.permutation(width)[:3].tolist()))
        if collective:
            wide = random_sum(rng, width, width + 2, hermitian=False, widest=2)
            places.append(
                (wide + 0.3j * SparsePauliOp("I" * width), rng.permutation(width).tolist())
            )
        jumps, self.jumps = [], []
        for operator, qubits in places:
            rate, whole = rng.uniform(0.1, 0.5), as_qobj(operator.apply_layout(qubits, width))
            if driven and rng.integers(2):
                root = random_function(rng)
                jumps.append((operator, qubits, lambda t, root=root: root(t) ** 2))
                self.jumps.append(qutip.QobjEvo([[whole, root]]))
            else:
                jumps.append((operator, qubits, rate))
                self.jumps.append(np.sqrt(rate) * whole)
        self.lindbladian = Lindbladian(ours, jumps)

    def evolved(self, time):
        return evolved(self.circuit, self.lindbladian, time)

    def by_qutip(self, times):
        """By [time, observable]. The times begin with 0."""
        readers = [as_qobj(each) for each in self.observables]
        found = qutip.mesolve(
            self.hamiltonian, self.state, times, self.jumps, e_ops=readers, options=TIGHT
        )
        return np.real(found.expect).T


def evolved(circuit, lindbladian, time):
    whole = circuit.copy()
    whole.append(LindbladEvolution(lindbladian, time), whole.qubits)
    return whole


def estimate(circuit, observables, times=None, **keywords):
    """With times, the values are by [time, observable]."""
    values = None if times is None else np.reshape(times, (-1, 1, 1))
    estimator = NMCEstimator(**{"seed": 1, "threads": 1, "max_seconds": None} | keywords)
    return estimator.run([(circuit, observables, values)]).result()[0]


def on(letters, qubits, width, weight=1.0):
    return SparsePauliOp.from_sparse_list([(letters, qubits, weight)], width)


def summed(letters, width, weight=1.0):
    """Over the sites or the bonds of a chain."""
    sites = range(width + 1 - len(letters))
    terms = [(letters, range(q, q + len(letters)), weight) for q in sites]
    return SparsePauliOp.from_sparse_list(terms, width)


def tilted(width):
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.ry(0.5 + 0.4 * qubit, qubit)
    return circuit


def damped_chain(width, rate):
    hamiltonian = summed("ZZ", width, 0.5) + summed("X", width, 0.4)
    return Lindbladian(hamiltonian, [(LOWER, [q], rate) for q in range(width)])
