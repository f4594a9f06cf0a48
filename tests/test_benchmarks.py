"""The benchmarks' harness: its turns, its checks and its table."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from benchmarks import scoreboard
from benchmarks.harness import CheckFailed, Run, agree, alternate, gain, speed_up

ROOT = Path(__file__).parent.parent


def runs(*seconds, values=(0.5,)):
    return [Run(each, np.array(values)) for each in seconds]


@pytest.mark.parametrize(("repeats", "order"), [(3, "ababab"), ((2, 1), "aba"), ((4, 1), "aabaa")])
def test_sides_take_turns(repeats, order):
    calls = []
    first, second = alternate([partial(calls.append, name) for name in "ab"], repeats)
    assert "".join(calls) == order
    assert (len(first), len(second)) == (order.count("a"), order.count("b"))


def test_agreement_states_the_largest_difference():
    assert (
        agree(runs(1, values=[0.5, 0.204]), [0.501, 0.2], 0.01) == "off by 0.004, of 0.01 allowed"
    )


@pytest.mark.parametrize("values", [[0.52, 0.2], [0.5, np.nan], [0.5]])
def test_one_wrong_run_fails_the_check(values):
    good = runs(1, values=[0.5, 0.2])
    with pytest.raises(CheckFailed):
        agree(good + runs(1, values=values) + good, [0.5, 0.2], 0.01)


def test_a_reference_near_zero_fails_the_check():
    with pytest.raises(CheckFailed, match="too near zero"):
        agree(runs(1, values=[0.01]), 0.01, 0.01)


def test_a_speed_up_is_between_medians():
    row = speed_up("name", runs(1, 2, 9), "peer", runs(30), "cold")
    assert row.ours == "2.00 s (1.00–9.00, 3 runs); 0.500000"
    assert row.against == "peer: 30.0 s (once); 0.500000"
    assert row.result == "15.0×"


def test_a_gain_is_taken_within_each_pair():
    row = gain("name", runs(1, 2, 3), "one thread", runs(1.5, 6, 4.8), "warm")
    assert row.result == "1.60× (1.50–3.00, 3 pairs)"


def test_a_failure_loses_no_other_row(tmp_path):
    (tmp_path / "cases.py").write_text(
        "import os\n"
        "def raises():\n    yield 'abcde'\n    raise ValueError('a | b')\n"
        "def dies():\n    os._exit(9)\n"
        "def passes():\n    yield 'vwxyz'\n"
    )
    cases = {name: f"cases:{name}" for name in ("raises", "dies", "passes")}
    program = f"from benchmarks.report import print_table; print(print_table({cases}))"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    output = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, encoding="utf-8"
    ).splitlines()
    assert output[2:6] == [
        "| a | b | c | d | e |",
        r"| raises |  |  | **failed** | ValueError: a \| b |",
        "| dies |  |  | **failed** | its process ended with status 9 |",
        "| v | w | x | y | z |",
    ]
    assert output[-1] == "False"


def test_the_scoreboard_judges_what_its_folder_holds_and_names_what_it_lacks(tmp_path, capsys):
    (tmp_path / "kim2023").mkdir()
    (tmp_path / "kim2023" / "fig3a_experiment.csv").write_text("theta_h,mitigated\n0,0.99\n0,0.5\n")
    assert scoreboard.main([str(tmp_path), "3a", "floquet"]) == 1
    out, err = capsys.readouterr()
    rows = [line.split(" | ") for line in out.splitlines()[2:]]
    assert [(row[2], row[4].split()[-1]) for row in rows] == [
        ("1", "consistent"),
        ("1", "inconsistent"),
    ]
    assert err.startswith("floquet was not tested") and "51qx16c.qasm" in err
