"""B18 and B19: the matrix product state, against Aer's and quimb's."""

import math
from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate, XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import synth_qft_full
from qiskit_aer import AerSimulator
from scipy.linalg import expm

from benchmarks import peers
from benchmarks.harness import Answer, Job, Row, agree, alternate, cold, speed_up
from benchmarks.workloads import Workload, estimator_job

_AER = "Aer's matrix product state"
_PRECISION = 0.01
_SPINS, _STEPS, _TWIST, _KICK, _TILT = 50, 3, 0.56, 0.336, 0.7
_BITS = 39
_CHAIN, _LAYERS, _HOP, _BOND = 60, 20, 0.55, 256


def _z(qubit: int, size: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], size)


def quench() -> Workload:
    """Trotter steps of the Lipkin-Meshkov-Glick model, which couples all pairs."""
    circuit = QuantumCircuit(_SPINS)
    circuit.ry(_TILT, circuit.qubits)
    for _ in range(_STEPS):
        for pair in combinations(range(_SPINS), 2):
            circuit.rzz(_TWIST / _SPINS, *pair)
        circuit.rx(_KICK, circuit.qubits)
    return Workload(circuit, _z(0, _SPINS))


def _quench_truth() -> float:
    """The qubits act as one large spin."""
    flips = np.arange(1, _SPINS + 1)
    raising, heights = np.diag(np.sqrt(flips * flips[::-1]), 1), _SPINS / 2 - np.append(0, flips)
    twist = np.exp(-1j * _TWIST / _SPINS * heights**2)
    step = expm(-0.5j * _KICK * (raising + raising.T)) * twist
    state = np.linalg.matrix_power(step, _STEPS) @ expm(_TILT * (raising.T - raising) / 2)[:, 0]
    return float(2 / _SPINS * heights @ np.abs(state) ** 2)


def phase_estimation() -> Workload:
    """Of the phase 1/11. The observables are the bits of the answer."""
    circuit = QuantumCircuit(_BITS + 1)
    circuit.x(_BITS)
    circuit.h(range(_BITS))
    for qubit in range(_BITS):
        circuit.cp(math.tau * pow(2, qubit, 11) / 11, qubit, _BITS)
    circuit.compose(synth_qft_full(_BITS, inverse=True), range(_BITS), inplace=True)
    return Workload(circuit, [_z(bit, _BITS + 1) for bit in range(_BITS)])


def _phase_truth() -> np.ndarray:
    """The answer is k past the whole part of 2^bits / 11 with the chance sinc²(k - the rest)."""
    (whole, rest), offsets = divmod(2**_BITS, 11), np.arange(-(10**4), 10**4)
    bits = (whole + offsets)[:, None] >> np.arange(_BITS) & 1
    return np.sinc(offsets - rest / 11) ** 2 @ (1 - 2 * bits)


def _aer_job(workload: Callable[[], Workload]) -> Job:
    work = workload()
    observables = work.observable if isinstance(work.observable, list) else [work.observable]

    def job() -> Answer:
        circuit = work.circuit.copy()
        for index, observable in enumerate(observables):
            ((letters, qubits, _),) = observable.to_sparse_list()
            circuit.save_expectation_value(SparsePauliOp(letters), qubits, label=str(index))
        simulator = AerSimulator(method="matrix_product_state", max_parallel_threads=1)
        data = simulator.run(circuit, shots=1).result().data()
        return Answer([data[str(index)] for index in range(len(observables))])

    return job


def small_bonds() -> Iterator[Row]:
    for name, workload, truth in (
        (f"an all-to-all quench on {_SPINS} qubits", quench, _quench_truth()),
        (f"phase estimation on {_BITS + 1} qubits", phase_estimation, _phase_truth()),
    ):
        ours, theirs = alternate([cold(estimator_job, workload), cold(_aer_job, workload)], 3)
        agree(theirs, truth, _PRECISION)
        method = (
            f"cold, at precision {_PRECISION}, answered by `{ours[0].metadata['method']}`; "
            f"{agree(ours, truth, _PRECISION)}"
        )
        yield speed_up(f"B18 {name}, by `auto`", ours, _AER, theirs, method)


def _chain() -> Workload:
    """Hops of free fermions from the Néel state."""
    circuit, hop = QuantumCircuit(_CHAIN), UnitaryGate(XXPlusYYGate(2 * _HOP).to_matrix())
    circuit.x(range(0, _CHAIN, 2))
    for layer in range(_LAYERS):
        for low in range(layer % 2, _CHAIN - 1, 2):
            circuit.append(hop, [low, low + 1])
    return Workload(circuit, [_z(qubit, _CHAIN) for qubit in range(_CHAIN)])


def _chain_truth() -> np.ndarray:
    orbitals, hop = np.eye(_CHAIN, dtype=complex)[:, ::2], expm(-1j * _HOP * np.eye(2)[::-1])
    for layer in range(_LAYERS):
        for low in range(layer % 2, _CHAIN - 1, 2):
            orbitals[low : low + 2] = hop @ orbitals[low : low + 2]
    return 1 - 2 * (np.abs(orbitals) ** 2).sum(axis=1)


def large_bond() -> Iterator[Row]:
    """Aer is no peer here: with `mps_lapack`, its own OpenBLAS crashes at this bond."""
    request = {"qubits": _CHAIN, "layers": _LAYERS, "angle": _HOP, "bond": _BOND}
    sides = [
        cold(estimator_job, _chain, method="mps", max_bond=_BOND),
        peers.cold("quimb", file="mps_peers.py", **request),
    ]
    (ours, theirs), truth = alternate(sides, (2, 1)), _chain_truth()
    method = (
        "cold, but for quimb's compilation; quimb in single precision; ours includes its error "
        f"bar, and is {agree(ours, truth, _PRECISION)}; quimb is {agree(theirs, truth, _PRECISION)}"
    )
    yield speed_up(f"B19 a chain of {_CHAIN} at bond {_BOND}", ours, "quimb", theirs, method)
