"""Lattices, and the models of the paper and of IBM's kicked Ising experiment.

A lattice is a Qiskit `CouplingMap`. Wherever one is wanted, a list of pairs will do, and a link
counts once whichever way and however often it is listed.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import rustworkx
from numpy.typing import ArrayLike
from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.quantum_info import SparseObservable
from qiskit.transpiler import CouplingMap

from qiskit_nmc.lindblad import Lindbladian

__all__ = [
    "bell_pairs",
    "chain",
    "cubic",
    "heavy_hex",
    "kicked_ising",
    "links",
    "random_pairs",
    "square",
    "tfim",
]

_Pair = tuple[int, int]
_Lattice: TypeAlias = CouplingMap | Iterable[Sequence[int]]

_PAULI_PAIRS = [a + b for a in "XYZ" for b in "XYZ"]


def chain(length: int, *, periodic: bool = False) -> CouplingMap:
    """A line of qubits.

    Args:
        length: The number of qubits.
        periodic: Whether it closes into a ring.

    Returns:
        The lattice.

    Raises:
        ValueError: `length` is no positive integer.

    Example:
        >>> from qiskit_nmc import models
        >>> models.links(models.chain(3, periodic=True))
        [(0, 1), (0, 2), (1, 2)]
    """
    return _grid((length,), periodic)


def square(rows: int, columns: int | None = None, *, periodic: bool = False) -> CouplingMap:
    """A square lattice.

    Args:
        rows: The number of rows.
        columns: By default, as many as rows.
        periodic: Whether it closes into a torus.

    Returns:
        The lattice, numbered row by row.

    Raises:
        ValueError: A side is no positive integer.

    Example:
        >>> from qiskit_nmc import models
        >>> models.links(models.square(2))
        [(0, 1), (0, 2), (1, 3), (2, 3)]
    """
    return _grid((rows, rows if columns is None else columns), periodic)


def cubic(
    layers: int, rows: int | None = None, columns: int | None = None, *, periodic: bool = False
) -> CouplingMap:
    """A cubic lattice.

    Args:
        layers: The number of layers.
        rows: By default, as many as layers.
        columns: By default, as many as layers.
        periodic: Whether opposite faces are linked.

    Returns:
        The lattice, numbered row by row within each layer.

    Raises:
        ValueError: A side is no positive integer.

    Example:
        >>> from qiskit_nmc import models
        >>> len(models.links(models.cubic(3, periodic=True)))
        81
    """
    shape = (layers, layers if rows is None else rows, layers if columns is None else columns)
    return _grid(shape, periodic)


def heavy_hex(rows: int = 7, columns: int = 15) -> CouplingMap:
    """A heavy-hex lattice. By default that of IBM's 127-qubit Eagle processors, numbered alike.

    A qubit at every fourth column bridges two lines, and the first and last line each lack their
    one unbridged corner.

    Args:
        rows: The number of lines, at least 2.
        columns: The qubits in a full line: 3, 7, 11 or the like.

    Returns:
        The lattice.

    Raises:
        ValueError: There is no lattice of that shape.

    Example:
        >>> from qiskit_nmc import models
        >>> models.heavy_hex().size()
        127
    """
    _check_sizes(rows, columns)
    if rows < 2 or columns % 4 != 3:
        raise ValueError(
            f"a heavy-hex lattice needs 2 or more rows and 4k + 3 columns, not {rows} and {columns}"
        )
    absent = {(0, columns - 1), (2 * rows - 2, 0 if rows % 2 else columns - 1)}
    # Even y are the lines, and odd y the bridges, which start at columns 0 and 2 by turns.
    sites = [
        (y, x)
        for y in range(2 * rows - 1)
        for x in (range((y - 1) % 4, columns, 4) if y % 2 else range(columns))
        if (y, x) not in absent
    ]
    number = {site: qubit for qubit, site in enumerate(sites)}
    pairs = [
        (number[y, x], number[neighbour])
        for y, x in sites
        for neighbour in ((y, x + 1), (y + 1, x))
        if neighbour in number
    ]
    return _coupling_map(len(sites), pairs)


def links(lattice: _Lattice) -> list[_Pair]:
    """A lattice's links, in the order that arrays with an entry for each link follow.

    Args:
        lattice: A `CouplingMap`, or a list of pairs.

    Returns:
        Each link once, as sorted pairs in sorted order.

    Raises:
        ValueError: A link is no pair of two different qubits.

    Example:
        >>> from qiskit_nmc import models
        >>> models.links([(2, 1), (0, 1), (1, 0)])
        [(0, 1), (1, 2)]
    """
    return _read_lattice(lattice)[1]


def tfim(
    lattice: _Lattice,
    *,
    J: ArrayLike = 0.5,
    h: ArrayLike = 1.0,
    gamma: float = 0.0,
    noise: str = "paper",
    disorder: float = 0.0,
    seed: int | None = None,
) -> Lindbladian:
    """The transverse-field Ising model H = Σ h Z + Σ J XX, with noise.

    Args:
        lattice: A `CouplingMap`, or a list of pairs.
        J: One coupling, or one for each of `links(lattice)`.
        h: One field, or one for each qubit.
        gamma: Multiplies the rate of every jump.
        noise: The jumps.

            - "paper", that of Lóio, De Nardis and Jin: on each link XX at rate `|J|`, the nine
              two-qubit Paulis at `|J|/2`, and ZX, ZY, XZ, YZ at `|h|/4`, for the larger field.
            - "depolarizing", that of their corollary: 3 Paulis on each site and 9 on each link,
              at rate 1.
            - "link": all 15 Paulis on each link, at rate 1.
        disorder: Multiplies each J and each h by its own uniform number in 1 ± `disorder`.
        seed: Of the disorder.

    Returns:
        The model's generator.

    Raises:
        ValueError: `gamma` or `disorder` is negative, an array has the wrong length, or there is
            no such noise.

    Example:
        >>> from qiskit_nmc import models
        >>> models.tfim(models.chain(3), gamma=0.1, noise="link")
        <Lindbladian on 3 qubits: 5 Hamiltonian terms, 30 jumps>
    """
    size, pairs = _read_lattice(lattice)
    if not (0 <= gamma < math.inf and 0 <= disorder < math.inf):
        raise ValueError(
            f"gamma and disorder must be finite and not negative, but are {gamma} and {disorder}"
        )
    random = np.random.default_rng(seed)
    couplings, fields = (
        (values * random.uniform(1 - disorder, 1 + disorder, len(values))).tolist()
        for values in (_one_each(J, len(pairs), "J", "link"), _one_each(h, size, "h", "qubit"))
    )
    terms: list[Any] = [("Z", [qubit], field) for qubit, field in enumerate(fields)]
    terms += [("XX", pair, coupling) for pair, coupling in zip(pairs, couplings, strict=True)]

    gamma = float(gamma)
    jumps: list[Any] = []
    if noise == "paper":
        on_link = cache(_paper_rates)
        for pair, coupling in zip(pairs, couplings, strict=True):
            rates = on_link(abs(coupling), max(abs(fields[pair[0]]), abs(fields[pair[1]])))
            jumps += [(letters, pair, gamma * rate) for letters, rate in rates]
    elif noise in ("depolarizing", "link"):
        sites = range(size) if noise == "depolarizing" else [q for pair in pairs for q in pair]
        jumps += [(letter, (site,), gamma) for site in sites for letter in "XYZ"]
        jumps += [(letters, pair, gamma) for pair in pairs for letters in _PAULI_PAIRS]
    else:
        raise ValueError(f"noise must be 'paper', 'depolarizing' or 'link', not {noise!r}")
    return Lindbladian(SparseObservable.from_sparse_list(terms, size), jumps if gamma else ())


def random_pairs(
    num_qubits: int, *, including: Iterable[Sequence[int]] = (), seed: int | None = None
) -> list[_Pair]:
    """Pair up qubits at random. Of an odd number, one stays out.

    Args:
        num_qubits: The number of qubits.
        including: Pairs that must be among them.
        seed: Makes the result repeatable.

    Returns:
        Disjoint pairs, the given ones first.

    Raises:
        ValueError: The given pairs overlap, or are out of range.

    Example:
        >>> from qiskit_nmc import models
        >>> pairs = models.random_pairs(7, including=[(0, 6)], seed=1)
        >>> pairs[0], len(pairs)
        ((0, 6), 3)
    """
    pairs = _disjoint_pairs(including, num_qubits)
    free = sorted(set(range(num_qubits)).difference(*pairs))
    shuffled = np.random.default_rng(seed).permutation(free).tolist()
    return pairs + list(zip(shuffled[::2], shuffled[1::2], strict=False))


def bell_pairs(
    num_qubits: int, pairs: Iterable[Sequence[int]] | None = None, *, phase: ArrayLike = math.pi / 4
) -> QuantumCircuit:
    """Prepare `(|00⟩ + exp(i phase) |11⟩)/√2` on pairs of qubits.

    Args:
        num_qubits: The circuit's width.
        pairs: Disjoint pairs. By default (0, 1), (2, 3) and so on.
        phase: One angle, or one for each pair. The default is π/4.

    Returns:
        A circuit of `h`, `p` and `cx` gates.

    Raises:
        ValueError: The pairs overlap or are out of range, or `phase` has the wrong length.

    Example:
        >>> from qiskit_nmc import models
        >>> models.bell_pairs(4, [(0, 3), (1, 2)], phase=0).count_ops()["cx"]
        2
    """
    if pairs is None:
        pairs = [(qubit, qubit + 1) for qubit in range(0, num_qubits - 1, 2)]
    chosen = _disjoint_pairs(pairs, num_qubits)
    circuit = QuantumCircuit(num_qubits)
    for (a, b), angle in zip(chosen, _one_each(phase, len(chosen), "phase", "pair"), strict=True):
        circuit.h(a)
        circuit.p(angle, a)
        circuit.cx(a, b)
    return circuit


def kicked_ising(
    lattice: _Lattice,
    theta: float | ParameterExpression,
    steps: int,
    *,
    zz_angle: float | ParameterExpression = -math.pi / 2,
) -> QuantumCircuit:
    """Steps of `rx` on each qubit, and then `rzz` on each link, in parallel layers.

    On `heavy_hex` this is the circuit of Kim et al., Nature 618, 500 (2023).

    Args:
        lattice: A `CouplingMap`, or a list of pairs.
        theta: The angle of `rx`, which may be a `Parameter`.
        steps: The number of steps.
        zz_angle: The angle of `rzz`. The default, -π/2, makes it a Clifford gate.

    Returns:
        The circuit.

    Raises:
        ValueError: `steps` is negative, or no integer.

    Example:
        >>> from qiskit_nmc import models
        >>> models.kicked_ising(models.heavy_hex(), 0.5, steps=20).count_ops()["rzz"]
        2880
    """
    if not isinstance(steps, Integral) or steps < 0:
        raise ValueError(f"steps must be an integer that is not negative, not {steps!r}")
    size, pairs = _read_lattice(lattice)
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(pairs)
    layer_of = (
        rustworkx.graph_bipartite_edge_color(graph)
        if pairs and rustworkx.is_bipartite(graph)
        else rustworkx.graph_misra_gries_edge_color(graph)
    )
    layered = [pairs[i] for i in sorted(range(len(pairs)), key=lambda i: layer_of[i])]
    circuit = QuantumCircuit(size)
    for _ in range(steps):
        circuit.rx(theta, range(size))
        for pair in layered:
            circuit.rzz(zz_angle, *pair)
    return circuit


def _paper_rates(coupling: float, field: float) -> list[tuple[str, float]]:
    rates = dict.fromkeys(_PAULI_PAIRS, coupling / 2)
    rates["XX"] += coupling
    for letters in ("ZX", "ZY", "XZ", "YZ"):
        rates[letters] += field / 4
    return list(rates.items())


def _check_sizes(*sizes: int) -> None:
    for size in sizes:
        if not isinstance(size, Integral) or size < 1:
            raise ValueError(f"a lattice's side must be a positive integer, not {size!r}")


def _grid(shape: tuple[int, ...], periodic: bool) -> CouplingMap:
    _check_sizes(*shape)
    sites = np.arange(math.prod(shape)).reshape(shape)
    pairs: list[_Pair] = []
    for axis, length in enumerate(shape):
        # Around a side of 1 or 2 there is no further neighbour.
        starts = np.arange(length if periodic and length > 2 else length - 1)
        ends = (sites.take(x, axis).ravel().tolist() for x in (starts, (starts + 1) % length))
        pairs += zip(*ends, strict=True)
    return _coupling_map(sites.size, pairs)


def _coupling_map(size: int, pairs: list[_Pair]) -> CouplingMap:
    lattice = CouplingMap()
    lattice.graph.add_nodes_from(range(size))
    lattice.graph.add_edges_from_no_data(sorted((min(pair), max(pair)) for pair in pairs))
    return lattice


def _pair(pair: Sequence[int]) -> _Pair:
    if len(pair) != 2 or pair[0] == pair[1] or any(q != int(q) or q < 0 for q in pair):
        raise ValueError(f"{pair} is not a pair of two different qubits")
    return int(pair[0]), int(pair[1])


def _read_lattice(lattice: _Lattice) -> tuple[int, list[_Pair]]:
    pairs = sorted({(min(pair), max(pair)) for pair in map(_pair, lattice)})
    size = lattice.size() if isinstance(lattice, CouplingMap) else 0
    return max(size, 1 + max((b for _, b in pairs), default=-1)), pairs


def _disjoint_pairs(pairs: Iterable[Sequence[int]], num_qubits: int) -> list[_Pair]:
    chosen = list(map(_pair, pairs))
    seen: set[int] = set()
    for pair in chosen:
        if max(pair) >= num_qubits:
            raise ValueError(f"the pair {pair} is out of range for {num_qubits} qubits")
        if not seen.isdisjoint(pair):
            raise ValueError(f"the pair {pair} shares a qubit with an earlier one")
        seen.update(pair)
    return chosen


def _one_each(values: ArrayLike, count: int, name: str, thing: str) -> np.ndarray:
    array = np.asarray(values)
    if array.shape not in ((), (count,)) or array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be one real number, or one for each {thing} ({count})")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return np.broadcast_to(array.astype(float), (count,))
