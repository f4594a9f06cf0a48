"""The C kernel of the simple update, against a plain singular value decomposition of the pair."""

import numpy as np
import pytest

from qiskit_nmc.engines.tensor.update import ROUNDING, Truncation, simple_update


def random_array(rng, dtype, *shape):
    array = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    return np.ascontiguousarray(array if np.dtype(dtype).kind == "c" else array.real, dtype)


def pair_of(left, weights, right):
    return np.einsum("pbi,b,qbj->piqj", left, 1 / weights, right, optimize=True)


def updated(left, right, weights, gate, truncation):
    """The pair after the kernel, the true pair, and the kernel's weights and account."""
    first, second, new, update = simple_update(left, right, weights, gate, truncation)
    first, second = (
        a.reshape(n, len(new), -1) for a, n in zip((first, second), gate.shape[:2], strict=True)
    )
    truth = np.einsum("rspq,piqj->risj", gate, pair_of(left, weights, right), optimize=True)
    return update.norm * pair_of(first, new, second), truth, new, update


@pytest.mark.parametrize("rests", [(3, 5), (40, 4), (2, 40), (30, 50)])
@pytest.mark.parametrize("shape", [(2, 2, 2, 2), (4, 12, 8, 4), (1, 1, 1, 1)])
@pytest.mark.parametrize(
    ("dtype", "floor", "tolerance"),
    [("f4", 1e-6, 1e-3), ("c8", 1e-6, 1e-3), ("f8", 1e-13, 1e-9), ("c16", ROUNDING, 1e-12)],
)
def test_it_is_the_best_approximation_of_its_rank(rests, shape, dtype, floor, tolerance):
    rng, weights = np.random.default_rng(0), np.array([0.8, 0.5, 0.3])
    left = random_array(rng, dtype, shape[2], 3, rests[0])
    right = random_array(rng, dtype, shape[3], 3, rests[1])
    gate = random_array(rng, dtype, *shape)
    most = 45 if shape[0] == 4 else 2
    found, truth, new, update = updated(left, right, weights, gate, Truncation(most, floor))
    u, values, v = np.linalg.svd(truth.reshape(shape[0] * rests[0], -1), full_matrices=False)
    kept, norm = len(new), np.linalg.norm(values)
    best = (u[:, :kept] * values[:kept]) @ v[:kept]
    assert kept == min(most, (values > 1e-3 * norm).sum())
    assert np.linalg.norm(found.reshape(best.shape) - best) < tolerance * norm
    np.testing.assert_allclose(new * update.norm, values[:kept], atol=tolerance * norm)
    assert update.loss == pytest.approx((values[kept:] ** 2).sum() / norm**2, abs=tolerance)


@pytest.mark.parametrize("dtype", ["f4", "c16"])
def test_a_large_core_is_cut_nearly_as_well_and_its_loss_is_true(dtype):
    rng, weights = np.random.default_rng(1), 0.8 ** np.arange(24)
    grading = (weights[:, None] * weights).astype("f4")
    left, right = (random_array(rng, dtype, 4, 24, 24) * grading for _ in range(2))
    gate = random_array(rng, dtype, 4, 4, 4, 4)
    found, truth, _, update = updated(left, right, weights, gate, Truncation(24, 1e-6))
    squares = np.linalg.svd(truth.reshape(96, 96), compute_uv=False) ** 2
    assert update.loss == pytest.approx(
        np.linalg.norm(found - truth) ** 2 / squares.sum(), rel=1e-2
    )
    assert update.loss < 1.1 * squares[24:].sum() / squares.sum()


def test_a_singular_tensor_keeps_its_rank():
    rng = np.random.default_rng(2)
    left, right = (random_array(rng, "f4", 2, 4, 100) for _ in range(2))
    left[:, 2:], right[1] = left[:, :2], 0
    gate = np.eye(4, dtype="f4").reshape(2, 2, 2, 2)
    found, truth, new, _ = updated(left, right, np.full(4, 0.5), gate, Truncation(8, 1e-5))
    assert len(new) == 2
    assert np.linalg.norm(found - truth) < 1e-3 * np.linalg.norm(truth)


def test_zero_and_non_finite_pairs():
    tensor, gate = np.ones((2, 1, 1)), np.zeros((2, 2, 2, 2))
    assert simple_update(tensor, tensor, np.ones(1), gate, Truncation(2, 1e-9))[3].norm == 0
    with pytest.raises(FloatingPointError):
        simple_update(tensor, np.nan * tensor, np.ones(1), gate, Truncation(2, 1e-9))
