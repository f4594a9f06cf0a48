"""One small job of each kind of input. Release 0.2 wrote `checkpoints/v2-NAME-finished.json`."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate, UnitaryGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, PauliLindbladMap, SparseObservable, SparsePauliOp

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator, operator_echo, time_correlation

LOWER, UPPER = [[0, 1], [0, 0]], [[0, 0], [1, 0]]


def pair():
    circuit = QuantumCircuit(2)
    circuit.rx(0.5, 0)
    circuit.rzz(0.25, 0, 1)
    return circuit


def run(pub, path, **keywords):
    return NMCEstimator(checkpoint=path, **keywords).run([pub]).result()[0]


def echo(path):
    return operator_echo(pair(), SparsePauliOp(["IZ", "XI"], [1, 0.5]), checkpoint=path)


def shot_noise(path):
    return run((pair(), SparsePauliOp(["IZ", "XY"], [1, 0.5])), path, shot_noise=100, seed=7)


def correlation(path):
    circuit, model = QuantumCircuit(1), Lindbladian(-SparsePauliOp("Z"), [(LOWER, [0], 0.2)])
    circuit.x(0)
    return time_correlation(circuit, model, UPPER, LOWER, [0.5, 1], checkpoint=path)


def drive(path):
    circuit = QuantumCircuit(1)
    model = Lindbladian([(SparsePauliOp("X"), lambda t: np.sin(3 * t) + (t > 0.7))])
    circuit.append(LindbladEvolution(model, 2.0), [0])
    return run((circuit, "Z"), path)


def device(path):
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.cx(0, 1)
    circuit.delay(1600, 1)
    estimator = NMCEstimator.from_backend(GenericBackendV2(2, seed=1), checkpoint=path)
    return estimator.run([(circuit, "ZZ")]).result()[0]


def layers(path):
    circuit = QuantumCircuit(2)
    with circuit.box():
        circuit.cx(0, 1)
    noise = [(circuit.data[0], PauliLindbladMap.from_list([("IX", 0.125)]))]
    return run((circuit, "IZ"), path, layer_noise_model=noise)


def wide(path):
    circuit = QuantumCircuit(5, 1)
    circuit.append(UnitaryGate(Operator(QFTGate(4))), range(4))
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(4)
    return run((circuit, SparseObservable("10001")), path)


def projectors(path):
    """Its file has version 1, which hashes the projectors' expansion in Pauli strings."""
    circuit = QuantumCircuit(6)
    circuit.ry(0.5, 0)
    circuit.cx(0, range(1, 6))
    return run((circuit, SparseObservable("1" * 6)), path)


JOBS = {job.__name__: job for job in (echo, shot_noise, correlation, drive, device, layers, wide)}
