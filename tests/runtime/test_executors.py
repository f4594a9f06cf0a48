import multiprocessing
import threading
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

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
