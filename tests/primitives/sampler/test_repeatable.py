"""Threads, executors and checkpoints change no bit, and a stopped run keeps its shots."""

import base64
import json
import multiprocessing
import shutil
import threading
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures import TimeoutError as WaitedTooLong
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer.noise import depolarizing_error

from qiskit_nmc import NMCEstimator, NMCSampler, models
from qiskit_nmc.errors import OverTime
from qiskit_nmc.planner.sampling import blocks, route
from qiskit_nmc.runtime.control import Control
from tests.primitives.sampler.exact import Noisy, assert_drawn_from, outcomes

METHODS = ["density_matrix", "statevector", "mps", "stabilizer"]
NOISY = Noisy({"cx": depolarizing_error(0.2, 2)}, {0: [[0.95, 0.05], [0.08, 0.92]]})
ANGLES = [[0.0], [np.pi / 2], [np.pi]]
STORED = Path(__file__).parent.parent / "checkpoints"


def circuit():
    """Two components, each with a measurement on the way."""
    found, angle = QuantumCircuit(6, 4), Parameter("angle")
    for first, bit in ((0, 0), (3, 2)):
        found.h(first)
        found.cx(first, first + 1)
        found.measure(first + 1, bit)
        found.rx(angle, first + 1)
        found.cx(first + 1, first + 2)
        found.cx(first + 2, first)
        found.measure(first, bit + 1)
    return found


def job(shots=64, **keywords):
    return NMCSampler(NOISY.model(), **{"seed": 5} | keywords).run([(circuit(), ANGLES, shots)])


def run(**keywords):
    return outcomes(job(**keywords).result()[0].data.c).tolist()


@pytest.fixture
def small_blocks(monkeypatch):
    """As in a long run: many blocks, each worth a thread."""
    choose = route.choose

    def small(*arguments):
        choice = choose(*arguments)
        plan = choice.plan._replace(seconds=1.0, block_points=2, block_shots=24)
        return choice._replace(plan=plan)

    monkeypatch.setattr(route, "choose", small)


@pytest.fixture
def drawn(monkeypatch):
    """The blocks so far. `drawn.hook` is called before each."""
    draw, places = blocks._draw, type("Places", (list,), {"hook": lambda *_: None})()

    def spy(shared, place, control):
        places.hook(control)
        places.append(place)
        return draw(shared, place, control)

    monkeypatch.setattr(blocks, "_draw", spy)
    return places


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
def test_the_same_bits_on_any_threads_or_executor(small_blocks, processes, method):
    alone = run(method=method, threads=1)
    assert run(method=method, threads=3) == alone != run(method=method, seed=6)
    with ThreadPoolExecutor(2) as pool:
        assert run(method=method, executor=pool) == alone
    assert run(method=method, executor=processes) == alone


@pytest.mark.parametrize("method", ["statevector", "mps"])
def test_the_same_bits_when_threads_share_a_state(method):
    wide = models.kicked_ising(models.chain(16), 0.7, 3, zz_angle=0.9)
    wide.measure_all()
    one, three = (
        NMCSampler(method=method, seed=1, threads=n).run([wide]).result()[0].data.meas
        for n in (1, 3)
    )
    assert one == three


def test_blocks_do_not_share_their_random_numbers(small_blocks):
    values = np.array(run(shots=960, method="stabilizer"))[1]
    exact = NOISY.probabilities(circuit().assign_parameters(ANGLES[1]))
    assert_drawn_from(exact, values)
    assert len(set(map(tuple, values.reshape(-1, 24)))) == 40


@pytest.mark.parametrize("method", METHODS)
def test_an_interrupted_run_keeps_its_shots(small_blocks, drawn, tmp_path, method):
    expected, path = run(method=method, threads=1), tmp_path / "run"
    everything = drawn[:]
    del drawn[:]
    drawn.hook = lambda control: len(drawn) == 5 and control.cancel()
    with pytest.raises(CancelledError):
        run(method=method, threads=1, checkpoint=path)
    del drawn[:], drawn.hook
    assert run(method=method, threads=1, checkpoint=path, seed=None) == expected
    assert drawn == everything[5:]
    del drawn[:]
    assert run(method=method, checkpoint=path) == expected and not drawn


def test_a_time_limit_says_what_was_done(small_blocks, drawn, tmp_path):
    drawn.hook = lambda control: len(drawn) == 6 and setattr(control.halt, "deadline", 0)
    with pytest.raises(OverTime, match=r"for 50\.0% of the shots.*The checkpoint keeps"):
        run(method="stabilizer", threads=1, max_seconds=600, checkpoint=tmp_path / "run")


def test_a_forecast_of_hours_is_announced(small_blocks, monkeypatch):
    monkeypatch.setattr(route, "_LONG_SECONDS", 1)
    with pytest.warns(RuntimeWarning, match="hours of one thread"):
        run(method="stabilizer", threads=1)


def test_a_running_job_can_be_cancelled(small_blocks, drawn):
    started, go_on = threading.Event(), threading.Event()
    drawn.hook = lambda control: started.set() or go_on.wait(60)
    running = job(method="stabilizer", threads=1)
    assert started.wait(60) and running.cancel()
    go_on.set()
    with pytest.raises(CancelledError):
        running.result()


def test_noise_that_cannot_act_is_named_before_the_shots_are_drawn(drawn):
    started, go_on = threading.Event(), threading.Event()
    drawn.hook = lambda control: started.set() or go_on.wait(60)
    sampler = NMCSampler(Noisy({"cnot": depolarizing_error(0.2, 2)}).model(), method="stabilizer")
    running = sampler.run([(circuit(), ANGLES)])
    assert started.wait(60)
    with pytest.warns(UserWarning, match="'cnot'"), pytest.raises(WaitedTooLong):
        running.result(timeout=0)
    go_on.set()
    running.result()


def test_progress_runs_to_its_end(small_blocks, monkeypatch):
    shown = []
    monkeypatch.setattr(Control, "progress", lambda self, label: nullcontext(shown.append))
    run(method="stabilizer")
    assert len(shown) == 12 and shown == sorted(shown) and shown[-1] == pytest.approx(1)


def test_a_checkpoint_of_another_job_is_refused(tmp_path):
    run(checkpoint=(path := tmp_path / "run"))
    before = path.read_bytes()
    for changes, cause in [({"shots": 65}, "in its shots"), ({"seed": 6}, "another seed")]:
        with pytest.raises(ValueError, match=cause):
            run(checkpoint=path, **changes)
    with pytest.raises(ValueError, match="another problem"):
        NMCEstimator(NOISY.model(), checkpoint=path).run([(circuit(), "Z" * 6, ANGLES)]).result()
    assert path.read_bytes() == before
    for name in ("v1-auto-finished.json", "v2-auto-finished.json"):
        with pytest.raises(ValueError, match="left as it is"):
            run(checkpoint=shutil.copy(STORED / name, path))


def test_a_stored_finished_run_is_not_drawn_again(drawn, tmp_path):
    path = Path(shutil.copy(STORED / "v2-sampler-finished.json", tmp_path))
    (text,) = json.loads(path.read_text())["pubs"][0]["entries"]["sample"]["registers"]
    assert bytes(np.ravel(run(checkpoint=path)).tolist()) == base64.b64decode(text) and not drawn


def test_a_stored_interrupted_run_draws_only_the_rest(small_blocks, drawn, tmp_path):
    """It has 5 of its 18 blocks."""
    path = shutil.copy(STORED / "v2-sampler-interrupted.json", tmp_path)
    for angle, values in zip(ANGLES, run(checkpoint=path, method="stabilizer"), strict=True):
        assert_drawn_from(NOISY.probabilities(circuit().assign_parameters(angle)), np.array(values))
    assert len(drawn) == 13
