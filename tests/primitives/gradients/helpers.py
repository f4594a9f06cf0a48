"""Small circuits with parameters, and ways to differentiate them."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from qiskit_nmc import (
    NMCEstimator,
)
from qiskit_nmc.gradients import NMCEstimatorGradient

A, B, C = ParameterVector("p", 3)
ENERGY = SparsePauliOp(["ZZI", "IXX", "YIZ", "IIZ", "III"], [1, 0.7, -0.4, 0.3, 2])
ROTATIONS = ["rx", "ry", "rz", "p", "rxx", "ryy", "rzz", "rzx"]


def noisy(one=("rx", "ry", "rz", "p", "h"), two=("cx", "rxx", "ryy", "rzz", "rzx")):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.04), list(one))
    error = depolarizing_error(0.03, 2).compose(amplitude_damping_error(0.05), [1])
    noise.add_all_qubit_quantum_error(error, list(two))
    return noise


def differences(function, x, step=2e-3):
    """Central, of sixth order."""
    rule = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
    return [
        sum(w * (function(x + k * unit) - function(x - k * unit)) for k, w in rule.items()) / step
        for unit in step * np.eye(len(x))
    ]


def gradient(circuit, observable, x, noise=None, parameters=None, **keywords):
    job = NMCEstimatorGradient(NMCEstimator(noise, **keywords)).run(
        [circuit], [observable], [x], [parameters]
    )
    return job.result().gradients[0], job.result().metadata[0]


def scrambled():
    circuit = QuantumCircuit(3)
    for qubit in range(3):
        circuit.u(0.5 + qubit, 0.3, 1.1 * qubit, qubit)
    circuit.cx(0, 1)
    return circuit


def layered():
    circuit = scrambled()
    for angle in (A, B * C, C):
        circuit.ry(angle, [0, 2])
        with circuit.box():
            circuit.cx(0, 1)
            circuit.rzz(angle, 1, 2)
    return circuit


def steered():
    circuit = QuantumCircuit(3, 1).compose(scrambled())
    circuit.rx(A, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.ry(B, 1)
    circuit.reset(0)
    with circuit.for_loop(range(2)):
        circuit.rxx(C, 0, 2)
    return circuit
