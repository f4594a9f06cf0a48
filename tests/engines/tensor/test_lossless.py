"""A shallow circuit on a tree takes one pass, which decomposes no tensor."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import random_unitary
from qiskit_aer.noise import amplitude_damping_error

from qiskit_nmc.engines.tensor import lossless, passes
from tests.engines.tensor.circuits import (
    aer_values,
    brickwork,
    chain,
    pauli_sum,
    pure_values,
    random_string,
    run,
)


def run_counting(*arguments, **keywords):
    """The result, and for each pass whether it was planned as lossless."""
    kinds, original = [], passes.Passes.run

    def counted(self, route, accuracy, level, work):
        kinds.append(accuracy.forward_rounds is not None)
        return original(self, route, accuracy, level, work)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(passes.Passes, "run", counted)
        return run(*arguments, **keywords), kinds


@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 3]), st.booleans(), st.sampled_from([1, 9]))
def test_it_equals_aer_for_gates_of_any_rank(seed, degree, noisy, count):
    rng, size = np.random.default_rng(seed), 7
    edges = [((q - 1) // (degree - 1), q) for q in range(1, size)]
    circuit = QuantumCircuit(size)
    for _ in range(1 if noisy else 2):
        for edge in rng.permutation(edges).tolist():
            circuit.u(*rng.uniform(-3, 3, 3), edge[0])
            if rng.random() < 0.5:
                circuit.unitary(random_unitary(4, seed=rng), edge)
            else:
                circuit.cx(*rng.permutation(edge).tolist())
            if noisy:
                circuit.append(amplitude_damping_error(0.2), edge[1:])
    terms = [[random_string(rng, size, rng.integers(1, 8)) for _ in range(3)] for _ in range(count)]
    observables = [pauli_sum([*each, ("Z" * size, range(size), 1)], size) for each in terms]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lossless, "_PASSES", 1000)
        result, kinds = run_counting(circuit, observables)
    assert (kinds, result.metadata["error_kind"]) == ([True], "exact")
    assert result.data.evs == pytest.approx(aer_values(circuit, observables), abs=1e-10)


def test_an_ansatz_meets_in_the_middle_in_one_pass():
    circuit = efficient_su2(17, reps=5, entanglement="pairwise")
    circuit.assign_parameters(np.random.default_rng(0).uniform(-3, 3, 204), inplace=True)
    observable = pauli_sum([("XY", [8, 9], 1)], 17)
    result, kinds = run_counting(circuit, observable)
    assert result.data.evs == pytest.approx(pure_values(circuit, [observable])[0], abs=1e-10)
    assert kinds == [True]
    assert 0 < result.metadata["meeting_point"] < 1


def test_a_deep_circuit_or_a_fixed_bond_gets_no_such_pass():
    observable = pauli_sum([("Z", [8], 1)], 16)
    deep, shallow = (brickwork(np.random.default_rng(0), chain(16), d, angle=0.2) for d in (14, 3))
    assert not any(run_counting(deep, observable)[1])
    assert not any(run_counting(shallow, observable, max_bond=2)[1])
