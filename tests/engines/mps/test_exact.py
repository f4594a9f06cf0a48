"""With nothing dropped, a matrix product state is exact on any graph."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp, random_unitary
from qiskit.synthesis import adder_ripple_c04, synth_mcx_1_clean_kg24

from qiskit_nmc._native import available_kernels
from tests.engines.mps.circuits import estimate, hopping, kicked_top, solve, string
from tests.lowering.helpers import aer, close, some_paulis


def random_gates(size, count, seed):
    """Many of them commute, so that they are reordered and joined."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(size)
    for qubit in range(size):
        circuit.unitary(random_unitary(2, rng), [qubit])
    for kind in rng.integers(0, 12, count):
        qubits, angle = rng.permutation(size).tolist(), rng.uniform(-4, 4)
        width = int(rng.integers(1, size + 1))
        if kind < 6:
            getattr(circuit, ["rzz", "rzz", "cp", "crx", "rzx", "ryy"][kind])(angle, *qubits[:2])
        elif kind < 8:
            getattr(circuit, ["rz", "rx"][kind - 6])(angle, qubits[0])
        elif kind == 8:
            circuit.unitary(random_unitary(2 ** min(width, 4), rng), qubits[: min(width, 4)])
        elif kind == 9 and size > 2:
            circuit.ccx(*qubits[:3])
        elif kind == 10:
            axis = SparsePauliOp("".join(rng.choice(list("XYZZ"), width)))
            circuit.append(PauliEvolutionGate(axis, angle), qubits[:width])
        else:
            circuit.cx(*qubits[:2])
    return circuit


@settings(max_examples=40)
@given(st.integers(2, 9), st.integers(0, 60), st.integers(0, 2**32))
def test_random_gates_on_random_graphs_equal_aer(size, count, seed):
    circuit, paulis = random_gates(size, count, seed), some_paulis(size, seed)
    observables = [*paulis, SparsePauliOp(paulis, np.linspace(-1, 2, len(paulis)))]
    result = solve((circuit, observables), precision=0)
    assert result.error_kind == "exact"
    plain = circuit.decompose("PauliEvolution")
    close(result.values, aer((plain, observables), method="statevector"), 1e-9)


def test_a_bond_that_holds_any_state():
    circuit = QuantumCircuit(14)
    for layer in range(16):
        for low in range(layer % 2, 13, 2):
            circuit.unitary(random_unitary(4, 14 * layer + low), [low, low + 1])
    pub = circuit, [string("XZ", [3, 9], 14), string("Y", [7], 14)]
    truth, result = aer(pub, method="statevector"), solve(pub, precision=0)
    assert (result.error_kind, result.details["bond"]) == ("exact", 128)
    close(result.values, truth)
    rough = solve(pub, max_bond=128)  # from Gram matrices, which do not see the least weights
    assert np.all(np.abs(rough.values - truth) <= rough.stds + 1e-10) and rough.stds.max() < 1e-3


def test_every_instruction_set_gives_the_same_bits(monkeypatch):
    pub, values = kicked_top(20, 4, 3.0, 1.2)[0], set()
    for name in available_kernels():
        monkeypatch.setenv("QISKIT_NMC_KERNEL", name)
        values.add(solve(pub, max_bond=6).values.item())
    assert len(values) == 1


def test_projectors_of_any_width():
    small = random_gates(5, 20, 1)
    terms = [SparseObservable(label) for label in ("0+rZ1", "l-IIX", "11111")]
    matrices = [SparsePauliOp.from_sparse_observable(term) for term in terms]
    truths = aer((small.decompose("PauliEvolution"), matrices), method="statevector")
    close(estimate((small, terms)).data.evs, truths)
    cat = QuantumCircuit(120)
    cat.ry(0.8, 0)
    cat.cx(range(119), range(1, 120))
    result = estimate((cat, SparseObservable("1" * 120)))
    close(result.data.evs, np.sin(0.4) ** 2)


def test_a_shuffled_chain_is_put_in_order():
    (circuit, _), truth = hopping(60, [20, 31], np.full(24, 0.5), 25)
    order = np.random.default_rng(0).permutation(60).tolist()
    shuffled = QuantumCircuit(60).compose(circuit, order)
    result = solve((shuffled, string("Z", [order[25]], 60)), precision=0)
    assert result.details["bond"] == 4  # two fermions, each on one side of the bond or the other
    close(result.values, [truth])


def test_commuting_gates_on_all_pairs_are_exact_at_a_linear_bond():
    pub, truth = kicked_top(24, 3, 2.0, 0.9)
    result = solve(pub, precision=0)
    assert result.error_kind == "exact"
    close(result.values, [truth])


@pytest.mark.parametrize("basis", ["cz", "ecr"])
def test_transpiled_logic_on_tilted_controls(basis):
    logic = synth_mcx_1_clean_kg24(30)
    circuit = QuantumCircuit(logic.num_qubits)
    circuit.x(range(30))
    circuit.ry(0.4, [3, 17])
    spelled = transpile(logic, basis_gates=[basis, "rz", "sx", "x"], seed_transpiler=1)
    result = solve((circuit.compose(spelled), string("Z", [30], logic.num_qubits)))
    assert result.error_kind == "exact"
    close(result.values, [1 - 2 * np.cos(0.2) ** 4])


def test_a_gate_with_many_controls_is_not_sampled():
    circuit = QuantumCircuit(41)
    circuit.ry(2.9, range(40))
    circuit.mcx(list(range(40)), 40)
    result = estimate((circuit, string("Z", [40], 41)))
    assert result.metadata["error_kind"] == "exact"
    close(result.data.evs, 1 - 2 * np.sin(1.45) ** 80)


def test_an_adder_of_superpositions():
    adder = adder_ripple_c04(20, kind="fixed")
    circuit = QuantumCircuit(adder.num_qubits)
    circuit.ry(1.0, range(40))
    one, carry = np.sin(0.5) ** 2, 0.0
    for _ in range(19):
        carry = one**2 + 2 * one * (1 - one) * carry
    result = solve((circuit.compose(adder), string("Z", [39], adder.num_qubits)))
    assert result.error_kind == "exact"
    close(result.values, [(1 - 2 * one) ** 2 * (1 - 2 * carry)])


def test_each_point_of_a_sweep():
    circuit, angle = random_gates(6, 12, 3).decompose("PauliEvolution"), Parameter("a")
    circuit.rzx(angle, 0, 4)
    circuit.rx(2 * angle, 2)
    pub = circuit, [[pauli] for pauli in some_paulis(6, count=3)], [[0.0], [0.7], [np.pi]]
    close(estimate(pub).data.evs, aer(pub, method="statevector"))
