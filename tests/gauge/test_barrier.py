import numpy as np
import pytest
from qiskit.quantum_info import PTM, random_unitary

from qiskit_nmc import models
from qiskit_nmc.gauge import lp
from qiskit_nmc.gauge.barrier import Barrier, with_headroom
from qiskit_nmc.gauge.cache import solutions
from qiskit_nmc.gauge.frames import named_frame
from qiskit_nmc.gauge.links import Lattice
from qiskit_nmc.gauge.local import is_gate, negative_weight, residual
from qiskit_nmc.gauge.search import _on_one_qubit, _Shape
from qiskit_nmc.gauge.symmetry import state_orbits
from qiskit_nmc.gauge.thresholds import depolarizing_family
from qiskit_nmc.lowering.gates.lindblad import lower_lindbladian
from qiskit_nmc.runtime.control import Control
from tests.random_models import random_lindbladian

SIX = named_frame("pauli6")


def link(model):
    return Lattice(lower_lindbladian(model)).split().terms[0]


FAMILIES = {
    "symmetric link": link(models.tfim([(0, 1)], gamma=1)),
    "generic link": (link(random_lindbladian(2, 3)).total, depolarizing_family(np.eye(16))[1]),
    "gate": depolarizing_family(PTM(random_unitary(4, seed=1)).data.real),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_interior_point_agrees_with_the_simplex_method(name, monkeypatch):
    base, direction = FAMILIES[name]
    threshold = lp.least_factor(base, direction, SIX, Control())
    transfers = [base + x * threshold * direction for x in (0.5, 0.999, 1.01)]
    vertices = [lp.optimal_matrix(transfer, SIX, Control()) for transfer in transfers]

    solutions.clear()
    monkeypatch.setattr(lp, "_SIMPLEX_UNKNOWNS", 0)
    monkeypatch.delattr(lp, "minimize")
    assert threshold <= lp.least_factor(base, direction, SIX, Control()) < threshold * (1 + 1e-5)
    for transfer, vertex in zip(transfers, vertices, strict=True):
        inner = lp.optimal_matrix(transfer, SIX, Control(), simplex_unknowns=0)
        assert residual(inner, transfer, SIX) < 1e-10 * abs(transfer).max()
        found, least = (negative_weight(m, SIX, is_gate(transfer)) for m in (inner, vertex))
        assert found == pytest.approx(least, rel=1e-4, abs=0)
    solutions.clear()


@pytest.mark.parametrize("half_turn", [True, False])
def test_the_slopes_are_those_of_the_smooth_value(half_turn):
    shape, random = _Shape(0, 2, np.eye(3), half_turn), np.random.default_rng(0)
    at = shape.start + random.normal(0, 0.1, len(shape.start))
    family = [with_headroom(part / 3) for part in FAMILIES["symmetric link"]]
    orbit = state_orbits(shape.frame(at), family)

    def evaluate(parameters):
        barrier = Barrier(*family, shape.frame(parameters), orbit)
        point, arrived = barrier.follow(0.05, Control(), off_centre=1e-6)
        assert arrived
        slopes = _on_one_qubit(barrier.slopes(point), shape.frame(parameters))
        return barrier.smooth_value(point, 0.05), shape.gradient(parameters, *slopes)

    step = random.normal(0, 1e-4, len(at))
    change = (evaluate(at + step)[0] - evaluate(at - step)[0]) / 2
    assert change == pytest.approx(evaluate(at)[1] @ step, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_crowd_is_classical_exactly_at_its_threshold(seed):
    base = link(random_lindbladian(2, seed)).total
    direction = depolarizing_family(np.eye(16))[1]
    transfer = base + lp.least_factor(base, direction, SIX, Control()) * direction
    matrix = lp.optimal_matrix(transfer, SIX, Control(), lp.simplex_limit(144))
    assert negative_weight(matrix, SIX, gate=False) == 0
