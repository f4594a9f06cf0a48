"""Other tools' exports give those tools' own values. scripts/export-samples wrote them."""

import json
import os
from pathlib import Path

import pytest

FILE = os.environ.get("QISKIT_NMC_EXPORTS") or Path(__file__).with_name("exports.json")
SAMPLES = json.loads(Path(FILE).read_text())


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample["source"])
def test_an_export_gives_its_tools_values(run, write, sample):
    words = [word for name in sample["values"] for word in ("-o", name)]
    found = run("estimate", write("a.qasm", sample["text"]), *words, "--precision", 0, "--json")
    assert found.code == 0, found.err
    # Cirq writes its angles to ten digits.
    assert found.json["evs"] == pytest.approx(list(sample["values"].values()), abs=1e-7)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("qubit[1] q; x q[0];\n#pragma braket verbatim\nbox{\nv q[0];\nv q[0];\n}", 1),
        ("qubit[2] q; h q[0]; ctrl @ U(2*pi, 0, 0) q[0], q[1]; h q[0];", -1),
        ("gate v a { U(pi, 0, pi) a; } qubit q; v q;", -1),
        (
            'OPENQASM 2.0; include "hqslib1.inc"; qreg q[2]; creg c[2]; creg d[1]; x q[1];'
            "measure q[1] -> c[1]; d[0] = c[0] ^ c[1]; if(d[0]==1) U1q(1.0*pi,0.5*pi) q[0];",
            -1,
        ),
    ],
    ids=["verbatim", "Braket's U", "a file's own gate", "pytket's logic"],
)
def test_the_tools_other_habits(run, write, text, value):
    found = run("estimate", write("a.qasm", text), "-o", "Z0", "--json")
    assert found.json["evs"] == pytest.approx([value])
