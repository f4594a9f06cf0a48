"""An assessment as one HTML file, with no script and nothing to fetch."""

import base64
import io
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from qiskit_nmc import __version__
from qiskit_nmc.claims import wording
from qiskit_nmc.claims.findings import Findings
from qiskit_nmc.claims.printing import printable
from qiskit_nmc.plots import plot_margins

_MOST_ROWS = 1000
_MOST_PLACES = 10
_MOST_CURVES = 4
_COLOURS = {"consistent": "#1a7f37", "inconsistent": "#cf222e", "undecided": "#9a6700"}
_MARKERS = {"consistent": "o", "inconsistent": "X", "undecided": "s"}
_STYLE: Any = {"text.parse_math": False, "svg.hashsalt": "qiskit-nmc", "svg.fonttype": "path"}


class _Picture(NamedTuple):
    source: str
    caption: str


def render(assessment: Findings) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("qiskit_nmc.claims", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_legible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    headings, cells = zip(*wording.columns(assessment), strict=True)
    shown = _rows_shown(assessment)
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # the user's own style, TeX above all, must not reach their text
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        values = list(_value_pictures(assessment, shown))
        maps = list(_margin_pictures(assessment))
    certificates = assessment.certificate or []
    return environment.get_template("report.html").render(
        assessment=assessment,
        wording=wording,
        headings=headings,
        rows=[[column[index] for column in cells] for index in shown],
        value_pictures=values,
        margin_pictures=maps,
        most_places=_MOST_PLACES,
        certificates=len(certificates) if isinstance(certificates, list) else 1,
        version=__version__,
    )


def _legible(value: Any) -> Any:
    is_markup = hasattr(value, "__html__")  # a macro's output, which is escaped already
    return printable(value) if isinstance(value, str) and not is_markup else value


def _rows_shown(assessment: Findings) -> np.ndarray:
    """In order, and with the largest deviations among them if there are too many."""
    scores = assessment.stds if assessment.deviations is None else abs(assessment.deviations)
    return np.sort(np.argsort(-scores.ravel(), kind="stable")[:_MOST_ROWS])


def _value_pictures(assessment: Findings, shown: np.ndarray) -> Iterator[_Picture]:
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
        label = printable(of)
        ax.errorbar(x[at], evs[at], stds[at], fmt="o", label=f"computed{label}", **style)
        if has_claim:
            style |= {"color": f"C{number + (len(curves) == 1)}", "markersize": 7, "mfc": "none"}
            label = f"claimed{label}"
            ax.errorbar(x[at], claimed[at], theirs[at], fmt="D", capsize=3, label=label, **style)
    if "" in curves:
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        ax.set_xlim(0.5, evs.size + 0.5)
    ax.set(xlabel=printable(xlabel[:60]), ylabel=name)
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
        ends = min(ends), max(ends)
        ax.plot(ends, ends, color="0.6", linewidth=1, zorder=0)
        ax.set(xlim=ends, ylim=ends, xlabel=f"computed {name}", ylabel=f"claimed {name}")
        ax.legend()
        yield _picture(ax, "Claimed against computed. Values that agree lie on the line.")


def _margin_pictures(assessment: Findings) -> Iterator[_Picture]:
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


def _picture(ax: Any, caption: str) -> _Picture:
    buffer = io.BytesIO()
    ax.figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return _Picture(f"data:image/svg+xml;base64,{encoded}", caption)
