"""A device's noise, against the model that Aer builds for it."""

import copy
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.providers import QubitProperties
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PTM
from qiskit.transpiler import InstructionProperties
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.noiseerror import NoiseError
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

from qiskit_nmc import NMCEstimator
from qiskit_nmc.lowering.noise.devices import DeviceError, read_device
from qiskit_nmc.lowering.noise.quantum_errors import lower_error
from qiskit_nmc.lowering.noise.tables import read_noise_model
from qiskit_nmc.primitives.resume.identity import of_noise
from qiskit_nmc.primitives.resume.version_1 import with_errors_from_aer
from tests.lowering.helpers import aer, all_paulis, close


def generic(*gates):
    basis = ["rz", "sx", "x", *gates]
    return GenericBackendV2(3, basis, coupling_map=[[0, 1], [2, 1]], control_flow=True, seed=1)


def worn():
    """Missing and unphysical times, a broken gate, and errors below those of the relaxation."""
    backend = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [3, 2], [1, 0]], seed=2)
    times = [(None, None), (1e-5, 9e-5), (None, 2e-5), (3e-5, None)]
    target = backend.target
    target.qubit_properties = [QubitProperties(*each) for each in times]
    for name, qubits, duration, error in [
        ("cx", (0, 1), 5e-7, 1.0),
        ("cx", (1, 0), 5e-7, None),
        ("cx", (1, 2), None, 0.01),
        ("cx", (3, 2), 2e-6, 1e-5),
        ("x", (0,), 1e-7, 0.0),
        ("sx", (1,), 2e-5, 0.9),
        ("measure", (2,), 1e-6, 0.0),
    ]:
        target.update_instruction_properties(name, qubits, InstructionProperties(duration, error))
    return backend


DEVICES = {
    "fake": FakeManilaV2,
    "ecr": lambda: generic("ecr"),
    "fractional": lambda: generic("cz", "rzz", "rx"),
    "worn": worn,
}


@pytest.mark.parametrize("name", DEVICES)
def test_every_error_is_aers(name):
    backend = DEVICES[name]()
    ours, theirs = read_device(backend), read_noise_model(NoiseModel.from_backend(backend))
    assert ours.basis_gates == theirs.basis_gates
    assert {key: set(at) for key, at in ours.local.items()} == {
        key: set(at) for key, at in theirs.local.items()
    }
    rebuilt = with_errors_from_aer(ours).local
    for key, errors in theirs.local.items():
        for at, error in errors.items():
            assert type(ours.local[key][at]) is DeviceError
            close(ours.local[key][at].matrix(), PTM(error.to_quantumchannel()).data, 1e-12)
            assert lower_error(rebuilt[key][at])[0].matrix is lower_error(error)[0].matrix
    # This covers the readout errors and the delays, and lets either resume the other's checkpoint.
    assert of_noise(ours).matches(of_noise(theirs).summary)


def test_values_with_delays_and_resets_are_aers():
    backend, circuit = generic("ecr"), QuantumCircuit(3)
    circuit.ry(0.7, range(3))
    circuit.cx(0, 1)
    circuit.delay(160_000, 1)
    circuit.reset(0)
    circuit.cx(1, 2)
    pub = transpile(circuit, backend, initial_layout=range(3)), all_paulis(3)
    estimator = NMCEstimator.from_backend(backend)
    expected = aer(pub, NoiseModel.from_backend(backend))
    for each in (estimator, copy.deepcopy(estimator), pickle.loads(pickle.dumps(estimator))):
        close(each.run([pub]).result()[0].data.evs, expected, 1e-7)


def test_a_large_device_builds_only_the_errors_in_the_light_cone(monkeypatch):
    built, matrix = [], DeviceError.matrix
    monkeypatch.setattr(DeviceError, "matrix", lambda self: built.append(self) or matrix(self))
    backend, circuit = FakeFez(), QuantumCircuit(156)
    circuit.x(range(156))
    result = NMCEstimator.from_backend(backend).run([(circuit, "I" * 155 + "Z")]).result()[0]
    assert [error.infidelity for error in built] == [backend.target["x"][(0,)].error]
    assert -1 < result.data.evs < -0.99


def test_a_later_calibration_does_not_reach_the_estimator():
    backend, circuit = generic("cx"), QuantumCircuit(1)
    circuit.x(0)
    expected = aer((circuit, "Z"), NoiseModel.from_backend(backend))
    estimator = NMCEstimator.from_backend(backend)
    backend.target["x"][(0,)].error = 0.3
    close(estimator.run([(circuit, "Z")]).result()[0].data.evs, expected, 1e-7)


def test_a_backend_without_calibration_gets_aers_warning():
    with pytest.warns(UserWarning, match="no QubitProperties"):
        assert not read_device(GenericBackendV2(2, noise_info=False)).local


def test_an_unphysical_calibration_gets_aers_error():
    backend = generic("cx")
    backend.target.qubit_properties = [QubitProperties(-1e-5, 1e-5)] * 3
    with pytest.raises(NoiseError, match="T_1"):
        NMCEstimator.from_backend(backend)


def test_a_gate_on_three_qubits():
    backend, circuit = generic("cx"), QuantumCircuit(3)
    circuit.ccx(0, 1, 2)
    properties = {(0, 1, 2): InstructionProperties(None, 0.07)}
    backend.target.add_instruction(circuit[0].operation, properties)
    result = NMCEstimator.from_backend(backend).run([(circuit, "ZII")]).result()[0]
    np.testing.assert_allclose(result.data.evs, 1 - 0.07 * 8 / 7)
