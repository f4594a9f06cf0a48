"""A gate with k controls acts on one input in 2^k, which no sample of Pauli strings sees."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import synth_mcx_1_clean_kg24
from qiskit_aer import noise as errors

from qiskit_nmc import NMCEstimator, models
from tests.lowering.helpers import aer, close, model

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_nmc.PrecisionWarning")


def string(label, qubits, size):
    return SparsePauliOp.from_sparse_list([(label, qubits, 1)], size)


def triggered(controls, basis="cz", tilt=0.0):
    """Qubit `controls` flips if all before it are 1. Each starts so, tilted, and then idles."""
    logic = synth_mcx_1_clean_kg24(controls)
    circuit = QuantumCircuit(logic.num_qubits)
    circuit.ry(np.pi - tilt, range(controls))
    circuit.id(range(controls))
    spelled = transpile(logic, basis_gates=[basis, "rz", "sx", "x"], seed_transpiler=1)
    return circuit.compose(spelled), string("Z", [controls], logic.num_qubits)


def estimate(pub, noise=None, **keywords):
    return NMCEstimator(noise, **{"seed": 1, **keywords}).run([pub]).result()[0]


def assert_covered(result, truth):
    assert np.all(np.abs(result.data.evs - truth) <= 3 * result.data.stds + 1e-9)


@pytest.mark.parametrize("basis", ["cx", "cz", "ecr"])
def test_a_transpiled_conjunction_is_not_missed(basis):
    pub = triggered(30, basis)
    assert_covered(estimate(pub, method="pauli", cutoff=1e-3), -1)
    chosen = estimate(pub)
    assert chosen.metadata["error_kind"] == "exact"
    assert chosen.data.evs == pytest.approx(-1, abs=1e-9)


def test_a_conjunction_with_no_spare_qubit_is_not_missed():
    circuit = QuantumCircuit(17)
    circuit.x(range(16))
    circuit.mcx(list(range(16)), 16)
    circuit = transpile(circuit, basis_gates=["cz", "rz", "sx", "x"], seed_transpiler=1)
    pub = circuit, string("Z", [16], 17)
    truth = aer(pub, method="statevector")  # the transpiler has dropped the smallest angles
    assert truth < -0.999
    assert_covered(estimate(pub, method="pauli", cutoff=3e-4), truth)


def test_a_noisy_conjunction_is_sampled_and_a_seed_repeats():
    noise = model(id=errors.pauli_error([("X", 0.03), ("I", 0.97)]))
    noise.add_basis_gates(["cz", "ry"])
    first, again = (estimate(triggered(30), noise, default_precision=0.03) for _ in range(2))
    assert first.metadata["converged"]
    assert abs(first.data.evs - (1 - 2 * 0.97**30)) < 4 * first.data.stds + 1e-9
    assert first.data.evs == again.data.evs


@pytest.mark.parametrize("keywords", [{}, {"method": "pauli", "cutoff": 1e-3}, {"max_bond": 2}])
def test_a_conjunction_of_tilted_qubits_is_covered(keywords):
    result = estimate(triggered(30, tilt=0.15), **keywords)
    assert_covered(result, 1 - 2 * np.cos(0.075) ** 60)
    assert keywords or result.metadata["converged"]


def test_each_point_of_a_sweep_is_checked_on_its_own():
    circuit, z = triggered(30)
    turned = QuantumCircuit(circuit.num_qubits)
    turned.rx(Parameter("a"), 7)
    angles = np.tile([[np.pi], [0.0]], (40, 1))
    result = estimate((turned.compose(circuit), z, angles), method="pauli", cutoff=1e-2)
    assert_covered(result, np.tile([1, -1], 40))
    assert np.all(result.data.stds[::2] < 0.5)


def test_all_the_outputs_of_wide_logic_are_exact():
    circuit, _ = triggered(30)
    size = circuit.num_qubits
    result = estimate((circuit, [string("Z", [qubit], size) for qubit in range(size)]))
    close(result.data.evs, [-1] * 31 + [1])


@pytest.mark.parametrize("spelled", [False, True])
def test_a_conjunction_behind_an_entangled_state_is_covered(spelled):
    logic, z = triggered(30)
    size = logic.num_qubits
    if not spelled:
        size, logic = 59, QuantumCircuit(59)
        logic.x(range(30))
        for qubit in range(29):
            logic.ccx(29 + qubit if qubit else 0, qubit + 1, 30 + qubit)
        z = string("Z", [58], size)
    scrambler = models.kicked_ising(models.square(5, 6), 0.9, 3, zz_angle=0.8)
    circuit = QuantumCircuit(size)
    for part in (scrambler, scrambler.inverse(), logic):
        circuit.compose(part, range(part.num_qubits), inplace=True)
    assert_covered(estimate((circuit, z), cutoff=2e-3), -1)
