"""Runs every tutorial and every Python sample, and follows every link between the pages."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import qiskit_nmc

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def samples(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text(encoding="utf-8"))


def run_script(script, folder):
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("tutorial", sorted(ROOT.glob("tutorials/*.py")), ids=lambda p: p.name)
def test_tutorial(tutorial, tmp_path):
    run_script(tutorial, tmp_path)


@pytest.mark.parametrize("page", list(filter(samples, PAGES)), ids=lambda p: p.name)
def test_samples(page, tmp_path):
    script = tmp_path / "samples.py"
    script.write_text("\n".join(samples(page)), encoding="utf-8")
    run_script(script, tmp_path)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.parametrize("name", qiskit_nmc.__all__)
def test_each_public_name_loads_and_is_in_the_reference(name):
    assert getattr(qiskit_nmc, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
