"""Exact distributions of shots from Qiskit's density matrices, and a χ² test against them."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SuperOp
from scipy.stats import chi2

from qiskit_nmc import NMCSampler

_PROJECTORS = [SuperOp(np.diag(np.eye(4)[index])) for index in (0, 3)]


def exact_chances(circuit):
    """By the classical register's value. Any noise is among the circuit's instructions."""
    states = {0: DensityMatrix.from_label("0" * circuit.num_qubits)}
    for instruction in circuit.data:
        operation, qubits = instruction.operation, _indices(circuit, instruction.qubits)
        if operation.name == "measure":
            before, states, (bit,) = states, {}, _indices(circuit, instruction.clbits)
            for value, state in before.items():
                for outcome, projector in enumerate(_PROJECTORS):
                    key, part = (
                        value & ~(1 << bit) | outcome << bit,
                        state.evolve(projector, qubits),
                    )
                    states[key] = states[key] + part if key in states else part
        elif operation.name == "if_else":
            (bit,), body = _indices(circuit, operation.condition[:1]), SuperOp(operation.blocks[0])
            for value in [v for v in states if v >> bit & 1 == operation.condition[1]]:
                states[value] = states[value].evolve(body, qubits)
        elif operation.name != "barrier":
            alone = QuantumCircuit(len(qubits))
            alone.append(operation, alone.qubits)
            channel = SuperOp(alone)
            states = {value: state.evolve(channel, qubits) for value, state in states.items()}
    chances = np.zeros(2**circuit.num_clbits)
    chances[list(states)] = [state.trace().real for state in states.values()]
    return chances


def _indices(circuit, bits):
    return [circuit.find_bit(bit).index for bit in bits]


def sampled(pub, shots, **keywords):
    """The first register's values by [..., shot], and the metadata."""
    sampler = NMCSampler(**{"seed": 1, "threads": 1, "progress": False} | keywords)
    result = sampler.run([pub], shots=shots).result()[0]
    array = next(iter(result.data.values())).array[..., ::-1].astype(np.int64)
    return array @ 256 ** np.arange(min(array.shape[-1], 7)), result.metadata


def assert_distributed(values, chances):
    """Fails once in 100,000 times if they are. Rare outcomes are pooled."""
    counts, expected = np.bincount(values, minlength=len(chances)), len(values) * chances
    assert not counts[chances < 1e-12].any()
    rare = expected < 10
    counts, expected = (np.append(x[~rare], x[rare].sum()) for x in (counts, expected))
    assert len(counts) > 2
    statistic = np.sum((counts - expected) ** 2 / np.maximum(expected, 5))
    assert statistic < chi2.isf(1e-5, len(counts) - 1)


def assert_independent(values, chances):
    """Pairs of successive shots have the product distribution."""
    pairs = values[: len(values) // 2 * 2].reshape(-1, 2)
    assert_distributed(pairs @ [len(chances), 1], np.outer(chances, chances).ravel())
