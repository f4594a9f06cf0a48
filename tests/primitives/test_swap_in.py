"""Real Qiskit programs and devices, with only the estimator changed."""

import copy
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2, real_amplitudes, zz_feature_map
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Kraus, SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, QuantumError, depolarizing_error
from qiskit_algorithms import VQE, TimeEvolutionProblem, TrotterQRTE
from qiskit_algorithms.gradients import LinCombEstimatorGradient, ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import L_BFGS_B
from qiskit_ibm_runtime import Batch, Session, fake_provider
from scipy.linalg import expm

from qiskit_nmc import EstimatorV2
from tests import versions
from tests.lowering.helpers import aer, close, model, some_paulis

HAMILTONIAN = SparsePauliOp(["ZZ", "XI", "IX", "YY"], [1, 0.5, 0.3, -0.2])
DEVICES = {
    "generic": lambda: GenericBackendV2(5, coupling_map=[[i, i + 1] for i in range(4)], seed=3),
    "cx": fake_provider.FakeManilaV2,
    "ecr": fake_provider.FakeSherbrooke,
    "cz": fake_provider.FakeTorino,
}


def noise_near(device, qubits):
    """The device's noise model, without the slow building of errors that no circuit will meet."""
    target = device.target
    for name in target.operation_names:
        for qargs in list(target[name]):
            if qargs is not None and not qubits.issuperset(qargs):
                target.update_instruction_properties(name, qargs, None)
    return NoiseModel.from_backend(device)


def with_no_small_branches(noise):
    twin = copy.deepcopy(noise)
    for errors in twin._local_quantum_errors.values():
        for qubits, error in errors.items():
            if min(error.probabilities) < 1e-9:
                errors[qubits] = QuantumError(Kraus(error.to_quantumchannel()))
    return twin


@pytest.mark.parametrize("name", DEVICES)
def test_scheduled_circuits_on_a_device_equal_aers_density_matrix(name):
    device = DEVICES[name]()
    options = {"scheduling_method": "alap", "initial_layout": [1, 3, 0, 2], "seed_transpiler": 1}
    circuits = [random_circuit(4, 5, max_operands=3, seed=seed) for seed in range(3)]
    circuits = [transpile(circuit, device, optimization_level=1, **options) for circuit in circuits]
    width = 6 if device.num_qubits > 5 else 5
    noise = noise_near(device, set(range(width)))
    whole = with_no_small_branches(noise)
    for seed, circuit in enumerate(circuits):
        assert {"delay", name.replace("generic", "cx")} <= set(circuit.count_ops())
        observables = [SparsePauliOp(p).apply_layout(circuit.layout) for p in some_paulis(4, seed)]
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            (result,) = EstimatorV2(noise).run([(circuit, observables)]).result()
        # Aer's density matrix needs the idle qubits taken away.
        small = QuantumCircuit(width)
        for each in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in each.qubits]
            if each.name != "delay" or qubits[0] < width:
                small.append(each.operation, qubits)
        labels = [observable.paulis[0].to_label()[-width:] for observable in observables]
        # Aer leaves out an error's branches below 1e-10, and so loses up to 1e-8 of the trace.
        *expected, trace = aer((small, [*labels, "I" * width]), noise)
        close(result.data.evs, expected, 1e-11 + 2 * abs(1 - trace))
        close(result.data.evs, aer((small, labels), whole), 1e-9)
        assert result.metadata["error_kind"] == "exact"
        assert np.abs(result.data.evs - aer((small, labels))).max() > 1e-3


def test_vqe():
    ansatz = efficient_su2(2, reps=1)
    vqe = VQE(EstimatorV2(), ansatz, L_BFGS_B(), initial_point=np.linspace(0.1, 1, 8))
    result = vqe.compute_minimum_eigenvalue(HAMILTONIAN, aux_operators=[SparsePauliOp("ZZ")])
    energies, states = np.linalg.eigh(HAMILTONIAN.to_matrix())
    close(result.eigenvalue, energies[0], 1e-6)
    parity = Statevector(states[:, 0].copy()).expectation_value(SparsePauliOp("ZZ"))
    close(result.aux_operators_evaluated[0][0], parity, 1e-3)


def test_trotter_evolution():
    start, wanted = QuantumCircuit(2), SparsePauliOp("ZI")
    start.h(0)
    problem = TimeEvolutionProblem(HAMILTONIAN, 1.0, start, aux_operators=[wanted])
    result = TrotterQRTE(estimator=EstimatorV2(), num_timesteps=20).evolve(problem)
    value = result.aux_ops_evaluated[0][0]
    exact = Statevector(start).evolve(expm(-1j * HAMILTONIAN.to_matrix()))
    close(value, exact.expectation_value(wanted))  # its steps arrive as whole evolution gates


def slopes(function, point, step=1e-5):
    shifts = step * np.eye(len(point))
    return (function(point + shifts) - function(point - shifts)) / (2 * step)


NOISE = model(cx=depolarizing_error(0.1, 2))


@pytest.mark.parametrize(
    ("gradient", "noise"),
    [
        (ParamShiftEstimatorGradient, NOISE),
        pytest.param(LinCombEstimatorGradient, None, marks=versions.numpy_2),
    ],
)
def test_gradients(gradient, noise):
    ansatz, point = efficient_su2(2, reps=1), np.linspace(0.2, 2, 8)
    result = gradient(EstimatorV2(noise)).run([ansatz], [HAMILTONIAN], [point]).result()
    close(result.gradients[0], slopes(lambda x: aer((ansatz, HAMILTONIAN, x), noise), point), 1e-7)


def test_a_neural_network():
    from qiskit_machine_learning.neural_networks import EstimatorQNN

    features, ansatz = zz_feature_map(2, reps=1), real_amplitudes(2, reps=1)
    circuit = features.compose(ansatz)
    network = EstimatorQNN(
        circuit=circuit,
        observables=HAMILTONIAN,
        input_params=features.parameters,
        weight_params=ansatz.parameters,
        estimator=EstimatorV2(NOISE),
        input_gradients=True,
    )
    inputs, weights = np.array([0.3, 0.8]), np.array([0.1, 0.5, 0.9, 1.3])
    point = np.concatenate([inputs, weights])

    def reference(values):
        return aer((circuit, HAMILTONIAN, values), NOISE)

    close(network.forward(inputs, weights).ravel(), reference(point))
    found = np.concatenate([part.ravel() for part in network.backward(inputs, weights)])
    close(found, slopes(reference, point), 1e-7)
    assert network.gradient.options.default_precision == 0.01


def test_a_runtime_program():
    device, circuit = fake_provider.FakeManilaV2(), QuantumCircuit(5)
    circuit.x(0)
    circuit.cx(0, 1)
    pub = (circuit, "IIIZI")
    expected = aer(pub, NoiseModel.from_backend(device))
    assert expected > -0.999
    for estimator in (
        EstimatorV2(mode=device),
        EstimatorV2(device),
        EstimatorV2(mode=Session(backend=device)),
        EstimatorV2(Batch(backend=device), options={"default_precision": 0.1}),
    ):
        estimator.options.update(default_precision=0.05)
        (result,) = estimator.run([pub]).result(timeout=600)
        close(result.data.evs, expected, 1e-8)
        assert result.metadata["target_precision"] == 0.05
    with pytest.raises(TypeError, match="mode must be a BackendV2"):
        EstimatorV2(mode="ibm_torino")
