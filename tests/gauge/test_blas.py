from threadpoolctl import threadpool_info, threadpool_limits

from qiskit_nmc.gauge import blas


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_holds_restore_the_users_setting():
    blas._controller.cache_clear()
    with threadpool_limits(2, user_api="blas"):
        before = threads()
        first, second = blas.one_blas_thread(), blas.one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before
