"""B7, B8 and B12: a Lindblad chain, beside QuTiP and bloqade-ppvm."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from benchmarks import peers, workloads
from benchmarks.harness import CheckFailed, Row, Side, agree, alternate, cold, speed_up, timed
from benchmarks.workloads import Workload, estimator_job, open_chain
from qiskit_nmc import LindbladEvolution, Lindbladian

B7 = partial(estimator_job, partial(open_chain, 10), default_precision=1e-6)
B8 = partial(estimator_job, partial(open_chain, 100), method="pauli")

_B8_ERROR = 1e-4
_DRIVE, _FREQUENCY = 0.5, 2.0


def _peer(program: str, size: int, site: int, **keywords: Any) -> Side:
    return peers.cold(
        program,
        qubits=size,
        hamiltonian=workloads.chain_terms(size),
        rate=workloads.JUMP_RATE,
        times=workloads.TIMES.tolist(),
        site=site,
        **keywords,
    )


def short_chain() -> Iterator[Row]:
    ours, theirs = alternate([cold(B7), _peer("qutip", 10, 5)], (4, 1))
    # QuTiP's default tolerances leave an error of about 1e-6 too.
    method = f"cold; {agree(ours, theirs[0].values, 3e-6)}"
    yield speed_up("B7 Lindblad chain of 10", ours, "QuTiP", theirs, method)


def long_chain_reference() -> np.ndarray:
    """The middle Z of a long chain, by a linked-cluster expansion on QuTiP's short chains.

    An end that is three sites away shifts the value by 8e-4, and one five away by under 1e-6.
    The two ends' shifts add, so one end is moved out and the change is counted twice.
    """
    near, far = (_peer("qutip", size, 3, atol=1e-9, rtol=1e-7)().values for size in (7, 9))
    return near + 2 * (far - near)


def _loosest_cutoff(side_at: Callable[[float], Side], reference: np.ndarray) -> float:
    for cutoff in 1.6e-4 / 2 ** np.arange(10):
        if np.abs(side_at(cutoff)().values - reference).max() <= _B8_ERROR:
            return float(cutoff)
    raise CheckFailed(f"no cut-off down to {cutoff:.2g} came within {_B8_ERROR} of the reference")


def long_chain() -> Iterator[Row]:
    def ppvm(cutoff: float) -> Side:
        return _peer("ppvm_lindblad", 100, 50, cutoff=cutoff, steps=2)

    reference = long_chain_reference()
    our_cutoff = _loosest_cutoff(lambda cutoff: partial(timed, B8(cutoff=cutoff)), reference)
    their_cutoff = _loosest_cutoff(ppvm, reference)
    ours, theirs = alternate([cold(B8, cutoff=our_cutoff), ppvm(their_cutoff)], 3)
    method = (
        f"cold, at cut-offs {our_cutoff:g} and {their_cutoff:g}; QuTiP has {reference[-1]:.6f}: "
        f"ours {agree(ours, reference, _B8_ERROR)}; the peer {agree(theirs, reference, _B8_ERROR)}"
    )
    yield speed_up("B8 Lindblad chain of 100", ours, "bloqade-ppvm", theirs, method)


def _field(size: int) -> list:
    return [("X", [q], _DRIVE) for q in range(size)]


def _in_a_field(size: int, is_driven: bool) -> Workload:
    """B7's chain, in a transverse field that oscillates, or in a constant one for ever."""
    work = open_chain(size)
    model = work.circuit.data[0].operation.lindbladian
    field = SparsePauliOp.from_sparse_list(_field(size), size)
    term = (field, lambda t: np.cos(_FREQUENCY * t)) if is_driven else field
    model, circuit = Lindbladian([model.hamiltonian, term], model.jumps), QuantumCircuit(size)
    circuit.append(LindbladEvolution(model, Parameter("t") if is_driven else math.inf), range(size))
    return work._replace(circuit=circuit, values=work.values if is_driven else None)


B12_DRIVEN = partial(estimator_job, partial(_in_a_field, 10, True), default_precision=1e-6)


def driven_and_steady() -> Iterator[Row]:
    peer = _peer("qutip", 10, 5, field=_field(10), frequency=_FREQUENCY)
    ours, theirs = alternate([cold(B12_DRIVEN), peer], (2, 1))
    method = f"cold; {agree(ours, theirs[0].values, 3e-6)}"
    yield speed_up("B12 driven Lindblad chain of 10", ours, "QuTiP", theirs, method)

    # QuTiP's default solver factorises, which takes minutes. This is its fastest iterative one.
    side = cold(estimator_job, partial(_in_a_field, 7, False), default_precision=1e-6)
    peer = _peer("qutip", 7, 3, field=_field(7), is_steady=True, solver="bicgstab", rtol=1e-6)
    ours, theirs = alternate([side, peer], 3)
    method = f"cold; {agree(ours, theirs[0].values, 3e-6)}"
    yield speed_up("B12 steady state of 7 spins", ours, "QuTiP's bicgstab", theirs, method)
