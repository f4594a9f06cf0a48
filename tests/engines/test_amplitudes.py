from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary
from qiskit.synthesis import synth_mcx_1_clean_kg24
from qiskit_aer import noise as errors

from qiskit_nmc import NMCEstimator, PrecisionWarning, models
from qiskit_nmc.engines import amplitudes
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.planner import table
from qiskit_nmc.runtime.control import Control
from tests.lowering.helpers import aer, close, lower, model, scrambled, some_paulis

SETTINGS = Settings(precision=0.01, seed=1, threads=1, max_memory=2**30)


def run(pub, noise=None, **changes):
    return amplitudes.run(lower(pub, noise), replace(SETTINGS, **changes), Control())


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


@pytest.mark.parametrize("seed", range(4))
def test_a_state_that_fits_is_exact(seed):
    circuit = random_circuit(6, 5, seed=seed)
    circuit.unitary(random_unitary(2 ** (2 + seed), seed), [5, 0, 3, 1, 2][: 2 + seed])
    circuit.append(PauliEvolutionGate(SparsePauliOp("XYZY"), 0.3), [4, 0, 2, 1])
    observables = [SparsePauliOp([pauli, "I" * 6], [2, 0.5]) for pauli in some_paulis(6, seed)]
    state = Statevector(circuit.decompose("PauliEvolution"))
    result = run((circuit, observables), precision=0)
    assert result.error_kind == "exact"
    close(result.values, [state.expectation_value(each) for each in observables])


def test_a_cat_state_stays_small_in_any_local_basis():
    size, turn = 150, random_unitary(2, 5)
    circuit = QuantumCircuit(size)
    circuit.ry(0.8, 0)
    for qubit in range(1, size):
        circuit.cx(qubit - 1, qubit)
        circuit.unitary(turn, [qubit - 1])
    z = SparsePauliOp.from_operator(turn @ SparsePauliOp("Z").to_operator() @ turn.adjoint())
    observable = SparsePauliOp("I" * size).compose(z, [70]).compose(SparsePauliOp("Z"), [149])
    result = run((circuit, [observable, string("Z", [149], size)]), precision=0, max_memory=3000)
    close(result.values, [1, np.cos(0.8)])


def test_noise_and_measurements_give_normal_errors():
    decay = errors.amplitude_damping_error(0.2)
    noise = model(cx=errors.depolarizing_error(0.1, 2), ry=decay, cz=decay.tensor(decay))
    scores = []
    for seed in range(12):
        circuit = scrambled(4, 1, seed)
        circuit.cx(0, 3)
        circuit.ry(0.4, 1)
        if seed % 2:
            circuit.reset(2)
        circuit.cz(1, 3)
        circuit.compose(scrambled(4, seed=seed + 20), inplace=True)
        pub = circuit, some_paulis(4, seed, count=1)
        result = run(pub, noise, precision=0.005, seed=seed)
        assert (result.error_kind, result.converged) == ("statistical", True)
        scores += list((result.values - aer(pub, noise)) / result.stds)
    assert np.abs(scores).max() < 4
    assert 0.1 < np.mean(np.square(scores)) < 3  # χ² with 12 degrees of freedom, at 1e-4


@pytest.mark.parametrize(("steps", "time"), [(3, 0.3), (20, 0.4), (20, 0.8), (80, 0.5)])
@pytest.mark.parametrize("hops", [False, True])
def test_the_error_covers_what_small_steps_lose(steps, time, hops):
    circuit = QuantumCircuit(10)
    circuit.x(range(0, 10, 2) if hops else [0])
    for _ in range(steps):
        for link in models.links(models.square(2, 5, periodic=False)):
            circuit.rxx(time / steps, *link)
            (circuit.ryy if hops else circuit.rzz)(time / steps, *link)
    observables = [string(label, [3, 4][: len(label)], 10) for label in ("Z", "ZZ", "XY")]
    result = run((circuit, observables), max_memory=40_000)
    wrong = np.abs(result.values - aer((circuit, observables), method="statevector"))
    assert result.error_kind == "truncation"
    assert wrong.max() > 1e-6
    assert np.all(wrong <= result.stds) and np.all(result.stds <= result.error_bound)
    with pytest.raises(OverMemory, match="amplitudes"):
        run((circuit, observables), max_memory=40_000, precision=0)


@pytest.mark.parametrize("basis", ["cx", "cz", "ecr"])
def test_a_transpiled_conjunction_is_not_missed(basis):
    pub = triggered(30, basis)
    with pytest.warns(PrecisionWarning, match="many controls"):
        truncated = estimate(pub, method="pauli", cutoff=1e-3)
    assert 1 < abs(truncated.data.evs + 1) < 1.5 * truncated.data.stds
    chosen = estimate(pub)
    assert (chosen.metadata["method"], chosen.metadata["error_kind"]) == ("amplitudes", "exact")
    assert chosen.data.evs == pytest.approx(-1, abs=1e-9)


def test_a_conjunction_with_no_spare_qubit_is_not_missed():
    circuit = QuantumCircuit(17)
    circuit.x(range(16))
    circuit.mcx(list(range(16)), 16)
    circuit = transpile(circuit, basis_gates=["cz", "rz", "sx", "x"], seed_transpiler=1)
    with pytest.warns(PrecisionWarning, match="many controls"):
        result = estimate((circuit, string("Z", [16], 17)), method="pauli", cutoff=3e-4)
    assert 1 < abs(result.data.evs + 1) < 1.5 * result.data.stds


def test_a_noisy_conjunction_is_sampled_and_a_seed_repeats():
    noise = model(id=errors.pauli_error([("X", 0.03), ("I", 0.97)]))
    noise.add_basis_gates(["cz", "ry"])
    first, again = (estimate(triggered(30), noise, default_precision=0.03) for _ in range(2))
    assert (first.metadata["method"], first.metadata["converged"]) == ("amplitudes", True)
    assert abs(first.data.evs - (1 - 2 * 0.97**30)) < 4 * first.data.stds
    assert first.data.evs == again.data.evs


def test_a_conjunction_of_tilted_qubits_is_covered(monkeypatch):
    """A tensor network would solve it exactly."""
    monkeypatch.setattr(table, "ENGINES", [e for e in table.ENGINES if e.method != "tensor"])
    with pytest.warns(PrecisionWarning):
        result = estimate(triggered(30, tilt=0.15), max_memory=2**24)
    assert abs(result.data.evs - (1 - 2 * np.cos(0.075) ** 60)) < result.data.stds < 0.3


def test_each_point_of_a_sweep_is_checked_on_its_own():
    circuit, z = triggered(30)
    turned = QuantumCircuit(circuit.num_qubits)
    turned.rx(Parameter("a"), 7)
    angles = np.tile([[np.pi], [0.0]], (40, 1))
    with pytest.warns(PrecisionWarning, match="many controls"):
        result = estimate((turned.compose(circuit), z, angles), method="pauli", cutoff=1e-2)
    assert np.all(result.data.stds[1::2] > 1) and np.all(result.data.stds[::2] < 0.5)


def test_all_the_outputs_of_wide_logic_are_exact():
    circuit, _ = triggered(30)
    size = circuit.num_qubits
    result = estimate((circuit, [string("Z", [qubit], size) for qubit in range(size)]))
    close(result.data.evs, [-1] * 31 + [1])


def test_a_generic_circuit_soon_outgrows_the_probe():
    pub = models.kicked_ising(models.heavy_hex(), 0.7, 8), string("Z", [62], 127)
    with pytest.raises(Unsupported, match="not sparse"):
        amplitudes.prepare(lower(pub), SETTINGS, Control())


@pytest.mark.parametrize("spelled", [False, True])
def test_a_conjunction_behind_an_entangled_state_gets_the_rigorous_bound(spelled):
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
    result = estimate((circuit, z), cutoff=2e-3)
    assert 0.9 < abs(result.data.evs + 1) <= 2.001 * result.data.stds
