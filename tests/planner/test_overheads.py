"""The planner's own work stays small beside the engines'."""

from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_nmc import NMCEstimator
from qiskit_nmc.engines.base.protocol import Engine, Forecast
from qiskit_nmc.planner import race
from qiskit_nmc.planner.candidates import Candidate
from qiskit_nmc.planner.checking import Checking


def test_a_checker_is_allowed_the_step_that_it_was_chosen_for():
    allowances, run = [], SimpleNamespace(forecast=lambda _: Forecast(0.018, 0.018, 0.01))
    checking = Checking.__new__(Checking)
    checking._candidates = SimpleNamespace(
        problem=SimpleNamespace(program=SimpleNamespace(operations=range(1000))),
        budget=60,
        advance=lambda _, allowance: allowances.append(allowance),
    )
    checker, estimate = Candidate(Engine("mps", None), run, True), SimpleNamespace(stds=np.ones(1))
    assert checking._advance_a_checker(estimate, [checker], left=-0.001)
    assert allowances[0] >= 0.018


def test_a_cheap_exact_sweep_is_not_split(monkeypatch):
    circuit, angles = QuantumCircuit(14), np.linspace(0, 1, 30)
    circuit.ry(Parameter("a"), 0)
    for _ in range(14):  # nothing here flips qubit 0
        circuit.cz(range(14), [*range(1, 14), 0])
        circuit.ry(0.3, range(1, 14))
    monkeypatch.delattr(race, "solve_in_parts")
    observables = [["I" * 13 + "Z"], ["Z" * 14]]
    result = NMCEstimator().run([(circuit, observables, angles[:, None])]).result()[0]
    assert result.metadata["method"] == "statevector"
    assert result.data.evs[0] == pytest.approx(np.cos(angles), abs=1e-12)
