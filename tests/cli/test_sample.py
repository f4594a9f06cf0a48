import json
from pathlib import Path

import pytest

HEAD = 'OPENQASM 2.0; include "qelib1.inc"; '
CERTAIN = HEAD + (
    "qreg q[3]; creg a[2]; creg b[9]; x q[0]; measure q[0] -> a[0]; if (a == 1) x q[2]; "
    "measure q[2] -> b[8];"
)
SWEPT = 'OPENQASM 3; include "stdgates.inc"; input float t; qubit q; bit b; rx(t) q; b = measure q;'


def test_the_table_has_a_column_for_each_register(run, write):
    found = run("sample", write("c.qasm", CERTAIN), "--shots", "1e3")
    assert (found.code, found.err) == (0, "")
    rows = [line.split() for line in found.out.splitlines()[:3]]
    assert rows == [["b", "a", "count"], ["100000000", "01", "1000"], []]


def test_json_of_a_sweep_is_as_stored(run, write):
    found = run("sample", write("c.qasm", SWEPT), "-p", "t=0,pi", "--shots", 5, "--json")
    stored = json.loads(Path(__file__).with_name("sample-v1.json").read_text())
    assert found.json["counts"] == [{"0": 5}, {"1": 5}]
    assert found.json | {"method": stored["method"], "distance": 0} == stored | {"distance": 0}


def test_noise_acts_and_a_seed_repeats(run, write):
    path = write("c.qasm", HEAD + "qreg q[1]; x q[0];")
    words = "sample", path, "--depolarizing", 0.5, "--shots", 10_000, "--seed", 3, "--json"
    found = run(*words)
    assert "every qubit is measured" in found.err
    (counts,) = found.json["counts"]
    assert list(counts) == ["1", "0"] and abs(counts["0"] - 2500) < 5 * (10_000 * 3 / 16) ** 0.5
    assert run(*words, "--threads", 2).json == found.json


def test_a_device_misreads_and_keeps_the_registers(run, write):
    pytest.importorskip("qiskit_ibm_runtime")
    path = write("c.qasm", HEAD + "qreg q[2]; creg c[2]; measure q -> c;")
    (counts,) = run("sample", path, "--device", "manila", "--seed", 1, "--json").json["counts"]
    assert 900 < counts["00"] < 1020


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--shots", "0"], "positive whole number"),
        (["--shots", "2.5"], "positive whole number"),
        (["--method", "pauli", "-p", "t=1"], "method must be one of"),
        (["--output", "c.qasm"], "would be overwritten"),
        (["--method", "stabilizer", "-p", "t=1"], "Clifford"),
        ([], "no value is given for t"),
    ],
)
def test_bad_input(run, write, words, cause):
    found = run("sample", write("c.qasm", SWEPT), *words)
    assert (found.code, found.out) == (2, "") and cause in found.err
