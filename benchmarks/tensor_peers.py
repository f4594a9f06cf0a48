"""The peers of `benchmarks/tensor.py`. They run in their own environment, without this package."""

from collections.abc import Callable
from typing import Any

import numpy as np

Job = Callable[[], Any]


def quimb(qubits: int, gates: list, bond: int) -> Job:
    """Z on every qubit."""
    from quimb.tensor import CircuitPEPSSimpleUpdate

    def values(size: int, gates: list) -> list[float]:
        circuit = CircuitPEPSSimpleUpdate(
            edges=sorted({tuple(targets) for _, _, targets in gates if len(targets) == 2}),
            max_bond=bond,
            dtype="complex64",
        )
        for name, angle, targets in gates:
            circuit.apply_gate(name.upper(), angle, *targets)
        circuit.equilibrate()
        z = np.diag([1.0, -1.0])
        return [float(circuit.local_expectation(z, (qubit,)).real) for qubit in range(size)]

    # Its kernels are compiled at their first use, which is not what is measured.
    values(3, [("rx", 0.5, [1]), ("rzz", 0.5, [0, 1]), ("rzz", 0.5, [1, 2])] * 3)
    return lambda: values(qubits, gates)


def yaqs(
    qubits: int, fields: list, rate: float, time: float, trajectories: int, trial: list
) -> Job:
    """Runs trajectories at its quickest preset. They are too few to check, so the job returns the
    last middle Z of those in a `trial` off the clock: a shorter chain's length, and their count."""
    from mqt.yaqs import AnalogSimParams, Hamiltonian, NoiseModel, Observable, Simulator, State

    def values(size: int, time: float, count: int) -> list[float]:
        hamiltonian = Hamiltonian.pauli(
            length=size, two_body=[(1.0, "Z", "Z")], one_body=list(map(tuple, fields))
        )
        jumps = [{"name": "lowering", "sites": [q], "strength": rate} for q in range(size)]
        parameters = AnalogSimParams(
            observables=[Observable("z", sites=size // 2)],
            elapsed_time=time,
            dt=0.1,
            num_traj=count,
            preset="fast",
            random_seed=1,
        )
        result = Simulator(parallel=False, show_progress=False).run(
            State(size, initial="zeros"), hamiltonian, parameters, NoiseModel(jumps)
        )
        return np.real(result.trajectories[0])[:, -1].tolist()

    samples = values(trial[0], time, trial[1])  # this also compiles its kernels
    return lambda: values(qubits, time, trajectories) and samples


def qutip_jumps(qubits: int, fields: list, rate: float, time: float, is_ring: bool) -> Job:
    """The last Z on each qubit in each of 300 trajectories, with the same jumps as yaqs's."""
    import qutip

    dims = [2] * qubits
    x, z, lowering = (
        [qutip.expand_operator(single, dims, qubit) for qubit in range(qubits)]
        for single in (qutip.sigmax(), qutip.sigmaz(), qutip.destroy(2))
    )
    hamiltonian = sum(z[qubit - 1] * z[qubit] for qubit in range(not is_ring, qubits))
    hamiltonian += sum(field * sum({"X": x, "Z": z}[letter]) for field, letter in fields)

    def job() -> list:
        result = qutip.mcsolve(
            hamiltonian,
            qutip.basis(dims, [0] * qubits),
            [0, time],
            [np.sqrt(rate) * each for each in lowering],
            e_ops=z,
            ntraj=300,
            seeds=1,
            options={
                "method": "vern7",
                "rtol": 1e-4,
                "keep_runs_results": True,
                "progress_bar": False,
            },
        )
        return np.real(result.runs_expect)[:, :, -1].tolist()

    return job
