"""Clifford gates and Pauli rotations that reach few basis states, as a gauge theory's do.

Each rotation is pulled back through the Clifford gates to act on |0…0⟩. If the bits that these flip
span r dimensions, the state has 2^r amplitudes, and is otherwise as generic as one of r qubits.
Under Pauli noise it has 4^r entries.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import stim
from qiskit_aer.noise import QuantumError

from benchmarks.calibration.wide.experiment import Experiment, String
from benchmarks.calibration.wide.solvers import paulis
from benchmarks.calibration.wide.solvers.paulis import Span, masks, pauli

_MOST_BITS = 20


class _Monomial(NamedTuple):
    """phase · X^x Z^z"""

    x: int
    z: int
    phase: complex

    def on_bra(self, rank: int) -> "_Monomial":
        return _Monomial(self.x << rank, self.z << rank, self.phase.conjugate())


def _pulled_back(e: Experiment, strings: list[String]) -> tuple[list, list[_Monomial]]:
    """The steps, each as whether it is noise and its strings' angles or chances, and `strings`."""
    frame, chances, steps = stim.TableauSimulator(), paulis.fault_chances(e), []
    frame.set_num_qubits(e.size)
    inverse = cache(frame.current_inverse_tableau)

    def back(string: String) -> _Monomial:
        x, z = masks(found := inverse()(pauli(string, e.size)))
        return _Monomial(x, z, found.sign * 1j ** (x & z).bit_count())

    for step in e.steps():
        if isinstance(step.operation, QuantumError):
            faults = chances[id(step.operation)].items()
            steps.append((True, [(back((fault, step.qubits)), p) for fault, p in faults]))
        elif step.operation.name in paulis.CLIFFORDS:
            getattr(frame, step.operation.name)(*step.qubits)
            inverse.cache_clear()
        else:
            steps.append((False, [(back(s), angle) for s, angle in paulis.rotations(step)]))
    return steps, [back(string) for string in strings]


def solve(e: Experiment, strings: list[String]) -> list[float]:
    (steps, asked), span = _pulled_back(e, strings), Span()
    for monomial, _ in (each for _, terms in steps for each in terms):
        if span.find(monomial.x) is None:
            span.add(monomial.x)
    rank = len(span.vectors)
    width = rank * (2 if e.errors else 1)
    assert width <= _MOST_BITS, f"the flips span {rank} dimensions"
    places, parities = np.arange(2**width), np.ones(1)
    for _ in range(width):
        parities = np.concatenate([parities, -parities])

    @cache
    def reduced(full: _Monomial) -> _Monomial:
        z = sum(((full.z & flip).bit_count() & 1) << k for k, flip in enumerate(span.vectors))
        x = span.find(full.x)
        return _Monomial(x or 0, z, full.phase * (x is not None))

    @cache
    def signs(z: int) -> np.ndarray:
        return parities[places & z].astype(np.int8)

    def applied(p: _Monomial, state: np.ndarray, factor: complex = 1) -> np.ndarray:
        found = state * (factor * p.phase)
        if p.z:
            found *= signs(p.z)
        return found.take(places ^ p.x) if p.x else found

    state = (places == 0).astype(complex)
    for is_noise, terms in steps:
        kets = [(reduced(monomial), number) for monomial, number in terms]
        if is_noise:
            state = sum(applied(p, applied(p.on_bra(rank), state), chance) for p, chance in kets)
            continue
        for p, angle in kets + [(p.on_bra(rank), -angle) for p, angle in kets if e.errors]:
            branch = applied(p, state, -1j * math.sin(angle / 2))
            state *= math.cos(angle / 2)
            state += branch
    images = (applied(reduced(monomial), state) for monomial in asked)
    if e.errors:
        return [image[:: 2**rank + 1].sum().real for image in images]
    return [np.vdot(state, image).real for image in images]
