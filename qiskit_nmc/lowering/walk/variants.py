"""Easier variants of an unrolled circuit: its beginning alone, or all of it with more noise.

A circuit of gates has a depth in layers, and takes depolarizing errors after its gates. One with a
`LindbladEvolution` has a depth in time, and takes depolarizing jumps during its evolutions.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qiskit_nmc.lowering.inputs.outlines import Qubits
from qiskit_nmc.lowering.walk.steps import Step, Unrolled
from qiskit_nmc.program import Channel, Evolution, Generator, LocalTerm, Matrix


def evolves(unrolled: Unrolled) -> bool:
    return any(_evolutions(step) for step in unrolled.steps)


def depth(unrolled: Unrolled) -> float:
    """The evolutions' longest total time, or else the layers of gates on two or more qubits."""
    if not evolves(unrolled):
        return max(_layers(unrolled), default=0)
    times = (
        unrolled.sweep.values(each.time) for step in unrolled.steps for each in _evolutions(step)
    )
    return float(np.max(sum(np.abs(time) for time in times)))


def shorten(fraction: float, unrolled: Unrolled) -> None:
    """Keep this fraction of the layers, or of each evolution's time."""
    if not evolves(unrolled):
        last = round(fraction * depth(unrolled))
        layers = zip(unrolled.steps, _layers(unrolled), strict=True)
        unrolled.steps = [step for step, layer in layers if layer <= last]
    for step in unrolled.steps:
        for each in _evolutions(step):
            time = unrolled.sweep.slot(fraction * unrolled.sweep.values(each.time))
            step.gates = [replace(op, time=time) if op is each else op for op in step.gates]


def add_noise(strength: float, unrolled: Unrolled) -> None:
    """Depolarize each qubit of an evolution at this rate. With no evolution, depolarize with this
    probability after each two-qubit gate, and each pair in turn after a wider one."""
    if evolves(unrolled):
        for step in unrolled.steps:
            for each in _evolutions(step):
                noisy = replace(each, generator=_depolarized(each.generator, strength))
                step.gates = [noisy if op is each else op for op in step.gates]
        return
    matrix = np.diag([1.0] + [1 - strength] * 15)
    for step in unrolled.steps:
        pairs = pairwise(_entangled(step, unrolled))
        step.own_errors += tuple(Channel(pair, matrix, step.source) for pair in pairs)


def _evolutions(step: Step) -> list[Evolution]:
    return [gate for gate in step.gates if isinstance(gate, Evolution)]


def _entangled(step: Step, unrolled: Unrolled) -> Qubits:
    """The circuit's own qubits that a step's gate acts on."""
    return (
        tuple(qubit for qubit in step.qubits if qubit < unrolled.num_qubits) if step.gates else ()
    )


def _layers(unrolled: Unrolled) -> Iterator[int]:
    """Each step's. One on a single qubit belongs to the layer before it."""
    reached: dict[int, int] = defaultdict(int)
    for step in unrolled.steps:
        layer = max((reached[wire] for wire in step.qubits), default=0)
        layer += len(_entangled(step, unrolled)) > 1
        reached.update(dict.fromkeys(step.qubits, layer))
        yield layer


def _depolarized(generator: Generator, rate: float) -> Generator:
    decay: Matrix = np.diag([0.0, -rate, -rate, -rate])
    terms = {term.qubits: term for term in generator.local}
    for qubit in range(generator.num_qubits):
        old = terms.get((qubit,)) or LocalTerm((qubit,), 0 * decay, 0 * decay)
        terms[(qubit,)] = replace(old, dissipator=old.dissipator + decay)
    return replace(generator, local=tuple(terms.values()))
