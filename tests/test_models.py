import math
from collections import Counter

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from qiskit_nmc import models


@pytest.mark.parametrize(
    ("lattice", "degrees"),
    [
        (models.chain(5), {1: 2, 2: 3}),
        (models.chain(2, periodic=True), {1: 2}),
        (models.chain(5, periodic=True), {2: 5}),
        (models.square(3, 4), {2: 4, 3: 6, 4: 2}),
        (models.square(3, periodic=True), {4: 9}),
        (models.cubic(3, periodic=True), {6: 27}),
        (models.heavy_hex(2, 7), {2: 10, 3: 2, 1: 2}),
    ],
)
def test_degrees(lattice, degrees):
    degree = Counter(qubit for link in models.links(lattice) for qubit in link)
    assert Counter(degree.values()) == degrees


def test_heavy_hex_is_numbered_as_an_eagle():
    assert models.links(models.heavy_hex()) == models.links(FakeSherbrooke().coupling_map)


def test_the_tfim_counts_a_two_way_link_once():
    model = models.tfim(CouplingMap.from_line(2), J=-0.5, gamma=2)
    assert sorted(model.hamiltonian.to_sparse_list()) == [
        ("XX", [0, 1], -0.5),
        ("Z", [0], 1),
        ("Z", [1], 1),
    ]
    assert sum(rate for *_, rate in model.jumps) == 2 * 3.75


def test_disorder_is_seeded_and_bounded():
    first, again, other = (
        models.tfim(models.chain(9), J=1, disorder=0.2, seed=s) for s in (1, 1, 2)
    )
    assert first == again != other
    assert 0.1 < abs(np.array(first.hamiltonian.coeffs) - 1).max() <= 0.2


def test_bell_pairs():
    state = Statevector(models.bell_pairs(3, [(2, 0)])).data
    np.testing.assert_allclose(state[[0, 5]] * math.sqrt(2), [1, np.exp(1j * math.pi / 4)])
    pairs = models.random_pairs(9, including=[(0, 8)], seed=1)
    assert pairs[0] == (0, 8)
    assert len({qubit for pair in pairs for qubit in pair}) == 8


def test_kicked_ising_has_three_layers_a_step_on_heavy_hex():
    circuit = models.kicked_ising(models.heavy_hex(), 0.3, 2)
    assert circuit.count_ops() == {"rx": 254, "rzz": 288}
    assert circuit.depth() == 8
    assert models.kicked_ising(models.chain(3, periodic=True), 0.3, 1).count_ops()["rzz"] == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.square(0), "positive integer"),
        (lambda: models.heavy_hex(3, 8), "columns"),
        (lambda: models.tfim([(0, 0)]), "different qubits"),
        (lambda: models.tfim([(0, 1)], J=[1, 2]), "each link"),
        (lambda: models.tfim([(0, 1)], gamma=-1), "gamma"),
        (lambda: models.tfim([(0, 1)], noise="loud"), "loud"),
        (lambda: models.bell_pairs(4, [(0, 1), (1, 2)]), "shares a qubit"),
        (lambda: models.bell_pairs(2, [(0, 2)]), "out of range"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
