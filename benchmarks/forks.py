"""Runs a function in a fork of this process, so that it pays for no import and leaves no cache.

As a script, in the peers' environment, it is a server. Each line of its input is JSON:
[file, program, request, seconds, clock]. It answers [seconds, values], or else why it cannot.
"""

import ctypes
import gc
import json
import mmap
import os
import pickle
import re
import runpy
import signal
import sys
import time
import traceback
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_PATIENCE_SECONDS = 900
_MADV_POPULATE_WRITE = 23


class Unfinished(Exception):
    """The function raised, crashed or ran out of time."""


class OutOfTime(Unfinished):
    pass


def forked(function: Callable[[], T], seconds: float = 0.0) -> T:
    """The function's result, which must pickle. `seconds` limits its processor time, unless 0."""
    reading, writing = os.pipe()
    gc.freeze()  # or the child's collector would copy every page of the imported modules
    if not (child := os.fork()):
        try:
            os.dup2(sys.stderr.fileno(), 1)
            if sys.platform == "linux":
                _own_pages()
            signal.alarm(_PATIENCE_SECONDS)
            signal.setitimer(signal.ITIMER_PROF, seconds)
            with open(writing, "wb") as pipe:
                pickle.dump(function(), pipe)
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    os.close(writing)
    with open(reading, "rb") as pipe:
        result = pipe.read()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status == -signal.SIGPROF:
        raise OutOfTime(f"over {seconds:.3g} s")
    if status:
        raise Unfinished(f"a process ended with status {status}")
    return pickle.loads(result)


def clocked(job: Callable[[], T], seconds: float, clock: str) -> tuple[float, T]:
    """The job's time in a fork, by the named function of `time`, and its result."""
    return forked(partial(_timed, job, getattr(time, clock)), seconds)


def _timed(job: Callable[[], T], clock: Callable[[], float]) -> tuple[float, T]:
    start = clock()
    result = job()
    return clock() - start, result


def _own_pages() -> None:
    """Copy the pages that this fork shares with its parent. Otherwise each is copied when Python
    first counts a reference on it, which costs a job about 15 ms that a new process would not."""
    libc, pointer, size = ctypes.CDLL(None), ctypes.c_void_p, ctypes.c_size_t
    for span in re.findall(r"^(\w+)-(\w+) rw-p", Path("/proc/self/maps").read_text(), re.MULTILINE):
        start, end = (int(each, 16) for each in span)
        in_use = ctypes.create_string_buffer((end - start) // mmap.PAGESIZE)
        libc.mincore(pointer(start), size(end - start), in_use)
        for run in re.finditer(rb"\x01+", in_use.raw):
            first, length = start + run.start() * mmap.PAGESIZE, len(run[0]) * mmap.PAGESIZE
            libc.madvise(pointer(first), size(length), _MADV_POPULATE_WRITE)


def _serve() -> None:
    programs_in = cache(runpy.run_path)
    answers, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        file, program, request, seconds, clock = json.loads(line)
        answer: Any
        try:
            answer = clocked(programs_in(file)[program](**request), seconds, clock)
        except Unfinished as reason:
            answer = {"reason": str(reason), "is_late": isinstance(reason, OutOfTime)}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    _serve()
