"""A device's other measurements and resets, and errors on measurements that cannot act."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, pauli_error
from qiskit_ibm_runtime import fake_provider

from qiskit_nmc import NMCEstimator
from tests.lowering.helpers import close, lower, model, ours

FLIP = pauli_error([("X", 0.1), ("I", 0.9)])


def copied(name):
    """Qubit 0 is excited and meets the instruction, and qubit 1 copies the bit."""
    circuit, clbits = QuantumCircuit(2, 1), [0] * name.startswith("measure")
    circuit.ry(np.pi, 0)
    circuit.append(Instruction(name, 1, len(clbits), []), [0], clbits)
    with circuit.if_test((0, 1)):
        circuit.ry(np.pi, 1)
    return circuit, ["IZ", "ZI"]


@pytest.mark.parametrize(
    ("name", "noise", "expected"),
    [
        ("measure_2", None, [-1, -1]),
        ("reset_2", None, [1, 1]),
        ("measure_reset", None, [1, -1]),
        ("measure_reset_2", None, [1, -1]),
        ("measure_2", model(measure=FLIP), [-0.8, -0.8]),
        ("measure_2", model(measure=FLIP, measure_2=FLIP), [-0.8, -1]),
        ("reset_2", model(reset=FLIP), [0.8, 1]),
        ("reset_2", model(reset=FLIP, reset_2=depolarizing_error(0.5, 1)), [0.5, 1]),
        ("measure_reset", model(measure=FLIP, reset=FLIP), [0.8, -0.8]),
        ("measure_reset", model(measure_reset=FLIP), [0.8, -1]),
    ],
)
def test_a_variant_gets_its_own_error_or_else_the_plain_ones(name, noise, expected):
    close(ours(copied(name), noise), expected)


def test_a_gate_of_the_users_is_no_variant():
    circuit = QuantumCircuit(1, name="reset_2")
    circuit.x(0)
    outer = QuantumCircuit(1)
    outer.append(circuit.to_instruction(), [0])
    close(ours((outer, "Z")), -1)


@pytest.mark.filterwarnings("ignore:No error in the noise model")
def test_a_devices_own_measurement_has_its_own_calibration():
    backend = getattr(fake_provider, "FakeKingston", lambda: None)()
    if backend is None or "measure_2" not in backend.target:
        pytest.skip("this version of qiskit-ibm-runtime has no such device")
    own, t1 = backend.target["measure_2"][0,], backend.qubit_properties(0).t1
    found = NMCEstimator.from_backend(backend).run([copied("measure_2")]).result()[0].data.evs
    close(found, [1 - 2 * np.exp(-own.duration / t1), 2 * own.error - 1])


def misreading(**errors):
    noise = model(**errors) if errors else NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    return noise


def flipped(measured=False):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    return circuit.measure_all(inplace=False) if measured else circuit, "Z"


@pytest.mark.parametrize(
    ("pub", "noise", "readout", "advice"),
    [
        (flipped(), misreading(), False, "Pass readout=True"),
        (flipped(measured=True), misreading(), False, "Pass readout=True"),
        (flipped(), misreading(measure=FLIP), False, "Pass readout=True"),
        (flipped(), model(measure=FLIP), True, "give the model a ReadoutError"),
        (flipped(), misreading(), True, None),
        (flipped(), misreading(x=FLIP), False, None),
        (flipped(measured=True), model(measure=FLIP), False, None),
        (copied("measure"), misreading(), False, None),
    ],
)
def test_measurement_errors_are_named_if_the_model_has_nothing_else(pub, noise, readout, advice):
    said = []
    lower(pub, noise, readout=readout, warn=said.append)
    assert [advice in each for each in said] == [True] * bool(advice)


def test_readout_errors_alone_leave_the_value_and_warn_also_after_a_run_without_them():
    noise = NoiseModel()
    estimator = NMCEstimator(noise)
    estimator.run([flipped()]).result()
    noise.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    with pytest.warns(UserWarning, match="readout=True"):
        close(estimator.run([flipped()]).result()[0].data.evs, -1)
