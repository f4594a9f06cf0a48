import os
import shutil
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from playwright.sync_api import Error, sync_playwright

from qiskit_nmc.claims import Assessment

SAMPLE = Assessment.from_json(Path(__file__).with_name("assessment-v1.json").read_text())
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
MARKUP = '<img src=x onerror="document.title=1"></td><script>alert(1)</script> $\\frac{ & {{ 7*7 }}'


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = next(filter(None, map(shutil.which, BROWSERS)), None)
        try:
            opened = playwright.chromium.launch(executable_path=path)
        except Error as error:
            if os.environ.get("CI") == "true":
                raise
            pytest.skip(f"no Chromium could be started: {error.message.splitlines()[0]}")
        yield opened
        opened.close()


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report from a file, and checks that it fetched nothing and had no fault."""
    page, events = browser.new_page(), []
    page.on("request", lambda request: events.append(request.url))
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))

    def show(assessment):
        assessment.to_html(path := tmp_path / "report.html")
        page.goto(path.as_uri())
        assert [each for each in events if not str(each).startswith("data:")] == [path.as_uri()]
        return page

    yield show
    page.close()


def test_the_verdicts_come_first_and_the_plots_are_drawn(show):
    page = show(SAMPLE)
    assert page.locator(".verdict").all_inner_texts() == ["estimated", "inconsistent"]
    assert page.locator("#values td:last-child").all_inner_texts() == list(SAMPLE.verdicts)
    assert "0.6633" in page.inner_text("#margin")
    widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
    assert len(widths) == 3 and min(widths) > 300
    first_plot = page.locator("img").first.bounding_box()["y"]
    assert page.locator("#agreement").bounding_box()["y"] < min(first_plot, 300)
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_the_methods_efforts_and_the_frontier_are_drawn(show):
    found = Assessment.from_json(Path(__file__).with_name("assessment-v2.json").read_text())
    page = show(found)
    assert f"the first {found.frontier.depth:g} of its" in page.inner_text("#frontier")
    captions = " ".join(page.locator("figcaption").all_inner_texts())
    assert all(words in captions for words in ("against its effort", "beginning", "more noise"))
    widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
    assert len(widths) == 6 and min(widths) > 300


def test_names_and_labels_stay_text(show):
    place = SAMPLE.margin.gates[0]._replace(name=MARKUP)
    page = show(
        replace(
            SAMPLE,
            title=MARKUP,
            noise=MARKUP,
            notes=(MARKUP,),
            labels=(MARKUP, "名前", "\x1b[2J\u202e\ud800"),
            observables=(MARKUP, MARKUP, "Z0"),
            parameters={MARKUP: (0, 1, 2)},
            margin=SAMPLE.margin._replace(gates=(place,)),
        )
    )
    assert page.title() == f"Claim assessment: {MARKUP}"
    labels = page.locator("#values td:first-child").all_inner_texts()
    assert labels == [MARKUP, "名前", r"\x1b[2J\u202e\ud800"]
    assert page.inner_text("body").count(MARKUP) == 9
    assert (page.locator("script").count(), page.locator("img").count()) == (0, 3)


@pytest.mark.filterwarnings("error")
def test_a_report_is_repeatable_and_needs_neither_tex_nor_a_change_of_settings(monkeypatch):
    odd = replace(SAMPLE, parameters={"名前 $\\frac{": (0, 1, 2)})
    plain = odd.to_html()
    monkeypatch.setitem(matplotlib.rcParams, "text.usetex", True)
    monkeypatch.delattr(matplotlib, "rc_context")
    assert odd.to_html() == plain


def test_a_long_table_keeps_its_worst_rows():
    zeros, count = np.zeros(1500), 1500
    deviations = np.r_[zeros[1:], -77.7]
    long = replace(
        SAMPLE,
        **dict.fromkeys(["evs", "stds", "claimed", "claimed_stds"], zeros),
        deviations=deviations,
        verdicts=("consistent",) * count,
        observables=("Z0",) * count,
        parameters={},
        labels=None,
    )
    html = long.to_html()
    assert "-77.7σ" in html
    assert html.count("<td>Z0</td>") == 1000
