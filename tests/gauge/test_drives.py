"""Cells around waveforms, and the mixtures of Markov matrices on them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp
from scipy.stats import binom

from qiskit_nmc import (
    LindbladEvolution,
    Lindbladian,
    critical_noise,
    growth_rate,
    markov_matrix,
    models,
    particle_history,
    saturation_population,
)
from qiskit_nmc.gauge.build import all_classical, build_chain, may_be_classical
from qiskit_nmc.gauge.curves import Curve, Region, distance_outside
from qiskit_nmc.gauge.frames import named_frame
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.program import Waveform
from tests.random_models import evolved

X, Y, Z = (SparsePauliOp(letter) for letter in "XYZ")


def at(points, u):
    """A polynomial, from its Bernstein coefficients on the last axis."""
    degree = points.shape[-1] - 1
    return points @ binom.pmf(np.arange(degree + 1), degree, u)


def depolarized(hamiltonian, rate):
    return Lindbladian(hamiltonian, [(letter, [0], rate) for letter in "XYZ"])


def rotating(rate):
    """The field turns in the xy plane, so the corners of a box around it are too strong."""
    return depolarized([(X, np.cos), (Y, np.sin)], rate)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(1, 6), st.integers(0, 2**32))
def test_a_curve_is_a_convex_mixture_of_its_cells_vertices(count, order, seed):
    rng = np.random.default_rng(seed)
    waveforms = [
        Waveform(
            np.r_[0, np.sort(rng.random(k)), 1], rng.normal(size=(k + 1, order)), np.zeros(k + 1)
        )
        for k in rng.integers(0, 4, count)
    ]
    curve = Curve.of(waveforms)
    whole = Region.around(curve)
    regions = whole.halves() or [whole]
    assert sum(np.sum(each.curve.ends - each.curve.starts) for each in regions) == pytest.approx(1)
    for (starts, ends, points), cell in regions:
        weights = cell.weights(points)
        assert weights.min() >= 0
        for piece in np.flatnonzero(ends - starts > 1e-9):
            time = starts[piece] + 0.3 * (ends - starts)[piece]
            mixed = at(weights[piece].T, 0.3) @ cell.vertices
            assert np.allclose(mixed, [each(time) for each in waveforms], rtol=0, atol=1e-9)
    assert distance_outside(curve, [each.cell for each in regions], 1e-10) <= 1e-10
    if len(regions) == 2:
        assert distance_outside(curve, [regions[0].cell], 1e-10) == np.inf


@pytest.mark.parametrize("rate", [0.2, 0.75])
def test_the_mixture_meets_the_gauge_equation_at_every_time(rate):
    (flow,) = build_chain(lower_circuit(evolved(rotating(rate), 7.0))).stages
    ((_, matrices, (knots, cells, weights)),) = flow.driven
    matrices = np.reshape(matrices, (-1, weights.shape[1], 6, 6))
    effects = named_frame("pauli6").effects(1)
    for time in np.linspace(0.01, 6.99, 40):
        piece = np.searchsorted(knots, time) - 1
        u = (time - knots[piece]) / (knots[piece + 1] - knots[piece])
        mixed = np.tensordot(at(weights[piece], u), matrices[cells[piece]], 1)
        frozen = markov_matrix(depolarized(np.cos(time) * X + np.sin(time) * Y, rate), gauge="none")
        assert np.allclose(mixed @ effects, frozen @ effects, rtol=0, atol=1e-9)


def test_the_threshold_is_that_of_the_worst_time_and_the_chain_agrees():
    worst = critical_noise(depolarized((X + Y) / np.sqrt(2), 1.0))
    found = critical_noise(LindbladEvolution(rotating(1.0), 7.0))
    assert worst * (1 - 1e-9) <= found <= worst * 1.001
    assert critical_noise(LindbladEvolution(rotating(1.0), 0.3)) < 0.9 * worst
    for factor in (0.99, 1.01):
        program = lower_circuit(evolved(rotating(factor * worst), 7.0))
        assert all_classical(build_chain(program).stages) == (factor > 1)
    assert may_be_classical(lower_circuit(evolved(rotating(1.01 * worst), 7.0)))
    assert not may_be_classical(lower_circuit(evolved(rotating(0.3 * worst), 7.0)))


@pytest.mark.parametrize("frame", ["pauli6", "cube"])
def test_a_model_that_peaks_at_its_threshold_is_classical(frame):
    ising = models.tfim(models.square(4, periodic=True), gamma=1)
    swelling = Lindbladian([(ising.hamiltonian, lambda t: np.sin(t) ** 2)], ising.jumps)
    found = critical_noise(LindbladEvolution(swelling, 2.0), frame=frame)
    assert found == pytest.approx(critical_noise(ising, frame=frame), rel=1e-9)
    assert all_classical(build_chain(lower_circuit(evolved(swelling, 2.0)), frame).stages)


def test_the_best_frame_is_found_for_a_drive():
    evolution = LindbladEvolution(depolarized([(X + Y, np.cos)], 1.0), 4.0)
    assert critical_noise(evolution, frame="best") < 0.9 * critical_noise(evolution)


def test_the_growth_is_the_mean_over_time():
    steps = depolarized([(X, lambda t: 2.0 if t < 0.1 else 0.3)], 0.25)
    early, late = (growth_rate(depolarized(field * X, 0.25)) for field in (2.0, 0.3))
    assert early > 1 > late == 0
    assert growth_rate(LindbladEvolution(steps, 0.4)) == pytest.approx(early / 4)
    history = particle_history(steps, [0.1, 0.4], shots=4000, seed=1)
    same = particle_history(depolarized(2.0 * X, 0.25), 0.1, shots=4000, seed=2)
    assert abs(history.mean[0] - same.mean) < 4.5 * np.hypot(history.stds[0], same.stds)
    assert history.mean[1] <= history.mean[0]


@pytest.mark.parametrize(
    "function", [critical_noise, growth_rate, markov_matrix, saturation_population]
)
def test_a_drive_without_its_interval_is_refused(function):
    with pytest.raises(ValueError, match="depends on time"):
        function(rotating(1.0))
