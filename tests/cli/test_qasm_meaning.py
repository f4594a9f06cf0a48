"""OpenQASM means what its specification says, and what cannot be read so is refused."""

import re
from math import cos, pi, sin, tau

import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import GlobalPhaseGate, QFTGate, efficient_su2
from qiskit.quantum_info import Pauli, Statevector

BARE = "OPENQASM 3.0;\n"
START = 'OPENQASM 3.0; include "stdgates.inc"; qubit[3] q; bit[3] c;\n'
TWO = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; creg c[3];\n'
FIVE = "x q[0]; x q[2]; c = measure q; reset q;"
COIN = "h q[1]; c[0] = measure q[1]; reset q[1];"


@pytest.fixture
def estimate(run, write):
    def estimate(text, observable, *words):
        write("a.qasm", text)
        result = run("estimate", "a.qasm", "-o", observable, "--precision", 0, "--json", *words)
        result.value = result.json and pytest.approx(result.json["evs"][0], abs=1e-9)
        result.notices = [line for line in result.err.splitlines() if "dropped" not in line]
        return result

    return estimate


MEANINGS = [
    ("gate g(theta,phi,lam) a { U(theta,phi,lam) a; } g(0.3,1.2,2.0) q;", "Z0", cos(0.3)),
    ("gate g(unused, t) a { rx(t / 2) a; } g(2, 1) q;", "Z0", cos(0.5)),
    ("gate g(a, b) r { rx(a / b) r; } g(1, 2) q;", "Z0", cos(0.5)),
    ("gate g(tau, t) a { rx(tau) a; t a; } g(1, 2) q;", "Z0", cos(1)),
    ("x q[2:-1:0];", "Z0 + Z1 + Z2", -3),
    ("x q[0:-1];", "Z0 + Z1 + Z2", -3),
    ("x q[-1:-2:0];", "Z0 - Z1 + Z2", -3),
    ("x q[1:];", "Z1 + Z2 - Z0", -3),
    ("let r = q[{2, 0}] ++ q[1]; x r[1:2][0];", "Z0", -1),
    ("let r = q[0]; { let r = q[1]; x r; } h r;", "X0 Z1", -1),
    ("x q[0]; cx q[0], q[1:2];", "Z1 + Z2", -2),
    ("const int n = 1; gate g a { rx(n) a; } for int n in [2:2] { g q; ry(0*n) q; }", "Z0", cos(1)),
    ("const float n = 1; rx(n / 2) q;", "Z0", cos(0.5)),
    ("rx(-2**2 + 2**3**2 / 256 + 2**-1) q;", "Z0", cos(1.5)),
    ("rx(-7 % 4 + int(-1.5) + (1 << 3)) q;", "Y0", -sin(4)),
    ("for int i in [3:-1:1] rx(i) q;", "Z0", cos(6)),
    ("for int i in [1:0] x q;", "Z0", 1),
    ("for float t in {0.5, 1} rx(t / 2) q;", "Z0", cos(0.75)),
    ("for int i in [0:9] { if (i == 3) break; if (i == 1) continue; x q[i]; }", "Z1 - Z2", 2),
    ("gate g a { for int i in [1:3] { rx(i) a; } } inv @ g q;", "Y0", sin(6)),
    ("h q[0]; ctrl @ gphase(0.7) q[0];", "Y0", sin(0.7)),
    ("h q[0]; negctrl @ gphase(0.7) q[0];", "Y0", -sin(0.7)),
    ("gate g a { gphase(0.7); barrier a; } h q[0]; ctrl @ inv @ g q[0], q[1];", "Y0", -sin(0.7)),
    ("h q; pow(0.5) @ p(1.5 * pi) q;", "Y0", -sin(pi / 4)),
    ("h q; pow(0.5) @ inv @ z q;", "Y0", 1),
    ("gate g a, b, d { rx(1e-5) a; } pow(100000) @ g q[0], q[1], q[2];", "Z0", cos(1)),
    (FIVE + "if (c[0] == 1) x q[0];", "Z0", -1),
    (FIVE + "if (c[1] != 0) x q[0]; else h q[0];", "X0", 1),
    (FIVE + "if (c[0] == 2) x q[0];", "Z0", 1),
    (FIVE + "if (c == 13) x q[0];", "Z0", 1),
    (FIVE + 'if (c[0:1] == "01") x q[0];', "Z0", -1),
    (FIVE + "if (c[1:-1:0] == 2) x q[0];", "Z0", -1),
    (FIVE + "if (4 < c && !c[1] && c != 7 && uint[3](c) <= 5) x q[0];", "Z0", -1),
    (FIVE + "if (c[0] ^ c[2] || (~c & 2) == 0) x q[0];", "Z0", 1),
    ('bit[2] d = "10"; if (d[1]) x q[0];', "Z0", -1),
    ("h q[0]; measure q[0]; h q[0];", "Z0", 0),
    (
        "for int i in [1:2] { rx(i) q[0];" + COIN + "if (c[0]) break; }",
        "Z0",
        (cos(1) + cos(3)) / 2,
    ),
    (
        "for int i in [1:2] {"
        + COIN
        + "if (c[0]) continue; rx(i) q[0];"
        + COIN
        + "if (c[0]) break; }",
        "Z0",
        (1 + cos(2)) / 4 + cos(1) / 4 + (cos(1) + cos(3)) / 8,
    ),
    ("for int i in [0:1] {" + COIN + "if (c[0]) continue; x q[0]; }", "Z0", 0),
    ("h q[0]; c[0] = measure q[0]; bit d = 1;", "X0", 1),
    ("const int k = 7/2; rx(k + int(1/2) + 4/2) q[3/2];", "Z1", cos(5)),
    ("const uint[4] a = 8; if ((a << 1) == 0) x q;", "Z0", -1),
    ("const uint[4] a = 9; rx((a << 2) + (~a ^ 3) + (a >> 1)) q;", "Z0", cos(4 + 5 + 4)),
    ('if (("1000" << 1) == 0) x q;', "Z0", -1),
    ("const float[16] a = 1000.3; rx(a) q;", "Z0", cos(1000.5)),
    ("const angle a = pi/2; rx(a) q;", "Y0", -1),
    ("const angle a = -1.0; rx(a / 2) q;", "Z0", cos(pi - 0.5)),
    ("const angle[4] a = 1.0; gate g r { rx(a) r; } g q;", "Z0", cos(3 * pi / 8)),
    ("const angle[4] a = 7 * (pi / 8); rx(a / 2 + (a << 2)) q;", "Y0", -sin(15 * pi / 8)),
    ("const angle a = 3 * pi / 2; if (2 * a == pi && -a < a) x q;", "Z0", -1),
    (FIVE + "if (int[3](c) == -3 && int[2](c[0:1]) == 1) x q[0];", "Z0", -1),
    (FIVE + "if (int[3](c) < 1 && -4 < int[3](c) && int(c) > -1 && int[4](c) == 5) x q;", "Z0", -1),
    (FIVE + "switch (c) { case 0, 9 { h q; } case 5 { x q; } default { h q; } }", "Z0", -1),
    (FIVE + "switch (int[3](c)) { case 3 { h q; } case -3 { x q; } }", "Z0", -1),
    (COIN + "switch (c[0]) { case 1 { x q[0]; } default { rx(1) q[0]; } }", "Z0", (cos(1) - 1) / 2),
    ("for int i in [1:3] { switch (i) { case 2 { break; } default { rx(i) q; } } }", "Z0", cos(1)),
    (FIVE + "bool b = c[0]; c = 2; c[0] ^= b; if (c == 3 && b) x q;", "Z0", -1),
    ("h q[0]; c[0] = measure q[0]; if (!c[2]) { c[1] = c[0]; } if (c[1]) x q[1];", "Z0 Z1", 1),
    ("gate turn(a) { gphase(a); } turn(1); h q[0]; ctrl @ turn(0.7) q[0];", "Y0", sin(0.7)),
    ("gate r(a, b) p { rx(a) p; if (a > 5) { x p; } } r(6, 0) q;", "Z0", -cos(6)),
    ("gate sxdg a { s a; h a; s a; } h q[0]; h q[1]; ctrl @ sxdg q[0], q[1];", "Y0", sin(pi / 4)),
    ("box[1us] { x q[2]; delay[2 * 10ns + 1us] q[2]; }", "Z2", -1),
]


@pytest.mark.parametrize(("body", "observable", "right"), MEANINGS)
def test_meaning(estimate, body, observable, right):
    found = estimate(START + body, observable)
    assert (found.notices, found.value) == ([], right)


def test_a_control_acts_on_the_files_own_gate_and_not_on_its_namesake(estimate):
    text = "gate rz(t) a { U(0,0,t) a; } qubit[2] q; U(pi/2,0,0) q[0]; ctrl @ rz(1.0) q[0], q[1];"
    found = estimate(BARE + text, "Y0")
    assert (found.notices, found.value) == ([], 0)


@pytest.mark.parametrize(("gate", "angle"), [("U", 0.4), ("u3", -0.25)])
def test_a_control_shows_the_specifications_phase_with_a_notice(estimate, gate, angle):
    found = estimate(START + f"h q[0]; ctrl @ {gate}(0.8,0.2,0.3) q[0], q[1];", "Y0")
    assert found.value == cos(0.4) * sin(angle)
    assert "a.qasm:2: a control or a power shows the global phase" in found.err


@pytest.mark.parametrize("phase", ["", "gphase(-pi/2);"], ids=["draft", "current"])
def test_a_files_own_cnot_shows_which_u_it_means(estimate, phase):
    gates = f"gate x a {{ U(pi,0,pi) a; {phase} }} gate cx a, b {{ ctrl @ x a, b; }}"
    assert estimate(BARE + gates + "U(pi/2,0,0) $0; cx $0, $1;", "X0 X1").value == 1


NOISES = [(), ("--depolarizing", 0), ("--t1", "1e9s")]


@pytest.mark.parametrize("noise", NOISES, ids=str)
@pytest.mark.parametrize("name", ["delay", "store", "kraus", "for_loop", "rz", "initialize", "box"])
def test_a_files_gate_may_have_any_name(estimate, name, noise):
    text = f"OPENQASM 2.0; gate {name} a {{ U(pi,0,pi) a; }} qreg q[1]; {name} q[0];"
    assert estimate(text, "Z0", *noise).value == -1


def test_a_gate_named_delay_is_not_dropped_with_the_final_measurements(estimate):
    gate = "gate delay a { U(pi,0,pi) a; } qreg q[1]; creg c[1];"
    assert estimate(f"OPENQASM 2.0; {gate} measure q -> c; delay q;", "Z0").value == -1


@pytest.mark.parametrize("name", ["sx", "h", "id"])
@pytest.mark.parametrize(
    "call", ["{} q;", "gate g a {{ {} a; }} g q;", "bit c = measure q; if (!c) {} q;"]
)
def test_a_device_runs_the_files_own_gate_and_not_its_namesake(estimate, name, call):
    text = f"gate {name} a {{ U(pi,0,pi) a; }} qubit q;" + call.format(name)
    (value,) = estimate(BARE + text, "Z0", "--device", "fake_manila").json["evs"]
    assert -1 < value < -0.9


def exported_circuits():
    ansatz = efficient_su2(3, reps=1)
    wrapped = QuantumCircuit(3)
    wrapped.append(ansatz.to_gate(), range(3))
    mixed = ansatz.assign_parameters(range(12))
    mixed.append(QFTGate(2).control(1, ctrl_state=0, annotated=False), [2, 0, 1])
    mixed.cu(1, 2, 3, 4, 1, 2)
    mixed.rx((t := Parameter("t")).sin() + t**2 / 3 + abs(t).arctan(), 0)
    return wrapped, mixed


@pytest.mark.parametrize("includes", [("stdgates.inc",), ()], ids=["stdgates", "bare"])
@pytest.mark.parametrize("circuit", exported_circuits(), ids=["wrapped", "mixed"])
def test_what_qiskit_exports_keeps_its_value(estimate, circuit, includes):
    angles = [0.3 + index / 5 for index in range(circuit.num_parameters)]
    text = qasm3.dumps(circuit, includes=includes)
    names = re.findall(r"input float\[64\] (\w+);", text)
    bound = circuit.assign_parameters(angles)
    right = Statevector(bound).expectation_value(Pauli("XYZ")).real
    words = [f"-p{name}={angle}" for name, angle in zip(names, angles, strict=True)]
    found = estimate(text, "Z0 Y1 X2", *words)
    assert (found.notices, found.value) == ([], right)
    assert estimate(qasm2.dumps(bound), "Z0 Y1 X2").value == right


def test_qiskits_exported_loops_and_conditions(estimate):
    circuit = QuantumCircuit(2, 2)
    circuit.x(1)
    circuit.measure(1, 1)
    test = expr.logic_and(circuit.clbits[1], expr.less(circuit.cregs[0], 3))
    with circuit.if_test(test), circuit.for_loop(range(4)) as index:
        circuit.rx(index / 2, 0)
    if "for int" not in (text := qasm3.dumps(circuit)):
        pytest.skip("Qiskit 2.1 exports a loop with no type, which is not OpenQASM 3")
    assert estimate(text, "Z0").value == cos(3)


def test_qiskits_exported_phases_switches_and_variables(estimate):
    circuit = QuantumCircuit(3, 2)
    circuit.append(GlobalPhaseGate(0.3), [])
    circuit.ry(1, [0, 1])
    circuit.measure([0, 1], [0, 1])
    flag, copy = circuit.add_var("flag", circuit.clbits[0]), circuit.add_var("v", circuit.cregs[0])
    circuit.store(flag, expr.logic_not(flag))
    for target in (circuit.cregs[0], copy):
        with circuit.switch(target) as case:
            with case(1, 2):
                circuit.rx(1, 2)
            with case(case.DEFAULT), circuit.if_test(flag):
                circuit.rx(0.25, 2)
    one = sin(0.5) ** 2
    right = 2 * one * (1 - one) * cos(2) + (1 - one) ** 2 * cos(0.5) + one**2
    assert estimate(qasm3.dumps(circuit), "Z2").value == right


@pytest.mark.parametrize(
    ("body", "meaning"),
    [
        ("rx(t) q;", lambda t: cos(t)),
        ("rx(t / 2) q;", lambda t: cos(t % tau / 2)),
        ("rx(0.5 * t) q;", lambda t: cos(t % tau / 2)),
        ("rx((3 * t - 1) / 2) q;", lambda t: cos((3 * t - 1) % tau / 2)),
        ("h q[0]; crz(t) q[0], q[1]; h q[0];", lambda t: cos(t % tau / 2)),
    ],
)
def test_an_input_angle_wraps_around(estimate, body, meaning):
    found = estimate(START + "input angle t;" + body, "Z0", "-pt=-1,0,2,2*pi,7")
    assert found.json["evs"] == pytest.approx([meaning(t) for t in (-1, 0, 2, tau, 7)], abs=1e-9)


REFUSALS = {
    "x q[0:3];": "index 3 is outside",
    "x q[-4];": "index -4 is outside",
    "x q[2:0];": "range is empty",
    "x q[::2];": "start:step:end",
    "x q[0:0:2];": "cannot be zero",
    "x q[0, 1];": "one index",
    "x q[0.5];": "constant integer",
    "cx q[0:0], q[1:2];": "differ in size",
    "cx q[0], q;": "duplicate",
    "let r = q ++ q[0];": "part of itself",
    "c[0:1] = measure q;": "cannot be measured into 2",
    "rx(1, 2) q;": "takes 1 angle",
    "ctrl @ x q[0], q[1], q[2];": "takes 2 qubit",
    "ctrl(0) @ x q;": "at least one",
    "rx(1/2*pi) q;": "1/2 drops its remainder; write 1.0/2",
    "ry(-3/4) q;": "-3/4 drops",
    "const int n = 4; ry(pi * (1/n + 1)) q;": "1/4 drops",
    "for int k in [0:3] { ry(k/4) q[0]; }": "1/4 drops",
    "const float half = 1/2;": "1/2 drops",
    "pow(1/2) @ x q;": "1/2 drops",
    "rx(sqrt(3/2)) q;": "3/2 drops",
    "delay[1/2 * 10ns] q;": "1/2 drops",
    "input float t; rx(2/3 * t) q;": "2/3 drops",
    "gate g a { gphase(1/2); } g q;": "1/2 drops",
    "const uint[4] a = 15; if (a + 1 == 0) x q;": "may or may not wrap",
    "const int[4] a = 4; if (a << 1 < 0) x q;": "may or may not wrap",
    "const uint a = 1; const uint b = 2; if (a - b > 0) x q;": "may or may not wrap",
    "input float[16] t;": "cannot be rounded to 16 bits",
    "input angle[4] t;": "cannot be rounded to 4 bits",
    "const float[8] t = 1;": "16, 32, 64",
    "if (~int(c) < 0) x q;": "signed integer",
    "if (int[3](c) < c) x q;": "compared with a constant",
    "stretch s; delay[s] q;": "a stretch has no length",
    "float f; f = 1;": "'f' needs its value here",
    "uint[2] v; v = c;": "does not fit 2 bit",
    "switch (c) { case 1 { } case 1 { } }": "a value twice",
    "if (c[0]) { break; }": "belong in a loop",
    "gate g a { continue; } for int i in [0:1] { g q[i]; }": "belong in a loop",
    "gate g a { reset a; } g q;": "not supported",
    "rx(0.5);": "takes 1 qubit",
    "#pragma braket noise bit_flip(1.1) q[0]\n": "outside 0 to 1",
    "#pragma braket noise bit_flip(0.1) q\n": "takes 1 distinct",
    "#pragma braket unitary([[1, 1], [0, 1]]) q[0]\n": "do not preserve probability",
    "rx(2^2) q;": "'**'",
    "rx(sqrt(-1)) q;": "not a real number",
    "rx(9**9**9) q;": "too large",
    "rx(1e999) q;": "too large",
    "rx(c[0]) q;": "measured bit",
    "const uint[2] n = 4;": "does not fit",
    "const int n = 0.5;": "not an integer",
    "const complex a = pi;": "only values of type",
    "const int q = 1;": "already defined",
    "int n = 1; n += 1;": "assignment is not supported",
    "for int i in [0:1] { } rx(i) q;": "'i' is not defined",
    "gate g a { x q[0]; } g q;": "'q' is not defined",
    "input float t; gate g a { rx(t) a; } g q;": "'t' is not defined",
    "gate g a { g a; }": "'g' is not defined",
    "gate g(t, t) a { } g(1, 2) q;": "already defined",
    "gate x a { }": "already defined",
    "input float t; pow(t) @ x q;": "cannot depend on an input",
    "input int n;": "float or an angle",
    "if (int[3](c) == 5) x q;": "uint[3]",
    "x $0;": "physical",
    "def f(qubit a) -> bit { return measure a; }": "subroutine definition is not supported",
    "#pragma other noise(0.1) q[0]\n": "'other noise(0.1) q[0]' is not supported",
    "end;": "not supported",
}


@pytest.mark.parametrize(("body", "cause"), REFUSALS.items(), ids=list(REFUSALS))
def test_what_cannot_be_read_rightly_is_refused_with_its_line(estimate, body, cause):
    found = estimate(START + body, "Z0")
    line = 1 if cause == "physical" else 2
    assert found.code == 2
    assert f"a.qasm:{line}: " in found.err and cause in found.err


@pytest.mark.parametrize(
    ("body", "right"),
    [
        ("gate g(theta,phi,lam) a { U(theta,phi,lam) a; } g(0.3,1.2,2.0) q;", cos(0.3)),
        ("gate f(b,a) r { rx(b-2*a) r; } gate g(a,b) r { f(a,b) r; } g(1,3) q;", cos(5)),
        ("rx(-3/4*pi) q;", cos(0.75 * pi)),
        ("rx(-2^2 + 2^3^2/256) q;", cos(2)),
        ("gphase(1) q[0], q[1]; rx(-2^2 + 3/4 * ln(2^3^2) / ln(2)) q;", cos(2.75)),
        ("x q[1]; measure q -> c; if (c[1] == 1) x q;", -1),
        ("qreg r[1]; x r; cx r[0], q;", -1),
        ("x q[1]; measure q -> c; if (c == 2) x q;", -1),
        ("x q[1]; measure q -> c; if (c == 10) x q;", 1),
    ],
)
def test_meaning_in_version_2(estimate, body, right):
    found = estimate(TWO + body, "Z0")
    assert (found.notices, found.value) == ([], right)


@pytest.mark.parametrize("block", ["for int i in [0:0]", "if (!c[0])", "box"])
def test_a_sweep_reaches_a_defined_gate_inside_a_block(estimate, block):
    text = START + f"input float t; gate g(a) r {{ rx(a) r; }} {block} {{ g(t) q; }}"
    assert estimate(text, "Z0", "-pt=0.3,1").json["evs"] == pytest.approx([cos(0.3), cos(1)])


def test_an_input_whose_factor_is_zero(estimate):
    text = START + "input float t; for int i in [0:1] { rx(i*t - 0.5) q; }"
    assert estimate(text, "Z0", "-pt=0.3,2").json["evs"] == pytest.approx([cos(0.7), cos(1)])


@pytest.mark.parametrize(
    "call",
    ["pow(0.5) @ rx({}) q[0];", "pow(0.3) @ p({}) q[0];", "pow(0.5) @ ctrl @ ry({}) q[0], q[1];"],
)
def test_a_fractional_power_is_the_same_of_an_input_as_of_its_value(estimate, call):
    start, angles = START + "ry(1) q;", ["1", "pi", "5", "2*pi", "-7"]
    rights = [estimate(start + call.format(t), "X0 + Y0 + Z0").json["evs"][0] for t in angles]
    text = start + "input float t;" + call.format("t")
    found = estimate(text, "X0 + Y0 + Z0", f"-pt={','.join(angles)}")
    assert (found.notices, found.json["evs"]) == ([], pytest.approx(rights, abs=1e-9))


def test_a_measurement_that_changes_its_own_condition_is_refused(estimate):
    found = estimate(TWO + "x q; if (c == 0) measure q -> c; h q;", "Z0")
    assert "a.qasm:2: the measurement changes its own condition" in found.err
