import multiprocessing
import os
import threading
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_aer.noise import depolarizing_error

from qiskit_nmc import NMCEstimator
from qiskit_nmc.errors import OverTime
from qiskit_nmc.runtime import executors
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.executors import Runner, Task
from tests.engines import chores

SQUARES = [(number, number**2) for number in range(40)]


def process_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module", params=["own threads", "threads", "processes", "dask"])
def executor(request):
    if request.param in ("threads", "processes"):
        with ThreadPoolExecutor(2) if request.param == "threads" else process_pool() as pool:
            yield pool
    else:
        yield request.getfixturevalue("dask_client") if request.param == "dask" else None


def results(executor, function, shared=None, control=None, count=40):
    with Runner(executor, 2, shared) as runner:
        tasks = (Task(number, 100.0) for number in range(count))
        return sorted(runner.map(function, tasks, control or Control()))


def test_each_task_counts_once_and_a_worker_unpacks_the_payload_once(executor, tmp_path):
    arrivals = tmp_path / "arrivals"
    arrivals.touch()
    assert results(executor, chores.square, chores.Counted(arrivals)) == SQUARES
    workers = arrivals.read_text().split()
    assert len(workers) == len(set(workers)) <= 2


def test_a_tasks_error_keeps_its_type(executor):
    with pytest.raises(MemoryError, match="no room"):
        results(executor, chores.fail)


def test_cancelling_stops_the_running_tasks(executor, tmp_path):
    if hasattr(executor, "wait_for_workers"):
        executor.wait_for_workers(2)
    control = Control()

    def cancel():
        chores.wait_for(lambda: len(list(tmp_path.glob("started*"))) == 2)
        control.cancel()

    threading.Thread(target=cancel).start()
    with pytest.raises(CancelledError):
        results(executor, chores.work_until_stopped, tmp_path, control, count=2)
    chores.wait_for(lambda: len(list(tmp_path.glob("stopped*"))) == 2)


@pytest.mark.parametrize("named", [list, lambda addresses: addresses[0]])
def test_a_dask_executors_options_hold(dask_client, tmp_path, named):
    dask_client.wait_for_workers(2)
    for address, process in dask_client.run(os.getpid).items():
        executor = dask_client.get_executor(workers=named([address]))
        arrivals = tmp_path / str(process)
        assert results(executor, chores.square, chores.Counted(arrivals), count=8) == SQUARES[:8]
        assert arrivals.read_text().split() == [str(process)]
        with Runner(executor, 2, None) as runner:
            assert runner.workers == 1


def test_an_abandoned_maps_results_do_not_reach_the_next():
    with Runner(None, 2, None) as runner:
        next(runner.map(chores.square, [Task(9, 100.0)] * 4, Control()))
        assert list(runner.map(chores.square, [Task(2, 100.0)], Control())) == [(0, 4)]


def test_a_broken_pool_loses_nothing(tmp_path):
    with process_pool() as pool:
        with pytest.warns(RuntimeWarning, match="worker died"):
            assert results(pool, chores.die_once, tmp_path) == SQUARES
        with pytest.warns(RuntimeWarning, match="worker died"):
            assert results(pool, chores.square) == SQUARES


def test_a_run_does_not_wait_for_ever_on_a_busy_executor(monkeypatch):
    monkeypatch.setattr(executors, "GRACE_SECONDS", 0.0)
    with ThreadPoolExecutor(1) as pool:
        pool.submit((release := threading.Event()).wait)
        with pytest.raises(OverTime, match="waiting for the executor"):
            results(pool, chores.square, control=Control().within(0.01))
        release.set()


def test_other_objects_are_refused():
    with pytest.raises(TypeError, match="Executor or a Dask Client, not str"):
        Runner("tcp://scheduler:8786", 1, None)


def results_despite(executor, mishap, after):
    """`mishap` is called once that many results have arrived."""
    found = []
    if not after:
        mishap()
    warned = pytest.warns(RuntimeWarning, match="goes on in this process")
    with warned as caught, Runner(executor, 2, None) as runner:
        tasks = (Task(number, 100.0) for number in range(40))
        for result in runner.map(chores.square, tasks, Control().within(60)):
            found.append(result)
            if len(found) == after:
                mishap()
    assert sum(each.category is RuntimeWarning for each in caught) == 1
    return sorted(found)


@pytest.mark.parametrize("after", [0, 3])
@pytest.mark.parametrize("cancel_futures", [False, True])
@pytest.mark.parametrize("make", [lambda: ThreadPoolExecutor(2), process_pool])
def test_a_pool_that_is_shut_down_loses_nothing(make, cancel_futures, after):
    with make() as pool:
        shut_down = partial(pool.shutdown, wait=False, cancel_futures=cancel_futures)
        assert results_despite(pool, shut_down, after) == SQUARES


def test_tasks_cancelled_in_a_busy_pools_queue_run_here():
    with ThreadPoolExecutor(1) as pool:
        pool.submit((release := threading.Event()).wait)

        def shut_down():
            chores.wait_for(lambda: pool._work_queue.qsize() == 2)
            pool.shutdown(wait=False, cancel_futures=True)

        threading.Thread(target=shut_down).start()
        try:
            with pytest.warns(RuntimeWarning, match="cancelled a task"):
                assert results(pool, chores.square, control=Control().within(60)) == SQUARES
        finally:
            release.set()


@pytest.mark.parametrize("after", [0, 3])
@pytest.mark.parametrize("closed", ["cluster", "client"])
def test_a_dask_cluster_that_is_closed_loses_nothing(closed, after):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster,
        distributed.Client(cluster, set_as_default=False, timeout=2) as client,
    ):
        close = (cluster if closed == "cluster" else client).close
        assert results_despite(client, close, after) == SQUARES


@pytest.mark.parametrize("method", ["markov", "aer"])
def test_an_estimate_is_the_same_when_its_executor_shuts_down(method):
    class Closing(ThreadPoolExecutor):
        def submit(self, *arguments):
            future = super().submit(*arguments)
            self.shutdown(wait=False, cancel_futures=True)
            return future

    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("a"), 0)
    circuit.cx(0, 1)
    circuit.append(depolarizing_error(0.1, 1), [1])  # a cheap exact sweep is not spread
    pub = (circuit, "ZI", [[0.1], [0.7], [1.3]])
    alone = NMCEstimator(method=method, seed=3).run([pub]).result()[0]
    with Closing(1) as pool, pytest.warns(RuntimeWarning, match="goes on in this process"):
        spread = NMCEstimator(method=method, seed=3, executor=pool).run([pub]).result()[0]
    assert spread.data.evs == pytest.approx(alone.data.evs, abs=1e-12)
