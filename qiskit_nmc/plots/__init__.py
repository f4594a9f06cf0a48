"""Plots. Each draws on the Matplotlib axes that it is given, or on new ones, and returns them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from numpy.typing import ArrayLike

from qiskit_nmc.plots.layout import layout

__all__ = [
    "plot_gauge",
    "plot_margins",
    "plot_markov_matrix",
    "plot_particle_growth",
    "plot_values",
]

_STATES = ("+x", "−x", "+y", "−y", "+z", "−z")
_LEAST_LABELLED_POINTS = 10


def plot_values(
    x: ArrayLike,
    values: Any,
    stds: ArrayLike | None = None,
    *,
    sigmas: float = 1.0,
    label: str | Sequence[str] | None = None,
    xlabel: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Values against a time or an angle, each curve in its error band.

    Args:
        x: The times or angles.
        values: A pub's result, a claim's assessment, or an array. With two dimensions, the one as
            long as `x` (the last, if both are) runs along the curves.
        stds: The errors. By default those of the result or the assessment.
        sigmas: How many errors the band reaches to each side.
        label: One for each curve.
        xlabel: The name of `x`.
        ax: Where to draw. By default on a new figure.
        style: Passed to `Axes.plot`.

    Returns:
        The axes.

    Raises:
        ValueError: `x` or the labels do not fit the values.

    Example:
        >>> from qiskit_nmc import plots
        >>> ax = plots.plot_values([0, 1, 2], [1.0, 0.6, 0.4], 0.05, xlabel="time")
        >>> ax.figure.savefig("values.png")
    """
    data = values.data if hasattr(values, "metadata") and hasattr(values, "data") else values
    if hasattr(data, "evs"):
        values, stds = data.evs, data.stds if stds is None else stds
    along = np.asarray(x, dtype=float).ravel()
    means, errors = np.broadcast_arrays(np.asarray(values, float), 0.0 if stds is None else stds)
    if means.ndim > 2 or along.size not in (means.shape or (1,)):
        raise ValueError(f"{along.size} values of x do not fit values of the shape {means.shape}")
    means, errors = np.atleast_2d(means, errors)
    if means.shape[1] != along.size:
        means, errors = means.T, errors.T
    labels = [label] if isinstance(label, str) else list(label or ())
    if labels and len(labels) != len(means):
        raise ValueError(f"{len(labels)} labels do not fit {len(means)} curves")
    ax, order = _axes(ax), np.argsort(along, kind="stable")
    for index, (mean, error) in enumerate(zip(means[:, order], errors[:, order], strict=True)):
        own: dict[str, Any] = {"marker": "." if along.size < 50 else ""}
        own["label"] = labels[index] if labels else None
        (line,) = ax.plot(along[order], mean, **(own | style))
        band = mean - sigmas * error, mean + sigmas * error
        ax.fill_between(along[order], *band, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.set_ylabel(ax.get_ylabel() or "expectation value")
    if xlabel is not None:
        ax.set_xlabel(xlabel)
    if labels:
        ax.legend()
    return ax


def plot_particle_growth(
    times: ArrayLike,
    history: Any,
    *,
    rate: float | None = None,
    saturation: float | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The number of particles against time, on a logarithmic scale, beside its predictions.

    Args:
        times: Those of the history.
        history: What `particle_history` returns.
        rate: Draws exp(rate · t). The prediction is `growth_rate` times the number of qubits.
        saturation: Draws this level, which `saturation_population` predicts.
        label: For the legend.
        ax: Where to draw. By default on a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: `times` does not fit the history.

    Example:
        >>> from qiskit_nmc import growth_rate, models, particle_history, plots
        >>> model, times = models.tfim(models.chain(4), gamma=0.5), [0, 0.1, 0.2]
        >>> history = particle_history(model, times, shots=100, seed=1)
        >>> ax = plots.plot_particle_growth(times, history, rate=4 * growth_rate(model))
        >>> ax.figure.savefig("growth.png")
    """
    ax = plot_values(times, history.mean, history.stds, label=label, xlabel="time", ax=ax)
    colour = ax.lines[-1].get_color()
    ax.set(yscale="log", ylabel="particles")
    if rate is not None:
        ceiling = 3 * max(float(np.max(history.mean)), 1.0)
        end = min(float(np.max(times)), math.log(ceiling) / rate if rate > 0 else math.inf)
        ax.plot([0, end], [1, math.exp(rate * end)], "--", color=colour, linewidth=1)
    if saturation is not None and math.isfinite(saturation):
        ax.axhline(saturation, linestyle=":", color=colour, linewidth=1)
    return ax


def plot_markov_matrix(
    matrix: ArrayLike, *, limit: float | None = None, title: str = "", ax: Axes | None = None
) -> Axes:
    """A Markov matrix's rates off the diagonal: red if negative, and blue if positive.

    Args:
        matrix: The rates `[to, from]`, as `markov_matrix` returns them.
        limit: The rate that gets the deepest colour. By default the largest.
        title: Put before the count of negative rates.
        ax: Where to draw. By default on a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: The matrix is not square.

    Example:
        >>> from qiskit_nmc import markov_matrix, models, plots
        >>> rates = markov_matrix(models.tfim([(0, 1)], gamma=10))
        >>> plots.plot_markov_matrix(rates).get_title()
        'no negative rates'
    """
    rates = _off_diagonal(matrix)
    limit = limit or float(abs(rates).max()) or 1.0
    ax = _axes(ax)
    image = ax.imshow(
        np.ma.masked_where(np.eye(len(rates), dtype=bool), rates),
        cmap=colormaps["RdBu"].with_extremes(bad="0.75"),
        norm=Normalize(-limit, limit),
    )
    if len(rates) in (6, 36):
        step = len(rates) // 6
        names = _STATES if step == 1 else [f"{state} ·" for state in _STATES]
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_ticks(np.arange(6) * step + (step - 1) / 2, names)
    negative = int(np.sum(rates < -1e-12 * limit))
    summary = f"{negative or 'no'} negative rate{'s' * (negative != 1)}"
    ax.set(xlabel="from", ylabel="to", title=f"{title}: {summary}" if title else summary)
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label="rate")
    return ax


def plot_gauge(
    lindbladian: Any, *, frame: str = "pauli6", axes: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """A Lindbladian's Markov matrix with no gauge, beside that in the optimal gauge.

    Args:
        lindbladian: On one or two qubits.
        frame: As for `markov_matrix`.
        axes: Two axes to draw on. By default those of a new figure.

    Returns:
        The two axes.

    Raises:
        ValueError: There are over two qubits, or not two axes.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_nmc import Lindbladian, plots
        >>> before, after = plots.plot_gauge(Lindbladian(SparsePauliOp("X"), [("X", [0], 1.0)]))
        >>> after.get_title()
        'Optimal gauge: no negative rates'
    """
    from qiskit_nmc.analysis import markov_matrix

    if axes is not None and len(axes) != 2:
        raise ValueError(f"plot_gauge draws on two axes, not {len(axes)}")
    matrices = [markov_matrix(lindbladian, gauge=g, frame=frame) for g in ("none", "optimal")]
    if axes is None:
        axes = _new_figure((9.6, 4)).subplots(1, 2)
    limit = max(float(abs(_off_diagonal(matrix)).max()) for matrix in matrices)
    for ax, matrix, title in zip(axes, matrices, ("No gauge", "Optimal gauge"), strict=True):
        plot_markov_matrix(matrix, limit=limit, title=title, ax=ax)
    return axes


def plot_margins(
    assessment: Any,
    *,
    kind: str | None = None,
    positions: Mapping[int, Sequence[float]] | Sequence[Sequence[float]] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The lattice, with each qubit and link coloured by the noise that would make it classical.

    Blue is classical already, and black can never be.

    Args:
        assessment: What `assess_claim` returns.
        kind: "gates", or "links" for those of the evolutions. By default the links, if any.
        positions: Each qubit's x and y. By default they follow from the links.
        ax: Where to draw. By default on a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: The assessment has no margins of this kind.

    Example:
        >>> from qiskit_nmc import assess_claim, models, plots
        >>> found = assess_claim((models.kicked_ising(models.square(2), 0.3, steps=2), "IIIZ"))
        >>> plots.plot_margins(found).figure.savefig("margins.png")
    """
    margin = assessment.margin
    kind = kind or ("links" if margin.links else "gates")
    if kind not in ("gates", "links"):
        raise ValueError(f"kind must be 'gates' or 'links', not {kind!r}")
    needed: dict[tuple[int, ...], float] = {}
    for place in getattr(margin, kind):
        if qubits := tuple(sorted(qubit for qubit in place.qubits if qubit >= 0)):
            needed[qubits] = max(needed.get(qubits, 0.0), place.needed)
    if not needed:
        raise ValueError(f"the assessment has no margins of {kind}. {margin.remark}".strip())
    sites = sorted({qubit for qubits in needed for qubit in qubits})
    pairs = [qubits for qubits in needed if len(qubits) == 2]
    if positions is None:
        positions, segments = layout(sites, pairs)
    else:
        segments = [(pair, [positions[qubit] for qubit in pair]) for pair in pairs]
    x, y = np.array([positions[site] for site in sites], dtype=float).T

    threshold = 0.0 if kind == "gates" else 1.0
    top = max((value for value in needed.values() if value < math.inf), default=0.0)
    scale = ScalarMappable(
        Normalize(threshold, max(top, threshold + 0.1)),
        colormaps["YlOrRd"].with_extremes(under="#4a90c2", over="black"),
    )

    def colour(qubits: tuple[int, ...]) -> Any:
        if qubits not in needed:
            return 1.0, 1.0, 1.0, 1.0
        value = needed[qubits]
        return scale.to_rgba(np.array([-1 if value <= threshold + 1e-9 else min(value, 1e300)]))[0]

    ax = _axes(ax)
    side = math.sqrt(ax.bbox.width * ax.bbox.height) * 72 / ax.figure.dpi  # in points
    size = min(22.0, 0.42 * side / math.sqrt(len(sites)))
    lines, colours = [line for _, line in segments], [colour(pair) for pair, _ in segments]
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=size / 4))
    fills = np.array([colour((site,)) for site in sites])
    ax.scatter(
        x, y, size**2, fills, edgecolors="0.3", linewidths=size / 25, zorder=3, clip_on=False
    )
    if size >= _LEAST_LABELLED_POINTS:
        for site, fill, *point in zip(sites, fills, x, y, strict=True):
            ink = "black" if fill[:3].mean() > 0.5 else "white"
            ax.text(point[0], point[1], str(site), c=ink, size=size / 2.2, ha="center", va="center")
    ax.margins(0.08 if len(sites) < 30 else 0.03)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    what = "extra depolarizing probability" if kind == "gates" else "factor on the jump rates"
    extend = "both" if math.inf in needed.values() else "min"
    ax.figure.colorbar(scale, ax=ax, shrink=0.8, extend=extend, label=f"{what} needed")
    return ax


def _axes(ax: Axes | None) -> Axes:
    return _new_figure(None).subplots() if ax is None else ax


def _new_figure(size: tuple[float, float] | None) -> Any:
    from matplotlib import pyplot  # only here, since it picks a backend and keeps global state

    return pyplot.figure(figsize=size, layout="constrained")


def _off_diagonal(matrix: ArrayLike) -> np.ndarray:
    rates = np.array(matrix, dtype=float)
    if rates.ndim != 2 or rates.shape[0] != rates.shape[1]:
        raise ValueError(f"a Markov matrix is square, and this has the shape {rates.shape}")
    np.fill_diagonal(rates, 0)
    return rates
