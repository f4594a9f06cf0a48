"""Evolutions in continuous time: Rydberg arrays, and open chains."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from benchmarks import rydberg as arrays
from benchmarks import workloads
from benchmarks.panel import tools
from benchmarks.panel.spelling import terms_of
from benchmarks.panel.task import PRECISION, Setting, Task
from benchmarks.panel.tasks.parts import Random, between
from qiskit_nmc import LindbladEvolution, Lindbladian

_FREQUENCY = 2.0
_TOLERANCES = [{"rtol": 10.0**-digits, "atol": 10.0 ** -(digits + 2)} for digits in range(2, 7)]


def _solver(
    label: str,
    file: str,
    name: str,
    request: dict[str, Any],
    task: Task,
    ladder: Sequence[dict[str, float]] = ({},),
    error: float = 0.0,
) -> Iterator[Setting]:
    """A tool that is handed the model's terms, and each of the ladder's options in turn."""
    for options in ladder:
        remark = "".join(f", {key} {value:g}" for key, value in list(options.items())[:1])
        yield tools.program(label + remark, file, name, request | options, error=error)


def _array(random: Random, shapes: list[tuple[int, int]], decay: float) -> tuple[Task, dict]:
    (rows, columns), time = shapes[random.integers(len(shapes))], random.uniform(4, 6)
    circuit, excitation, *_ = arrays.array(rows, columns, decay)
    model = circuit.data.pop().operation.lindbladian
    circuit.append(LindbladEvolution(model, time), circuit.qubits)
    request = {"qubits": rows * columns, "hamiltonian": terms_of(model.hamiltonian), "time": time}
    title = f"a {rows}×{columns} Rydberg array{' with decay' * bool(decay)}"
    return Task(title, circuit, [excitation], [], ()), request


def rydberg(random: Random) -> Task:
    task, request = _array(random, [(3, 5), (4, 4), (2, 8)], 0)
    scipy = partial(_solver, "SciPy's `expm_multiply`", "rydberg_peers.py", "scipy_krylov", request)
    qutip = partial(_solver, "QuTiP's `sesolve`", tools.PROGRAMS, "qutip_closed", request)
    return task._replace(tools=[partial(qutip, ladder=_TOLERANCES)], truth=scipy)


def rydberg_decay(random: Random) -> Task:
    task, request = _array(random, [(3, 4), (2, 6)], decay := random.uniform(0.03, 0.06))
    request |= {"decay": decay, "precision": PRECISION}
    name = "QuTiP's `mcsolve`", "rydberg_peers.py", "qutip_trajectories"
    return task._replace(truth=partial(_solver, *name, request, error=PRECISION))


def _chain(random: Random, size: int) -> tuple[Task, dict]:
    circuit, z, *_ = workloads.open_chain(size)
    times = random.uniform(1.2, 1.6) * workloads.TIMES
    request = {"qubits": size, "hamiltonian": workloads.chain_terms(size), "site": size // 2}
    request |= {"rate": workloads.JUMP_RATE, "times": times.tolist()}
    title = f"open chain of {size}, one Z at {len(times)} times"
    return Task(title, circuit, [z], [], (), points=times[:, None]), request


def _drive(time: float) -> float:
    return np.cos(_FREQUENCY * time)


def driven_chain(random: Random) -> Task:
    size, strength = between(random, 7, 8), random.uniform(0.4, 0.8)
    (task, request), field = _chain(random, size), [("X", [q], strength) for q in range(size)]
    (time,), model = task.circuit.parameters, task.circuit.data[0].operation.lindbladian
    terms = [model.hamiltonian, (SparsePauliOp.from_sparse_list(field, size), _drive)]
    circuit = task.circuit.copy_empty_like()
    circuit.append(LindbladEvolution(Lindbladian(terms, model.jumps), time), circuit.qubits)
    request |= {"field": field, "frequency": _FREQUENCY}
    qutip = partial(_solver, "QuTiP's `mesolve`", "peer_programs.py", "qutip", request)
    rivals = [partial(qutip, ladder=_TOLERANCES)]
    return task._replace(title=f"a driven {task.title}", circuit=circuit, tools=rivals, truth=qutip)


def open_chain(random: Random) -> Task:
    task, request = _chain(random, between(random, 60, 100))
    ppvm = partial(_solver, "ppvm", "peer_programs.py", "ppvm_lindblad", request)
    ladder = [{"cutoff": 10.0 ** (-half / 2), "steps": 1 + (half > 6)} for half in range(4, 9)]
    truth = partial(ppvm, ladder=[{"cutoff": 2e-5, "steps": 3}])
    return task._replace(
        title=f"an {task.title}", tools=[partial(ppvm, ladder=ladder)], truth=truth
    )


TASKS = rydberg, rydberg_decay, driven_chain, open_chain
