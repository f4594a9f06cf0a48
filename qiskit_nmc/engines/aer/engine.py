"""Aer as a backend of the trajectory driver."""

from collections import defaultdict
from functools import partial
from itertools import pairwise

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc.engines.aer.process import AerRequest, Answer, KrausGate, run_request
from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.faults import Fault, FaultProcess
from qiskit_nmc.engines.base.trajectories.run import TrajectoryRun
from qiskit_nmc.engines.base.trajectories.simulator import CERTAIN, Backend, Readings, Share
from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.program import Rotation
from qiskit_nmc.program.paulis import LETTERS, pauli_matrices
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control

_APART_SECONDS = 1.0
"""A longer trajectory runs in a process of its own, which can be stopped."""
_REQUEST_SECONDS = 0.3
"""Aer cannot be interrupted, so a batch is sent in requests of about this length."""

_CX = np.eye(4, dtype=complex)[[0, 3, 2, 1]]
_TO_Z = {1: np.array([[1, 1], [1, -1]]) / 2**0.5, 2: np.array([[1, -1j], [1, 1j]]) / 2**0.5}


def prepare(problem: Problem, settings: Settings, control: Control) -> TrajectoryRun:
    return TrajectoryRun.of(problem, settings, partial(_backend, settings))


def _backend(settings: Settings, problem: Problem) -> Backend:
    program = problem.program
    if (size := 16 * 2**program.num_qubits) > settings.max_memory:
        raise OverMemory(
            f"A state vector of {program.num_qubits} qubits does not fit in "
            f"max_memory={settings.max_memory}."
        )
    for evolution in program.evolutions:
        raise Unsupported(
            f"method='aer' cannot run the continuous evolution {evolution.source.name!r} at "
            f"position {evolution.source.position}; use method='statevector', or a product formula."
        )
    gates = program.num_qubits + sum(len(op.qubits) - 1 for op in program.operations)
    terms = np.diff(problem.observables.starts)[problem.columns].sum() / len(program.sweep)
    seconds = costs.AER_TRAJECTORY_SECONDS
    seconds += gates * (costs.AER_GATE_SECONDS + costs.AER_GATE_AMPLITUDE_SECONDS * size / 16)
    seconds += terms * (costs.AER_TERM_SECONDS + costs.AER_TERM_AMPLITUDE_SECONDS * size / 16)
    return Backend("aer", partial(_Aer, seconds), seconds, size, keeps_unitary=True)


class _Aer:
    """A `Simulator` that sends each trajectory to Aer as a whole circuit."""

    def __init__(self, seconds: float, process: FaultProcess, sums: Sums, share: Share) -> None:
        self._seconds, self._share, self._unravelling = seconds, share, process.unravelling
        table = process.table
        self._num_qubits = table.num_qubits
        self._gates = [
            _rotation(gate, angle) if isinstance(gate, Rotation) else [_unitary(*gate)]
            for gate, angle in zip(table.gates, table.angles.tolist(), strict=True)
        ]
        labels = [("".join(LETTERS[a] for a in letters), qubits) for qubits, letters in sums.paulis]
        weights, self._observables = sums.weights, []
        for span in map(slice, weights.indptr, weights.indptr[1:]):
            terms = zip(weights.indices[span], weights.data[span], strict=True)
            self._observables.append(
                SparsePauliOp.from_sparse_list(
                    [(*labels[t], w) for t, w in terms], table.num_qubits
                )
            )

    def faultless(self, control: Control) -> Readings | None:
        values, doubt = self._run([()], 1, 0, control, judge=True)
        return _readings(values[0]) if doubt <= CERTAIN else None

    def sample(
        self, trajectories: list[list[Fault]], rng: np.random.Generator, control: Control
    ) -> Readings:
        """Trajectories with the same faults are shots of one circuit."""
        rows, by_shots = defaultdict(list), defaultdict(list)
        for row, faults in enumerate(trajectories):
            rows[tuple((fault.site, fault.choice) for fault in faults)].append(row)
        for pattern, members in rows.items():
            by_shots[len(members)].append(pattern)
        values = np.empty((len(trajectories), len(self._observables)))
        size = max(int(_REQUEST_SECONDS / self._seconds), 1)
        for shots, patterns in by_shots.items():
            for first in range(0, len(patterns), size):
                some = patterns[first : first + size]
                found = self._run(some, shots, int(rng.integers(2**62)), control).values
                values[[row for each in some for row in rows[each]]] = np.concatenate(found)
        return _readings(values)

    def _circuit(self, pattern: tuple[tuple[int, int], ...]) -> list[KrausGate]:
        unravelling, circuit, position = self._unravelling, [], 0
        for number, choice in sorted([*pattern, *((n, 0) for n in unravelling.certain_stops)]):
            site = unravelling.sites[number]
            circuit += self._gates[position : site.position]
            position = site.position + (site.split.usual is not None)
            if site.split.kraus is None:
                circuit += [self._gates[step] for step in unravelling.pauli_fault(site, choice)]
            else:
                circuit.append([KrausGate(site.operation.qubits, site.split.kraus)])
        circuit += self._gates[position : len(unravelling.steps)]
        return [gate for gates in circuit for gate in gates]

    def _run(
        self, patterns: list, shots: int, seed: int, control: Control, judge: bool = False
    ) -> Answer:
        threads, states = self._share.threads, min(self._share)
        options = {
            "seed_simulator": seed,
            "max_parallel_threads": threads,
            "max_parallel_experiments": min(states, len(patterns)),
            "max_parallel_shots": states if len(patterns) == 1 else 1,
        }
        circuits = list(map(self._circuit, patterns))
        request = AerRequest(self._num_qubits, circuits, self._observables, shots, options, judge)
        return run_request(request, control, apart=shots * self._seconds > _APART_SECONDS)


def _readings(values: np.ndarray) -> Readings:
    return Readings(values[:, None], np.zeros((len(values), 1, 2)))


def _unitary(qubits: tuple[int, ...], matrix: np.ndarray) -> KrausGate:
    return KrausGate(qubits, matrix.reshape(-1, *matrix.shape[-2:]).astype(complex))


def _rotation(rotation: Rotation, angle: float) -> list[KrausGate]:
    qubits, letters = rotation.qubits, rotation.letters
    into: list[KrausGate] = []
    if len(qubits) > 2:  # turn the letters into Z, and gather their parity on the last qubit
        into = [_unitary((q,), _TO_Z[a]) for q, a in zip(qubits, letters, strict=True) if a != 3]
        into += [_unitary(pair, _CX) for pair in pairwise(qubits)]
        qubits, letters = qubits[-1:], (3,)
    paulis = pauli_matrices(len(qubits))
    axis = paulis[sum(letter * 4**i for i, letter in enumerate(letters))]
    turn = np.cos(angle / 2) * paulis[0] - 1j * np.sin(angle / 2) * axis
    back = [_unitary(gate.qubits, gate.kraus[0].conj().T) for gate in reversed(into)]
    return [*into, _unitary(qubits, turn), *back]
