"""Times so long that stepping through them is hopeless."""

import math
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import PauliError

from qiskit_nmc import LindbladEvolution, Lindbladian, PrecisionWarning, reference
from qiskit_nmc.engines.base.protocol import Engine
from qiskit_nmc.engines.pauli.groups import ObservableGroup
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.pauli.refinement import Refinement
from qiskit_nmc.engines.pauli.subspace import SubspaceRun
from qiskit_nmc.engines.pauli.subspace import engine as subspace_engine
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.planner import table
from qiskit_nmc.program import PauliString, Slot
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.runtime.control import Control
from tests.open_systems.models import (
    LOWER,
    Model,
    damped_chain,
    estimate,
    evolved,
    on,
    summed,
    tilted,
)


@pytest.mark.parametrize("driven", [False, True])
def test_the_direct_route_equals_stepping_through_every_kind_of_operation(driven, monkeypatch):
    model = Model(11, 3, driven=driven)
    circuit = model.evolved(0.4)
    circuit.append(PauliEvolutionGate(SparsePauliOp("XYZ"), 0.3), range(3))
    circuit.append(PauliError(["III", "ZXY"], [0.8, 0.2]), range(3))
    circuit.reset(1)
    circuit.append(LindbladEvolution(model.lindbladian, Parameter("t")), [2, 0, 1])
    circuit.append(PauliEvolutionGate(summed("XZ", 3) + summed("Y", 3), -0.6), range(3))
    expected = estimate(circuit, model.observables, [0, 0.5, 1.4]).data.evs
    monkeypatch.setattr(table, "ENGINES", [Engine("pauli", SubspaceRun)])
    monkeypatch.setattr(subspace_engine, "_LONG_ANGLE", 0)
    monkeypatch.setattr(subspace_engine, "_ENTRIES_A_RADIAN", math.inf)
    found = estimate(circuit, model.observables, [0, 0.5, 1.4]).data.evs
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


def test_a_transmon_over_a_millisecond():
    frequency, t1, times = 2 * math.pi * 5e9, 1e-4, np.linspace(0, 1e-3, 101) * 1.0000001
    lindbladian = Lindbladian(SparsePauliOp("Z", frequency / 2), [(LOWER, [0], 1 / t1)])
    circuit = QuantumCircuit(1)
    circuit.h(0)
    result = estimate(
        evolved(circuit, lindbladian, Parameter("t")), ["X", "Z"], times, default_precision=0
    )
    expected = np.cos(frequency * times) * np.exp(-times / t1 / 2), -np.expm1(-times / t1)
    assert result.metadata["error_kind"] == "exact"
    np.testing.assert_allclose(result.data.evs.T, expected, rtol=0, atol=2e-9)


@pytest.mark.parametrize("time", [1e7, 1e30])
def test_two_damped_qubits_at_a_huge_time(time):
    circuit = evolved(tilted(2), damped_chain(2, 0.1), Parameter("t"))
    result = estimate(circuit, ["ZI", "YZ"], [0, 3, time], default_precision=0)
    for row, each in zip(result.data.evs, [0, 3, math.inf], strict=True):
        bound = evolved(tilted(2), damped_chain(2, 0.1), each)
        np.testing.assert_allclose(
            row, reference.exact_expectation(bound, ["ZI", "YZ"]), atol=1e-10
        )


def test_a_small_closed_set_on_many_qubits_at_a_huge_time():
    """One particle hops along a chain of 12 for a million periods."""
    width, time = 12, 1e6
    circuit = QuantumCircuit(width)
    circuit.x(3)
    lindbladian = Lindbladian(summed("XX", width, 0.5) + summed("YY", width, 0.5))
    result = estimate(evolved(circuit, lindbladian, time), on("Z", [7], width))
    energies, modes = np.linalg.eigh(np.eye(width, k=1) + np.eye(width, k=-1))
    amplitude = modes[7] * np.exp(-1j * energies * time) @ modes[3]
    assert result.data.stds < 1e-7
    assert result.data.evs == pytest.approx(1 - 2 * abs(amplitude) ** 2, abs=1e-8)


def test_a_pass_that_runs_out_of_time_keeps_the_times_that_it_reached():
    program = lower_circuit(evolved(tilted(2), damped_chain(2, 1e-9), 1.0))
    *gates, evolution = program.operations
    program = replace(program, operations=(*gates, replace(evolution, time=Slot(0))))
    group = ObservableGroup(PackedCircuit(program), [PauliString((0,), (3,))], np.ones(1))
    refinement = Refinement(group, TimeSeries(np.zeros(1), 0, np.array([0.5, 1e12])), 2**30)
    refinement.fix_cutoff(1e-9)
    refinement.advance(Resources(1, 2**30, Control().within(0.3)), 0.3, math.inf)
    expected = reference.exact_expectation(evolved(tilted(2), damped_chain(2, 1e-9), 0.5), "IZ")
    assert refinement.limit == "max_seconds" and refinement.stds[1] == 0.5
    assert abs(refinement.values[0] - expected) <= refinement.bounds[0] < 0.1


def test_a_short_pulse_and_then_a_long_wait():
    pulse = (SparsePauliOp("X"), lambda t: math.pi / 2 / 2e-8 if t < 2e-8 else 0)
    carrier = (SparsePauliOp("Z"), lambda t: 0 if t < 2e-8 else math.pi * 5e9)
    lindbladian = Lindbladian([pulse, carrier], [(LOWER, [0], lambda t: 1e4 * (t > 2e-8))])
    result = estimate(evolved(QuantumCircuit(1), lindbladian, 1e-4 + 2e-8), "Z")
    assert result.data.evs == pytest.approx(1 - 2 / math.e, abs=1e-9)


@pytest.mark.parametrize("method", ["auto", "pauli"])
def test_early_times_keep_their_values_when_late_ones_cannot_be_reached(method):
    circuit, observable = evolved(tilted(8), damped_chain(8, 1e-9), Parameter("t")), "IIIIZIII"
    with pytest.warns(PrecisionWarning):
        result = estimate(circuit, observable, [0, 0.1, 1e9], method=method, max_seconds=1)
    early = estimate(circuit, observable, [0, 0.1]).data.evs
    np.testing.assert_allclose(result.data.evs[:2], early, atol=0.01)
    assert result.data.stds[:2].max() <= 0.01 < result.data.stds[2]
