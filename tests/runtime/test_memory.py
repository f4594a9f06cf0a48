"""Jobs that run at once share one budget."""

import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from qiskit import QuantumCircuit

from qiskit_nmc import NMCEstimator, models
from qiskit_nmc.errors import OverMemory
from qiskit_nmc.planner import race
from qiskit_nmc.runtime import memory
from qiskit_nmc.runtime.control import Control
from tests.engines.chores import wait_for

BUDGET = 2**26


def granted(control):
    return control.max_memory


def hungry(control):
    if control.max_memory < BUDGET:
        raise OverMemory("no room")
    return control.seconds_left


@contextmanager
def another_job():
    started, release = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        hold = lambda control: started.set() or release.wait(90)  # noqa: E731
        pool.submit(memory.within_budget, BUDGET, None, Control(), hold)
        started.wait(90)
        try:
            yield
        finally:
            release.set()


def test_a_lone_job_has_all_of_it_and_so_has_its_nested_call():
    def nested(control):
        return granted(control), memory.within_budget(BUDGET, None, Control(), granted)

    assert memory.within_budget(BUDGET, None, Control(), nested) == (BUDGET, BUDGET)


def test_small_work_and_bad_input_do_not_wait():
    with another_job():
        assert memory.within_budget(BUDGET, None, Control(), granted) < BUDGET / 30
        assert memory.within_budget(1000, None, Control(), granted) == 1000
        with pytest.raises(ValueError, match="invalid literal"):
            memory.within_budget(BUDGET, None, Control(), lambda control: int("x"))
        ghz = QuantumCircuit(100)
        ghz.h(0)
        ghz.cx(range(99), range(1, 100))
        job = NMCEstimator(max_memory=2**30).run([(ghz, "X" * 100)])
        assert job.result(timeout=90)[0].data.evs == pytest.approx(1)


def test_waiting_uses_no_time_and_can_be_cancelled():
    cancelled = Control()
    with ThreadPoolExecutor(2) as pool:
        with another_job():
            first = pool.submit(memory.within_budget, BUDGET, None, cancelled, hungry)
            second = pool.submit(memory.within_budget, BUDGET, 0.5, Control(), hungry)
            wait_for(lambda: len(memory._turns) == 3)
            cancelled.cancel()
            with pytest.raises(CancelledError):
                first.result(90)
            threading.Event().wait(0.5)
        assert second.result(90) > 0
    assert not memory._turns


def test_the_methods_of_four_estimators_are_granted_one_budget(monkeypatch):
    """Each gets the value that it would get alone."""
    pub = models.kicked_ising(models.chain(10), 0.7, steps=6), "Z" * 10
    alone = float(NMCEstimator(max_memory=BUDGET).run([pub]).result()[0].data.evs)
    solve, held, totals = race.solve, [], []

    def spy(problem, settings, control):
        held.append(settings.max_memory)
        totals.append(sum(held))
        try:
            wait_for(lambda: len(memory._turns) + len(totals) == 5)  # until the others wait
            return solve(problem, settings, control)
        finally:
            held.remove(settings.max_memory)

    monkeypatch.setattr(race, "solve", spy)
    jobs = [NMCEstimator(max_memory=BUDGET, max_seconds=None).run([pub]) for _ in range(4)]
    assert [job.result()[0].data.evs for job in jobs] == pytest.approx([alone] * 4, abs=1e-12)
    assert totals == [BUDGET] * 4


def test_a_result_that_fell_short_for_memory_is_found_again_with_all_of_it():
    def advice(share):
        return "Raise max_memory." if share < BUDGET else ""

    with ThreadPoolExecutor(1) as pool:
        with another_job():
            future = pool.submit(memory.within_budget, BUDGET, None, Control(), granted, advice)
            wait_for(lambda: len(memory._turns) == 2)
        assert future.result(90) == BUDGET
