"""A circuit that is read a column at a time gives the steps that the walker gives."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter

from qiskit_nmc import NMCEstimator
from qiskit_nmc.lowering.noise.matching import Noise
from qiskit_nmc.lowering.noise.tables import read_noise_model
from qiskit_nmc.lowering.parameters.sweep import Sweep
from qiskit_nmc.lowering.unrolling import unroll
from qiskit_nmc.lowering.walk.walker import Reading

SIZE = 14


def plain_circuit(seed):
    """Its last two qubits have no path to the others, and some of its angles are 0."""
    random, circuit = np.random.default_rng(seed), QuantumCircuit(SIZE)
    for _ in range(400):
        a, b = random.choice(SIZE - 2, 2, replace=False).tolist()
        angle = random.choice([0.0, random.normal()])
        getattr(circuit, random.choice(["sx", "h", "t"]))(a)
        getattr(circuit, random.choice(["rz", "p", "ry"]))(angle, random.integers(SIZE))
        getattr(circuit, random.choice(["cx", "ecr", "barrier"]))(a, b)
        circuit.rzx(angle, b, a)
    return circuit


def read(circuit, as_columns):
    noise, how = Noise(read_noise_model(None, [circuit])), Reading(as_columns=as_columns)
    return unroll(circuit, Sweep(), noise, pytest.fail, how, observed=[0, 5])


def described(step):
    (operation,) = step.gates
    assert (operation.qubits, operation.source) == (step.qubits, step.source)
    return step.qubits, step.source, type(operation), operation.matrix.tolist()


@pytest.mark.parametrize("seed", range(2))
def test_columns_hold_the_walkers_steps(seed):
    walked, listed = (read(plain_circuit(seed), as_columns) for as_columns in (False, True))
    assert not listed.steps
    assert list(map(described, listed.columns)) == list(map(described, walked.steps))
    assert described(listed.columns[7]) == described(walked.steps[7])
    assert next(listed.serials) == next(walked.serials)


@pytest.mark.parametrize(
    "add",
    [
        lambda circuit: circuit.cp(0.3, 0, 1),
        lambda circuit: circuit.ccx(0, 1, 2),
        lambda circuit: circuit.reset(0),
        lambda circuit: circuit.unitary(np.eye(2), 0),
    ],
)
def test_any_other_instruction_is_left_to_the_walker(add):
    add(circuit := plain_circuit(0))
    assert read(circuit, True).columns is None


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (lambda circuit: circuit.rz(np.nan, SIZE - 1), "NaN"),
        (lambda circuit: circuit.rz(Parameter("a"), 0), "unbound"),
        (lambda circuit: circuit.append(Gate("sx", 1, []), [0]), "opaque"),
    ],
)
def test_a_bad_gate_is_still_refused(gate, message):
    gate(circuit := plain_circuit(0))
    with pytest.raises(ValueError, match=message):
        NMCEstimator().run([(circuit, "I" * (SIZE - 1) + "Z")]).result()
