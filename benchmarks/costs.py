"""Each engine's real seconds a nominal second: the check on its forecasts."""

import time
from collections.abc import Iterator
from functools import partial

from qiskit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks.harness import Row, spread
from qiskit_nmc import LindbladEvolution, models
from qiskit_nmc.engines import aer, markov, mps, pauli, statevector, tensor
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.planner.exact import prepare_exact
from qiskit_nmc.runtime.control import Control

_SECONDS = 1.0  # nominal; a run takes no more steps after so many


def _kicked(rows: int, columns: int, steps: int) -> QuantumCircuit:
    return models.kicked_ising(models.square(rows, columns), 0.7, steps, zz_angle=0.8)


def _evolved(size: int, gamma: float, duration: float, periodic: bool = False) -> QuantumCircuit:
    circuit = QuantumCircuit(size)
    model = models.tfim(models.chain(size, periodic=periodic), gamma=gamma)
    circuit.append(LindbladEvolution(model, duration), range(size))
    return circuit


def _logic(size: int) -> QuantumCircuit:
    circuit = QuantumCircuit(size)
    circuit.x(range(0, size, 3))
    for qubit in [*range(size - 2)] * 10:
        circuit.ccx(qubit, qubit + 1, qubit + 2)
        circuit.cx(qubit, qubit + 1)
    return circuit


def engines() -> Iterator[Row]:
    noise = NoiseModel(basis_gates=["rx", "h", "ccx"])
    noise.add_all_qubit_quantum_error(depolarizing_error(0.003, 2), ["rzz", "cx"])
    workloads = {
        "pauli, dense": (pauli.DenseRun, 0, [_kicked(3, 4, 8), _evolved(10, 0.1, 2)]),
        "pauli, sparse": (pauli.SparseRun, 1e-5, [_kicked(6, 6, 10), _evolved(40, 0.1, 3)]),
        "tensor": (
            partial(tensor.TensorRun, exact=prepare_exact),
            1e-5,
            [_kicked(1, 40, 20), _evolved(40, 0.1, 3)],
        ),
        "markov": (
            markov.prepare,
            1e-3,
            [_evolved(size, 2, 1, periodic=True) for size in (20, 100)],
        ),
        "aer": (aer.prepare, 0.01, [_kicked(3, 4, 8), _kicked(4, 4, 6)]),
        "statevector": (statevector.prepare, 0.01, [_kicked(4, 4, 8), _evolved(14, 0.1, 2)]),
        "mps": (mps.MpsRun, 0.003, [_logic(40), _kicked(1, 40, 16)]),
    }
    for name, (prepare, precision, circuits) in workloads.items():
        settings, ratios = Settings(precision, seed=1, threads=1, max_memory=2**32), []
        for circuit in circuits:
            size = circuit.num_qubits
            z = SparseObservable.from_sparse_list([("Z", [size // 2], 1)], size)
            problem = lower_pub(EstimatorPub.coerce((circuit, z)), noise, warn=lambda _: None)
            run, nominal = prepare(problem, settings, Control()), 0.0
            start = time.perf_counter()
            while nominal < _SECONDS and run.forecast(10 * _SECONDS):
                nominal += run.advance(Control(), 10 * _SECONDS)
            ratios.append((time.perf_counter() - start) / nominal)
        method = "the clock over the planner's count of work"
        yield Row(f"cost model: {name}", "", "", spread(ratios, "×", "workloads"), method)
