"""Every kind of gate, against Qiskit's own matrices."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    ParameterVector,
    PowerModifier,
)
from qiskit.circuit import library as lib
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Pauli,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_hermitian,
    random_quantum_channel,
    random_statevector,
    random_unitary,
)
from qiskit_aer.library import SaveStatevector, SetDensityMatrix, SetStatevector
from scipy.linalg import expm

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.program import Channel, Evolution, Rotation, Slot
from tests.lowering.helpers import all_paulis, close, lower, ours, scrambled, some_paulis

STANDARD = {n: g for n, g in lib.get_standard_gate_name_mapping().items() if isinstance(g, Gate)}
RNG = np.random.default_rng(5)


def exact(circuit, paulis):
    state = DensityMatrix(circuit)
    return [state.expectation_value(Pauli(pauli)).real for pauli in paulis]


def around(gate, spare=1):
    """The gate on a scrambled state, with its qubits in reverse."""
    circuit = scrambled(gate.num_qubits + spare)
    circuit.append(gate, circuit.qubits[::-1][: gate.num_qubits])
    return circuit


@pytest.mark.parametrize("name", STANDARD)
def test_standard_gate_bound_and_swept(name):
    circuit = around(STANDARD[name])
    paulis = some_paulis(circuit.num_qubits)
    values = np.random.default_rng(1).uniform(-7, 7, (2, 1, circuit.num_parameters))
    expected = [exact(circuit.assign_parameters(row[0]), paulis) for row in values]
    close(ours((circuit, paulis, values)), expected)
    close(ours((circuit, paulis, values[0, 0])), expected[0])
    widest = max(len(op.qubits) for op in lower((circuit, paulis, values)).program.operations)
    assert widest <= 3


def composite(name="h"):  # a standard name must not fool us, though it fools Qiskit's control()
    inner = QuantumCircuit(2, name=name)
    inner.ry(0.3, 0)
    inner.iswap(0, 1)
    outer = QuantumCircuit(3)
    outer.append(inner.to_gate(), [2, 0])
    outer.ch(1, 2)
    return outer.to_gate()


class OnlyMatrix(Gate):
    def __init__(self, angle):
        super().__init__("only_matrix", 1, [angle])

    def __array__(self, dtype=None, copy=None):
        return expm(-1j * float(self.params[0]) * np.array([[1, 2], [2, 0]]))


OTHERS = {
    "composite": composite,
    "controlled composite": lambda: composite("mine").control(1, ctrl_state=0, annotated=False),
    "annotated composite": lambda: composite().control(1, ctrl_state=0, annotated=True),
    "open cx": lambda: lib.CXGate(ctrl_state=0),
    "open cu": lambda: lib.CUGate(1, 2, 3, 4, ctrl_state=0),
    "open ccx": lambda: lib.CCXGate(ctrl_state=1),
    "open cswap": lambda: lib.CSwapGate(ctrl_state=0),
    "open mcx": lambda: lib.MCXGate(4, ctrl_state=5),
    "mcphase": lambda: lib.MCPhaseGate(0.7, 3),
    "unitary 1": lambda: lib.UnitaryGate(random_unitary(2, 1)),
    "unitary 3": lambda: lib.UnitaryGate(random_unitary(8, 1)),
    "unitary 4": lambda: lib.UnitaryGate(random_unitary(16, 1)),
    "controlled unitary": lambda: lib.UnitaryGate(random_unitary(4, 1)).control(1, ctrl_state=0),
    "diagonal 2": lambda: lib.DiagonalGate(np.exp(1j * np.arange(4) ** 2)),
    "diagonal 4": lambda: lib.DiagonalGate(np.exp(1j * np.arange(16) ** 2)),
    "multiplexer": lambda: lib.UCGate([random_unitary(2, seed).data for seed in range(4)]),
    "pauli": lambda: lib.PauliGate("XIZY"),
    "permutation": lambda: lib.PermutationGate([1, 2, 0]),
    "qft": lambda: lib.QFTGate(3),
    "clifford": lambda: random_clifford(3, 2),
    "inverse": lambda: lib.TGate().inverse(annotated=True),
    "annotated control": lambda: lib.RYGate(0.4).control(2, ctrl_state=1, annotated=True),
    "power": lambda: lib.SwapGate().power(0.3, annotated=True),
    "hamiltonian 3": lambda: lib.HamiltonianGate(random_hermitian(8, seed=1), 0.4),
    "only a matrix": lambda: OnlyMatrix(0.4),
    "kraus": lambda: random_quantum_channel(4, seed=1).to_instruction(),
    "state preparation": lambda: lib.StatePreparation(random_statevector(8, 1)),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_instruction(name):
    circuit = around(OTHERS[name]())
    paulis = some_paulis(circuit.num_qubits)
    close(ours((circuit, paulis)), exact(circuit, paulis))


def test_wide_unitary_is_split_exactly():
    nearly_trivial = expm(-1e-6j * random_hermitian(64, seed=3).data)
    circuit = around(lib.UnitaryGate(nearly_trivial @ Operator(lib.MCXGate(5)).data), spare=0)
    paulis = some_paulis(6)
    close(ours((circuit, paulis)), exact(circuit, paulis))


@pytest.mark.parametrize(
    "state",
    [random_statevector(2**k, k) for k in (1, 2, 4)] + [Statevector.from_label("1-0"), "+r1", 5],
)
def test_initialize_discards_the_old_state(state):
    gate = lib.Initialize(state, num_qubits=3 if state == 5 else None)
    width = gate.num_qubits
    circuit = scrambled(width + 1)
    rest = DensityMatrix(circuit).expectation_value(Pauli("X" + "I" * width)).real
    circuit.append(gate, range(width))
    wanted = Statevector.from_int(5, 8) if state == 5 else state
    wanted = Statevector.from_label(state) if isinstance(state, str) else wanted
    paulis = all_paulis(width)[::3]
    expected = [rest * wanted.expectation_value(Pauli(pauli)).real for pauli in paulis]
    close(ours((circuit, ["X" + pauli for pauli in paulis])), expected)


@pytest.mark.parametrize(
    ("operator", "kind"),
    [
        (SparsePauliOp(["XXI", "YYI", "ZZZ", "III"], [0.3, -0.5, 0.7, 2]), Rotation),
        (SparsePauliOp(["XXI", "ZYY", "IZI"], [0.3, -0.5, 0.7]), Evolution),
        ([SparsePauliOp("XI"), SparsePauliOp("ZZ", 0.5)], Evolution),
        (SparseObservable.from_list([("1Z+", 0.7)]), Rotation),
    ],
)
def test_pauli_evolution_is_exact(operator, kind):
    gate = lib.PauliEvolutionGate(operator, Parameter("t"))
    if isinstance(operator, SparseObservable):
        operator = SparsePauliOp.from_sparse_observable(operator)
    matrix = (sum(operator) if isinstance(operator, list) else operator).to_matrix()
    paulis, times = some_paulis(gate.num_qubits + 1), [-1.3, 0.0, 0.9]
    expected = [exact(around(lib.UnitaryGate(expm(-1j * t * matrix))), paulis) for t in times]
    pub = (around(gate), paulis, np.reshape(times, (3, 1, 1)))
    close(ours(pub), expected)
    close(ours((around(gate), paulis, times[:1])), expected[0])
    assert isinstance(lower(pub).program.operations[-1], kind)


def wrapped(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit.to_gate()


@pytest.mark.parametrize(
    "modify",
    [
        lambda gate: gate.control(1, annotated=False),
        lambda gate: AnnotatedOperation(gate, InverseModifier()),
        lambda gate: AnnotatedOperation(wrapped(gate), [PowerModifier(2), ControlModifier(1, 0)]),
    ],
)
def test_a_modified_evolution_is_exact_too(modify):
    operator = SparsePauliOp(["XI", "ZZ"])
    circuit = around(modify(lib.PauliEvolutionGate(operator, 0.7)))
    reference = around(modify(lib.UnitaryGate(expm(-0.7j * operator.to_matrix()))))
    paulis = some_paulis(circuit.num_qubits)
    close(ours((circuit, paulis)), exact(reference, paulis))


def test_cliffords_are_exact_signed_permutations_that_share_their_matrix():
    circuit = QuantumCircuit(2)
    for _ in range(2):
        circuit.h(0)
        circuit.ecr(0, 1)
        circuit.unitary(Operator(lib.SXGate()), 1)
    operations = lower_circuit(circuit).operations
    for first, second in zip(operations[:3], operations[3:], strict=True):
        assert isinstance(first, Channel)
        assert first.matrix is second.matrix
        assert set(np.unique(first.matrix)) == {-1, 0, 1}
    assert [op.source.position for op in operations] == list(range(6))


def test_expressions_over_a_sweep():
    a, b, c = ParameterVector("p", 3)
    expressions = [
        2 * a - b / 3 + 1,
        (np.pi - a) * (np.pi - b) * c,
        a.sin() ** 2 + b.exp() / c,
        (a - 1).sign() * b + abs(c - 1),
        2 - a * a,
        a / b,
    ]
    values = RNG.uniform(0.2, 2, (5, 3))
    circuit = QuantumCircuit(1)
    for expression in expressions * 2:
        circuit.rx(expression, 0)
    program = lower((circuit, "Z", values)).program
    assert [op.angle for op in program.operations] == [Slot(i) for i in range(6)] * 2
    for point, row in enumerate(values):
        bound = circuit.assign_parameters(row)
        close(program.sweep[point], [float(each.params[0]) for each in bound.data[:6]], 1e-13)


def test_a_sweep_in_which_a_parameter_cancels():
    b, values = Parameter("b"), np.array([0.2, 0.7, 1.1])
    for angle in (0.0 * b - 0.5, b - b - 0.5, -0.5 * b / b, b**0 - 1.5, (0 * b - 0.5) * (b / b)):
        circuit = QuantumCircuit(1)
        circuit.rx(angle, 0)
        circuit.append(lib.PauliEvolutionGate(Pauli("X"), angle), [0])
        circuit.u(angle, -np.pi / 2, np.pi / 2, 0)
        close(ours((circuit, "Y", values)), [np.sin(2)] * 3)
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(3)) as index:
        circuit.rx(index * b - 0.5, 0)
    if index not in circuit.parameters:
        close(ours((circuit, "Z", values)), np.cos(3 * values - 1.5))


def test_a_sweep_that_the_observable_cannot_feel_is_one_point():
    circuit = QuantumCircuit(2)
    circuit.rx(Parameter("a"), 0)
    circuit.ry(Parameter("b"), 1)
    values = [[0.1, 0.5], [0.2, 0.5], [0.3, 0.5]]
    assert lower((circuit, "ZI", values)).program.sweep.shape == (1, 0)
    close(ours((circuit, "ZI", values)), np.cos([0.5] * 3))
    values = [[0.1, 0.5], [0.2, 0.6]]
    assert lower((circuit, "ZI", values)).program.sweep.tolist() == [[0.5], [0.6]]
    close(ours((circuit, "ZI", values)), np.cos([0.5, 0.6]))


def test_aers_instructions_that_set_and_save_the_state():
    circuit = scrambled(2)
    circuit.append(SetStatevector([0, 1, 0, 0]), [0, 1])
    circuit.append(SaveStatevector(2), [0, 1])
    close(ours((circuit, ["IZ", "ZI"])), [-1, 1])
    circuit.append(SetDensityMatrix(np.diag([0, 0.75, 0, 0.25])), [0, 1])
    close(ours((circuit, ["IZ", "ZI"])), [-1, 0.5])


def test_a_sweep_may_not_run_a_lindbladian_backward():
    circuit = QuantumCircuit(1)
    circuit.append(LindbladEvolution(Lindbladian(SparsePauliOp("X")), Parameter("t")), [0])
    with pytest.raises(ValueError, match=r"'lindblad_evolution' at position 0 .*negative"):
        lower((circuit, "Z", [1, -1]))


@pytest.mark.parametrize("base", [lib.XGate(), lib.PhaseGate(0.7), lib.RYGate(0.7)])
def test_a_wide_circuit_has_its_wide_controls_on_a_ladder(base):
    circuit = QuantumCircuit(6)
    circuit.ry(2.5, range(6))
    for state in (31, 29):
        circuit.append(base.control(5, ctrl_state=state, annotated=False), [3, 1, 5, 0, 2, 4])
    paulis = ["IZIIII", "IXIIIX", "YYIZXI"]
    wide = QuantumCircuit(40).compose(circuit)
    wide.h(range(6, 40))
    pub = (wide, ["I" * 34 + pauli for pauli in paulis])
    assert lower(pub).program.wires == (*range(6), *[-1] * 4)
    close(NMCEstimator().run([pub]).result()[0].data.evs, exact(circuit, paulis))


def test_a_gate_with_39_controls():
    circuit = QuantumCircuit(40)
    circuit.ry(3, range(39))
    circuit.mcx(list(range(39)), 39)
    data = NMCEstimator().run([(circuit, "Z" + "I" * 39)]).result()[0].data
    close(data.evs, 1 - 2 * np.sin(1.5) ** 78, 1e-9 + 3 * data.stds)
