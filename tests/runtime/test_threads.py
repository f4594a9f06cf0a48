import threading

import pytest

from qiskit_nmc.runtime.threads import thread_map


@pytest.mark.parametrize("threads", [0, 1, 3])
def test_results_keep_their_order_and_errors_reach_the_caller(threads):
    with thread_map(threads) as each:
        assert list(each(lambda n: n * n, range(50))) == [n * n for n in range(50)]
        with pytest.raises(ZeroDivisionError):
            list(each(lambda n: 1 / n, [2, 1, 0]))


def test_tasks_run_at_once_and_their_threads_end():
    meeting, started = threading.Barrier(3, timeout=60), []
    with thread_map(3, lambda: started.append(threading.current_thread())) as each:
        assert sorted(each(lambda _: meeting.wait(), range(3))) == [0, 1, 2]
    assert len(started) == 3
    assert not any(thread.is_alive() for thread in started)
