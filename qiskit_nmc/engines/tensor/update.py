"""The simple update: a gate on two neighbouring tensors, and the truncation of their bond.

Each tensor holds the Schmidt values of all its bonds, so its environment is the identity, and the
pair is `left · diag(1 / weights) · right`. A large tensor enters only through a triangular factor
of its Gram matrix, and is then updated by one product with a small projector.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_nmc.engines import costs
from qiskit_nmc.engines.tensor.work import copy_seconds, product_seconds

ROUNDING = 1e-26
"""A discarded weight below this is the rounding of double precision."""

_SINGLE_FLOOR = 1e-6
"""Below this weight, the eigenvalues of a Gram matrix need double precision."""


class Truncation(NamedTuple):
    bond: int
    floor: float  # Schmidt values go, whatever the bond, while their total weight is below this

    @property
    def is_exact(self) -> bool:
        return self.floor <= ROUNDING


class Update(NamedTuple):
    left: np.ndarray  # [physical, bond, other bonds], of norm 1
    right: np.ndarray
    weights: np.ndarray  # of norm 1
    norm: float  # what was divided out; 0 if the gate annihilates the pair
    loss: float  # the discarded share of the squared norm
    seconds: float


def simple_update(
    left: np.ndarray,
    right: np.ndarray,
    weights: np.ndarray,
    gate: np.ndarray,
    truncation: Truncation,
) -> Update:
    """`left` and `right` are [physical, bond, other bonds], and `gate` is [p', q', p, q]."""
    new_p, new_q, p, q = gate.shape
    inverse = (1 / weights).astype(left.real.dtype)[:, None]
    x, y = _reduced(left, truncation.is_exact), _reduced(right, truncation.is_exact)
    rows, columns = x.shape[2], y.shape[2]
    scaled = y * inverse
    pair = np.matmul(x.transpose(0, 2, 1)[:, None], scaled).reshape(p * q, -1)
    core = (gate.reshape(-1, p * q) @ pair).reshape(new_p, new_q, rows, columns)
    core = core.transpose(0, 2, 1, 3).reshape(new_p * rows, -1)
    seconds = costs.TENSOR_UPDATE_SECONDS + copy_seconds(left, right, core)
    multiplications = core.size * (len(weights) + p * q)

    total = float(np.vdot(core, core).real)
    if not math.isfinite(total):
        raise FloatingPointError("a tensor is not finite")
    if total < ROUNDING:
        first, second = np.zeros((new_p, 1, left.shape[2])), np.zeros((new_q, 1, right.shape[2]))
        first[0, 0, 0] = second[0, 0, 0] = 1
        return Update(
            first.astype(left.dtype), second.astype(left.dtype), np.ones(1), 0, 0, seconds
        )
    u, values, v, loss, spent = _split(core, total, truncation)
    kept, norm = len(values), math.sqrt(values @ values)
    values = values / norm
    u, v = u.reshape(kept, new_p, rows), v.reshape(kept, new_q, columns)
    factor = values.astype(inverse.dtype)[:, None]
    if x is left:
        new_left = u.transpose(1, 0, 2) * factor
    else:
        new_left = _projected(left, gate / norm, scaled, v)
        multiplications += left.size * (p * len(weights) * 0.75 + new_p * kept)
    if y is right:
        new_right = v.transpose(1, 0, 2) * factor
    else:
        new_right = _projected(right, gate.transpose(1, 0, 3, 2) / norm, x * inverse, u)
        multiplications += right.size * (q * len(weights) * 0.75 + new_q * kept)
    seconds += spent + product_seconds(multiplications * (1 + 2 * truncation.is_exact), left.dtype)
    return Update(new_left, new_right, values, norm, loss, seconds)


def _reduced(tensor: np.ndarray, exactly: bool) -> np.ndarray:
    """A tensor with the same Gram matrix over its last axis, which is no longer than needed."""
    physical, bond, rest = tensor.shape
    size = physical * bond
    if rest <= size:
        return tensor
    matrix = tensor.reshape(size, rest)
    if exactly:
        return np.transpose(np.linalg.qr(matrix.T, mode="r")).reshape(physical, bond, size)
    gram = matrix @ matrix.conj().T
    # Scaling the diagonal makes a singular Gram matrix definite, and spares its small entries.
    precision = np.finfo(gram.dtype)
    diagonal = gram.reshape(-1)[:: size + 1]
    diagonal *= 1 + 16 * precision.eps
    diagonal += precision.eps**3
    try:
        factor = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        scales = np.sqrt(diagonal.real)
        values, vectors = np.linalg.eigh(gram / scales / scales[:, None])
        factor = scales[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return factor.reshape(physical, bond, size)


def _projected(
    tensor: np.ndarray, gate: np.ndarray, other: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """The gate's output, projected on the other side's singular `vectors` [kept, q', columns]."""
    new_p, new_q, p, q = gate.shape
    kept, bond = len(vectors), tensor.shape[1]
    half = vectors.conj().reshape(kept * new_q, -1) @ other.reshape(q * bond, -1).T
    mixer = gate.transpose(0, 2, 1, 3).reshape(new_p, 1, p, new_q * q)
    projector = np.matmul(mixer, half.reshape(kept, new_q * q, bond))
    return (projector.reshape(new_p * kept, -1) @ tensor.reshape(p * bond, -1)).reshape(
        new_p, kept, -1
    )


def _split(
    core: np.ndarray, total: float, truncation: Truncation
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
    """core ≈ uᵀ · diag(values) · v, with the loss and the nominal seconds."""
    if core.shape[0] < core.shape[1]:
        v, values, u, loss, seconds = _split(core.T, total, truncation)
        return u, values, v, loss, seconds
    rows, size = core.shape
    seconds = _eigh_seconds(size, core.dtype) + product_seconds(rows * size * size, core.dtype)
    if truncation.is_exact:
        try:
            u, values, v = np.linalg.svd(core, full_matrices=False)
        except np.linalg.LinAlgError:
            u, values, v = scipy.linalg.svd(core, full_matrices=False, lapack_driver="gesvd")
        kept, loss = _kept(values**2 / total, truncation)
        return u[:, :kept].T, values[:kept], v[:kept], loss, 2 * seconds
    fine = core
    if truncation.floor < _SINGLE_FLOOR:
        fine = core.astype(np.promote_types(core.dtype, np.float64), copy=False)
    squares, vectors = np.linalg.eigh(fine.conj().T @ fine)
    squares = np.maximum(squares[::-1], 0).astype(np.float64)
    kept, loss = _kept(squares / total, truncation)
    vectors = vectors[:, : -kept - 1 : -1].astype(core.dtype)
    values = np.sqrt(squares[:kept])
    u = (core @ vectors).T / values.astype(core.real.dtype)[:, None]
    return u, values, vectors.conj().T, loss, seconds


def _kept(shares: np.ndarray, truncation: Truncation) -> tuple[int, float]:
    """How many of these descending weights stay, and the sum of the others."""
    tails = shares[::-1].cumsum()
    dropped = max(int(tails.searchsorted(truncation.floor)), len(shares) - truncation.bond)
    dropped = min(dropped, len(shares) - 1)
    return len(shares) - dropped, float(tails[dropped - 1]) if dropped else 0.0


def _eigh_seconds(size: int, dtype: np.dtype) -> float:
    factor = 2 if dtype.kind == "c" else 1
    return factor * size**2 * costs.TENSOR_EIGH_SECONDS * (1 + size / 512)
