import copy
import math
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Kraus, PauliLindbladMap, SparseObservable, SparsePauliOp

from qiskit_nmc import LindbladEvolution, Lindbladian
from qiskit_nmc.reference import exact_expectation
from tests.random_models import DECAY, evolved, random_lindbladian

H = SparsePauliOp(["XXI", "IIZ"], [0.5, 1])


@pytest.mark.parametrize(
    ("jump", "message"),
    [
        (("X", [0], -1), "rate.*-1"),
        (("X", [0], math.nan), "rate.*nan"),
        (("X", [0], math.inf), "rate.*inf"),
        (("X", [0], 1j), "rate must be real"),
        (("X", [0], Parameter("g")), "rate must be a number"),
        (("X", [3], 1), "qubit 3 is out of range"),
        (("X", [-1], 1), "qubit -1 is out of range"),
        (("X", [0.5], 1), "not an integer"),
        (("XY", [1, 1], 1), "repeated"),
        (("XY", {0, 1}, 1), "in order"),
        (("XY", [1], 1), "2 letters for 1 qubits"),
        (("X-X", [0, 1, 2], 1), "only I, X, Y and Z"),
        (("", [], 1), "no qubits"),
        ((np.eye(4), [0], 1), "shape"),
        (([[0, math.nan], [0, 0]], [0], 1), "not finite"),
        ((SparsePauliOp("XX"), [0], 1), "acts on 2 qubits"),
        ((Kraus(np.eye(2)), [0], 1), "not a channel"),
        (("X", [0]), "triple"),
    ],
)
def test_a_bad_jump_is_named(jump, message):
    with pytest.raises((ValueError, TypeError), match=f"jump 1 .*{message}"):
        Lindbladian(H, [("Z", [0], 1), jump])


@pytest.mark.parametrize(
    ("letters", "rate"), [("XX", -1.0), ("XX", math.nan), ("X", 1.0), ("X+", 1.0)]
)
def test_a_bad_jump_after_a_good_one_on_the_same_qubits(letters, rate):
    qubits = (0, 1)
    with pytest.raises(ValueError, match="jump 1"):
        Lindbladian(H, [("ZZ", qubits, 1.0), (letters, qubits, rate)])


@pytest.mark.parametrize("coefficient", [1j, 1 + 1e-9j, math.nan, math.inf, Parameter("J")])
def test_a_bad_hamiltonian_term_is_named(coefficient):
    with np.errstate(invalid="ignore"):
        hamiltonian = SparsePauliOp(["ZII", "IXY"], np.array([1, coefficient]))
    with pytest.raises(ValueError, match="term Y0 X1"):
        Lindbladian(hamiltonian)


def test_only_the_sum_must_be_hermitian():
    model = Lindbladian(SparsePauliOp(["X", "X"], [1 + 1j, 1 - 1j]))
    assert model.hamiltonian == SparsePauliOp("X", 2)


@pytest.mark.parametrize("time", [-1, math.nan, -math.inf, 1j])
def test_a_bad_time_is_refused_when_given_or_bound(time):
    with pytest.raises(ValueError, match="time"):
        LindbladEvolution(Lindbladian(H), time)
    with pytest.raises(Exception, match=r"time|NaN|nan|inf"):
        evolved(Lindbladian(H), Parameter("t")).assign_parameters([time])


def test_projectors_and_pauli_lindblad_maps():
    noise = PauliLindbladMap.from_sparse_list([("XZ", [1, 0], 0.25)], 2)
    assert Lindbladian(SparseObservable("1+"), noise) == Lindbladian(
        SparsePauliOp(["II", "IX", "ZI", "ZX"], [0.25, 0.25, -0.25, -0.25]),
        [(SparsePauliOp("XZ", 0.5j), [0, 1], 1)],
    )
    with pytest.raises(ValueError, match="has 2 qubits"):
        Lindbladian(H, noise)
    with pytest.raises(ValueError, match=r"jump 0 .*rate"):
        Lindbladian(SparsePauliOp("Z"), PauliLindbladMap.from_list([("X", -0.1)]))


def test_later_changes_to_the_inputs_do_not_reach_it():
    hamiltonian, matrix = H.copy(), np.array(DECAY, dtype=complex)
    model = Lindbladian(hamiltonian, [(matrix, 0, 1)])
    hamiltonian.coeffs[0] = matrix[0, 0] = model.hamiltonian.coeffs[1] = 7
    assert model == Lindbladian(H, [(DECAY, [0], 1)]) != Lindbladian(H, [(matrix, [0], 1)])


@pytest.mark.parametrize(
    "journey",
    [
        copy.deepcopy,
        lambda circuit: pickle.loads(pickle.dumps(circuit)),
        lambda circuit: QuantumCircuit(3).compose(circuit),
        lambda circuit: QuantumCircuit(3).compose(circuit.to_instruction()).decompose(),
        lambda circuit: transpile(circuit, optimization_level=3),
    ],
)
def test_an_evolution_survives(journey):
    model = random_lindbladian(3, seed=1)
    circuit = evolved(model, 2 * Parameter("t"))
    bound = journey(circuit).assign_parameters([0.25])
    assert bound == evolved(model, 0.5) != evolved(random_lindbladian(3, seed=2), 0.5)
    assert bound.data[0].operation.time == 0.5
    assert circuit.data[0].operation.is_parameterized()


def test_the_trotter_circuit_converges_at_second_order():
    model = random_lindbladian(3, seed=3, widest=3)
    observables = ["XYZ", "IIZ", "YII", "ZZI"]
    exact = exact_expectation(evolved(model, 0.4), observables)
    coarse, fine = (
        np.linalg.norm(
            exact_expectation(LindbladEvolution(model, 0.4).trotter_circuit(steps), observables)
            - exact
        )
        for steps in (5, 10)
    )
    assert coarse / fine == pytest.approx(4, rel=0.05)
