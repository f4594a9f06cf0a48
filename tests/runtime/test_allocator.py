import platform
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from qiskit_nmc.runtime.allocator import keep_freed_pages, release_freed_pages


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is about glibc's arenas")
def test_a_thread_hands_back_the_free_end_of_its_arena():
    def kept_bytes():
        keep_freed_pages()
        release_freed_pages()
        before = psutil.Process().memory_info().rss
        blocks = [np.ones(2**20, np.uint8) for _ in range(24)]
        del blocks
        release_freed_pages()
        return psutil.Process().memory_info().rss - before

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(kept_bytes).result() < 6 * 2**20
