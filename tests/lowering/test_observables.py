from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import PTM, Choi, DensityMatrix, Pauli, SparseObservable
from qiskit_aer.noise import NoiseModel, ReadoutError

from tests.lowering.helpers import close, lower, ours, scrambled

PROJECTORS = {"+": "X", "-": "X", "r": "Y", "l": "Y", "0": "Z", "1": "Z"}


def misread(symbol, to_one=0.0, to_zero=0.0):
    """The operator whose expectation a faulty measurement of this symbol estimates."""
    if symbol == "I":
        return np.eye(2)
    axis = Pauli(PROJECTORS.get(symbol, symbol)).to_matrix()
    up, down = (np.eye(2) + axis) / 2, (np.eye(2) - axis) / 2
    zero, one = (1 - to_one) * up + to_zero * down, to_one * up + (1 - to_zero) * down
    return zero - one if symbol in "XYZ" else zero if symbol in "+r0" else one


def readout(flips):
    noise = NoiseModel()
    for qubit, (to_one, to_zero) in enumerate(flips):
        noise.add_readout_error(
            ReadoutError([[1 - to_one, to_one], [to_zero, 1 - to_zero]]), [qubit]
        )
    return noise


@pytest.mark.parametrize("letters", ["Z01", "XZ+1", "XYZ+-rl01I"])
@pytest.mark.parametrize(
    "flips",
    [
        [(0, 0)] * 3,
        [(0.02, 0.02), (0.5, 0.5), (1, 1)],
        [(0.01, 0.2), (0.3, 0), (0, 1)],
        [(0.9, 0.7), (0.4, 1), (0.1, 0.1)],
    ],
)
def test_projectors_and_readout_errors(letters, flips):
    rng, circuit = np.random.default_rng(0), scrambled(3)
    labels = ["".join(rng.choice(list(letters), 3)) for _ in range(20)]
    state = DensityMatrix(circuit).data
    expected = [
        np.trace(
            state
            @ reduce(np.kron, [misread(s, *f) for s, f in zip(label, flips[::-1], strict=True)])
        )
        for label in labels
    ]
    pub = (circuit, [SparseObservable(label) for label in labels])
    close(ours(pub, readout(flips), readout=True), np.real(expected))
    for op in lower(pub, readout(flips), readout=True).program.operations:
        assert Choi(PTM(op.matrix)).is_cptp()


def test_asymmetric_readout_leaves_a_wide_string_one_string():
    circuit = QuantumCircuit(100)
    circuit.h(0)
    circuit.cx(0, range(1, 100))
    problem = lower((circuit, ["Z" * 100, "X" * 100]), readout([(0.01, 0.03)] * 100), readout=True)
    assert len(problem.observables.paulis) == 2


def test_correlated_readout_errors_are_refused():
    noise = NoiseModel()
    noise.add_readout_error(ReadoutError(np.eye(4)[::-1]), [0, 1])
    with pytest.raises(ValueError, match=r"\(0, 1\) share"):
        lower((QuantumCircuit(2), "ZZ"), noise, readout=True)


def test_lone_qubits_leave_a_wide_problem():
    circuit = QuantumCircuit(156)
    circuit.ry(0.1, range(156))
    circuit.cx(7, 120)
    total = SparseObservable.from_sparse_list([("Z", [q], 1) for q in range(156)], 156)
    pub = (circuit, [total, SparseObservable("0" * 156), SparseObservable("Y" + "I" * 155)])
    assert lower(pub, solve_lone_qubits=True).program.wires == (7, 120)
    expected = [155 * np.cos(0.1) + np.cos(0.1) ** 2, np.cos(0.05) ** 312, 0]
    close(ours(pub, solve_lone_qubits=True), expected)


def test_a_coefficient_must_be_finite():
    with pytest.raises(ValueError, match=r"Observable 1 .*infinite"):
        lower((QuantumCircuit(1), ["Z", {"X": np.inf}]))
