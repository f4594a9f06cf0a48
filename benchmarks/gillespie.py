"""Compiles and calls the Gillespie baseline of B1 and B2."""

import os
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI
from qiskit.quantum_info import SparsePauliOp, Statevector

from benchmarks.harness import Answer, Job
from benchmarks.workloads import opposite_pairs
from qiskit_nmc import Lindbladian, markov_matrix, models

_DECLARATIONS = """
typedef struct {
    int num_qubits, num_links, num_pairs, degree;
    const int *links, *touching, *pairs;
    const double *rates, *initial, *reading;
} model;
int64_t gillespie(const model *m, double time, int shots, uint64_t stream, double *values);
"""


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


def link_rates(gamma: float) -> np.ndarray:
    """The rates [to, from] on a link of the square lattice, which has a quarter of two fields."""
    hamiltonian = SparsePauliOp(["XX", "ZI", "IZ"], [0.5, 0.25, 0.25])
    return markov_matrix(Lindbladian(hamiltonian, models.tfim([(0, 1)], gamma=gamma).jumps))


def _bell_distribution() -> np.ndarray:
    """The chance of each outcome +x, -x, +y, -y, +z, -z on the two qubits of a pair."""
    kets = np.array([Statevector.from_label(label).data for label in "+-rl01"])
    return np.abs(np.kron(kets, kets).conj() @ Statevector(models.bell_pairs(2)).data) ** 2 / 9


def sampling_job(side: int, time: float, shots: int) -> Job:
    """Samples `workloads.quench` at γ = 1. Its metadata counts the events."""
    ffi, library = _library()
    links, pairs = models.links(models.square(side, periodic=True)), opposite_pairs(side)
    touching = np.argsort(np.ravel(links), kind="stable") // 2
    x_reading = [3.0, -3.0, 0, 0, 0, 0]
    tables = link_rates(1.0), _bell_distribution(), np.kron(x_reading, x_reading)
    arrays = [ffi.new("int[]", np.ravel(array).tolist()) for array in (links, touching, pairs)]
    arrays += [ffi.new("double[]", np.ravel(table).tolist()) for table in tables]

    def job() -> Answer:
        model = ffi.new("model *", [side**2, len(links), len(pairs), 4, *arrays])
        values = np.empty(shots)
        events = library.gillespie(model, time, shots, 1, ffi.from_buffer("double[]", values))
        if events < 0:
            raise MemoryError
        return Answer(values.mean(), values.std(ddof=1) / np.sqrt(shots), {"events": events})

    return job
