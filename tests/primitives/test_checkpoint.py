"""Jobs that resume from a file: ours, an earlier release's, a foreign one, or a damaged one."""

import errno
import hashlib
import itertools
import json
import os
import shutil
import subprocess
import sys
from dataclasses import field, fields, make_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit import Gate, Parameter, QuantumCircuit

from qiskit_nmc import NMCEstimator, PrecisionWarning
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.markov.sampler import Sampler
from qiskit_nmc.planner import race as planner
from qiskit_nmc.primitives import configuration
from tests import versions
from tests.engines.chores import wait_for
from tests.primitives import checkpointed
from tests.primitives.checkpointed import EXPECTED, METHODS, interrupt, run
from tests.primitives.stored_jobs import JOBS, projectors

SAMPLES = Path(__file__).with_name("checkpoints")
STORED = [*itertools.product([1, 2], METHODS), (2, "tensor")]


def sample(tmp_path, version=2, method="markov", state="finished"):
    return Path(shutil.copy(SAMPLES / f"v{version}-{method}-{state}.json", tmp_path / "run"))


def numbers(results):
    return [(each.data.evs.tolist(), each.data.stds.tolist()) for each in results]


def edit(path, change):
    content = json.loads(path.read_text())
    change(content["pubs"])
    content["sha256"] = hashlib.sha256(json.dumps(content["pubs"]).encode()).hexdigest()
    path.write_text(json.dumps(content))


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr(planner, "solve", lambda *arguments: pytest.fail("it was solved again"))


@pytest.fixture
def drawn(monkeypatch):
    """The seed and the first group of each batch of trajectories."""
    batches, sample = [], Sampler.sample

    def spy(sampler, batch, control):
        batches.append((batch.seed, batch.first_group))
        return sample(sampler, batch, control)

    monkeypatch.setattr(Sampler, "sample", spy)
    return batches


@pytest.mark.parametrize(("version", "method"), STORED)
def test_a_stored_finished_job_is_not_solved_again(tmp_path, no_solving, version, method):
    path = sample(tmp_path, version, method)
    saved = [pub["entries"]["estimate"] for pub in json.loads(path.read_text())["pubs"]]
    results = run(method, path, threads=2, max_memory=2**28, max_seconds=None, seed=None)
    assert numbers(results) == [(each["values"], each["stds"]) for each in saved]


SAME_DEVICE = versions.not_on_qiskit_2_1("its fake device has no duration for a reset")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[SAME_DEVICE] * (n == "device")) for n in JOBS]
)
def test_a_stored_job_of_each_kind_of_input_is_recognised(tmp_path, request, name):
    expected = JOBS[name](None).data.evs
    request.getfixturevalue("no_solving")
    assert JOBS[name](sample(tmp_path, method=name)).data.evs == pytest.approx(expected, abs=1e-8)


def test_version_1_recognises_wide_projectors(tmp_path, no_solving):
    assert projectors(sample(tmp_path, 1, "projectors")).data.evs == pytest.approx(
        np.sin(0.25) ** 2
    )


@pytest.mark.parametrize(("version", "method"), STORED)
def test_a_stored_interrupted_job_finishes(tmp_path, version, method):
    path = sample(tmp_path, version, method, "interrupted")
    results = run(method, path)
    for result, expected in zip(results, EXPECTED, strict=True):
        assert np.all(np.abs(result.data.evs - expected) <= 5 * result.data.stds + 1e-9)
    assert numbers(run(method, path)) == numbers(results)
    assert [each.name for each in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize("version", [1, 2])
def test_stored_parts_and_rounds_are_not_drawn_again(tmp_path, drawn, version):
    whole = numbers(run("markov", None))
    del drawn[:]
    interrupt(14, lambda: run("markov", tmp_path / "new"))
    before = set(drawn)
    del drawn[:]
    resumed = numbers(run("markov", sample(tmp_path, version, state="interrupted")))
    assert drawn
    assert len(before.intersection(drawn)) <= 1  # the one that was under way
    assert np.allclose(resumed[1], whole[1], rtol=0, atol=1e-6)


def test_a_job_without_a_seed_takes_the_files(tmp_path):
    interrupt(3, lambda: run("markov", tmp_path / "run"))
    assert numbers(run("markov", tmp_path / "run", seed=None))[0] == numbers(run("markov", None))[0]


@pytest.mark.parametrize(("shift", "reused"), [(1e-14, True), (1e-6, False)])
def test_a_round_is_reused_only_in_the_same_units(tmp_path, drawn, shift, reused):
    path = tmp_path / "run"
    interrupt(1, lambda: run("markov", path))

    def change(pubs):
        (entry,) = pubs[0]["entries"].values()
        entry["fingerprint"]["sums"][0] += shift

    edit(path, change)
    first = drawn[0]
    del drawn[:]
    run("markov", path)
    assert (first not in drawn) == reused


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"default_precision": 0.03}, "another problem"),
        ({"frame": "cube"}, "another problem"),
        ({"shots": 1000}, "another problem"),
        ({"seed": 6}, "another seed"),
    ],
)
def test_a_foreign_checkpoint_is_refused_and_kept(tmp_path, version, keywords, reason):
    before = (path := sample(tmp_path, version)).read_bytes()
    with pytest.raises(ValueError, match=reason):
        run("markov", path, **keywords)
    assert path.read_bytes() == before


def test_the_refusal_names_what_differs(tmp_path):
    circuit, other = QuantumCircuit(1), QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    other.ry(Parameter("a"), 0)
    first, path = (circuit, "Z", [0.1]), tmp_path / "run"
    NMCEstimator(checkpoint=path).run([first, first]).result()
    for pub, name in [
        ((other, "Z", [0.1]), "circuit"),
        ((circuit, "X", [0.1]), "observables"),
        ((circuit, "Z", [0.2]), "parameter values"),
        ((*first, 0.5), "precision"),
    ]:
        with pytest.raises(ValueError, match=f"another problem: pub 1 differs in its {name}"):
            NMCEstimator(checkpoint=path).run([first, pub]).result()
    with pytest.raises(ValueError, match="pub 0 differs in its readout"):
        NMCEstimator(checkpoint=path, readout=True).run([first]).result()


@pytest.mark.parametrize("version", [1, 2])
def test_a_later_setting_counts_only_off_its_default(tmp_path, monkeypatch, no_solving, version):
    later = make_dataclass(
        "Later", [("knob", int, field(default=0))], bases=(Settings,), frozen=True
    )
    assert len(fields(later)) > len(fields(Settings))
    path = sample(tmp_path, version)
    monkeypatch.setattr(configuration, "Settings", later)
    run("markov", path)
    monkeypatch.setattr(configuration, "Settings", lambda **given: later(**given, knob=1))
    with pytest.raises(ValueError, match="another problem"):
        run("markov", path)


def test_a_sweep_that_is_solved_point_by_point_resumes(tmp_path, monkeypatch):
    class Turn(Gate):
        def __init__(self, angle):
            super().__init__("turn", 1, [angle])

        def __array__(self, dtype=None, copy=None):
            cos, sin = np.cos(float(self.params[0])), np.sin(float(self.params[0]))
            return np.array([[cos, -sin], [sin, cos]], dtype=dtype)

    circuit = QuantumCircuit(1)
    circuit.append(Turn(Parameter("a")), [0])

    def job():
        estimator = NMCEstimator(checkpoint=tmp_path / "run")
        return estimator.run([(circuit, "Z", [[0.1], [0.2], [0.3]])]).result()[0].data.evs

    interrupt(2, job)
    solved, solve = [], planner.solve
    monkeypatch.setattr(planner, "solve", lambda *given: solved.append(1) or solve(*given))
    assert job() == pytest.approx(np.cos([0.2, 0.4, 0.6]))
    assert len(solved) == 1


@pytest.mark.parametrize("version", ['"2"', "2.0"])
def test_a_file_saved_again_by_another_tool_is_read(tmp_path, no_solving, version):
    text = json.dumps(json.loads((path := sample(tmp_path)).read_text()), indent=2)
    text = text.replace('"version": 2', f'"version": {version}').replace("\n", "\r\n")
    path.write_bytes(text.encode("utf-8-sig"))
    assert len(run("markov", path)) == 2


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda text: text[:-40], "damaged"),
        (lambda text: text.replace(b'"seed": 7', b'"seed": 6'), "checksum"),
        (lambda text: text.replace(b'"version": 2', b'"version": 3'), "version 3.*reads 1 and 2"),
        (lambda text: text.replace(b'"version": 2', b'"version": true'), "not an integer"),
        (lambda text: text.replace(b'"version": 2,', b""), "lacks its 'version'"),
        (lambda text: b"[1, 2]", "other kind of file"),
        (lambda text: b"\x89PNG\xff", "other kind of file"),
        (lambda text: b"[" * 10**5, "other kind of file"),
    ],
)
def test_a_damaged_checkpoint_is_refused_and_kept(tmp_path, spoil, reason):
    path = sample(tmp_path)
    path.write_bytes(spoiled := spoil(path.read_bytes()))
    with pytest.raises(ValueError, match=reason):
        run("markov", path)
    assert path.read_bytes() == spoiled


def test_a_file_that_appears_during_the_run_is_kept(tmp_path, monkeypatch):
    path, solve = tmp_path / "run", planner.solve
    monkeypatch.setattr(planner, "solve", lambda *given: path.write_text("notes") and solve(*given))
    with pytest.warns(RuntimeWarning, match="changed by something else"):
        assert run("pauli", path)[1].data.evs == pytest.approx(EXPECTED[1])
    assert path.read_text() == "notes"


@pytest.mark.parametrize("good_writes", [0, 1])
def test_a_full_disk_loses_no_result(tmp_path, monkeypatch, good_writes):
    count = iter(range(10**6))

    def fsync(descriptor):
        if next(count) >= good_writes:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.warns(RuntimeWarning, match="could not be written: No space") as caught:
        results = run("pauli", tmp_path / "run")
    assert [each.filename for each in caught] == [checkpointed.__file__]
    assert results[1].data.evs == pytest.approx(EXPECTED[1])
    assert len(list(tmp_path.iterdir())) == good_writes


def test_a_finished_pub_reaches_the_file_while_the_next_saves_nothing(tmp_path, monkeypatch):
    """So a signal that ends the process there loses nothing, nor does that pub's failure."""
    path, solve, solved = tmp_path / "run", planner.solve, []

    def stall(*given):
        if not solved:
            solved.append(1)
            return solve(*given)
        wait_for(lambda: "estimate" in json.loads(path.read_text())["pubs"][0]["entries"])
        raise MemoryError

    monkeypatch.setattr(planner, "solve", stall)
    with pytest.raises(MemoryError):
        run("pauli", path)
    monkeypatch.setattr(planner, "solve", lambda *given: solved.append(2) or solve(*given))
    assert run("pauli", path)[0].data.evs == pytest.approx(EXPECTED[0])
    assert solved == [1, 2]


def test_progress_short_of_the_precision_returns_to_the_method(tmp_path, monkeypatch):
    solve, seen = planner.solve, []

    def fall_short(problem, settings, control):
        seen.append((settings.checkpoint.load("passes"), settings.seed))
        settings.checkpoint.save("passes", len(seen))
        return replace(solve(problem, settings, control), converged=False)

    monkeypatch.setattr(planner, "solve", fall_short)
    for seconds in (10, 20, None):
        estimator = NMCEstimator(checkpoint=tmp_path / "run", max_seconds=seconds)
        with pytest.warns(PrecisionWarning):
            estimator.run([(QuantumCircuit(1), "Z")]).result()
    assert seen == [(passes, seen[0][1]) for passes in (None, 1, 2)]


def test_a_folder_that_has_gone_warns_and_a_pipe_is_refused(tmp_path):
    (folder := tmp_path / "absent").mkdir()
    estimator = NMCEstimator(checkpoint=folder / "run")
    folder.rmdir()
    with pytest.warns(RuntimeWarning, match="absent.*could not be written"):
        assert estimator.run([(QuantumCircuit(1), "Z")]).result()[0].data.evs == 1
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="not a regular file"):
        run("pauli", tmp_path / "pipe")


ON_A_DEVICE = """
import sys
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from threadpoolctl import threadpool_info
from qiskit_nmc import NMCEstimator

backend, circuit = FakeManilaV2(), QuantumCircuit(5)
circuit.ry(0.7, 0)
circuit.cx(0, 1)
circuit.delay(1600, 1)
circuit = transpile(circuit, backend, initial_layout=range(5), seed_transpiler=1)
options = {"method": "markov", "readout": True, "checkpoint": sys.argv[1]}
estimator = NMCEstimator.from_backend(backend, **options)
print(estimator.run([(circuit, "IIIZI")]).result()[0].data.evs)
print({each.get("architecture") for each in threadpool_info()} - {None})
"""


def test_a_devices_noise_is_recognised_under_other_blas_kernels(tmp_path):
    pytest.importorskip("qiskit_ibm_runtime")

    def job(**variables):
        command = [sys.executable, "-c", ON_A_DEVICE, tmp_path / "run"]
        done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    value, kernels = job()
    again, others = job(OPENBLAS_CORETYPE="Nehalem")
    if others == kernels:
        pytest.skip("this BLAS has no other kernels")
    assert again == value  # with no seed, only the file can make them equal
