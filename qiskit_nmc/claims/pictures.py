"""The plots of a report, each as an SVG image in a URL."""

import base64
import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullFormatter

from qiskit_nmc.claims.findings import Findings, Trial
from qiskit_nmc.plots import plot_margins

_MOST_CURVES = 4
_COLOURS = {"consistent": "#1a7f37", "inconsistent": "#cf222e", "undecided": "#9a6700"}
_MARKERS = {"consistent": "o", "inconsistent": "X", "undecided": "s"}
_RANDOM_NAME = re.compile(r'(?:(?<=id=")|(?<=#))\w+[0-9a-f]{10}\b')


class Plot(NamedTuple):
    source: str
    caption: str


def value_pictures(assessment: Findings, shown: np.ndarray) -> Iterator[Plot]:
    def flat(array: np.ndarray | None) -> np.ndarray:
        # Nothing that is missing, or near the end of a float's range, can be drawn.
        values = np.zeros(assessment.evs.size) if array is None else array.ravel()
        return np.where(abs(values) < 1e100, values, np.nan)

    evs, stds = flat(assessment.evs), abs(flat(assessment.stds))
    claimed, theirs = flat(assessment.claimed), abs(flat(assessment.claimed_stds))
    has_claim, name = assessment.claimed is not None, "echo" if assessment.echo else "value"

    curves: dict[str, Any] = defaultdict(list)
    for index in shown:
        curves[assessment.observables[index]].append(index)
    varied = [key for key, values in assessment.parameters.items() if len(set(values)) > 1]
    if len(varied) == 1 and len(curves) <= _MOST_CURVES:
        x, xlabel = flat(np.array(assessment.parameters[varied[0]])), varied[0]
    else:
        x, xlabel, curves = np.arange(1.0, evs.size + 1), "row of the table", {"": shown}
    ax = _axes()
    for number, (observable, at) in enumerate(curves.items()):
        of = f" {observable[:24]}" * (len(curves) > 1)
        style = {"color": f"C{number}", "markersize": 4, "elinewidth": 1}
        ax.errorbar(x[at], evs[at], stds[at], fmt="o", label=f"computed{of}", **style)
        if has_claim:
            style |= {"color": f"C{number + (len(curves) == 1)}", "markersize": 7, "mfc": "none"}
            label = f"claimed{of}"
            ax.errorbar(x[at], claimed[at], theirs[at], fmt="D", capsize=3, label=label, **style)
    if "" in curves:
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        ax.set_xlim(0.5, evs.size + 0.5)
    ax.set(xlabel=xlabel[:60], ylabel=name)
    ax.legend()
    yield _picture(ax, f"Each {name}, with one error to each side.")

    if has_claim and np.isfinite(evs).any():
        ax, verdicts = _axes(), np.array(assessment.verdicts)
        for verdict, colour in _COLOURS.items():
            if len(at := shown[verdicts[shown] == verdict]):
                style = {
                    "fmt": _MARKERS[verdict],
                    "color": colour,
                    "markersize": 5,
                    "elinewidth": 1,
                }
                ax.errorbar(evs[at], claimed[at], theirs[at], stds[at], label=verdict, **style)
        ends = (*ax.get_xlim(), *ax.get_ylim())
        room = (max(ends) - min(ends)) / 20
        ends = min(ends) - room, max(ends) + room
        ax.plot(ends, ends, color="0.6", linewidth=1, zorder=0)
        ax.set(xlim=ends, ylim=ends, xlabel=f"computed {name}", ylabel=f"claimed {name}")
        ax.legend()
        yield _picture(ax, "Claimed against computed. Values that agree lie on the line.")


def effort_pictures(assessment: Findings) -> Iterator[Plot]:
    """For the values that are least sure, or furthest from their claims."""
    scores = assessment.stds if assessment.deviations is None else abs(assessment.deviations)
    doubts = zip(np.nan_to_num(scores).ravel(), assessment.stds.ravel(), strict=True)
    ranks = [(std > assessment.precision, score) for score, std in doubts]
    rows = sorted({each.row for each in assessment.history}, key=ranks.__getitem__)
    for row in sorted(rows[-_MOST_CURVES:]):
        ax = _axes()
        steps = [each for each in assessment.history if each.row == row and _is_drawable(*each[2:])]
        for method in sorted({each.method for each in steps}):
            seconds, values, stds = np.array([e[2:] for e in steps if e.method == method]).T
            seconds, stds = np.maximum(seconds, 1e-4), abs(stds)
            style = {"markersize": 4, "elinewidth": 1, "linewidth": 1, "capsize": 2}
            ax.errorbar(seconds, values, stds, fmt="o-", label=method, **style)
        bands: list[Any] = [("our result", assessment.evs, assessment.stds, "0.3")]
        if assessment.claimed is not None:
            bands.append(("claimed", assessment.claimed, assessment.claimed_stds, "C3"))
        shown = [each.value for each in steps]
        for label, values, stds, colour in bands:
            value, std = values.flat[row], 0.0 if stds is None else abs(stds.flat[row])
            if _is_drawable(value, std):
                ax.axhline(value, color=colour, linewidth=1, linestyle="--", label=label)
                ax.axhspan(value - std, value + std, color=colour, alpha=0.15, linewidth=0)
                shown += [value - 3 * std, value + 3 * std]
        if len(shown) > 1 and (spread := np.ptp(shown)):  # the first bars would dwarf the rest
            ax.set_ylim(min(shown) - spread / 4, max(shown) + spread / 4)
        ax.set(xscale="log", xlabel="effort, in nominal seconds", ylabel="value")
        ax.legend()
        settings = [f"{name} = {values[row]:.4g}" for name, values in assessment.parameters.items()]
        name = ", ".join([assessment.observables[row], *settings])
        yield _picture(ax, f"Each method's value against its effort, for {name[:80]}.")


def frontier_pictures(assessment: Findings) -> Iterator[Plot]:
    if not (found := assessment.frontier) or not found.extra_noise:
        return
    floor = "Sizes below a hundredth of the precision are drawn at that level."
    ax = _trial_axes(found.depth_trials, assessment.precision, found.depth)
    ax.set_xlabel("time" if found.continuous else "layers of two-qubit gates")
    ax.legend()
    yield _picture(ax, f"The error reached on the beginning of the circuit. {floor}")

    noisy = [each for each in found.noise_trials if each.setting > 0]
    ax = _trial_axes(noisy, assessment.precision, found.extra_noise)
    threshold = assessment.margin.critical_depolarizing
    if threshold and not found.continuous and _is_drawable(threshold):
        ax.axvline(threshold, color="C3", linewidth=1, label=f"paper's threshold, {threshold:.2g}")
    kind = "rate" if found.continuous else "probability"
    ax.set(xscale="log", xlabel=f"extra depolarizing {kind}")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.legend()
    yield _picture(ax, f"The error reached on the whole circuit, with more noise. {floor}")


def _trial_axes(trials: Sequence[Trial], precision: float, frontier: float) -> Any:
    """Errors and signals on a logarithmic scale. An exact result lies on its floor."""
    ax, floor = _axes(), abs(precision) / 100 if 1e-100 < abs(precision) < 1e100 else 1e-10
    rows = [(each.setting, each.error, each.signal) for each in trials]
    settings, errors, signals = np.reshape([r for r in rows if _is_drawable(*r)], (-1, 3)).T
    ax.plot(settings, np.maximum(errors, floor), "o-", markersize=4, label="largest error")
    ax.plot(settings, np.maximum(signals, floor), ":", marker=".", color="0.5", label="signal")
    ax.axhline(100 * floor, color="0.3", linewidth=1, linestyle="--", label="precision")
    if 0 < frontier < 1e100:
        ax.axvline(frontier, color="C2", linewidth=1, label=f"frontier, {frontier:.3g}")
    ax.set(yscale="log", ylabel="error and signal")
    return ax


def _is_drawable(*numbers: float) -> bool:
    return all(abs(number) < 1e100 for number in numbers)


def margin_pictures(assessment: Findings) -> Iterator[Plot]:
    for kind, what in (
        ("links", "link of the evolution"),
        ("gates", "qubit's and link's worst gate"),
    ):
        if any(max(place.qubits, default=-1) >= 0 for place in getattr(assessment.margin, kind)):
            ax = plot_margins(assessment, kind=kind, ax=_axes((8.5, 5)))
            legend = "Blue is classical already" + ", and black never is" * (kind == "links")
            yield _picture(ax, f"The noise that would make each {what} classical. {legend}.")


def _axes(size: tuple[float, float] = (5, 3.8)) -> Any:
    ax = Figure(figsize=size, layout="constrained").subplots()
    ax.locator_params(nbins=6)  # more would overlap when the values are small
    return ax


def _picture(ax: Any, caption: str) -> Plot:
    _use_plain_text(ax.figure)
    buffer = io.StringIO()
    ax.figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    names: dict[str, str] = {}  # Matplotlib's are random, and a report should be repeatable
    image = _RANDOM_NAME.sub(lambda m: names.setdefault(m[0], f"n{len(names)}"), buffer.getvalue())
    return Plot(f"data:image/svg+xml;base64,{base64.b64encode(image.encode()).decode()}", caption)


def _use_plain_text(figure: Figure) -> None:
    """Keep the user's names from TeX, and spell out the letters that the font lacks.

    This is set on each artist, since Matplotlib's own settings belong to the whole process.
    """
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(lambda x, _: f"{round(x, 14) + 0.0:.10g}")
            axis.set_minor_formatter(NullFormatter())
    for text in figure.findobj(Text):
        has_glyph = get_font(findfont(text.get_fontproperties())).get_char_index
        letters = (
            c if c.isprintable() and has_glyph(ord(c)) else ascii(c)[1:-1] for c in text.get_text()
        )
        text.set(text="".join(letters), usetex=False, parse_math=False)
