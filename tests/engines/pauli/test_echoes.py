"""Echoes that meet in the middle, against dense transfer matrices."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

from qiskit_nmc import Lindbladian
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli import EchoRun
from qiskit_nmc.engines.pauli.cutoffs import EXACT_CUTOFF
from qiskit_nmc.engines.pauli.halves import Halves
from qiskit_nmc.engines.pauli.plans import EchoPlan, Resources
from qiskit_nmc.lowering.gates.lindblad import lower_lindbladian
from qiskit_nmc.program import Channel, Evolution, Observables, PauliString, Program
from qiskit_nmc.program.paulis import apply
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control
from tests.engines.pauli.random_programs import SOURCE, random_program, random_string
from tests.slow_program import dense

SIZE = 4


def dense_echo(program, terms):
    everyone = range(program.num_qubits)
    vector = np.zeros(4**program.num_qubits)
    for pauli, weight in terms.items():
        vector[pauli.index_on(everyone)] = weight
    moved = vector
    for op in program.operations:
        matrix = expm(op.time * dense(op.generator)) if isinstance(op, Evolution) else op.matrix
        moved = apply(matrix, op.qubits, moved, everyone)
    return vector @ moved


def random_sum(seed):
    random = np.random.default_rng(seed)
    paulis = [PauliString((), ()), *(random_string(random, range(SIZE)) for _ in range(12))]
    return {pauli: random.normal() for pauli in paulis}


def unital_program(seed):
    """Every kind of unital operation, an evolution with wide terms among them."""
    found = random_program(SIZE, 14, seed, flows=False).operations
    kept = [op for op in found if not (isinstance(op, Channel) and op.matrix[1:, 0].any())]
    hamiltonian = SparsePauliOp(["XYZ", "IZX", "YII"], [0.4, 0.7, -0.5])
    jumps = [("XZY", [0, 1, 2], 0.1), (np.array([[1, 1j], [-1j, 0]]), [1], 0.1)]
    generator = lower_lindbladian(Lindbladian(hamiltonian, jumps))
    kept.insert(seed % len(kept), Evolution((3, 0, 2), generator, 0.6, SOURCE))
    return Program(tuple(range(SIZE)), tuple(kept))


@pytest.mark.parametrize("seed", range(4))
def test_every_cut_gives_the_same_echo(seed):
    program, terms = unital_program(seed), random_sum(seed)
    expected, weights = dense_echo(program, terms), np.array(list(terms.values()))
    for order in Halves(program, 0, {0}).orders:
        assert order.forward.struct.length == len(program.operations) + 1
        for cut in range(order.forward.struct.length + 1):
            plan = EchoPlan(*order, cut, list(terms))
            outcomes = plan.run(weights, EXACT_CUTOFF, Resources(1, 2**30, Control()))
            assert outcomes["value"][0] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_a_small_light_cone_is_exact_under_any_channel(seed):
    program = unital_program(seed) if seed % 3 == 0 else random_program(SIZE, 10, seed)
    sums = [random_sum(seed), {PauliString((1,), (3,)): -2.0}, {PauliString((), ()): 3.0}]
    cells = np.arange(len(sums))
    problem = Problem(program, Observables.from_sums(sums), 0 * cells, cells, echo=True)
    run = EchoRun(problem, Settings(0.1, 0, 1, 2**30), Control())
    while run.forecast(np.inf):
        run.advance(Control(), np.inf)
    estimate = run.estimate()
    assert estimate.error_kind == "exact"
    assert estimate.values == pytest.approx([dense_echo(program, each) for each in sums], abs=1e-9)
