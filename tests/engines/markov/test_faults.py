"""Whole runs on executors, and runs that are killed."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import pytest
from qiskit.circuit import Parameter, QuantumCircuit

from qiskit_nmc import NMCEstimator, PrecisionWarning, models
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.markov.sampler import Sampler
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


def run_and_kill(victim, **keywords):
    """Kill a process once the last pub's final round is under way."""
    save, killed = Checkpoint.save, []

    def save_then_kill(checkpoint, key, value):
        save(checkpoint, key, value)
        if not killed and hasattr(value, "tally") and value.tally.events > 5 * 10**7:
            checkpoint.file.write()
            killed.append(os.kill(victim or os.getpid(), signal.SIGKILL))

    with mock.patch.object(Checkpoint, "save", save_then_kill):
        numbers = run(**keywords)
    assert killed
    return numbers


def test_dask_gives_the_numbers_of_one_thread_though_a_worker_is_killed(
    uninterrupted, dask_client, tmp_path
):
    dask_client.wait_for_workers(2)
    victim = min(dask_client.run(os.getpid).values())
    assert run_and_kill(victim, executor=dask_client, checkpoint=tmp_path / "run") == uninterrupted


def test_so_does_a_process_pool(uninterrupted, tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        victim = pool.submit(os.getpid).result()
        with pytest.warns(RuntimeWarning, match="worker died"):
            assert run_and_kill(victim, executor=pool, checkpoint=tmp_path / "run") == uninterrupted


def test_a_run_killed_with_sigkill_resumes_to_the_same_numbers(
    uninterrupted, tmp_path, monkeypatch
):
    path, context = tmp_path / "run", multiprocessing.get_context("spawn")
    child = context.Process(target=run_and_kill, args=(None,), kwargs={"checkpoint": path})
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL

    starts, sample = [], Sampler.sample

    def spy(sampler, batch, control):
        starts.append(batch.first_group)
        return sample(sampler, batch, control)

    monkeypatch.setattr(Sampler, "sample", spy)
    assert run(checkpoint=path, threads=2) == uninterrupted
    assert min(starts) > 0


def test_a_run_that_was_out_of_time_goes_on_from_its_checkpoint(tmp_path):
    def shots(seconds):
        estimator = NMCEstimator(
            method="markov", shots=10**12, max_seconds=seconds, checkpoint=tmp_path / "run"
        )
        with pytest.warns(PrecisionWarning):
            return estimator.run(pubs()[2:]).result()[0].metadata["shots"]

    while shots(0.3) < 50_000:
        pass
    assert shots(1e-9) > 20_000
