"""Sphinx's settings for the manual. `scripts/docs` builds it."""

import logging
import os
import re
import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx
from sphinx_gallery.sorting import ExplicitOrder

import qiskit_nmc

DOCS = Path(__file__).parent
sys.path.append(str(DOCS / "_extensions"))
logging.getLogger("qiskit").setLevel(logging.WARNING)  # the theme's styles turn on all logging

project = "qiskit-nmc"
author = project_copyright = "The qiskit-nmc developers"
release = qiskit_nmc.__version__

extensions = [
    "mathml",
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
]
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only: the quotes of "auto" in a docstring stay straight

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # NumPy's and Qiskit's aliases each expand to several lines
napoleon_use_ivar = True
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"

# A tutorial saves its plots beside itself, so the gallery runs copies.
_TUTORIALS = DOCS.parent / "build" / "tutorials"
shutil.rmtree(_TUTORIALS, ignore_errors=True)
shutil.copytree(DOCS.parent / "tutorials", _TUTORIALS)
_ORDER = [
    "first_vqe.py",
    "swap_in.py",
    "layer_noise.py",
    "ibm_claim.py",
    "annealing_sweep.py",
    "emission_spectrum.py",
    "steady_lattice.py",
    "one_qubit.py",
    "correlation_quench.py",
    "particle_growth.py",
    "saturation.py",
    "*",
]
sphinx_gallery_conf = {
    "examples_dirs": str(_TUTORIALS),
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder(_ORDER),
    "run_stale_examples": "CI" in os.environ,  # else only those whose text has changed
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "write_computation_times": False,
}


def _link_to_the_gallery(app: Sphinx, name: str, source: list[str]) -> None:
    """A page links to a tutorial's script, which works in a checkout. The site has its page."""
    source[0] = re.sub(r"\]\((?:\.\./)+tutorials/(\w+)\.py\)", r"](/tutorials/\1.rst)", source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _link_to_the_gallery)
