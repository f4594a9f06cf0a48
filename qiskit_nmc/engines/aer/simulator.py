"""Runs plain lists of gates on Aer, here or in a process that can be stopped."""

import os
import subprocess
import sys
from collections.abc import Sequence
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveDensityMatrix, SaveExpectationValue

from qiskit_nmc.engines.base.trajectories.unravel import KrausGate
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control


class AerRequest(NamedTuple):
    num_qubits: int
    circuits: Sequence[list[KrausGate]]
    observables: Sequence[Any]  # each a SparsePauliOp
    shots: int
    options: dict[str, Any]
    judge: bool = False  # for one shot of one circuit: whether to measure its `doubt`


class Answer(NamedTuple):
    values: Matrix  # [circuit, shot, observable]
    doubt: float  # if judged: the chance, summed over the gates, of all but the likeliest operator


def simulate(request: AerRequest) -> Answer:
    empty = QuantumCircuit(request.num_qubits)
    qubits = empty.qubits
    saves = [
        CircuitInstruction(SaveExpectationValue(observable, str(index), pershot=True), qubits)
        for index, observable in enumerate(request.observables)
    ]
    made: dict[int, CircuitInstruction] = {}
    circuits = []
    judged: list[np.ndarray] = []
    for gates in request.circuits:
        circuits.append(circuit := empty.copy_empty_like())
        for gate in gates:
            if id(gate) not in made:
                kraus = np.array(gate.kraus, order="C")  # Aer misreads reversed views
                name = "unitary" if len(kraus) == 1 else "kraus"
                operation = Instruction(name, len(gate.qubits), 0, list(kraus))
                made[id(gate)] = CircuitInstruction(operation, [qubits[q] for q in gate.qubits])
            if request.judge and len(gate.kraus) > 1:
                save = SaveDensityMatrix(len(gate.qubits), f"before {len(judged)}")
                circuit._append(CircuitInstruction(save, made[id(gate)].qubits))
                judged.append(gate.kraus)
            circuit._append(made[id(gate)])
        for save in saves:
            circuit._append(save)
    backend = AerSimulator(method="statevector", enable_truncation=False, fusion_threshold=10)
    result = backend.run(circuits, shots=request.shots, **request.options).result()
    if not result.success:
        raise RuntimeError(f"Aer failed: {result.status}")
    tables = list(map(result.data, range(len(circuits))))
    values = [[table[str(index)] for index in range(len(saves))] for table in tables]
    doubt = 0.0
    for index, kraus in enumerate(judged):
        state = np.asarray(tables[0][f"before {index}"])
        chances = np.einsum("kij,jl,kil->k", kraus, state, kraus.conj()).real
        doubt += np.abs(np.sort(chances)[:-1]).sum()
    return Answer(np.array(values, dtype=float).transpose(0, 2, 1), doubt)


class AerRunner:
    """Aer holds Python's lock while it runs, so long requests go to a child that we can kill."""

    def __init__(self, apart: bool) -> None:
        self._child: subprocess.Popen | None = None
        if apart and os.name == "posix" and sys.executable:
            self._pipe, theirs = Pipe()
            script = f"from {__name__} import serve; serve({theirs.fileno()})"
            with theirs:
                self._child = subprocess.Popen(
                    [sys.executable, "-c", script],
                    pass_fds=[theirs.fileno()],
                    env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                    stdin=subprocess.DEVNULL,
                    start_new_session=True,  # Ctrl-C is for the parent to act on
                )

    def __call__(self, request: AerRequest, control: Control) -> Answer:
        control.check()
        if self._child is None:
            return simulate(request)
        try:
            self._receive(control)  # the child is ready, so that sending will not block
            self._pipe.send(request)
            answer = self._receive(control)
        except (EOFError, OSError) as cause:
            raise RuntimeError(f"Aer's process ended with status {self._child.wait()}") from cause
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _receive(self, control: Control) -> Any:
        while not self._pipe.poll(0.05):
            control.check()
        return self._pipe.recv()

    def close(self) -> None:
        if self._child is not None:
            self._child.kill()
            self._child.wait()
            self._pipe.close()


def serve(descriptor: int) -> None:
    """The child's life: it ends with its parent's end of the pipe."""
    pipe = Connection(descriptor)
    try:
        while True:
            pipe.send(None)
            request = pipe.recv()
            try:
                answer: Any = simulate(request)
            except Exception as error:
                answer = error
            pipe.send(answer)
    except (EOFError, OSError):
        return
