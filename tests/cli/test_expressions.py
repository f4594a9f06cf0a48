import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc.cli.expressions import parse_number, parse_observable


def terms(text, width=4):
    operator = SparsePauliOp.from_sparse_observable(parse_observable(text, width))
    return {label: weight.real for label, weight in operator.to_list()}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Z2", {"IZII": 1}),
        ("0.5*X0 X1 + Z3", {"IIXX": 0.5, "ZIII": 1}),
        ("-x0y1*z_2 ⊗ Z[3]", {"ZZYX": -1}),
        ("1e-1Z0 − 2.5E+1 Z1 + -.5*Z0", {"IIIZ": -0.4, "IIZI": -25}),
        ("(Z0 + Z1)/2", {"IIIZ": 0.5, "IIZI": 0.5}),
        ("1/2 Z0", {"IIIZ": 0.5}),
        ("(1 - Z0)(I + X3)", {"IIII": 1, "XIII": 1, "IIIZ": -1, "XIIZ": -1}),
        ("mean(Z)", dict.fromkeys(["IIIZ", "IIZI", "IZII", "ZIII"], 0.25)),
        ("-sum(x) + X0 + X1 + X2", {"XIII": -1}),
        ("3 + I2 Z0", {"IIII": 3, "IIIZ": 1}),
    ],
)
def test_observables(text, expected):
    assert terms(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("Z4", "outside the circuit's qubits, 0 to 3"),
        ("Z" + "9" * 5000, "outside"),
        ("ZZII", "needs its qubit"),
        ("Z 3", "needs its qubit"),
        ("Z0 3", "unexpected '3' at character 4"),
        ("Z1.5", "unexpected"),
        ("Z-1", "needs its qubit"),
        ("X0 Z0", "twice on qubit 0"),
        ("0,5*Z0", "decimal mark"),
        ("2j*Z0", "unexpected"),
        ("2i*Z0", "real"),
        ("Z0 +", "ends too early"),
        ("Z0**2", "unexpected"),
        ("Z0 - Z0", "zero"),
        ("Z0/0", "divides by zero"),
        ("1/Z0", "divides by an operator"),
        ("1/2pi Z0", "ambiguous"),
        ("1e999*Z0", "too large"),
        ("1e200*1e200*Z0", "too large"),
        ("nan*Z0", "unexpected"),
        ("(Z0", "missing"),
        ("(" * 5000 + "Z0" + ")" * 5000, "limit of 32"),
        ("(1+1)" * 40, "limit of 1,000,000"),
        ("__import__('os').getcwd()", "unexpected"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_observable(text, 4)


def test_numbers():
    assert parse_number(" -3*PI/16 ") == parse_number("-3π/16") == -3 * math.pi / 16
    assert (parse_number("3/10"), parse_number("1e-3")) == (0.3, 0.001)
    with pytest.raises(ValueError, match="unexpected"):
        parse_number("Z0")


@given(
    st.dictionaries(
        st.text("IXYZ", min_size=4, max_size=4),
        st.floats(-1e6, 1e6).filter(bool),
        min_size=1,
        max_size=5,
    )
)
def test_what_is_printed_is_read_back(weights):
    text = " + ".join(
        f"{weight!r}*" + " ".join(f"{letter}{3 - place}" for place, letter in enumerate(label))
        for label, weight in weights.items()
    )
    assert terms(text) == weights


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from([*"XYZIe0139.+-*/() _[],π", "sum(Z)", "Z1", "1e308", "٣"])).map(
        "".join
    )
    | st.text()
)
def test_any_text_gives_a_finite_observable_or_a_message(text):
    try:
        observable = parse_observable(text, 4)
    except ValueError as error:
        assert str(error).startswith("cannot read the observable")
    else:
        assert all(0 < abs(weight) < math.inf for weight in observable.coeffs)
