"""An assessment as one HTML file, with no script and nothing to fetch."""

from typing import Any

import jinja2
import numpy as np

from qiskit_nmc import __version__
from qiskit_nmc.claims import pictures, wording
from qiskit_nmc.claims.findings import Findings
from qiskit_nmc.claims.printing import printable

_MOST_ROWS = 1000
_MOST_PLACES = 10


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
    certificates = assessment.certificate or []
    return environment.get_template("report.html").render(
        assessment=assessment,
        wording=wording,
        headings=headings,
        rows=[[column[index] for column in cells] for index in shown],
        value_pictures=list(pictures.value_pictures(assessment, shown)),
        effort_pictures=list(pictures.effort_pictures(assessment)),
        frontier_pictures=list(pictures.frontier_pictures(assessment)),
        margin_pictures=list(pictures.margin_pictures(assessment)),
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
