import json
import math
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.quantum_info import SparseObservable
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_nmc import LindbladEvolution, assess_claim, models, verify_certificate
from qiskit_nmc.claims import Assessment, classicality
from qiskit_nmc.claims.findings import CHECKED_GROWTH
from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.primitives.execution import Execution
from qiskit_nmc.reference import exact_expectation

SAMPLE = Path(__file__).with_name("assessment-v1.json")
SAMPLE_2 = SAMPLE.with_name("assessment-v2.json")


def noise(probability):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(probability, 2), "cx")
    return model


def ghz(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
    return circuit


def quench(lattice, gamma, time):
    circuit = models.bell_pairs(lattice.size())
    circuit.append(LindbladEvolution(models.tfim(lattice, gamma=gamma), time), circuit.qubits)
    return circuit


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("width", [2, 4, 30])
def test_weak_noise_is_estimated_with_its_margin(width):
    value = 0.99 ** (width - 1)
    pub = ghz(width), "X" * width
    found = assess_claim(pub, noise_model=noise(0.01), claimed=value + 0.02, claimed_stds=0.01)
    assert (found.simulability, found.agreement, found.certificate) == (
        "estimated",
        "consistent",
        None,
    )
    assert (found.evs, found.stds, found.deviations) == pytest.approx((value, 0, 2), abs=1e-6)
    # A CX is classical once it keeps at most a third of each Pauli.
    assert found.margin.critical_depolarizing == pytest.approx(1 - 1 / 3 / 0.99)
    assert found.margin.gates[0][:3] == ("cx", (0, 1), 1)
    assert found.margin.gates[0].present == pytest.approx(0.01)


def test_strong_noise_is_certified_whether_or_not_the_claim_holds():
    options = {"backend_options": {"noise_model": noise(0.7)}}
    found = assess_claim((ghz(3), "XXX"), claimed=0.5, claimed_stds=0.01, options=options)
    assert (found.simulability, found.agreement) == ("certified", "inconsistent")
    assert found.evs == pytest.approx(0.09)
    assert verify_certificate(found.certificate, ghz(3), noise(0.7))


def test_the_papers_thousand_qubits_are_certified():
    circuit = quench(models.square(32, periodic=True), 1.05, 0.1)
    observable = SparseObservable.from_sparse_list([("ZZ", [0, 1], 1)], 1024)
    found = assess_claim((circuit, observable), seed=1, default_precision=0.03)
    assert (found.simulability, found.agreement) == ("certified", "undecided")
    assert found.margin.critical_noise == pytest.approx(1 / 1.05)
    assert (len(found.margin.links), found.margin.gates) == (2048, ())


def test_one_certificate_serves_every_time():
    circuit, times = quench(models.chain(4, periodic=True), 1.5, Parameter("t")), [0.05, 0.1]
    truth = [exact_expectation(circuit.assign_parameters([time]), "IIZZ") for time in times]
    found = assess_claim((circuit, "IIZZ", np.c_[times]), claimed=truth, claimed_stds=0, seed=1)
    assert (found.simulability, found.agreement) == ("certified", "consistent")
    assert verify_certificate(found.certificate, circuit.assign_parameters([7.0]))
    assert found.parameters == {"t": (0.05, 0.1)}


def test_a_sweep_is_certified_only_if_every_angle_is():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.rzz(Parameter("a"), 0, 1)
    model = noise(0.7)
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "rzz")
    circuit.cx(1, 0)
    found = assess_claim((circuit, [["ZZ"], ["IZ"]], [[0], [0.01], [0]]), noise_model=model)
    assert (found.simulability, found.evs.shape) == ("certified", (2, 3))
    assert found.observables == ("Z0 Z1",) * 3 + ("Z0",) * 3
    for certificate, angle in zip(found.certificate, (0, 0.01), strict=True):
        assert verify_certificate(certificate, circuit.assign_parameters([angle]), model)

    turn = QuantumCircuit(2)
    turn.rzz(Parameter("a"), 0, 1)
    found = assess_claim((turn, "ZZ", [[0], [0.2]]))
    assert (found.simulability, found.certificate) == ("estimated", None)
    assert found.margin.critical_depolarizing == pytest.approx(0.365512, abs=1e-6)


def test_our_failure_is_not_evidence():
    circuit = models.kicked_ising(models.square(7), 0.7, 12, zz_angle=0.9)
    observable = SparseObservable.from_sparse_list([("Z", [24], 1)], 49)
    found = assess_claim(
        (circuit, observable, None, 1e-5), claimed=0.3, claimed_stds=0.1, cutoff=0.02
    )
    assert (found.simulability, found.agreement) == ("out_of_reach", "undecided")
    assert found.cost.predicted_seconds > found.cost.seconds
    assert "may need far longer" in found.cost.advice
    assert "not evidence of a quantum advantage" in " ".join(str(found).split())
    assert "would take" not in " ".join(str(found).split())


def test_a_sampler_follows_the_law_by_which_its_time_is_predicted():
    pub, model = (ghz(3), "IZZ"), noise(0.7)
    few, many = (
        assess_claim(pub, noise_model=model, method="markov", shots=shots, seed=1)
        for shots in (8192, CHECKED_GROWTH * 8192)
    )
    assert (few.stds / many.stds) ** 2 == pytest.approx(CHECKED_GROWTH, rel=0.5)
    growth = few.cost.predicted_seconds / few.cost.seconds
    assert growth == pytest.approx((few.stds / 0.01) ** 2)
    assert "Sampling on to it would take" in " ".join(str(few).split())


def test_an_old_assessments_extrapolation_is_not_repeated():
    content = strict(SAMPLE.read_text())
    content["cost"] |= {"error_kind": "truncation", "predicted_seconds": 1.6e73}
    found = Assessment.from_json(json.dumps(content | {"simulability": "out_of_reach"}))
    assert found.cost.predicted_seconds == 1.6e73
    assert "would take" not in " ".join(str(found).split())


def test_a_run_without_any_value_is_out_of_reach(monkeypatch):
    def fail(*_):
        raise OverMemory("the particles would not fit")

    monkeypatch.setattr(Execution, "start", fail)
    found = assess_claim((ghz(2), "ZZ"), claimed=1, claimed_stds=0.1)
    assert (found.simulability, found.agreement) == ("out_of_reach", "undecided")
    stored = strict(found.to_json())
    assert (stored["evs"], stored["stds"]) == ("NaN", "Infinity")
    again = Assessment.from_json(found.to_json())
    assert math.isnan(again.evs) and again.stds == math.inf
    assert "the particles would not fit" in again.to_html()


def test_an_analysis_that_runs_out_of_time_says_so(monkeypatch):
    real, limits = classicality.find_margins, []

    def slow(program, frame, control, **keywords):
        limits.append(control.seconds_left)
        if len(program.operations) > 70:
            raise OverTime
        return real(program, frame, control, **keywords)

    def endless(circuit, lower, frame, control):
        limits.append(control.seconds_left)
        raise OverTime

    monkeypatch.setattr(classicality, "find_margins", slow)
    monkeypatch.setattr(classicality, "find_certificate", endless)
    found = assess_claim((ghz(100), "Z" * 100), noise_model=noise(0.1), max_seconds=40)
    assert max(limits) <= 14
    assert found.simulability == "estimated"
    assert 0 < len(found.margin.gates) < 100
    assert "at least 0.6296" in " ".join(str(found).split())
    assert "one may still exist" in found.notes[0]


def test_the_search_for_a_certificate_keeps_to_the_memory_limit():
    circuit = QuantumCircuit(2)
    with circuit.for_loop(range(50_000)):
        circuit.rx(0.1, 0)
        circuit.cx(0, 1)
    found = assess_claim((circuit, "ZZ"), max_memory=5_000_000)
    assert "max_memory" in found.notes[0] and "max_memory" in found.margin.remark


def test_wide_gates_have_no_margin_and_the_others_do():
    circuit = ghz(3)
    circuit.ccx(0, 1, 2)
    found = assess_claim((circuit, "ZII"))
    assert (found.simulability, found.evs) == ("estimated", pytest.approx(1))
    assert "ccx" in found.margin.remark
    assert found.margin.critical_depolarizing == pytest.approx(2 / 3)


def test_errors_broadcast_over_a_grid():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    pub = circuit, [["X"], ["Y"]], [[0], [0.1], [0.2]]
    found = assess_claim(pub, claimed=0, claimed_stds=[[0.01], [0.1]])
    assert found.deviations == pytest.approx(
        np.array([[0] * 3, 10 * np.sin([0, 0.1, 0.2])]), abs=1e-6
    )


def test_an_echo_claim():
    circuit = QuantumCircuit(1)
    circuit.ry(0.5, 0)
    found = assess_claim((circuit, "X"), claimed=math.cos(0.5), claimed_stds=0.01, echo=True)
    assert (found.agreement, found.evs) == ("consistent", pytest.approx(math.cos(0.5)))


def test_two_threads_leave_the_process_warning_as_before(monkeypatch):
    """The first to begin is the first to end, the order that `catch_warnings` cannot undo."""
    began, ended = [threading.Event() for _ in range(2)], threading.Event()
    margins, seen = classicality.worst_margins, []

    def overlapping(*arguments):
        seen.append(list(warnings.filters))
        is_first = not began[0].is_set()
        began[not is_first].set()
        (began[1] if is_first else ended).wait()
        return margins(*arguments)

    def first():
        try:
            assess_claim((ghz(2), "ZZ"))
        finally:
            began[0].set(), ended.set()

    assess_claim((ghz(2), "ZZ"))  # libraries add filters as they are imported
    monkeypatch.setattr(classicality, "worst_margins", overlapping)
    with pytest.warns(UserWarning, match="still heard"):
        before = list(warnings.filters)
        (thread := threading.Thread(target=first)).start()
        began[0].wait()
        assess_claim((ghz(2), "ZZ"))
        thread.join()
        assert [*seen, warnings.filters] == [before] * 3
        warnings.warn("still heard", stacklevel=1)


def test_gates_that_the_noise_missed_are_noted_once():
    circuit = ghz(2)
    circuit.cz(0, 1)
    with pytest.warns(UserWarning, match="without noise: cz") as caught:
        found = assess_claim((circuit, "ZZ"), noise_model=noise(0.1))
    assert found.notes == tuple(str(each.message) for each in caught)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"claimed": [0.5]}, r"shape \(1,\), and the pub's values \(2,\)"),
        ({"claimed": [1, 2, 3]}, "shape"),
        ({"claimed": [1, math.nan]}, "NaN"),
        ({"claimed": ["1", "2"]}, "real numbers"),
        ({"claimed": [1, 1j]}, "real numbers"),
        ({"claimed": [1, 1], "claimed_stds": -0.1}, "negative"),
        ({"claimed_stds": 0.1}, "without claimed"),
        ({"frame": "round"}, "frame must be"),
        ({"precison": 0.1}, "precison"),
    ],
)
def test_bad_input_is_named(keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        assess_claim((ghz(2), ["ZZ", "XX"]), **keywords)


def test_a_circuit_that_cannot_run_is_an_error_and_no_verdict():
    circuit = QuantumCircuit(1)
    circuit.append(Gate("mystery", 1, []), [0])
    with pytest.raises(ValueError, match="'mystery' at position 0"):
        assess_claim((circuit, "Z"))


def test_the_sample_of_version_1_opens_whole_and_is_written_as_version_2(tmp_path):
    found = Assessment.from_json(SAMPLE.read_text())
    assert (found.simulability, found.agreement) == ("estimated", "inconsistent")
    assert found.evs == pytest.approx([0.99 * math.cos(angle) for angle in (0, 0.5, 1)])
    assert found.margin.gates[0].qubits == (0, 1)
    found.to_json(tmp_path / "again.json")
    added = {"version": 2, "history": [], "frontier": None}
    assert strict((tmp_path / "again.json").read_text()) == strict(SAMPLE.read_text()) | added


def test_the_sample_of_version_2_opens_whole():
    found = Assessment.from_json(SAMPLE_2.read_text())
    assert {each.method for each in found.history} == {"pauli", "tensor"}
    assert 0 < found.frontier.depth < found.frontier.full_depth
    assert strict(found.to_json()) == strict(SAMPLE_2.read_text())


def test_a_later_version_is_refused():
    with pytest.raises(ValueError, match="version 3, and this release reads 1 and 2"):
        Assessment.from_json(SAMPLE.read_text().replace('"version": 1', '"version": 3'))


JUNK = [
    None,
    True,
    -1,
    1e308,
    10**400,
    "",
    "x",
    "NaN",
    "certified",
    [],
    [[]],
    [1, "a"],
    {},
    {"a": 1},
]


@settings(max_examples=200)
@given(st.data())
def test_an_altered_file_is_refused_or_can_be_shown(data):
    content = strict(data.draw(st.sampled_from([SAMPLE, SAMPLE_2])).read_text())
    holder, key = content, data.draw(st.sampled_from(sorted(content)))
    while isinstance(inner := holder[key], dict | list) and inner and data.draw(st.booleans()):
        keys = sorted(inner) if isinstance(inner, dict) else range(len(inner))
        holder, key = inner, data.draw(st.sampled_from(keys))
    holder[key] = data.draw(st.sampled_from(JUNK))
    try:
        found = Assessment.from_json(json.dumps(content))
    except ValueError as error:
        assert "assessment" in str(error) or "lacks" in str(error)
    else:
        assert str(found).startswith("Simulability")


def test_integers_saved_as_text_or_floats_are_read():
    content = strict(SAMPLE.read_text())
    altered = content | {"version": "1", "num_qubits": float(content["num_qubits"])}
    found = Assessment.from_json("\ufeff" + json.dumps(altered))
    assert found.to_json() == Assessment.from_json(SAMPLE.read_text()).to_json()
    with pytest.raises(ValueError, match=r"'num_qubits'.*wrong type: 2\.5"):
        Assessment.from_json(json.dumps(content | {"num_qubits": 2.5}))
    with pytest.raises(ValueError, match="version 'one', which is not an integer"):
        Assessment.from_json(json.dumps(content | {"version": "one"}))
