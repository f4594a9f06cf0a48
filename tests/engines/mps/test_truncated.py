"""The error of a truncated state is covered, and its run keeps to its limits."""

import ctypes
import json
import math
import threading
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_unitary
from qiskit_aer.noise import depolarizing_error
from scipy.linalg import cython_blas

from qiskit_nmc import PrecisionWarning, models
from qiskit_nmc.engines.base import blas
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.mps import MpsRun
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.runtime.checkpoint_file import CheckpointFile
from qiskit_nmc.runtime.control import Control
from tests.engines.base.test_trajectories import SETTINGS
from tests.engines.mps.circuits import estimate, hopping, kicked_top, solve, string
from tests.lowering.helpers import aer, close, lower, model


def steps_of(problem, budget=math.inf, **changes):
    """Each step's nominal seconds and estimate."""
    run = MpsRun(problem, replace(SETTINGS, method="mps", **changes), Control())
    while run.forecast(budget):
        seconds = run.advance(Control(), math.inf)
        budget -= seconds
        yield seconds, run.estimate()


def thermalising():
    """Small bonds agree with each other, and keep far too much order."""
    circuit = models.kicked_ising(models.square(4, 4, periodic=False), 0.5, 12, zz_angle=0.5)
    pub = circuit, string("Z", [5], 16)
    return pub, aer(pub, method="statevector")


CASES = {
    "all pairs": lambda: kicked_top(40, 6, 1.6, 0.9),
    "domain wall": lambda: hopping(80, range(40), np.full(60, 0.7), 43),
    "small steps": lambda: hopping(40, range(0, 40, 2), np.full(120, 0.04), 20),
    "disorder": lambda: hopping(
        100, range(0, 100, 3), np.tile(np.random.default_rng(0).uniform(0, 0.5, 100), (24, 1)), 51
    ),
    "thermalising": thermalising,
}


@pytest.mark.parametrize("name", CASES)
def test_every_bond_covers_its_error(name):
    pub, truth = CASES[name]()
    found = [each for _, each in steps_of(lower(pub), budget=0.5) if each]
    errors = [abs(each.values - truth) for each in found]
    assert max(errors) > 1e-3
    for each, error in zip(found, errors, strict=True):
        assert error <= 3 * each.stds + 1e-10
        assert each.error_kind == "exact" or each.stds <= each.error_bound
    assert found[-1].converged or name == "thermalising"


@pytest.mark.parametrize("repeats", [1, 30])
def test_a_weak_gate_that_every_bond_drops_is_covered(repeats, monkeypatch):
    """Bell pairs fill the bond. In the given order, the weak gate crosses them all."""
    monkeypatch.setattr("qiskit_nmc.engines.mps.run.places_of", lambda _: np.arange(8, dtype="i4"))
    circuit = QuantumCircuit(8)
    circuit.h([0, 1, 2, 3, 7])
    circuit.cx([1, 2, 3], [6, 5, 4])
    for _ in range(repeats):
        circuit.rzz(0.002, 0, 7)
        circuit.rzz(1e-6, 0, 1)
        circuit.rx(1e-3, [0, 7])
    pub = circuit, [string("YZ", [0, 7], 8), string("ZZZZZZ", range(1, 7), 8)]
    result = solve(pub, max_bond=8)
    errors = np.abs(result.values - aer(pub, method="statevector"))
    assert errors[0] > 0.0015 * repeats and np.all(errors <= 3.01 * result.stds)


def test_what_small_steps_drop_is_covered():
    """Each step drops a weight of the order of its square, but the error stays."""
    pub = models.kicked_ising(models.chain(12), 0.02, 800, zz_angle=0.04), string("Z", [6], 12)
    result = solve(pub, max_bond=6)
    assert 0.1 < abs(result.values - aer(pub, method="statevector")) < 3 * result.stds


def test_single_precision_is_covered():
    pub, truth = hopping(30, range(0, 30, 2), np.full(14, 0.55), 15)
    result = solve(pub, max_bond=96)
    assert result.converged and result.details["bond"] == 96
    assert abs(result.values - truth) < result.stds < 5e-3


def scrambler(size=40, depth=50):
    circuit, gates = QuantumCircuit(size), [random_unitary(4, seed) for seed in range(7)]
    for layer in range(depth):
        for low in range(layer % 2, size - 1, 2):
            circuit.unitary(gates[(low + layer) % 7], [low, low + 1])
    return circuit, string("Z", [size // 2], size)


def test_a_scrambler_is_given_up_early_with_a_wide_bar():
    steps = list(steps_of(lower(scrambler()), budget=6))
    last = steps[-1][1]
    assert sum(seconds for seconds, _ in steps) < 1
    assert not last.converged and "too entangled" in last.advice
    assert 3 * last.stds >= 1 + abs(last.values)


def test_a_pass_stops_at_its_allowance():
    run = MpsRun(lower(kicked_top(40, 12, 0.3, 0.5)[0]), SETTINGS, Control())
    first = run.forecast(math.inf)
    assert run.advance(Control(), 1e-3) < first.step and run.estimate() is None
    run.forecast(math.inf)
    assert run.advance(Control(), math.inf) > 0.01 and run.estimate()


def test_the_memory_limits_the_bond():
    pub, truth = CASES["small steps"]()
    with pytest.warns(PrecisionWarning, match="max_memory"):
        result = estimate(pub, max_memory=1_000_000, default_precision=1e-4)
    assert result.metadata["bond"] <= 16 and abs(result.data.evs - truth) < 3 * result.data.stds


def test_a_pass_is_cancelled_from_within():
    """Its last pass would take hours."""
    control, problem = Control(), lower(scrambler())
    timer = threading.Timer(0.5, control.cancel)
    timer.start()
    run = MpsRun(problem, replace(SETTINGS, max_bond=2048, max_memory=2**40), control)
    with pytest.raises(CancelledError):
        while run.forecast(math.inf):
            run.advance(control, math.inf)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_run_goes_on_from_its_last_step(noisy, tmp_path):
    noise = model(rx=depolarizing_error(0.03, 1)) if noisy else None
    problem = lower(kicked_top(14, 5, 2.0, 0.9)[0], noise)
    whole = list(steps_of(problem, precision=0.03))
    assert len(whole) > 1
    for count in {1, len(whole) // 2, len(whole) - 1}:
        saved = Checkpoint(CheckpointFile(tmp_path / f"{count}.json"))
        list(zip(range(count), steps_of(problem, precision=0.03, checkpoint=saved), strict=False))
        entries = json.loads(json.dumps(saved.entries, default=np.ndarray.tolist))
        rest = list(steps_of(problem, precision=0.03, checkpoint=replace(saved, entries=entries)))
        assert len(rest) == len(whole) - count + 1  # one step takes up the saved work
        close([rest[-1][1].values, rest[-1][1].stds], [whole[-1][1].values, whole[-1][1].stds])


def test_a_blas_with_wider_integers_is_named(monkeypatch):
    signature = b"void (char *, char *, int64_t *, int64_t *, int64_t *, double *)"
    new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    capsule = new(("PyCapsule_New", ctypes.pythonapi))(1, signature, None)
    monkeypatch.setitem(cython_blas.__pyx_capi__, "dgemm", capsule)
    blas.routines.cache_clear()
    with pytest.raises(Unsupported, match=r"32-bit integers.*int64_t"):
        estimate(kicked_top(30, 3, 1.0, 0.5)[0])


def test_a_bond_far_larger_than_the_state_needs():
    pub, truth = hopping(30, range(0, 30, 2), np.full(30, 0.03), 15)
    result = solve(pub, max_bond=10**10)
    assert result.converged and abs(result.values - truth) <= result.stds + 1e-10 < 1e-4
