"""Truncations, loops and steps: the error bar covers the truth, and is not needlessly wide."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import Operator, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator, models, operator_echo
from qiskit_nmc.engines.tensor import bonds, lossless, passes, refinement
from qiskit_nmc.engines.tensor.error_bar import symptoms_of
from qiskit_nmc.engines.tensor.patch_tests import Patches
from qiskit_nmc.errors import PrecisionWarning
from qiskit_nmc.reference import exact_expectation
from qiskit_nmc.simplify import Simplifier
from tests.engines.tensor.circuits import (
    brickwork,
    chain,
    grid,
    pauli_sum,
    pure_values,
    ring,
    run,
)


def assert_covers(result, truth, widest=np.inf):
    errors = np.abs(result.data.evs - truth)
    assert np.all(errors <= 3 * result.data.stds + 1e-9)
    assert np.all(errors <= result.metadata.get("error_bound", 1e-9))
    assert result.data.stds.max() <= widest


def test_an_energy_on_a_long_chain_agrees_with_aers_matrix_product_state():
    circuit = efficient_su2(30, reps=6, entanglement="pairwise")
    circuit.assign_parameters(np.random.default_rng(0).uniform(-1, 1, 420), inplace=True)
    energy = pauli_sum([(p, edge, 1) for p in ("XX", "YY", "ZZ") for edge in chain(30)], 30)
    result = run(circuit, energy)
    for edge in chain(30):
        term = pauli_sum([(p, [0, 1], 1) for p in ("XX", "YY", "ZZ")], 2)
        circuit.save_expectation_value(term, edge, label=str(edge))
    aer = AerSimulator(method="matrix_product_state", max_parallel_threads=1)
    assert_covers(result, sum(aer.run(circuit).result().data().values()), 0.01)


@pytest.mark.parametrize("edges", [ring(14), grid(2, 7), grid(4, 4)])
@pytest.mark.parametrize("count", [1, 8])
def test_graphs_with_loops_converge(edges, count):
    circuit = brickwork(np.random.default_rng(1), edges, 3)
    size = circuit.num_qubits
    observables = [pauli_sum([("ZZ", [5, 6 + q], 1)], size) for q in range(count)]
    assert_covers(run(circuit, observables), pure_values(circuit, observables), 0.01)


@pytest.mark.parametrize("count", [1, 8])
def test_a_correlation_that_goes_the_long_way_round_is_not_missed(count):
    """Belief propagation takes the two ends of the last gate to be independent."""
    snake = [0, 1, 2, 3, 7, 6, 5, 9, 10, 11, 15, 14, 13, 12, 8, 4]
    circuit = QuantumCircuit(16)
    circuit.h(0)
    for place in range(15):
        circuit.cx(*snake[place : place + 2])
    for edge in grid(4, 4):
        circuit.rzz(0.3, *edge)
    circuit.cx(0, 4)
    circuit.rx(0.1, range(16))
    observables = [pauli_sum([("Z", [4 + q], 1)], 16) for q in range(count)]
    observables[0] += pauli_sum([("X", [q], 1e-3) for q in range(16 * (count > 1))], 16)
    assert_covers(run(circuit, observables), pure_values(circuit, observables), 0.01)


def test_a_value_that_only_a_loop_carries():
    """The product of a ring's cluster-state stabilisers."""
    circuit = QuantumCircuit(30)
    circuit.h(range(30))
    for edge in ring(30):
        circuit.cz(*edge)
    observables = [pauli_sum([("X" * 15, range(0, 30, 2), 1)], 30)]
    observables += [pauli_sum([("X", [q], 1)], 30) for q in range(8)]
    assert_covers(run(circuit, observables), [1] + [0] * 8, 0.01)


@pytest.fixture
def outcomes(monkeypatch):
    """Those of all passes, as they are made."""
    found, original = [], passes.Passes.run

    def recorded(*arguments):
        found.append(original(*arguments))
        return found[-1]

    monkeypatch.setattr(passes.Passes, "run", recorded)
    return found


def test_loop_corrections_mend_belief_propagation_on_a_ring(monkeypatch, outcomes):
    circuit = models.kicked_ising(ring(4), 0.9, 4)
    observables = [pauli_sum([("Z", [0], 1)], 4)]
    monkeypatch.setattr(refinement, "FEW_SITES", 0)
    run(circuit, observables, precision=1e-6)
    last = [outcome for outcome in outcomes if not outcome.on_tree][-1]
    assert last.is_lossless
    assert abs(last.values - pure_values(circuit, observables)) < symptoms_of(last)["loops"] / 10
    assert symptoms_of(last)["loops"] > 1e-3


def test_many_operators_go_backward_when_the_state_alone_falls_short(monkeypatch, outcomes):
    circuit = brickwork(np.random.default_rng(6), chain(16), 8, angle=1.5)
    observables = [pauli_sum([("Z", [q], 1)], 16) for q in range(4, 12)]
    monkeypatch.setattr(lossless, "_PASSES", 0)
    monkeypatch.setattr(refinement.BondSchedule, "is_held_back_by_the_state", lambda *_: True)
    result = run(circuit, observables, precision=1e-3)
    assert outcomes[0].meeting == 1 > result.metadata["meeting_point"]
    assert_covers(result, pure_values(circuit, observables), 1e-3)


def there_and_back(angle, order):
    """IBM's dynamics on 39 qubits, and their inverse, with each layer's gates in this order."""
    lattice = models.heavy_hex(3, 11)
    circuit, links = QuantumCircuit(lattice.size()), models.links(lattice)
    for sign in (1, -1):
        for _ in range(9):
            circuit.rx(angle * (sign == 1), circuit.qubits)
            for link in links[:: 1 if sign == 1 else order]:
                circuit.rzz(sign * np.pi / 2, *link)
            circuit.rx(-angle * (sign == -1), circuit.qubits)
        circuit.ry(1e-5, circuit.qubits)
    return circuit, pauli_sum([("Z", [19], 1)], lattice.size())


def test_a_total_loss_gets_a_narrow_bar_in_a_scrambler(monkeypatch):
    monkeypatch.setattr(refinement, "_PATCH_SHARE", np.inf)
    monkeypatch.setattr(refinement, "_LARGE_LOSS", np.inf)  # one patch test, whatever the clock
    lattice = models.heavy_hex(3, 11)
    pub = models.kicked_ising(lattice, 1.25, 18), pauli_sum([("Z", [19], 1)], lattice.size())
    assert_covers(run(*pub, max_bond=8), 0, 0.03)


@pytest.mark.parametrize(
    ("order", "gate", "level"),
    [(1, None, 1), (-1, "ecr", 1), (1, "ecr", 1), (1, "cz", 2), (1, "rzz", 2)],
)
def test_a_total_loss_keeps_a_wide_bar_in_a_mirror(order, gate, level, monkeypatch):
    """Fusion cannot undo the layers in their first order, nor a patch the transpiled ones."""
    monkeypatch.setattr(refinement, "_PATCH_SHARE", np.inf)
    monkeypatch.setattr(refinement, "_LARGE_LOSS", np.inf)  # one patch test, whatever the clock
    monkeypatch.setattr(Simplifier, "simplify", lambda self, gates, *_: (gates, 0.0))
    circuit, observable = there_and_back(1.25, order)
    if gate:
        basis = [gate, "rz", "sx", "x"]
        circuit = transpile(circuit, basis_gates=basis, optimization_level=level, seed_transpiler=1)
    result = run(circuit, observable, max_bond=8)
    assert abs(result.data.evs) < 0.3
    assert_covers(result, 1)


def test_a_run_without_a_time_limit_ends_when_its_patches_run_out(monkeypatch):
    original = Patches.test

    def counted(patches, number, *rest):
        assert number < 10
        return original(patches, number, *rest)

    monkeypatch.setattr(Patches, "test", counted)
    circuit = models.kicked_ising(models.chain(16), 0.9, 30)
    monkeypatch.setattr(bonds, "_LARGEST_BOND", 8)
    observable = pauli_sum([("Z", [8], 1)], 16)
    with pytest.warns(PrecisionWarning):
        result = run(circuit, observable, precision=1e-4, max_seconds=np.inf)
    assert_covers(result, pure_values(circuit, [observable]))


def test_a_long_string_that_returns_is_not_truncated_unseen():
    """A noisy GHZ state's coherence, which a norm that favours short strings would drop."""
    size, rate = 40, 0.002
    prepare = QuantumCircuit(size)
    prepare.h(0)
    for edge in chain(size):
        prepare.cx(*edge)
    circuit = prepare.copy()
    for qubit in range(size):
        circuit.append(depolarizing_error(rate, 1), [qubit])
    for edge in chain(size)[::2]:
        circuit.rzz(0.01, *edge)
    circuit.compose(prepare.inverse(), inplace=True)
    observables = [pauli_sum([("Z", [q], 1)], size) for q in range(size)]
    truth = [(1 - rate) ** size] + [(1 - rate) ** 2] * (size - 1)
    assert_covers(run(circuit, observables), truth, 0.01)


def test_a_gate_with_many_controls_is_not_truncated_unseen():
    circuit = QuantumCircuit(13)
    circuit.ry(3.0, range(12))
    circuit.mcx(list(range(12)), 12)
    truth = 1 - 2 * np.sin(1.5) ** 24
    assert_covers(run(circuit, pauli_sum([("Z", [12], 1)], 13)), truth, 0.01)


def open_chain(size, wide=False):
    terms = [("ZZ", edge, 1) for edge in chain(size)] + [("X", [q], 0.9) for q in range(size)]
    jumps = [([[0, 1], [0, 0]], [q], 0.1) for q in range(size)]
    if wide:
        terms.append(("XYZ", [0, 2, 4], 0.5))
        jumps += [("ZZX", [1, 2, 4], 0.2), (np.diag([0, 1, 0, 0]), [0, 3], 0.3)]
    return Lindbladian(pauli_sum(terms, size), jumps)


@pytest.mark.parametrize(("precision", "wide"), [(1e-2, False), (1e-2, True), (1e-5, False)])
def test_an_evolution_has_the_error_of_its_steps_in_the_bar(precision, wide):
    circuit = brickwork(np.random.default_rng(2), chain(5), 1)
    circuit.append(LindbladEvolution(open_chain(5, wide), 1.5), [4, 0, 1, 2, 3])
    observable = pauli_sum([("Z", [2], 1), ("XY", [0, 1], 0.5)], 5)
    result = run(circuit, observable, precision=precision)
    assert result.metadata["error_kind"] == "truncation"
    assert_covers(result, exact_expectation(circuit, observable), precision)


@pytest.mark.parametrize("count", [1, 7])
def test_a_time_series_takes_one_pass(count):
    times = np.array([2.0, 0.0, 0.1, 1.0, 1.0])
    circuit = brickwork(np.random.default_rng(3), chain(7), 1)
    circuit.append(LindbladEvolution(open_chain(7), Parameter("t")), range(7))
    circuit.cx(3, 4)
    circuit.ry(0.5, 4)
    observables = [pauli_sum([("Z", [(4 + q) % 7], 1)], 7) for q in range(count)]
    pub = circuit, observables, times[:, None, None]
    truth = NMCEstimator(method="pauli").run([pub], precision=0).result()[0].data.evs
    result = run(*pub)
    assert_covers(result, truth, 0.01)
    assert (result.metadata["meeting_point"] < 1) == (count == 1)


def test_an_evolution_whose_terms_do_not_overlap_is_exact():
    circuit = QuantumCircuit(2)
    circuit.append(LindbladEvolution(open_chain(2), 3.0), range(2))
    result = run(circuit, "ZX", precision=0)
    assert result.metadata["error_kind"] == "exact"
    assert result.data.evs == pytest.approx(exact_expectation(circuit, "ZX"), abs=1e-9)


@pytest.mark.parametrize(
    "terms", [[("ZX", [1, 2], 2)], [("Z", [0], 1), ("XY", [1, 3], -0.5), ("", [], 0.7)]]
)
def test_an_echo_is_the_trace_of_its_definition(terms):
    circuit = brickwork(np.random.default_rng(4), chain(4), 3, angle=0.5)
    circuit.append(amplitude_damping_error(0.3), [1])
    circuit.swap(1, 2)
    observable = pauli_sum(terms, 4)
    matrix = Operator(observable).data.ravel(order="F")
    truth = (matrix.conj() @ SuperOp(circuit).data @ matrix).real / 16
    result = operator_echo(circuit, observable, method="tensor", default_precision=0)
    assert result.metadata["error_kind"] == "exact"
    assert result.data.evs == pytest.approx(truth, abs=1e-9)


def test_an_echo_on_a_graph_with_loops_agrees_with_pauli_propagation():
    half = brickwork(np.random.default_rng(5), grid(2, 8), 2)
    circuit = half.copy()
    circuit.rx(0.2, range(16))
    circuit.compose(half.inverse(), inplace=True)
    observable = pauli_sum([("Z", [3], 1), ("Z", [11], 1)], 16)
    truth = operator_echo(circuit, observable, method="pauli", default_precision=1e-3).data.evs
    result = operator_echo(circuit, observable, method="tensor")
    assert abs(result.data.evs - truth) < 3 * (result.data.stds + 1e-3)
    assert result.data.stds <= 0.01 < 0.5 < truth < 1.95


def test_a_truncated_state_agrees_with_quimbs_simple_update():
    qtn = pytest.importorskip("quimb.tensor")
    lattice = models.heavy_hex(3, 7)
    edges, size = models.links(lattice), lattice.size()
    circuit = QuantumCircuit(size)
    peer = qtn.CircuitPEPSSimpleUpdate(edges=edges, max_bond=4, cutoff=0)
    for step in range(7):
        for edge in edges if step else []:
            circuit.rzz(-1.2, *edge)
            peer.apply_gate("RZZ", -1.2, *edge)
        for qubit in range(size):
            circuit.rx(0.8, qubit)
            peer.apply_gate("RX", 0.8, qubit)
    peer.equilibrate()
    theirs = [peer.local_expectation(np.diag([1.0, -1.0]), (q,)).real for q in range(size)]
    ours = run(circuit, [pauli_sum([("Z", [q], 1)], size) for q in range(size)], max_bond=4)
    assert np.abs(theirs).min() > 0.05
    np.testing.assert_allclose(ours.data.evs, theirs, atol=5e-3)
