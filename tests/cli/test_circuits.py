import io
import warnings
from pathlib import Path

import openqasm3
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

from qiskit_nmc.cli.circuits import read_circuit
from qiskit_nmc.cli.qasm3 import syntax
from qiskit_nmc.cli.qasm3.syntax import parse_statements
from qiskit_nmc.cli.text import InputError

TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nbit[2] c;\n'
BODY = "// façade\nh q[0];\nrx(-pi/4) q[1]; /* a\nnote */ cx q[0], q[1];\n"


def expected():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.rx(-0.7853981633974483, 1)
    circuit.cx(0, 1)
    return circuit


def names(circuit):
    return [instruction.name for instruction in circuit.data]


def dumped(*circuits):
    buffer = io.BytesIO()
    qpy.dump(list(circuits), buffer)
    return buffer.getvalue()


SAVED = {
    "clean": str,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "mac": lambda text: text.replace("\n", "\r"),
    "code page": lambda text: text.encode("cp1252"),
    "capitals": str.upper,
    "lower case": str.lower,
    "typography": lambda text: text.replace("-", "−").replace(" ", "\u00a0").replace('"', "”"),
    "no version": lambda text: text.partition("\n")[2],
    "title": lambda text: "// OPENQASM 1\n\n" + text,
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("start", [TWO, THREE], ids=["2", "3"])
@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(write, start, save):
    assert Operator(read_circuit(write("a.qasm", save(start + BODY)))) == Operator(expected())


def test_legacy_gates_and_included_files(write):
    write("mine.inc", "gate twice a { sx a; sx a; }")
    body = 'include "mine.inc"; rzz(0.1) q[0], q[1]; swap q[0], q[1]; u0(1e9) q[0]; twice q[1];'
    assert names(read_circuit(write("a.qasm", TWO + body))) == ["rzz", "swap", "id", "twice"]


@pytest.mark.parametrize("start", [TWO, THREE], ids=["2", "3"])
@pytest.mark.parametrize(("angle", "is_standard"), [("a", True), ("2*a", False)])
def test_a_files_own_definition_beats_the_gate_of_that_name(write, start, angle, is_standard):
    body = f"gate rzz(a) i, j {{ cx i, j; rz({angle}) j; cx i, j; }} rzz(0) q[0], q[1];"
    circuit = read_circuit(write("a.qasm", start + body + "rzz(0.3) q[0], q[1];"))
    right = QuantumCircuit(2)
    right.rzz(0.3 if is_standard else 0.6, 0, 1)
    assert circuit.data[1].is_standard_gate() == is_standard
    assert Operator(circuit).equiv(right)


@pytest.mark.parametrize("seed", range(3))
def test_exported_circuits_come_back(write, seed):
    circuit = random_circuit(4, 5, max_operands=3, seed=seed)
    circuit.rzz(2 * Parameter("θ[1]") - Parameter("b2"), 0, 3)
    values = {"b2": 0.3}
    for content in (qasm3.dumps(circuit), dumped(circuit)):
        read = read_circuit(write("circuit", content))
        assert read.data[-1].is_standard_gate()
        (name,) = {each.name for each in read.parameters} - {"b2"}
        bound = circuit.assign_parameters(values | {"θ[1]": 1.1})
        assert Operator(read.assign_parameters(values | {name: 1.1})).equiv(bound)


def test_parsing_by_shape_changes_nothing(write, monkeypatch):
    body = (
        "input angle[32] t1; rx(1_0 * t1) q[0x1]; ry(1.e-1 + .5) q[0b0]; delay[1.5 us] q[0];\n"
        "ctrl(1) @ inv @ u3(1, 2.0, 3e0) q[0], q[1]; barrier q[0:1]; c[0] = measure q[0];\n"
        "if (c[0]) x q[1]; else z q[1]; for int i in {1, 2} rz(i) q[0]; if (c == 2) { h q; }\n"
        'switch (c) { case 1, 2 { { x q[{0, 1}]; } } default { } } if (c == "01") { } else { y q; }'
        "gate g2(a1) r1 { rx(a1) r1; } for int i in {1} { if (c[0]) break; delay[20dt] q; }"
    )
    ours = parse_statements(THREE + body, Path("a.qasm"), lambda: None)
    assert ours == openqasm3.parse(THREE + body).statements

    calls, parse = [], syntax._parse
    monkeypatch.setattr(syntax, "_parse", lambda *given: calls.append(given) or parse(*given))
    body = "".join(f"rz({i}.5) a{i}; cz a{i}, a{i + 1}; delay[{i}dt] a{i};\n" for i in range(100))
    qubits = ", ".join(f"a{i}" for i in range(101))
    gates = "".join(f"gate g{i} {qubits} {{ {body} }}" for i in range(3))
    text = f'OPENQASM 3; include "stdgates.inc"; {gates} g2 {qubits};'
    (wide,) = read_circuit(
        write("b.qasm", text.replace(qubits + ";", qubits.replace("a", "$") + ";"))
    )
    assert (len(wide.qubits), wide.operation.definition.data[-3].params) == (101, [99.5])
    assert len(calls) == 7


def test_constants_and_loops_over_qubits(write):
    text = """OPENQASM 3; include "stdgates.inc"; const int n = 3; const float a = 1; qubit[n] q;
        for int i in [0:n-2] { for int j in [i+1:n-1] { crx(a / 2 * j) q[i], q[j]; } }"""
    right = QuantumCircuit(3)
    for i, j in ((0, 1), (0, 2), (1, 2)):
        right.crx(j / 2, i, j)
    assert Operator(read_circuit(write("a.qasm", text))) == Operator(right)


def test_only_final_measurements_are_dropped(write):
    body = """c[0] = measure q[0]; if (c[0]) x q[1]; c[1] = measure q[1]; h q[1]; delay[1us] q[1];
        barrier q; c[1] = measure q[1]; delay[2us] q[1]; barrier q;"""
    with pytest.warns(UserWarning, match="dropped 1 final measurement$"):
        circuit = read_circuit(write("a.qasm", THREE + body))
    assert names(circuit) == ["measure", "if_else", "measure", "h", "delay", "barrier", "barrier"]


def test_one_of_several_circuits_must_be_picked(write):
    path = write("a.qpy", dumped(QuantumCircuit(1), expected()))
    assert read_circuit(path, 1) == expected()
    for index in (None, 2, -1):
        with pytest.raises(InputError, match=r"holds 2 .*--index"):
            read_circuit(path, index)


@pytest.mark.parametrize("version", range(13, min(qpy.QPY_VERSION, 18) + 1))
def test_a_qpy_header_cannot_ask_for_all_the_memory(write, version):
    buffer = io.BytesIO()
    qpy.dump(QuantumCircuit(0x123), buffer, version=version)
    assert read_circuit(write("a.qpy", buffer.getvalue())).num_qubits == 0x123
    with pytest.raises(InputError, match="limit of 100,000"):
        read_circuit(write("a.qpy", buffer.getvalue().replace(b"\0\0\1\x23", b"\0\2\1\x23", 1)))


def chain(count, body):
    gates = "".join(f"gate g{i + 1} a {{ {body.format(i)} }}\n" for i in range(count))
    return f"gate g0 a {{ x a; }}\n{gates}g{count} q[0];"


FAULTS = {
    "h r[0];": ":5: .*'r'",
    "\n\nh q[2];": ":7: .*(range|outside)",
    "foo q[0];": ":5: .*'foo' is not defined",
    "H q[0];\nfoo q[0];": ":6: .*'foo' is not defined",
    "h q[0]\nh q[1];": ":[56]: ",
    "gate g a {\n  h a;\n  cx a;\n}": ":7: ",
    "cx q[0], q[0];": ":5: .*duplicate",
    "\nrx(1/0) q[0];": ":6: .*zero",
    "h q[0]; `": ":5: ",
    "h q[0];\nrx(0.5": ":6: ",
    "5 q[0];": ":5: ",
    "/* h q[0];": ":5: .*never ends",
    'include "a.qasm";': ":5: ",
    "h q[99999999999999999999999];": ":5: .*limit",
    "qreg r[2000000000];": ":5: .*limit of 100,000",
    "qreg r[60000]; qreg w[60000];": ":.*limit of 100,000",
    f"rx({'(' * 9999}1{')' * 9999}) q[0];": ":5: .*limit of 32",
    f"rx({'-' * 9999}1) q[0];": ":5: .*limit of 500",
    chain(40, "g{0} a; g{0} a;"): ":.*limit of 5,000,000",
    chain(150, "g{0} a;"): ":.*limit of 100 deep",
}


@pytest.mark.parametrize("start", [TWO, THREE], ids=["2", "3"])
@pytest.mark.parametrize(("body", "message"), FAULTS.items(), ids=lambda value: value[:16])
def test_a_fault_gets_its_file_and_line(write, capfd, start, body, message):
    with pytest.raises(InputError, match=rf"^a\.qasm{message}"):
        read_circuit(write("a.qasm", start + body))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("OPENQASM 4.0;", ":1: only versions 2 and 3"),
        ("OPENQASM 2.0;", ": the circuit has no qubits"),
        ("observable,value\nZ0,1", ":1: unexpected"),
        (THREE + "qubit[1000*1000*1000] r;", ":5: .*limit"),
        (THREE + "ctrl(5000) @ x q[0], q[1];", ":5: .*more controls"),
        (THREE + "for int i in [0:999999999] { x q[i*0]; }", ":5: .*limit"),
        (TWO + "qreg r[90000];" + "h r;" * 60, ": .*limit of 5,000,000"),
        (dumped(expected())[:-30], ": the QPY file is damaged"),
    ],
    ids=range(8),
)
def test_other_faults(write, content, message):
    with pytest.raises(InputError, match=rf"^a{message}"):
        read_circuit(write("a", content))


@settings(max_examples=100)
@given(
    st.sampled_from([TWO, THREE]),
    st.lists(st.sampled_from([*'(){}[];,@$"\n 1q', "h ", "gate ", "if", "else ", "rx", "q[0];"])),
)
def test_any_text_gives_a_circuit_or_a_line(start, pieces):
    Path("a.qasm").write_text(start + "".join(pieces))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            assert read_circuit(Path("a.qasm")).num_qubits >= 2
        except InputError as error:
            assert error.line >= 5
