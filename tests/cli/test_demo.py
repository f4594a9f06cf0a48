import re

import pytest

from qiskit_nmc.cli.demo import run_demo


def test_the_demo_prints_its_curve_and_agrees_with_the_exact_one(tmp_path, capsys):
    run_demo(tmp_path / "plot.png", side=8, precision=0.005, seed=1)
    text = capsys.readouterr().out
    assert "threshold: γ = 1." in text
    assert len(re.findall(r"\d ± 0\.00[1-5]", text)) == 42
    assert float(re.search(r"([\d.]+) standard errors", text)[1]) < 2.5
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [("a.doc", {}, "must end in"), ("no/a.png", {}, "folder"), ("a.png", {"side": 3}, "side")],
)
def test_bad_input_is_refused_before_any_work(tmp_path, capsys, name, keywords, message):
    with pytest.raises(ValueError, match=message):
        run_demo(tmp_path / name, **keywords)
    assert not capsys.readouterr().out
