"""Compiles and calls the Gillespie baseline of B1 and B2."""

import os
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cffi import FFI

from benchmarks.harness import timed

_DECLARATIONS = """
typedef struct {
    int num_qubits, num_links, num_pairs, degree;
    const int *links, *touching, *pairs;
    const double *rates, *initial, *reading;
} model;
int64_t gillespie(const model *m, double time, int shots, uint64_t stream, double *values);
"""


class Outcome(NamedTuple):
    seconds: float
    events: int
    values: np.ndarray  # one for each trajectory


@cache
def _library() -> tuple[FFI, Any]:
    ffi = FFI()
    ffi.cdef(_DECLARATIONS)
    with tempfile.TemporaryDirectory() as folder:
        target, source = f"{folder}/gillespie.so", Path(__file__).with_suffix(".c")
        # The baseline alone is tuned to this processor, so that the ratio does not flatter us.
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        compiler = shlex.split(os.environ.get("CC", "cc"))
        subprocess.run([*compiler, *flags, source, "-lm", "-o", target], check=True)
        return ffi, ffi.dlopen(target)


def run(
    links: list[tuple[int, int]],
    pairs: list[tuple[int, int]],
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
    time: float,
    shots: int,
) -> Outcome:
    """On a regular lattice. `tables` are a link's rates, and a pair's distribution and reading."""
    ffi, library = _library()
    size = 2 * len(pairs)
    touching = np.argsort(np.ravel(links), kind="stable") // 2
    arrays = [ffi.new("int[]", np.ravel(array).tolist()) for array in (links, touching, pairs)]
    arrays += [ffi.new("double[]", np.ravel(table).tolist()) for table in tables]
    model = ffi.new("model *", [size, len(links), len(pairs), len(touching) // size, *arrays])
    values = np.empty(shots)
    into = ffi.from_buffer("double[]", values)
    seconds, events = timed(lambda: library.gillespie(model, time, shots, 1, into))
    if events < 0:
        raise MemoryError
    return Outcome(seconds, events, values)
