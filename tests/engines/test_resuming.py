"""Every engine goes on from the batches and passes that a checkpoint holds."""

import math
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc import LindbladEvolution, Lindbladian
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.saved_work import saved_work
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli import DenseRun, EchoRun, SparseRun, dense, plans
from qiskit_nmc.engines.pauli.refinement import Refinement
from qiskit_nmc.engines.pauli.subspace import SubspaceRun
from qiskit_nmc.engines.tensor import TensorRun, passes
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.planner.exact import prepare_exact
from qiskit_nmc.runtime.checkpoint_file import CheckpointFile
from qiskit_nmc.runtime.control import Control
from tests.engines.tensor.circuits import brickwork, chain, pauli_sum


def lowered(*pub):
    return lower_pub(EstimatorPub.coerce(pub))


def scrambler(depth=14, angle=0.5):
    circuit = brickwork(np.random.default_rng(0), chain(18), depth, angle=angle)
    return lowered(circuit, [pauli_sum([("Z", [q], 1)], 18) for q in (8, 9)])


def echo():
    return replace(scrambler(10), echo=True)


def sweep(time=1.0):
    circuit = QuantumCircuit(3)
    circuit.rx(Parameter("angle"), range(3))
    drive = (SparsePauliOp("IXI"), lambda t: 0.3)
    model = Lindbladian([SparsePauliOp(["XXI", "IYZ"]), drive], [("Z", [0], 1e-3)])
    circuit.append(LindbladEvolution(model, time), range(3))
    return lowered(circuit, "IIZ", np.linspace(0.1, 1, 6)[:, None])


def tensor(problem, settings, control):
    return TensorRun(problem, settings, control, exact=prepare_exact)


def solve(engine, problem, path, budget=1e3, precision=3e-3):
    """As one job does it: only the file passes from one run to the next."""
    with CheckpointFile(path) as file:
        file.pubs[:] = file.pubs or [{"entries": {}}]
        checkpoint = Checkpoint(file, file.pubs[0]["entries"])
        run = engine(problem, Settings(precision, 0, 1, 2**31, checkpoint=checkpoint), Control())
        while run.forecast(budget):
            run.advance(Control(), math.inf)
        return run.estimate()


class Killed(Exception):
    pass


@pytest.mark.parametrize(
    ("engine", "build", "owner", "name"),
    [
        (SparseRun, scrambler, Refinement, "_results"),
        (EchoRun, echo, Refinement, "_results"),
        (DenseRun, sweep, plans.DensePlan, "run"),
        (SubspaceRun, lambda: sweep(300.0), SubspaceRun, "_run"),
        (tensor, lambda: scrambler(16, 1.5), passes.Passes, "run"),
    ],
)
def test_a_killed_run_repeats_no_finished_work(engine, build, owner, name, tmp_path, monkeypatch):
    original, calls, fatal = getattr(owner, name), [], [0]

    def counted(*given):
        calls.append(None)
        if len(calls) == fatal[0]:
            raise Killed
        return original(*given)

    monkeypatch.setattr(owner, name, counted)
    monkeypatch.setattr(dense, "_BATCH_SECONDS", 1e-9)
    monkeypatch.setattr(TensorRun, "_own", lambda self, budget: 1e3)
    whole, total = solve(engine, build(), tmp_path / "whole"), len(calls)
    assert whole.converged and total >= 3
    fatal[0] = 2 * total
    with pytest.raises(Killed):
        solve(engine, build(), tmp_path / "killed")
    resumed = solve(engine, build(), tmp_path / "killed")
    assert len(calls) == 2 * total + 1
    np.testing.assert_allclose(resumed.values, whole.values, atol=1e-12)
    np.testing.assert_allclose(resumed.stds, whole.stds, atol=1e-12)


@pytest.mark.parametrize("engine", [SparseRun, tensor])
def test_a_run_with_no_time_to_speak_of_still_gives_what_was_saved(engine, tmp_path):
    first = solve(engine, scrambler(), tmp_path / "file")
    again = solve(engine, scrambler(), tmp_path / "file", budget=1e-9)
    assert first.stds.any() and again.converged
    np.testing.assert_array_equal([again.values, again.stds], [first.values, first.stds])


def test_work_is_kept_for_its_own_problem_alone(tmp_path):
    with CheckpointFile(tmp_path / "file") as file:
        settings = Settings(0.01, 0, 1, 2**31, checkpoint=Checkpoint(file))
        saved_work(scrambler(4), settings, "engine").save("pass", 1)
        others = [scrambler(5), replace(scrambler(4), echo=True), sweep(), sweep(2.0)]
        for number, other in enumerate(others):
            assert saved_work(other, settings, "engine").load("pass") is None
            saved_work(other, settings, "engine").save("pass", number + 2)
        assert saved_work(scrambler(4), settings, "engine").load("pass") == 1
