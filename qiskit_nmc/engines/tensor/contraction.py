"""The overlap of a state and an operator, by belief propagation.

A message on a bond is [ket, bra, operator] for a pure state, and [state, operator] for Pauli
weights. It holds the square roots of the bond's weights, so two opposite messages meet by a plain
sum of products. On a tree the result is exact.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.tensor.layout import Pair
from qiskit_nmc.engines.tensor.network import Network
from qiskit_nmc.engines.tensor.work import Effort, Work, copy_seconds, product_seconds
from qiskit_nmc.program.paulis import pauli_matrices

_MOST_SWEEPS = 24
_SMALLEST_PRODUCT, _LARGEST_PRODUCT = 1 << 22, 1 << 31
"""In multiplications. Between two products a run can be stopped."""

_TRANSPOSED_PAULIS = pauli_matrices(1).transpose(0, 2, 1).reshape(4, 4).T  # [(ket, bra), letter]


class Overlap:
    """The two or three layers of ⟨operator⟩, and the map from a site's messages to its next."""

    def __init__(self, state: Network, operator: Network, work: Work) -> None:
        self.state, self.operator, self.work, self.layout = state, operator, work, state.layout
        dtypes = [network.tensors[0].real.dtype for network in (state, operator)]
        self.real = min(dtypes, key=lambda dtype: dtype.itemsize)
        self.pure = state.picture.pure
        self.dtype = np.result_type(self.real, np.complex64) if self.pure else self.real
        self.log_scale = (1 + self.pure) * state.log_scale + operator.log_scale
        undamped = 1 / (state.picture.scales * operator.picture.scales)
        basis = _TRANSPOSED_PAULIS * undamped if self.pure else np.diag(undamped)
        self._basis = basis.astype(self.dtype)
        self._scales: dict[int, np.ndarray] = {}

    def roots(self, edge: int, power: float = 0.5) -> np.ndarray:
        """The square roots of the products of a bond's weights, in the shape of its messages."""
        ket, operator = (
            (network.weights[edge] ** power).astype(self.real)
            for network in (self.state, self.operator)
        )
        return (ket[:, None, None] * ket[:, None] if self.pure else ket[:, None]) * operator

    def _inverse_roots(self, edge: int) -> np.ndarray:
        if edge not in self._scales:
            self._scales[edge] = self.roots(edge, -0.5)
            self.work.held += self._bytes_at(edge)
        return self._scales[edge]

    def _bytes_at(self, edge: int) -> int:
        """Of a bond's scales and its two messages."""
        return 3 * self._scales[edge].size * self.dtype.itemsize

    def forget(self, edge: int) -> None:
        """For a bond whose messages are gone."""
        self.work.held -= self._bytes_at(edge)
        del self._scales[edge]

    def start(self, edge: int) -> np.ndarray:
        """The message of the identity, if the state is in its gauge."""
        message = np.zeros(self.roots(edge).shape, self.dtype)
        if self.pure:
            np.fill_diagonal(message[:, :, 0], self.state.weights[edge])
        else:
            message[0, 0] = 1
        return message

    def noise(self, edge: int, rng: np.random.Generator) -> np.ndarray:
        """A random message, with entries about as large as `roots`."""
        roots = self.roots(edge)
        noise = rng.standard_normal(roots.shape)
        if self.pure:
            noise = ((1 + 1j) * noise + (1 - 1j) * noise.transpose(1, 0, 2)) / 2
        return (noise * roots).astype(self.dtype)

    def size(self, site: int) -> int:
        state, operator = self.state.tensors[site].size, self.operator.tensors[site].size
        return state * max(math.isqrt(operator) // 2, 1) if self.pure else max(state, operator)

    def send(
        self,
        pair: Pair,
        messages: Mapping[Pair, np.ndarray],
        weights: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Effort]:
        """The message from a site to a neighbour, and its cost. To -1 it is the value.

        `weights` of the four letters stand in for an operator that has no bonds at the site.
        """
        layout, (site, target) = self.layout, pair
        axes, inputs, out = [], [], []
        for axis, other in enumerate(layout.neighbours[site], 1):
            if other == target:
                out.append(axis)
            else:
                axes.append(axis)
                inputs.append(messages[other, site] * self._inverse_roots(layout.edge[site, other]))
        state = self.state.tensors[site].astype(self.dtype, copy=False)
        operator = self.operator.tensors[site]
        if weights is not None:
            operator = weights.reshape(operator.shape)
        if not out:
            state, operator, out = state[..., None], operator[..., None], [state.ndim]
        operator = operator.transpose(0, *axes, *out).astype(self.real, copy=False)
        layers = _two_layers
        if self.pure:
            layers = _three_layers if operator.size > 4 else _ket_and_bra
        message, seconds = layers(state, self._basis, operator, inputs, axes, out[0], self.work)
        if target >= 0:
            message *= self._inverse_roots(layout.edge[site, target])
        calls = costs.TENSOR_MESSAGE_SECONDS * (1 + (layers is _three_layers))
        return message, Effort(calls, messages=seconds)


def _two_layers(
    state: np.ndarray,
    basis: np.ndarray,
    operator: np.ndarray,
    inputs: list[np.ndarray],
    axes: list[int],
    out: int,
    work: Work,
) -> tuple[np.ndarray, float]:
    work.reserve(
        3
        * state.itemsize
        * math.prod(map(max, state.transpose(0, *axes, out).shape, operator.shape))
    )
    tensor, multiplications = state.transpose(*axes, out, 0), 0
    for message in inputs:  # each product moves the absorbed bond to the end
        multiplications += tensor.size * message.shape[1]
        tensor = tensor.reshape(len(message), -1).T @ message
    closing = operator.reshape(4, -1) * basis.diagonal()[:, None]
    result = tensor.reshape(state.shape[out], -1) @ closing.reshape(-1, operator.shape[-1])
    multiplications += tensor.size * operator.shape[-1]
    return result, product_seconds(multiplications, state.dtype) + copy_seconds(state, operator)


def _ket_and_bra(
    state: np.ndarray,
    basis: np.ndarray,
    operator: np.ndarray,
    inputs: list[np.ndarray],
    axes: list[int],
    out: int,
    work: Work,
) -> tuple[np.ndarray, float]:
    """Three layers, where the operator has no bonds."""
    work.reserve(4 * state.nbytes)
    bond, ket = state.shape[out], np.ascontiguousarray(state.transpose(out, 0, *axes))
    tensor, trailing, lengths = ket, 1, bond
    for message in reversed(inputs):
        size = len(message)
        if trailing == 1:
            tensor = tensor.reshape(-1, size) @ message[:, :, 0]
        else:
            tensor = message[:, :, 0].T @ tensor.reshape(-1, size, trailing)
        trailing, lengths = trailing * size, lengths + size
    tensor = (basis @ operator.ravel()).reshape(2, 2).T @ tensor.reshape(bond, 2, -1)
    result = tensor.reshape(bond, -1) @ ket.reshape(bond, -1).conj().T
    seconds = product_seconds(state.size * lengths, state.dtype) + 2 * copy_seconds(state)
    return ((result + result.conj().T) / 2)[:, :, None], seconds


def _three_layers(
    state: np.ndarray,
    basis: np.ndarray,
    operator: np.ndarray,
    inputs: list[np.ndarray],
    axes: list[int],
    out: int,
    work: Work,
) -> tuple[np.ndarray, float]:
    """The ket absorbs half of the messages, and the bra the others."""
    inputs, operator = _in_pairs(inputs, operator)
    half, bond = (len(inputs) + 1) // 2, state.shape[out]
    first, second = (math.prod(m.shape[2] for m in part) for part in (inputs[:half], inputs[half:]))
    entries = 2 * state.size * (first + second) + 8 * bond * bond * first * second
    work.reserve(state.itemsize * (entries + 2 * operator.size + 4 * state.size))
    multiplications = 0

    def absorbed(tensor: np.ndarray, own: list[int], others: list[int], part: list) -> np.ndarray:
        """[other bonds, out, physical, then an operator's and a state's bond for each message]."""
        nonlocal multiplications
        tensor = tensor.transpose(*own, *others, out, 0)
        shape = tensor.shape[len(own) :]
        for message in part:
            multiplications += tensor.size * message[0].size
            tensor = tensor.reshape(len(message), -1).T @ message.reshape(len(message), -1)
            shape += message.shape[1:]
        return tensor.reshape(shape)

    turned = [message.transpose(0, 2, 1) for message in inputs[:half]]
    ket = absorbed(state, axes[:half], axes[half:], turned)
    turned = [message.transpose(1, 2, 0) for message in inputs[half:]]
    bra = absorbed(state.conj(), axes[half:], axes[:half], turned)
    rest = len(inputs) - half
    ket = ket.transpose(
        rest, rest + 1, *range(rest + 2, ket.ndim, 2), *range(rest + 3, ket.ndim, 2), *range(rest)
    ).reshape(2 * bond * first, -1)
    bra = bra.transpose(
        *range(half), *range(half + 3, bra.ndim, 2), half + 1, *range(half + 2, bra.ndim, 2), half
    ).reshape(-1, 2 * second * bond)
    closing = (basis @ operator.reshape(4, -1)).reshape(2, 2, first, second, -1)
    closing = closing.swapaxes(1, 2).reshape(4 * first * second, -1)
    each_row = bra.size * 2 * first
    rows = max(min(_LARGEST_PRODUCT // each_row, max(_SMALLEST_PRODUCT // each_row, bond // 4)), 1)
    result = np.empty((bond, bond, closing.shape[1]), state.dtype)
    moved = ket.size + bra.size
    for start in range(0, bond, rows):
        if start:
            work.control.check()
        both = ket[2 * first * start : 2 * first * (start + rows)] @ bra
        both = both.reshape(-1, len(closing), bond).swapaxes(1, 2)
        np.matmul(both, closing, out=result[start : start + rows])
        multiplications += both.size * (len(bra) + closing.shape[1])
        moved += both.size
    # Besides undoing the pairs, this keeps rounding from growing into phases, sweep by sweep.
    result += result.swapaxes(0, 1).conj()
    result *= 0.5
    seconds = product_seconds(multiplications, state.dtype) + moved * costs.TENSOR_COPY_SECONDS
    return result, seconds


def _in_pairs(
    inputs: list[np.ndarray], operator: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Halves the operator's widest bond, and keeps the Hermitian part of the result.

    For each value of that bond, the message M is Hermitian and the operator's entries w are real.
    So w M + w' M' is the Hermitian part of (w - i w') (M + i M').
    """
    if not inputs:
        return inputs, operator
    widest = max(range(len(inputs)), key=lambda number: inputs[number].shape[2])
    message, entries = inputs[widest], operator.swapaxes(1 + widest, -1)
    pairs = message.shape[2] // 2
    paired, weights = message[..., pairs:].copy(), entries[..., pairs:].astype(message.dtype)
    paired[..., :pairs] += 1j * message[..., :pairs]
    weights.imag[..., :pairs] = -entries[..., :pairs]
    return [*inputs[:widest], paired, *inputs[widest + 1 :]], weights.swapaxes(1 + widest, -1)


def length(message: np.ndarray) -> float:
    return math.sqrt(np.vdot(message, message).real)


def meet(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.dot(first.ravel(), second.ravel()).real)


class Value(NamedTuple):
    """sign · exp(log)."""

    sign: float
    log: float

    def over(self, other: "Value") -> float:
        """The ratio, kept finite."""
        if not self.sign:
            return 0.0
        return self.sign * (other.sign or 1) * math.exp(min(self.log - other.log, 300))


ONE = Value(1.0, 0.0)


class Beliefs:
    """An overlap's messages, each of norm 1, and the value that they give.

    The value is the exact contraction of a spanning tree, in which each other bond is replaced by
    the projector on its two messages. At a fixed point that is the Bethe approximation. A message
    is computed again only after one of its inputs has changed.
    """

    def __init__(self, overlap: Overlap, root: int, tolerance: float) -> None:
        self.overlap, self.root, self._tolerance = overlap, root, tolerance
        self.messages: dict[Pair, np.ndarray] = {}
        self.norms: dict[Pair, float] = {}  # what was divided out
        self.changed: set[int] = set()  # the sites that have sent a new message
        self.unsettled: list[Value] = []  # the last sweeps' values, if they did not converge
        self._levels, self._parents = overlap.layout.levels(root)
        self._stale: set[Pair] = set()

    def start(self, known: "Beliefs | None" = None, sites: set[int] | None = None) -> "Beliefs":
        """From scratch, or from the settled messages of an overlap that differs only at `sites`."""
        overlap = self.overlap
        if overlap.layout.is_tree:  # no message is read before it is sent
            self._stale.update(overlap.layout.edge)
            return self
        rng = np.random.default_rng(0)
        for pair, edge in overlap.layout.edge.items():
            if known is not None and sites is not None and pair[0] not in sites:
                self.messages[pair] = known.messages[pair].astype(overlap.dtype, copy=False)
                self.norms[pair] = known.norms[pair]
                continue
            self._stale.add(pair)
            message = overlap.start(edge)
            if sites is not None:
                # A symmetry may hide the dominant fixed point from the identity's message.
                message += 0.1 * overlap.noise(edge, rng)
            self.messages[pair] = message / length(message)
        return self

    def settle(self, *, everywhere: bool = False, negligible: float = -math.inf) -> Value:
        """Pass messages until the value has converged, or `everywhere` until they all have.

        A value whose logarithm stays below `negligible` need not converge.
        """
        layout, parents = self.overlap.layout, self._parents
        values = []
        for _ in range(_MOST_SWEEPS):
            for level in self._levels[:0:-1]:
                self._refresh([(site, parents[site]) for site in level], 0.0)
            values.append(self._value())
            if layout.is_tree and not everywhere:
                return values[-1]
            for level in self._levels:
                pairs = [(u, v) for u in level for v in layout.neighbours[u] if v != parents[u]]
                self._refresh(pairs, 0.0 if layout.is_tree else self._tolerance)
            if layout.is_tree or not self._stale:
                return values[-1]
            if len(values) > 3 and all(value.log <= negligible for value in values[-3:]):
                break
        self.unsettled = values[len(values) // 2 :]
        return values[-1]

    def tree_value(self) -> Value:
        """The value on a tree. Each message is dropped once it has been read."""
        parents, read = self._parents, list[Pair]()
        for level in self._levels[:0:-1]:
            pairs = [(site, parents[site]) for site in level]
            self._refresh(pairs, 0.0)
            for pair in read:
                del self.messages[pair]
                self.overlap.forget(self.overlap.layout.edge[pair])
            read = pairs
        return self._value()

    def _refresh(self, pairs: list[Pair], tolerance: float) -> None:
        overlap, messages = self.overlap, self.messages
        pairs = [pair for pair in pairs if pair in self._stale]
        if not pairs:
            return
        self._stale.difference_update(pairs)
        size = max(overlap.size(site) for site, _ in pairs)
        results = overlap.work.map(lambda pair: overlap.send(pair, messages), pairs, size)
        for (site, target), message in zip(pairs, results, strict=True):
            old, norm = messages.get((site, target), message), length(message)
            if not math.isfinite(norm):
                raise FloatingPointError("a message is not finite")
            is_new = (site, target) not in self.norms
            norm = math.copysign(norm, np.vdot(old, message).real)
            self.norms[site, target] = norm
            self.changed.add(site)
            if abs(norm) < 1e-30:
                self.norms[site, target], messages[site, target] = 0.0, old
                continue
            message *= 1 / norm
            if is_new or length(message - old) > tolerance:
                messages[site, target] = message
                others = overlap.layout.neighbours[target]
                self._stale.update((target, other) for other in others if other != site)

    def _value(self) -> Value:
        overlap, parents, messages = self.overlap, self._parents, self.messages
        # Leaving one bond open needs far less memory than absorbing every message.
        child = next(iter(overlap.layout.neighbours[self.root]), -1)
        top, cost = overlap.send((self.root, child), messages)
        overlap.work.count(cost)
        factors = [meet(top, messages[child, self.root]) if child >= 0 else top.real.item()]
        factors += [self.norms[pair] for pair in enumerate(parents) if pair[1] >= 0]
        if not all(factors) or overlap.log_scale == -math.inf:
            return Value(0.0, -math.inf)
        for u, v in overlap.layout.edges:
            if parents[u] != v and parents[v] != u:
                factors.append(1 / (meet(messages[u, v], messages[v, u]) or 1e-30))
        logs = float(np.log(np.abs(factors)).sum())
        return Value(float(np.prod(np.sign(factors))), logs + overlap.log_scale)
