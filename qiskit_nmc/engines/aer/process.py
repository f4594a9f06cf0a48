"""Runs plain lists of gates on Aer, here or in a process that can be stopped."""

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveDensityMatrix, SaveExpectationValue

from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control


class KrausGate(NamedTuple):
    """Kraus operators on some qubits. One operator is a unitary. Matrices that are too small for
    the qubits are the blocks of a `Unitary`."""

    qubits: tuple[int, ...]
    kraus: np.ndarray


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


def _instruction(gate: KrausGate) -> Instruction:
    kraus, width = np.array(gate.kraus, order="C"), len(gate.qubits)  # Aer misreads reversed views
    if kraus.shape[1] == 1:
        return Instruction("diagonal", width, 0, kraus.ravel().tolist())
    name = (
        "unitary" if len(kraus) == 1 else "kraus" if kraus.shape[1] == 2**width else "multiplexer"
    )
    return Instruction(name, width, 0, list(kraus))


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
                operation = _instruction(gate)
                made[id(gate)] = CircuitInstruction(operation, [qubits[q] for q in gate.qubits])
            if request.judge and made[id(gate)].name == "kraus":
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
    values = [  # Aer runs a circuit with nothing random in it once, whatever the shots
        [np.broadcast_to(table[str(index)], request.shots) for index in range(len(saves))]
        for table in tables
    ]
    doubt = 0.0
    for index, kraus in enumerate(judged):
        state = np.asarray(tables[0][f"before {index}"])
        chances = np.einsum("kij,jl,kil->k", kraus, state, kraus.conj()).real
        doubt += np.abs(np.sort(chances)[:-1]).sum()
    return Answer(np.array(values, dtype=float).transpose(0, 2, 1), doubt)


def run_request(request: AerRequest, control: Control, apart: bool) -> Answer:
    """Aer holds Python's lock while it runs, so a long request goes `apart`, to a child process."""
    control.check()
    if not (apart and os.name == "posix" and sys.executable):
        return simulate(request)
    # Nor can the child notice anything while Aer runs. So a shell waits on a pipe that only this
    # process holds, and kills the child when it closes, however this process has ended.
    lifeline, held = os.pipe()
    script = f"from {__name__} import serve; serve({lifeline})"
    child = subprocess.Popen(
        [sys.executable, "-c", script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        pass_fds=[lifeline],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,  # Ctrl-C is for the parent to act on
    )
    os.close(lifeline)
    with ThreadPoolExecutor(1) as pool, open(held, "wb"):
        exchange = pool.submit(child.communicate, pickle.dumps(request))
        try:
            while wait([exchange], 0.05).not_done:
                control.check()
        finally:
            child.kill()
    if child.returncode:
        raise RuntimeError(f"Aer's process ended with status {child.returncode}")
    return pickle.loads(exchange.result()[0])


def serve(lifeline: int) -> None:
    """The child's life. It leads its own process group, which is what `kill 0` ends."""
    subprocess.Popen(
        ["sh", "-c", "read line; kill -9 0"], stdin=lifeline, stdout=subprocess.DEVNULL
    )
    sys.stdout.buffer.write(pickle.dumps(simulate(pickle.load(sys.stdin.buffer))))
