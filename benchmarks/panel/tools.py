"""The tools other than Aer. All but Stim run in the peers' environment."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import stim

from benchmarks.forks import forked
from benchmarks.harness import Run
from benchmarks.panel import spelling
from benchmarks.panel.aer import BONDS
from benchmarks.panel.task import Setting, Stopwatch, Task
from benchmarks.panel.trajectories import drawn, is_random

PROGRAMS = "panel/programs.py"
CUTOFFS = tuple(0.03 / 10 ** (step / 3) for step in range(13))

_STIM_NAMES = {"h": "H", "cx": "CX", "reset": "R", "measure": "M"}


def program(
    label: str,
    file: str,
    name: str,
    request: dict[str, Any],
    read: Callable[[Any], np.ndarray] = np.ravel,
    error: float = 0.0,
) -> Setting:
    """A function in a file of peers' programs. `error` is the standard error that it runs to."""

    def run(stopwatch: Stopwatch) -> Run:
        seconds, values = stopwatch.peer(file, name, request)
        return Run(seconds, read(values), np.array([error]))

    return Setting(label, run)


def _qsim(task: Task, fused: int) -> Iterator[Setting]:
    label = f"qsim, fusing {fused}"
    request = forked(partial(spelling.as_matrices, task)) | {"fused": fused}
    misread = forked(partial(spelling.misreadings, task)) if task.score else None

    def draw(stopwatch: Stopwatch, count: int) -> tuple[float, np.ndarray]:
        seconds, samples = stopwatch.peer(PROGRAMS, "qsim", request | {"count": count})
        if not task.score:
            return seconds, np.array(samples)
        bits = np.array(samples, bool)
        chances = np.where(bits, misread[:, 1], misread[:, 0])
        return seconds, bits ^ (np.random.default_rng(1).random(bits.shape) < chances)

    if task.score or is_random(task):
        yield drawn(label, task, draw, not is_random(task))
    else:
        yield program(label, PROGRAMS, "qsim", request | {"count": 1})


qsim2, qsim3, qsim4 = (partial(_qsim, fused=fused) for fused in (2, 3, 4))


def quimb_mps(task: Task) -> Iterator[Setting]:
    request = forked(partial(spelling.as_matrices, task))
    for bond in BONDS:
        yield program(f"quimb's MPS at bond {bond}", PROGRAMS, "quimb", request | {"bond": bond})


def quimb_peps(task: Task) -> Iterator[Setting]:
    """For a sum of Z on single qubits."""
    request = forked(partial(spelling.as_rotations, task))
    terms = request.pop("observable")

    def read(z: list[float]) -> np.ndarray:
        return np.array([sum(weight * z[qubit] for _, (qubit,), weight in terms)])

    for bond in BONDS:
        label = f"quimb's PEPS at bond {bond}"
        yield program(label, "tensor_peers.py", "quimb", request | {"bond": bond}, read)


def _propagator(
    name: str, task: Task, cutoffs: Sequence[float] = CUTOFFS, **more: float
) -> Iterator[Setting]:
    """The cut-offs are relative to the observable's largest weight."""
    request = forked(partial(spelling.as_rotations, task)) | more
    scale = max(abs(weight) for _, _, weight in request["observable"])
    for cutoff in cutoffs:
        label = f"{name} at cut-off {cutoff:.1g}"
        yield program(label, "peer_programs.py", name, request | {"cutoff": cutoff * scale})


monoprop = partial(_propagator, "monoprop")
ppvm = partial(_propagator, "ppvm", depolarizing=0.0)


def stim_sampler(task: Task, depolarizing: float, flip: float) -> Iterator[Setting]:
    """For noise after each `cx`, and misread bits. The bits are measured in their order."""
    circuit = task.circuit

    def job(shots: int) -> np.ndarray:
        index, lines = {qubit: str(at) for at, qubit in enumerate(circuit.qubits)}, []
        names = _STIM_NAMES | {"measure": f"M({flip})"}
        for gate in circuit.data:
            targets = " ".join([index[qubit] for qubit in gate.qubits])
            lines.append(f"{names[gate.name]} {targets}")
            if gate.name == "cx":  # its parameter is the chance of one of the 15 errors
                lines.append(f"DEPOLARIZE2({depolarizing * 15 / 16}) {targets}")
        return stim.Circuit("\n".join(lines)).compile_sampler(seed=1).sample(shots)

    yield drawn("Stim", task, lambda watch, shots: watch.local(partial(job, shots)), at_once=True)
