"""The paper's quench: Bell pairs under the noisy Ising model, at the classical threshold."""

import os
import time
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import SparseObservable
from qiskit.transpiler import CouplingMap
from scipy.interpolate import CubicSpline

from qiskit_nmc import models
from qiskit_nmc.analysis import critical_noise
from qiskit_nmc.lindblad import LindbladEvolution
from qiskit_nmc.primitives import arguments
from qiskit_nmc.primitives.estimator import NMCEstimator
from qiskit_nmc.program import Matrix
from qiskit_nmc.reference import exact_expectation

__all__ = ["run_demo"]

Pairs = list[tuple[int, int]]

_KINDS = ("neighbours", "far apart")
_TIMES = np.linspace(0, 0.2, 21)


class _Quench(NamedTuple):
    threshold: float
    circuit: QuantumCircuit  # with the time as its parameter
    observables: list[list[SparseObservable]]  # [kind of pair][the product, and its two factors]


class _Curves(NamedTuple):
    values: Matrix  # [kind of pair, time]
    stds: Matrix
    shots: int


def run_demo(
    plot_path: str | os.PathLike[str] = "demo.png",
    *,
    side: int = 32,
    precision: float = 0.001,
    **estimator_keywords: Any,
) -> None:
    """Print the threshold and the correlations of a square lattice, and save their plot.

    The plot also holds a lattice of six qubits against its exact curves.
    """
    path = arguments.file_path("the plot", plot_path)
    if path.suffix[1:].lower() not in (formats := FigureCanvasBase.get_supported_filetypes()):
        raise ValueError(f"the plot's name must end in one of {', '.join(sorted(formats))}")
    side = arguments.whole("side", side, least=4) or 32
    estimator = NMCEstimator(method="markov", **estimator_keywords)
    precision = arguments.non_negative("precision", precision)

    start = time.perf_counter()
    print(f"The noisy Ising model on {side}×{side} qubits, which start in Bell pairs.", flush=True)
    large = _quench(models.square(side, periodic=True), _watched_pairs(side))
    print(
        f"Classical threshold: γ = {large.threshold:.6g}. The run is at that noise.\n", flush=True
    )
    curves = _sample(large, estimator, precision)
    print("The connected correlation ⟨Y (X + Y)⟩ within a pair:\n")
    print(f"{'time':>6}" + "".join(f"{kind:>22}" for kind in _KINDS))
    for t, values, stds in zip(_TIMES, curves.values.T, curves.stds.T, strict=True):
        cells = (f"{value:13.4f} ± {std:.4f}" for value, std in zip(values, stds, strict=True))
        print(f"{t:6.2f}{''.join(cells)}")
    print(f"\n{curves.shots:,} trajectories; {time.perf_counter() - start:.1f} s with the set-up.")

    small = _quench(models.square(2, 3, periodic=True), [[(0, 1)], [(2, 3)]])
    check, exact = _sample(small, estimator, 2 * precision), _exact(small)
    deviations = (check.values - exact) / check.stds
    print(
        "On 2×3 qubits, the distance from the exact curves is "
        f"{np.sqrt(np.mean(deviations**2)):.2f} standard errors (root mean square)."
    )

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    _draw(left, curves, f"{side}×{side} qubits, γ = {large.threshold:.3g}", joined=True)
    _draw(right, check, f"2×3 qubits, γ = {small.threshold:.3g}", joined=False)
    fine = np.linspace(0, _TIMES[-1], 200)
    right.plot(fine, CubicSpline(_TIMES, exact.T)(fine), "k", lw=0.8, zorder=1)[0].set_label(
        "exact"
    )
    left.set_ylabel(r"$\langle Y_i\,(X + Y)_j\rangle^c$ in a Bell pair")
    left.legend(frameon=False)
    right.legend(frameon=False)
    figure.savefig(path, dpi=130)
    print(f"Saved the plot as {plot_path}")


def _watched_pairs(side: int) -> list[Pairs]:
    """Disjoint pairs of neighbours, and of sites as far apart as the torus allows."""
    taken: set[int] = set()
    kinds: list[Pairs] = []
    for down, across in ((0, 1), (side // 2, side // 2)):
        kinds.append([])
        for site in np.random.default_rng(0).permutation(side**2).tolist():
            partner = (site // side + down) % side * side + (site + across) % side
            if len(kinds[-1]) < side**2 // 8 and taken.isdisjoint((site, partner)):
                kinds[-1].append((site, partner))
                taken.update((site, partner))
    return kinds


def _quench(lattice: CouplingMap, watched: list[Pairs]) -> _Quench:
    size = lattice.size()
    threshold = critical_noise(models.tfim(lattice, gamma=1))
    pairs = models.random_pairs(size, including=watched[0] + watched[1], seed=0)
    circuit = models.bell_pairs(size, pairs)
    evolution = LindbladEvolution(models.tfim(lattice, gamma=threshold), Parameter("t"))
    circuit.append(evolution, circuit.qubits)

    def average(kind: Pairs, strings: list[str], ends: slice) -> SparseObservable:
        terms = [(string, pair[ends], 1 / len(kind)) for pair in kind for string in strings]
        return SparseObservable.from_sparse_list(terms, size)

    shapes = [(["YX", "YY"], slice(2)), (["Y"], slice(1)), (["X", "Y"], slice(1, 2))]
    return _Quench(threshold, circuit, [[average(k, *shape) for shape in shapes] for k in watched])


def _sample(quench: _Quench, estimator: NMCEstimator, precision: float) -> _Curves:
    observables = [[[observable] for observable in kind] for kind in quench.observables]
    result = estimator.run([(quench.circuit, observables, _TIMES[:, None], precision)]).result()[0]
    both, first, second = result.data.evs.swapaxes(0, 1)
    # The factors vanish by symmetry, so their product's error is of second order.
    return _Curves(both - first * second, result.data.stds[:, 0], result.metadata["shots"])


def _exact(quench: _Quench) -> Matrix:
    values = [
        exact_expectation(quench.circuit.assign_parameters([t]), quench.observables) for t in _TIMES
    ]
    both, first, second = np.transpose(values, (2, 1, 0))
    return both - first * second


def _draw(axes: Any, curves: _Curves, title: str, *, joined: bool) -> None:
    for kind, values, stds in zip(_KINDS, curves.values, curves.stds, strict=True):
        axes.errorbar(_TIMES, values, stds, fmt="o-" if joined else "o", ms=3, lw=1, label=kind)
    axes.set(title=title, xlabel="time", xticks=_TIMES[::5])
    axes.spines[["top", "right"]].set_visible(False)
