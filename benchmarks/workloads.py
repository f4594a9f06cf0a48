"""The problems that the benchmarks time, and our side's job on one. It uses only public names."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.primitives import BaseEstimatorV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks.harness import Answer, Job
from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator, models

DEPOLARIZING = 0.01
JUMP_RATE = 0.1
TIMES = np.linspace(0, 2, 21)


class Workload(NamedTuple):
    circuit: QuantumCircuit
    observable: SparsePauliOp | SparseObservable
    noise: NoiseModel | None = None
    values: np.ndarray | None = None

    @property
    def pub(self) -> tuple:
        return self.circuit, self.observable, self.values


def estimator_job(workload: Callable[[], Workload], **keywords: Any) -> Job:
    """Our side: a new estimator, on one thread with no time limit unless told otherwise."""
    work = workload()
    settings = {"threads": 1, "seed": 1, "max_seconds": None, "progress": False} | keywords
    return lambda: answer(NMCEstimator(work.noise, **settings), work)


def answer(estimator: BaseEstimatorV2, work: Workload) -> Answer:
    result = estimator.run([work.pub]).result()[0]
    return Answer(result.data.evs, result.data.stds, result.metadata)


def circuit_request(work: Workload) -> dict[str, Any]:
    """A circuit of one-angle gates and its observable, as JSON data for a peer."""
    circuit = work.circuit
    gates = [
        (gate.name, gate.params[0], [circuit.find_bit(qubit).index for qubit in gate.qubits])
        for gate in circuit.data
    ]
    terms = [(*string, weight.real) for *string, weight in work.observable.to_sparse_list()]
    return {"qubits": circuit.num_qubits, "gates": gates, "observable": terms}


def opposite_pairs(side: int) -> list[tuple[int, int]]:
    """Pairs each site of a periodic lattice with the one half the rows away."""
    half = side**2 // 2
    return [(qubit, qubit + half) for qubit in range(half)]


def quench(side: int, gamma: float, times: Sequence[float]) -> Workload:
    """The paper's Ising model on Bell pairs, and the mean of XX over the pairs."""
    pairs, size = opposite_pairs(side), side**2
    circuit = models.bell_pairs(size, pairs)
    model = models.tfim(models.square(side, periodic=True), gamma=gamma)
    circuit.append(LindbladEvolution(model, Parameter("t")), circuit.qubits)
    terms = [("XX", pair, 1 / len(pairs)) for pair in pairs]
    observable = SparseObservable.from_sparse_list(terms, size)
    return Workload(circuit, observable, None, np.reshape(times, (-1, 1)))


def _z(qubits: list[int], size: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([("Z" * len(qubits), qubits, 1)], size)


def kicked_ising(
    lattice: CouplingMap, site: int, steps: int, theta: float = math.pi / 4
) -> Workload:
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(DEPOLARIZING, 2), "rzz")
    return Workload(models.kicked_ising(lattice, theta, steps), _z([site], lattice.size()), noise)


def eagle() -> Workload:
    """IBM's 127-qubit experiment, at θ = π/4 and with depolarizing noise."""
    return kicked_ising(models.heavy_hex(), 62, 20)


def tilted_ising() -> Workload:
    circuit = QuantumCircuit(36)
    for _ in range(21):
        for link in models.links(models.square(6)):
            circuit.rzz(0.075, *link)
        circuit.rz(0.05, range(36))
        circuit.rx(0.05, range(36))
    return Workload(circuit, _z([14, 15], 36))


linear_su2 = partial(efficient_su2, entanglement="linear")
pairwise_real = partial(real_amplitudes, entanglement="pairwise")


def ansatz(
    size: int,
    repetitions: int,
    points: int | None = None,
    form: Callable[..., QuantumCircuit] = linear_su2,
) -> Workload:
    """Under a device's noise. Wider angles would scramble the state, and leave values near 0."""
    line = CouplingMap.from_line(size)
    backend = GenericBackendV2(size, coupling_map=line, seed=1)
    circuit = transpile(form(size, reps=repetitions), backend, seed_transpiler=1)
    terms = [(pair, [q, q + 1], 1) for pair in ("XX", "ZZ") for q in range(size - 1)]
    observable = SparsePauliOp.from_sparse_list(terms, size).apply_layout(circuit.layout)
    shape = circuit.num_parameters if points is None else (points, circuit.num_parameters)
    values = np.random.default_rng(1).uniform(-0.3, 0.3, shape)
    return Workload(circuit, observable, NoiseModel.from_backend(backend), values)


def chain_terms(size: int) -> list:
    return [("Z", [q], 1.0) for q in range(size)] + [
        ("XX", [q, q + 1], 0.5) for q in range(size - 1)
    ]


def open_chain(size: int) -> Workload:
    jumps = [(jump, [q], JUMP_RATE) for q in range(size) for jump in ("Z", [[0, 1], [0, 0]])]
    model = Lindbladian(SparsePauliOp.from_sparse_list(chain_terms(size), size), jumps)
    circuit = QuantumCircuit(size)
    circuit.append(LindbladEvolution(model, Parameter("t")), range(size))
    return Workload(circuit, _z([size // 2], size), None, TIMES[:, None])
