import math
import sys
import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector, random_statevector
from qiskit_aer import noise as errors

from qiskit_nmc.engines import aer as engine
from qiskit_nmc.engines.aer import engine as internals
from qiskit_nmc.errors import OverMemory, OverTime, Unsupported
from qiskit_nmc.runtime.control import Control
from tests.engines.base.test_trajectories import (
    NOISES,
    SETTINGS,
    assert_standard_normal,
    noisy_pub,
    solve,
)
from tests.engines.chores import wait_for
from tests.lowering.helpers import aer, close, lower, model, scrambled, some_paulis


def run(pub, noise=None, control=None, **changes):
    return solve(lower(pub, noise), engine.prepare, control, **changes)


@pytest.mark.parametrize("seed", range(4))
def test_exact_without_noise(seed):
    circuit = QuantumCircuit(5)
    circuit.reset(0)
    circuit.initialize(random_statevector(4, seed), [0, 3])
    circuit.compose(random_circuit(5, 5, seed=seed), inplace=True)
    circuit.rx(Parameter("a"), 1)
    circuit.append(PauliEvolutionGate(SparsePauliOp("XYZY"), 0.3), [4, 0, 2, 1])
    circuit.ecr(0, 4)
    observables = [SparsePauliOp([pauli, "IIIII"], [2, 0.5]) for pauli in some_paulis(5, seed)]
    observables += [SparsePauliOp("IIIII")]
    states = [
        Statevector(circuit.assign_parameters([a]).decompose("PauliEvolution")) for a in (1, 2)
    ]
    estimate = run((circuit, observables, [[[1]], [[2]]]), precision=0)
    close(estimate.values, [state.expectation_value(o) for state in states for o in observables])
    assert (estimate.error_kind, estimate.converged, estimate.stds.max()) == ("exact", True, 0)


def test_the_light_cone_adds_no_noise():
    circuit = scrambled(2)
    circuit.ecr(0, 1)
    estimate = run((circuit, "IZ"), precision=0)
    close(estimate.values, Statevector(circuit).expectation_value(Pauli("IZ")))


@pytest.mark.parametrize("name", ["pauli", "device", "extremal"])
def test_errors_are_standard_normal(name):
    noise = model(cx=NOISES[name]())
    truth = aer(noisy_pub(), noise)
    assert_standard_normal(lower(noisy_pub(), noise), truth, prepare=engine.prepare)


def test_meets_the_precision_whatever_the_threads():
    circuit = scrambled(3, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.h(1)
    circuit.reset(0)
    circuit.cx(1, 0)
    pub, noise = (circuit, ["IZZ", "XZI"]), model(cx=NOISES["device"]())
    one, two = (run(pub, noise, threads=threads, precision=0.03) for threads in (1, 2))
    close(one.values, two.values, 1e-12)
    assert one.converged
    assert 0 < one.stds.max() <= 0.03
    shots = 4000
    truth = aer(pub, noise, shots=shots, seed_simulator=1)
    assert np.all(np.abs(one.values - truth) < 5 * np.hypot(one.stds, shots**-0.5))


@pytest.mark.parametrize(
    "error", [errors.depolarizing_error(1e-5, 1), errors.amplitude_damping_error(1e-5)]
)
def test_an_error_too_rare_to_be_drawn_is_covered(error):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    estimate = run((circuit, "Z"), model(x=error))
    assert 0 < estimate.stds[0] <= 0.01
    assert abs(estimate.values[0] - aer((circuit, "Z"), model(x=error))) < 4 * estimate.stds[0]


def test_refusals_and_forecasts():
    circuit = scrambled(3)
    circuit.cx(0, 1)
    noisy = lower((circuit, "XYZ"), model(cx=NOISES["pauli"]()))
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XXX", "ZII"])), range(3))
    for problem, settings, error, reason in [
        (noisy, replace(SETTINGS, precision=0), Unsupported, "precision 0"),
        (noisy, replace(SETTINGS, max_memory=100), OverMemory, "3 qubits"),
        (lower((circuit, "XYZ")), SETTINGS, Unsupported, "position 3"),
    ]:
        with pytest.raises(error, match=reason):
            engine.prepare(problem, settings, Control())
    finer = replace(SETTINGS, precision=0.001)
    rough, fine = (
        engine.prepare(noisy, s, Control()).forecast(math.inf) for s in (SETTINGS, finer)
    )
    assert rough.total < fine.total < math.inf


def test_out_of_time_keeps_an_honest_error():
    circuit = scrambled(2)
    circuit.cx(0, 1)
    pub, noise = (circuit, ["XY", "ZZ"]), model(cx=NOISES["device"]())
    with pytest.raises(OverTime, match="first value"):
        run(pub, noise, Control().within(0))
    estimate = run(pub, noise, Control().within(1), precision=1e-7)
    assert not estimate.converged
    assert "max_seconds" in estimate.advice
    assert np.all(np.abs(estimate.values - aer(pub, noise)) < 5 * estimate.stds)


def test_long_trajectories_run_in_a_child_that_cancel_ends(monkeypatch):
    monkeypatch.setattr(internals, "_APART_SECONDS", 0)
    pub, before = (scrambled(3), "XYZ"), set(psutil.Process().children())
    close(run(pub).values, aer(pub))
    deep, control = efficient_su2(22, reps=50, entanglement="linear"), Control()
    threading.Timer(0.3, control.cancel).start()
    with pytest.raises(CancelledError):
        run((deep, "Z" * 22, np.ones(deep.num_parameters)), control=control)
    assert set(psutil.Process().children()) <= before


def test_the_child_ends_with_a_parent_that_is_terminated():
    script = (
        "from qiskit.circuit.library import efficient_su2; from qiskit_nmc import NMCEstimator;"
        "c = efficient_su2(22, reps=400, entanglement='linear');"
        "NMCEstimator(method='aer', max_seconds=None)"
        ".run([(c, 'Z' * 22, [1.0] * c.num_parameters)]).result()"
    )
    parent = psutil.Popen([sys.executable, "-c", script])
    wait_for(lambda: len(parent.children(recursive=True)) == 2)  # Aer's, and its watcher
    family = parent.children(recursive=True)
    parent.terminate()
    parent.wait()

    def has_ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(has_ended, family)))
