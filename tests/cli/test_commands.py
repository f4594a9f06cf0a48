import json
import math
import os
import socket
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from distributed import LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy
from qiskit.circuit.library import CXGate, UnitaryGate, XGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_nmc import __version__
from qiskit_nmc.cli import budget, commands, outputs
from qiskit_nmc.planner.table import methods
from qiskit_nmc.reference import exact_expectation

START = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
BELL = START + "qubit[2] q; bit[2] c; h q[0]; cx q[0], q[1]; c = measure q;"
TURN = START + "input float theta; qubit[2] q; rx(theta) q[0]; cx q[0], q[1];"
CLAIM = "label,theta,value,std\nstart,0,0.98,0.02\nmiddle,0.5,0.88,0.02\nend,1,0.53,0.02\n"
STRONG = ("--depolarizing-2q", 0.7)


@pytest.fixture(autouse=True)
def files(write, scratch):
    write("bell.qasm", BELL)
    write("turn.qasm", TURN)
    write("claim.csv", CLAIM)


def values(run, *words):
    result = run("estimate", *words, "--json")
    assert result.code == 0, result.err
    return pytest.approx(result.json["evs"], abs=1e-9)


def test_the_installed_command_prints_a_table():
    words = ["estimate", "bell.qasm", "-o", "X0 X1", "-o", "-Y0 Y1 + 1", "--depolarizing-2q", "0.1"]
    done = subprocess.run(
        [sys.executable, "-m", "qiskit_nmc", *words],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert done.stdout.splitlines()[:3] == [
        "observable  value",
        "X0 X1       0.9",
        "-Y0 Y1 + 1  1.9",
    ]
    assert done.stderr == "qiskit-nmc: notice: bell.qasm: dropped 2 final measurements\n"
    assert done.returncode == 0


def test_the_json_keeps_its_stored_form(run):
    words = "turn.qasm", "-o", "Z1", "-o", "Y0 X1", "-p", "theta=0:pi/2:3", "--json"
    found = run("estimate", *words).json
    stored = json.loads(Path(__file__).with_name("estimate-v1.json").read_text())
    root = math.sqrt(0.5)
    assert found.pop("evs") == pytest.approx([1, root, 0, 0, -root, -1]) == stored.pop("evs")
    assert found == stored


def test_several_parameters_make_a_grid(run, write):
    write("a.qasm", START + "input float b; input float a; qubit q; rx(b) q; ry(2*a) q;")
    expected = [math.cos(b) * math.cos(2 * a) for b in (0.1, 0.2) for a in (-1, 0.3, 2)]
    assert expected == values(run, "a.qasm", "-o", "Z0", "-p", "b=0.1,0.2", "-p", "a=-1,0.3,2")


def test_an_echo(run):
    assert [1, math.cos(0.4)] == values(
        run, "turn.qasm", "-o", "X1", "-o", "Z0", "-p", "theta=0.4", "--echo"
    )


def test_depolarizing_rates(run):
    words = "bell.qasm", "-o", "X0 X1", "--depolarizing", 0.1
    assert values(run, *words) == [0.81]
    assert values(run, *words, "--depolarizing-1q", 0.2) == [0.72]
    assert values(run, *words, "--ideal", "h") == [0.9]


def test_no_gate_escapes_the_noise(run):
    circuit = QuantumCircuit(6)
    circuit.append(XGate(label="flip"), [0])
    circuit.append(UnitaryGate(XGate()), [1])
    circuit.append(UnitaryGate(CXGate()), [2, 3])
    with circuit.for_loop(range(2)):
        circuit.cx(4, 5, ctrl_state=0)
    with open("a.qpy", "wb") as file:
        qpy.dump(circuit, file)
    words = "-o", "Z0", "-o", "Z1", "-o", "Z3", "-o", "Z5", "--depolarizing-1q", 0.1
    assert values(run, "a.qpy", *words, "--depolarizing-2q", 0.2) == [-0.9, -0.9, 0.8, 0.64]


def test_a_defined_gate_is_one_gate_whether_or_not_it_is_noisy(run, write):
    write("a.qasm", START + "gate g a, b { x a; x b; } qubit[2] q; x q[0]; g q[0], q[1];")
    words = "a.qasm", "-o", "Z0", "-o", "Z1", "--depolarizing-1q", 0.1
    assert values(run, *words) == [0.9, -1]
    assert values(run, *words, "--depolarizing-2q", 0.5) == [0.45, -0.5]
    assert values(run, *words, "--depolarizing-2q", 0.5, "--ideal", "g") == [0.9, -1]
    assert run("estimate", *words).err == ""


def test_an_input_that_no_gate_uses(run, write):
    write("a.qasm", START + "input float a; qubit[2] q; cx q[0], q[1];")
    found = run("claim", "a.qasm", "-o", "Z0", "-p", "a=1,2", *STRONG, "--json").json
    assert (found["simulability"], found["evs"]) == ("certified", pytest.approx([0.3, 0.3]))


def test_wide_gates_get_the_noise_of_their_parts(run, write):
    write("a.qasm", START + "qubit[3] q; ccx q[0], q[1], q[2];")
    circuit, model = QuantumCircuit(3), NoiseModel()
    circuit.ccx(0, 1, 2)
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
    expected = exact_expectation(circuit.decompose(), SparsePauliOp("ZII"), model)
    assert expected < 0.8
    assert [expected] == values(run, "a.qasm", "-o", "Z2", "--depolarizing-2q", 0.1)


def test_relaxation_acts_in_gates_and_delays(run, write):
    write("a.qasm", START + "qubit[2] q; x q[0]; h q[1]; delay[20us] q;")
    words = "-o", "Z0", "-o", "X1", "--t1", "0.1ms", "--t2", "50 µs", "--time-1q", "1000ns"
    assert [1 - 2 * math.exp(-0.21), math.exp(-0.42)] == values(run, "a.qasm", *words)


def test_a_device_runs_a_native_circuit_as_it_is(run, write):
    write("a.qasm", START + "x $3; cx $3, $4; delay[900dt] $4;")
    circuit = QuantumCircuit(5)
    circuit.x(3)
    circuit.cx(3, 4)
    circuit.delay(900, 4)
    model = NoiseModel.from_backend(FakeManilaV2())
    expected = exact_expectation(circuit, SparsePauliOp("ZIIII"), model)
    assert [expected] == values(run, "a.qasm", "-o", "Z4", "--device", "FakeManilaV2")


def test_observables_follow_their_qubits_through_routing(run, write):
    write(
        "a.qasm", START + "qubit[4] q; x q[0]; cx q[0], q[1]; cx q[0], q[2]; cx q[0], q[3]; x q[2];"
    )
    words = [word for qubit in range(4) for word in ("-o", f"Z{qubit}")]
    result = run("estimate", "a.qasm", *words, "--device", "manila", "--json")
    assert "transpiled" in result.err
    assert np.sign(result.json["evs"]).tolist() == [-1, -1, 1, -1]
    assert all(0.8 < abs(value) < 1 for value in result.json["evs"])
    assert "would move qubits" in run("estimate", "a.qasm", *words, "--device=manila", "--echo").err


def test_a_claim_its_report_and_its_saved_form(run):
    words = "claim", "turn.qasm", "-o", "Z1", "--claimed", "claim.csv"
    result = run(*words, "--html", "a.html", "--certificate", "proof.json")
    assert result.code == 0
    assert result.out.startswith("Simulability: estimated.")
    assert result.out.splitlines()[-1].split()[:4] == ["end", "Z1", "1", "0.540302306"]
    assert "middle" in Path("a.html").read_text(encoding="utf-8")
    assert "no certificate" in result.err and not Path("proof.json").exists()

    assert run(*words, "--depolarizing", 0.2, "--json", "--output", "a.json").code == 1
    assert "Agreement:    inconsistent." in run("report", "a.json").out


def test_a_claims_frontier_is_printed_and_stored(run):
    words = "claim", "turn.qasm", "-o", "Z1", "--claimed", "claim.csv", "--frontier"
    assert "Frontier:     The circuit is within reach as it stands" in run(*words).out
    stored = run(*words, "--json").json
    assert (stored["version"], stored["frontier"]["extra_noise"]) == (2, 0)


def test_rows_keep_their_own_observables_and_angles(run, write):
    for rows in ("Z0,1 Z1,2 Z0,3", "Z0,1 Z0,2 -Z1,1 -Z1,2", "Z0,1 -Z1,1 Z0,2 -Z1,2", "Z0,1 -Z1,1"):
        pairs = [row.split(",") for row in rows.split()]
        truth = [math.cos(int(angle)) * (-1 if "-" in name else 1) for name, angle in pairs]
        lines = [f"{row},{value!r},0" for row, value in zip(rows.split(), truth, strict=True)]
        write("claim.csv", "\n".join(["observable,theta,value,std", *lines]))
        found = run("claim", "turn.qasm", "--claimed", "claim.csv", "--json").json
        assert (found["agreement"], found["evs"]) == ("consistent", pytest.approx(truth))


@pytest.mark.parametrize(("value", "std", "code"), [(1, 0.01, 0), ("-1e0", 0.01, 1), (1, 0.9, 3)])
def test_the_exit_code_is_the_agreement(run, value, std, code):
    assert run("claim", "bell.qasm", "-o", "Z0 Z1", "--value", value, "--std", std).code == code


def test_a_precision_out_of_reach_still_gives_the_estimate(run):
    words = "--method", "markov", "--precision", 1e-7, "--max-seconds", 0.2, "--json"
    result = run("estimate", "bell.qasm", "-o", "Z0 Z1", *words)
    assert (result.code, result.json["converged"]) == (3, False)
    assert abs(result.json["evs"][0] - 1) < 5 * result.json["stds"][0]


def test_a_certificate_verifies_for_its_own_problem_only(run):
    claim = "claim", "bell.qasm", "-o", "Z0 Z1", *STRONG
    assert run(*claim, "--certificate", "proof.json", "--json", "--output", "all.json").code == 0
    for name in ("proof.json", "all.json"):
        result = run("verify", name, "bell.qasm", *STRONG)
        assert (result.code, result.out[:6]) == (0, "valid:")
    result = run("verify", "proof.json", "bell.qasm", "--depolarizing-2q", 0.5)
    assert (result.code, result.out[:8]) == (1, "refused:")


def test_a_sweeps_certificates_verify_together(run):
    noise = "--depolarizing", 0.7
    words = (
        "turn.qasm",
        "-o",
        "Z1",
        "--claimed",
        "claim.csv",
        *noise,
        "--json",
        "--output",
        "a.json",
    )
    run("claim", *words)
    assert run("verify", "a.json", "turn.qasm", *noise).code == 0
    assert run("verify", "a.json", "turn.qasm", *noise, "-p", "theta=0,0.5,1").code == 0
    assert run("verify", "a.json", "turn.qasm", *noise, "-p", "theta=0,0.5").code == 1


@settings(max_examples=40)
@given(st.data())
def test_a_damaged_certificate_never_crashes(run, data):
    if not Path("proof.json").exists():
        run("claim", "bell.qasm", "-o", "Z0 Z1", *STRONG, "--certificate", "proof.json")
    text = Path("proof.json").read_bytes()
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.sampled_from([b"", b"-", b"9e999", b"null", b"[" * 9999, b"\xff", b'"']))
    Path("bad.json").write_bytes(
        text[:start] + patch + text[start + data.draw(st.integers(0, 9)) :]
    )
    assert run("verify", "bad.json", "bell.qasm", "--depolarizing-2q", 0.5).code in (1, 2)


FAULTS = {
    "estimate missing.qasm -o Z0": "missing.qasm: No such file",
    "estimate . -o Z0": "Is a directory",
    "estimate claim.csv -o Z0": "claim.csv:1: ",
    "estimate bell.qasm": "name an observable",
    "estimate bell.qasm -o Z2": "0 to 1",
    "estimate turn.qasm -o Z0": "no value is given for theta",
    "estimate turn.qasm -o Z0 -p phi=1": "no parameter 'phi'; it has theta",
    "estimate turn.qasm -o Z0 -p theta": "NAME=VALUES",
    "estimate turn.qasm -o Z0 -p theta=0:1": "FIRST:LAST:COUNT",
    "estimate turn.qasm -o Z0 -p theta=0:1:1e12": "limit",
    "estimate turn.qasm -o Z0 -p theta=1 -p theta=2": "twice",
    "estimate bell.qasm -o Z0 --depolarizing 1.5": "not a probability",
    "estimate bell.qasm -o Z0 --precision nan": "not a number",
    "estimate bell.qasm -o Z0 --t1 100": "needs its unit",
    "estimate bell.qasm -o Z0 --t1 10us --t2 30us": "T2 ≤ 2 T1",
    "estimate bell.qasm -o Z0 --time-2q 1us": "need --t1",
    "estimate bell.qasm -o Z0 --depolarizing 0.1 --ideal rz": "no such gate",
    "estimate bell.qasm -o Z0 --device manilla": "try manila",
    "estimate bell.qasm -o Z0 --device armonk": "2 qubits",
    "estimate bell.qasm -o Z0 --device manila --t1 1ms": "its own noise",
    "estimate bell.qasm -o Z0 --t1 1ms --t1 2ms": "--t1 is given twice",
    "estimate bell.qasm -o Z0 --depolarizing 1 --depolarizing-1q 0 --depolarizing-2q 0": "no gate",
    "estimate bell.qasm -o Z0 --max-memory 0": "above 0",
    "claim bell.qasm -o Z0 --ignore-other-columns": "need --claimed",
    "estimate bell.qasm -o Z0 --readout": "needs --device",
    "estimate bell.qasm -o Z0 --threads 0": "threads",
    "estimate bell.qasm -o Z0 --output bell.qasm": "would be overwritten",
    "estimate bell.qasm -o Z0 --output nowhere/a.txt": "nowhere/a.txt: No such",
    "estimate bell.qasm -o Z0 --checkpoint claim.csv": "other kind of file",
    "claim turn.qasm --claimed claim.csv": "no column 'observable'",
    "claim turn.qasm -o Z0 --claimed claim.csv -p theta=1": "twice",
    "claim turn.qasm -o Z0 --claimed claim.csv --std 0.1": "errors of its own",
    "claim turn.qasm -o Z0 --claimed claim.csv --std-column bar": "no column 'bar'",
    "claim bell.qasm -o Z0 -o Z1 --value 0": "one value",
    "verify claim.csv bell.qasm": "claim.csv:1: this is not JSON",
    "demo --plot nowhere/a.png": "nowhere/a.png",
}


@pytest.mark.parametrize(("command", "message"), FAULTS.items(), ids=FAULTS)
def test_bad_input_is_named_and_nothing_is_lost(run, command, message):
    result = run(*command.split())
    assert (result.code, result.out) == (2, "")
    assert message in result.err.splitlines()[-1]
    assert (Path("bell.qasm").read_text(), Path("claim.csv").read_text()) == (BELL, CLAIM)


@pytest.mark.parametrize("name", ["std_error", "sem", "yerr", "Standard Deviation", "wobble"])
def test_a_true_claim_is_not_refuted_for_the_name_of_its_errors(run, write, name):
    write("claim.csv", f"value,{name}\n0.95,0.04")
    words = "claim", "bell.qasm", "-o", "Z0 Z1", "--claimed", "claim.csv"
    result = run(*words)
    assert (result.code, "--std-column" in result.err) == (
        (2, True) if name == "wobble" else (0, False)
    )
    assert run(*words, "--std-column", name).code == 0


def test_a_false_claim_is_refuted_whatever_its_label(run, write):
    write("claim.csv", "label,value,std\n# 1,0.2,0.01\n# 2,1,0.01")
    assert run("claim", "bell.qasm", "-o", "Z0 Z1", "--claimed", "claim.csv").code == 1


def test_a_result_that_cannot_be_written_is_printed(run, monkeypatch):
    monkeypatch.setattr(outputs, "write_atomically", mock.Mock(side_effect=OSError("disk full")))
    result = run("estimate", "bell.qasm", "-o", "Z0 Z1", "--json", "--output", "a.json")
    assert (result.code, result.json["evs"]) == (4, pytest.approx([1]))


LONG = {
    "loop": START + "qubit q; for int i in [0:4000000] { rx(i) q; }",
    "version 2": 'OPENQASM 2.0; include "qelib1.inc"; qreg q[90000];' + "h q;" * 50,
}


@pytest.mark.parametrize("text", LONG.values(), ids=LONG)
@pytest.mark.parametrize(("option", "limit"), [("--max-seconds", 0.05), ("--max-memory", "1M")])
def test_reading_counts_against_the_limits(run, write, monkeypatch, text, option, limit):
    monkeypatch.setattr(budget, "_FREE_SECONDS", 0)
    monkeypatch.setattr(budget, "_FREE_BYTES", 0)
    result = run("estimate", write("a.qasm", text), "-o", "Z0", option, limit)
    assert result.code == 3 and f"raise {option}" in result.err


def test_a_bad_observable_in_the_file_gets_its_line(run, write):
    write("claim.csv", "observable,value\nZ0,1\n\nZ7\u202e,1")
    error = run("claim", "bell.qasm", "--claimed", "claim.csv").err.splitlines()[-1]
    assert error.startswith("qiskit-nmc: error: claim.csv:4: ") and error.isprintable()


def test_the_demo_gets_its_options(run):
    with mock.patch("qiskit_nmc.cli.demo.run_demo", autospec=True) as demo:
        assert run("demo", "--side", 4, "--plot", "a.svg", "--seed", 1).code == 0
    demo.assert_called_once_with(Path("a.svg"), side=4, precision=0.002, seed=1, threads=None)


SAMPLED = "bell.qasm", "-o", "Z0 Z1", *STRONG, "--method", "markov", "--shots", "2e5", "--json"


def test_a_checkpoint_gives_its_result_again(run):
    first, second = (run("estimate", *SAMPLED, "--checkpoint", "run.json").json for _ in range(2))
    assert first == second != run("estimate", *SAMPLED).json


def test_a_scheduler_gives_the_numbers_of_one_thread(run):
    alone = run("estimate", *SAMPLED, "--seed", 5, "--threads", 1).json
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        shared = run("estimate", *SAMPLED, "--seed", 5, "--scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count > 0
    assert shared.json["evs"] == pytest.approx(alone["evs"], abs=1e-12)


def test_a_scheduler_that_does_not_answer(run, monkeypatch):
    monkeypatch.setattr(commands, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        result = run("estimate", *SAMPLED, "--scheduler", f"127.0.0.1:{silent.getsockname()[1]}")
    assert result.code == 4
    assert "no Dask scheduler answers" in result.err


def test_the_methods_are_those_of_the_table_of_engines(run):
    listed = run("estimate", "--help").out.rpartition("--method METHOD")[2].partition("--")[0]
    refusal = run("estimate", "bell.qasm", "-o", "Z0", "--method", "magic")
    assert refusal.code == 2
    assert all(method in listed and method in refusal.err for method in methods())


def test_the_bond_dimension_reaches_the_estimator(run):
    found = run("estimate", "bell.qasm", "-o", "Z0", "--method", "pauli", "--max-bond", 4)
    assert found.code == 2 and "max_bond" in found.err


def test_the_version_is_the_packages(run):
    assert run("--version").out == f"qiskit-nmc {__version__}\n"
