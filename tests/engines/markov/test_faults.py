"""Whole runs on executors, and runs that are killed."""

import json
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor

import pytest
from qiskit.circuit import Parameter, QuantumCircuit

from qiskit_nmc import NMCEstimator, PrecisionWarning, models
from qiskit_nmc.engines.markov.sampler import Sampler
from tests.engines.chores import wait_for
from tests.random_models import evolved


def pubs():
    """Signed; a sweep over an angle; and a long classical sweep over time."""
    lattice = models.square(4, periodic=True)
    observables = [["XX".rjust(16, "I")], ["Z".rjust(16, "I")]]
    turned = QuantumCircuit(16)
    turned.rx(Parameter("angle"), 0)
    return [
        (evolved(models.tfim(lattice, gamma=0.9), 0.05), observables, None, 0.03),
        (evolved(models.tfim(lattice, gamma=1), 0.02, turned), observables, [[0.0], [1], [2]]),
        (evolved(models.tfim(lattice, gamma=1), Parameter("t")), observables, [[0.1], [2]], 0.003),
    ]


def run(**keywords):
    estimator = NMCEstimator(**{"method": "markov", "seed": 3, "threads": 1} | keywords)
    return [(r.data.evs.tolist(), r.data.stds.tolist()) for r in estimator.run(pubs()).result()]


@pytest.fixture(scope="module")
def uninterrupted():
    return run()


def is_in_the_long_round(path):
    saved = json.loads(path.read_text())["pubs"] if path.exists() else []
    return len(saved) == 3 and any(e.get("shots", 0) > 10**5 for e in saved[2]["entries"].values())


@pytest.fixture
def eager_checkpoints(monkeypatch):
    monkeypatch.setattr("qiskit_nmc.engines.checkpoint._WRITE_SECONDS", 0.02)


def run_and_kill(path, victim, executor):
    """The checkpoint tells when the run is in its middle."""
    killed = []

    def kill():
        wait_for(lambda: is_in_the_long_round(path))
        killed.append(os.kill(victim(), signal.SIGKILL))

    threading.Thread(target=kill, daemon=True).start()
    numbers = run(executor=executor, checkpoint=path)
    assert killed
    return numbers


@pytest.mark.usefixtures("eager_checkpoints")
def test_dask_gives_the_numbers_of_one_thread_though_a_worker_is_killed(
    uninterrupted, dask_client, tmp_path
):
    dask_client.wait_for_workers(2)
    victim = min(dask_client.run(os.getpid).values())
    assert run_and_kill(tmp_path / "run", lambda: victim, dask_client) == uninterrupted


@pytest.mark.usefixtures("eager_checkpoints")
def test_so_does_a_process_pool(uninterrupted, tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        victim = pool.submit(os.getpid).result()
        with pytest.warns(RuntimeWarning, match="worker died"):
            assert run_and_kill(tmp_path / "run", lambda: victim, pool) == uninterrupted


def _run_to_be_killed(path):
    from qiskit_nmc.engines import checkpoint

    checkpoint._WRITE_SECONDS = 0.02
    run(checkpoint=path)


def test_a_run_killed_with_sigkill_resumes_to_the_same_numbers(
    uninterrupted, tmp_path, monkeypatch
):
    path = tmp_path / "run"
    child = multiprocessing.get_context("spawn").Process(target=_run_to_be_killed, args=(path,))
    child.start()
    try:
        wait_for(lambda: is_in_the_long_round(path))
    finally:
        child.kill()
        child.join()
    assert is_in_the_long_round(path)

    starts, sample = [], Sampler.sample

    def spy(sampler, batch, control):
        starts.append(batch.first_group)
        return sample(sampler, batch, control)

    monkeypatch.setattr(Sampler, "sample", spy)
    assert run(checkpoint=path, threads=2) == uninterrupted
    assert min(starts) > 0


def test_a_run_that_was_out_of_time_goes_on_from_its_checkpoint(tmp_path):
    def shots(seconds):
        estimator = NMCEstimator(shots=10**12, max_seconds=seconds, checkpoint=tmp_path / "run")
        with pytest.warns(PrecisionWarning):
            return estimator.run(pubs()[2:]).result()[0].metadata["shots"]

    while shots(0.3) < 50_000:
        pass
    assert shots(1e-9) > 20_000
