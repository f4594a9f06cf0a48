import copy
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_nmc import Lindbladian, critical_noise, models, verify_certificate
from qiskit_nmc.claims import certificate_format
from qiskit_nmc.claims.certificate import CertificateError, make_certificate
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.gauge.barrier import Barrier
from qiskit_nmc.gauge.cache import solutions
from tests.random_models import evolved

SAMPLE = Path(__file__).with_name("certificate_v1.json")


def quench(gamma=1.5, time=0.5, phase=0.7, lattice=((0, 1), (1, 2), (0, 2)), last=0.3):
    circuit = evolved(models.tfim(lattice, gamma=gamma), time, models.bell_pairs(3, phase=phase))
    circuit.rx(last, 0)
    circuit.cx(0, 1)
    circuit.s(2)
    return circuit


def cx_noise(probability=0.9):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(probability, 2), "cx")
    return noise


@pytest.fixture(scope="module")
def certificate():
    return make_certificate(quench(), cx_noise())


def test_the_sample_of_version_1_verifies_without_a_solver(monkeypatch):
    solutions.clear()
    monkeypatch.setitem(sys.modules, "highspy", None)
    monkeypatch.delattr(Barrier, "follow")
    assert verify_certificate(SAMPLE, quench(), cx_noise()) is True


def test_every_form_of_input(certificate, tmp_path):
    text = json.dumps(certificate, indent=1).replace("\n", "\r\n")
    forms = [
        certificate,
        text,
        "\ufeff" + text,
        text.encode(),
        {"format": "report", "certificate": certificate},
    ]
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le"):
        (tmp_path / encoding).write_bytes(text.encode(encoding))
        forms += [tmp_path / encoding, str(tmp_path / encoding)]
    assert all(verify_certificate(form, quench(), cx_noise()) for form in forms)


def test_the_papers_model_on_1024_qubits():
    start = models.bell_pairs(1024, models.random_pairs(1024, seed=0))
    above, below = (
        evolved(models.tfim(models.square(32, periodic=True), gamma=gamma), 1, start)
        for gamma in (1.05, 0.99)
    )
    text = json.dumps(make_certificate(above))
    assert len(text) < 20_000
    assert verify_certificate(text, above)
    assert make_certificate(below) is None
    with pytest.raises(CertificateError, match="does not reproduce"):
        verify_certificate(text, below)


@pytest.mark.parametrize(("noise", "aim"), [("paper", 0.65), ("link", 0.125)])
def test_the_best_frame_lowers_the_threshold_with_proof(noise, aim):
    lattice = models.square(3, periodic=True)
    threshold = critical_noise(models.tfim(lattice, gamma=1, noise=noise), frame="best")
    assert threshold < aim
    circuit = evolved(models.tfim(lattice, gamma=threshold, noise=noise), 1, models.bell_pairs(9))
    proof = make_certificate(circuit, frame="best")
    assert proof["frame"]["name"] == "best"
    assert verify_certificate(json.dumps(proof), circuit)


def test_unequal_shares_are_checked():
    # Only the second link has the noise that the middle qubit's field needs.
    hamiltonian = SparsePauliOp(["IZI", "IZZ"], [1, 1e-3])
    jumps = [("ZZ", (0, 1), 2e-3), ("ZI", (1, 2), 1e-3)]
    jumps += [(a + b, (1, 2), 0.2) for a in "XYZ" for b in "XYZ"]
    jumps += [(a + b, (0, 1), 1e-2) for a in "XYZ" for b in "XYZ"]
    circuit = evolved(Lindbladian(hamiltonian, jumps), 1)
    assert make_certificate(circuit) is None
    proof = make_certificate(circuit, frame="best")
    assert verify_certificate(proof, circuit)
    proof["stages"][0]["shares"][1][0] *= 0.5
    with pytest.raises(CertificateError, match="do not sum to 1"):
        verify_certificate(proof, circuit)


def test_an_unbound_time_gives_a_certificate_for_all_times(certificate):
    sweep = quench(time=Parameter("t"))
    proof = make_certificate(sweep, cx_noise())
    assert all(verify_certificate(proof, c, cx_noise()) for c in (sweep, quench(time=7)))
    with pytest.raises(CertificateError, match="not any time"):
        verify_certificate(certificate, sweep, cx_noise())


@pytest.mark.parametrize("size", [2, 4, 9])
def test_a_small_circuit_is_not_certified_for_being_small(size):
    circuit = QuantumCircuit(size)
    for qubit in range(size - 1):
        circuit.cx(qubit, qubit + 1)
    assert make_certificate(circuit, cx_noise(0.66)) is None
    assert make_certificate(circuit, cx_noise(2 / 3))["matrices"]


def test_a_term_below_the_tolerance_cannot_hide_in_a_long_run():
    model = Lindbladian(SparsePauliOp("ZZ", 1e-7), [("Z", [0], 1e6)])
    assert make_certificate(evolved(model, 1))
    with pytest.raises(Unsupported, match="could move the state"):
        make_certificate(evolved(model, 1e7))


@pytest.mark.parametrize(
    ("circuit", "noise", "reason"),
    [
        (quench(gamma=1.5 + 1e-8), cx_noise(), r"lindblad_evolution.*\[0, 1\].*not reproduce"),
        (quench(last=0.31), cx_noise(), "'cx'.*not reproduce"),
        (quench(time=0.6), cx_noise(), "time 0.5, not 0.6"),
        (quench(phase=0.8), cx_noise(), "another initial state"),
        (quench(lattice=[(0, 1), (1, 2)]), cx_noise(), "3 links"),
        (quench().reverse_bits(), cx_noise(), "other qubits"),
        (quench().compose(quench()), cx_noise(), "steps"),
        (quench(), cx_noise(0.91), "not reproduce"),
        (quench(), None, "not reproduce"),
        (QuantumCircuit(4), None, "for 3 qubits"),
        (evolved(Lindbladian(SparsePauliOp("XXX")), 1), None, "another circuit"),
    ],
)
def test_a_foreign_certificate_is_refused(certificate, circuit, noise, reason):
    with pytest.raises(CertificateError, match=reason):
        verify_certificate(certificate, circuit, noise)


def replaced(data, path, change):
    data = parent = copy.deepcopy(data)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = change(parent[path[-1]])
    return data


def with_gauge(rows):
    """Still solves the equations, but with negative rates."""
    shift = np.kron(np.eye(6), np.outer([1, -1, 0, 0, 0, 0], [1, 1, -1, -1, 0, 0]))
    return (np.array(rows) + 5 * shift).tolist()


@pytest.mark.parametrize(
    ("path", "change", "reason"),
    [
        (["version"], lambda _: 2, "version 2"),
        (["version"], lambda _: 3, "version 3"),
        (["tolerance"], lambda _: 1.0, "tolerance must be"),
        (["block_size"], lambda _: 30, "blocks of 30"),
        (["matrices", 0], with_gauge, "negative rate"),
        (["matrices", 0], lambda rows: (1.000001 * np.array(rows)).tolist(), "not reproduce"),
        (["matrices", 0, 1, 0], lambda x: x + 1e-6, "does not sum to 0"),
        (["matrices", 0, 1, 0], lambda _: float("nan"), "no finite number"),
        (["matrices", 0, 1], lambda row: row[1:], "shape"),
        (["matrices"], lambda matrices: matrices[:-1], "is missing"),
        (["matrices"], lambda matrices: matrices * 2, "no stage uses"),
        (["stages"], lambda stages: stages[:-1], "covers"),
        (["stages"], lambda stages: stages[::-1], "past a later step"),
        (["stages", 0, "links"], lambda links: links[1:], "2 links"),
        (["frame", "vectors"], lambda v: (1.1 * np.array(v)).tolist(), "Bloch sphere"),
        (["frame", "vectors"], lambda v: (0 * np.array(v)).tolist(), "does not determine"),
        (["frame", "weights", 0], lambda w: w + 1e-9, "identity"),
        (["frame", "name"], lambda _: "cube", "is not the frame"),
    ],
)
def test_an_altered_certificate_is_refused(certificate, path, change, reason):
    with pytest.raises(CertificateError, match=reason):
        verify_certificate(replaced(certificate, path, change), quench(), cx_noise())


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ('{"a":' + "[" * 100_000, "nested too deeply"),
        ('{"version": 1, "version": 1}', "twice"),
        ('{"a": 1,\n"b" 2}', "line 2"),
        (b"\xff\xff\xff{", "cannot be read"),
        ("no such file", "neither"),
        (None, "not a certificate"),
        ({"certificate": None}, "not a certificate"),
        ({"a": object()}, "cannot be read"),
    ],
    ids=range(8),
)
def test_broken_input(source, reason):
    with pytest.raises(CertificateError, match=reason):
        verify_certificate(source, quench())


def test_the_size_limit(monkeypatch):
    monkeypatch.setattr(certificate_format, "MAX_BYTES", 1000)
    for source in (SAMPLE, SAMPLE.read_text()):
        with pytest.raises(CertificateError, match="larger than the limit"):
            verify_certificate(source, quench())


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=5), inner, max_size=3)
    ),
    max_leaves=6,
)


@settings(max_examples=120)
@given(data=st.data())
def test_fuzzed_fields_are_refused_or_harmless(certificate, data):
    path, node = [], certificate
    while isinstance(node, dict | list) and node and (not path or data.draw(st.integers(0, 3))):
        path.append(
            data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        )
        node = node[path[-1]]
    value = data.draw(JSON)
    try:
        verify_certificate(replaced(certificate, path, lambda _: value), quench(), cx_noise())
    except CertificateError:
        return
    assert value == node or value == pytest.approx(node, abs=1e-9) or path[-1] == "time"


@settings(max_examples=200)
@given(start=st.integers(0, 1200), length=st.integers(0, 20), patch=st.binary(max_size=6))
def test_fuzzed_bytes_never_crash_the_reader(start, length, patch):
    text = SAMPLE.read_bytes()
    try:
        contents = certificate_format.decode(text[:start] + patch + text[start + length :])
    except CertificateError:
        return
    assert all(np.isfinite(matrix).all() for matrix in contents.matrices)


def test_integers_saved_as_text_or_floats_are_read(certificate):
    floats = json.loads(json.dumps(certificate), parse_int=float)
    assert verify_certificate(floats | {"version": "1"}, quench(), cx_noise())
    with pytest.raises(CertificateError, match=r"2\.5, which is no count"):
        verify_certificate(floats | {"num_qubits": 2.5}, quench(), cx_noise())
