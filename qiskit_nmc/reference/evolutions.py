"""The evolutions of `reference`, on density matrices flattened by rows, with SciPy alone."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

from qiskit_nmc.lindblad import LindbladEvolution

_LEAST_STEPS = 200
_SAMPLES = 2**17
_SHARP = 1e-6
"""A second difference of the samples, over the largest. A wave with 20 periods stays below it."""
_MAX_STEADY_QUBITS = 6


def propagator(
    evolution: LindbladEvolution, qubits: list[int], size: int
) -> Callable[[np.ndarray], np.ndarray]:
    """The evolution on these of `size` qubits, where vec(AρB) = (A ⊗ Bᵀ) vec(ρ)."""
    identity = sparse.identity(2**size)

    def placed(op: Any, on: Sequence[int]) -> Any:
        if isinstance(op, SparseObservable):
            op = SparsePauliOp.from_sparse_observable(op)
        return op.apply_layout(list(on), size).to_matrix(sparse=True)

    def drift(k: Any) -> Any:
        return sparse.kron(k, identity, "csr") + sparse.kron(identity, k.conj(), "csr")

    model, time = evolution.lindbladian, float(evolution.time)
    hamiltonian = model.hamiltonian
    first, *others = hamiltonian if isinstance(hamiltonian, list) else [hamiltonian]
    constant = drift(-1j * placed(first, qubits))
    driven = []  # each generator with its real coefficient at a time
    parts = [(placed(h, qubits), f) for h, f in others]
    _check_hermitian([(placed(first, qubits), lambda t: 1), *parts], time)
    for h, f in parts:
        driven += [
            (drift(-1j * h), lambda t, f=f: complex(f(t)).real),
            (drift(h), lambda t, f=f: complex(f(t)).imag),
        ]
    for jump, on, rate in model.jumps:
        a = placed(_as_operator(jump, len(on)), [qubits[i] for i in on])
        a.eliminate_zeros()
        dissipator = sparse.kron(a, a.conj(), format="csr") + drift(-a.conj().T @ a / 2)
        if callable(rate):
            driven.append((dissipator, partial(_rate_at, rate)))
        else:
            constant += rate * dissipator
    if driven and time:
        functions = [*(f for _, f in others), *(r for _, _, r in model.jumps if callable(r))]
        return partial(_integrated, constant, driven, _restarts(functions, time))
    if time < math.inf:
        return partial(expm_multiply, time * constant)
    if size > _MAX_STEADY_QUBITS:
        raise ValueError(
            f"exact_expectation finds a steady state on at most {_MAX_STEADY_QUBITS} qubits"
        )
    return partial(_limit, constant.toarray())


def _as_operator(jump: Any, width: int) -> SparsePauliOp:
    if isinstance(jump, str):
        return SparsePauliOp(jump[::-1])
    if isinstance(jump, np.ndarray):
        return SparsePauliOp.from_operator(Operator(np.array(jump)), atol=0, rtol=0)
    return SparsePauliOp.from_sparse_list(jump.terms, width)


def _check_hermitian(parts: list[Any], end: float) -> None:
    """The sum must be, though its parts need not. It is tried on one generic vector."""
    if len(parts) == 1 or end == math.inf:
        return
    vector = np.exp(1j * np.arange(parts[0][0].shape[0]) ** 2)
    images = np.array([[h @ vector, h.conj().T @ vector] for h, _ in parts])
    for time in np.linspace(0, end, _LEAST_STEPS):
        values = np.array([complex(f(time)) for _, f in parts])
        image, adjoint = values @ images[:, 0], values.conj() @ images[:, 1]
        if np.abs(image - adjoint).max() > 1e-9 * np.abs(values).max() * np.abs(images).max():
            raise ValueError(f"the Hamiltonian is not Hermitian at time {time:.9g}")


def _rate_at(function: Callable[[float], Any], time: float) -> float:
    value = complex(function(time))
    if value.imag or value.real < -1e-12:
        raise ValueError(f"a coefficient or a rate is {value:.6g} at time {time:.9g}")
    return value.real


def _restarts(functions: list[Callable[[float], Any]], end: float) -> list[float]:
    """Times at which the solver starts anew, so that it cannot step over a narrow pulse: 0, the
    end, and the samples at which a function bends sharply."""
    times, chosen = np.linspace(0, end, _SAMPLES), {0, _SAMPLES - 1}
    for function in functions:
        values = np.array([complex(function(t)) for t in times.tolist()])
        bends = np.abs(np.diff(values, 2)) > _SHARP * np.abs(values).max()
        sharp = 1 + np.flatnonzero(bends)
        # Once the solver has met a feature its steps follow it, so its first two samples suffice.
        firsts = sharp[np.diff(sharp, prepend=-1) > 1]
        chosen.update(firsts.tolist(), (firsts + 1).tolist())
    return times[sorted(chosen)].tolist()


def _integrated(constant: Any, driven: list[Any], times: list[float], state: Any) -> np.ndarray:
    from scipy.integrate import solve_ivp

    end = times[-1]

    def slope(start: float, since: float, rho: np.ndarray) -> np.ndarray:
        time, total = start + since, constant @ rho
        for generator, function in driven:
            if not math.isfinite(value := function(min(time, end))):
                raise ValueError(f"a coefficient or a rate is {value:.6g} at time {time:.9g}")
            if value:
                total += value * (generator @ rho)
        return total

    tolerances = {"rtol": 1e-11, "atol": 1e-13, "max_step": end / _LEAST_STEPS}
    for start, stop in pairwise(times):
        span = 0, stop - start  # so that a step across a jump can be as short as it needs
        solution = solve_ivp(partial(slope, start), span, state, "DOP853", span[1:], **tolerances)
        if not solution.success:
            raise ValueError(f"SciPy could not integrate the evolution: {solution.message}")
        state = solution.y[:, -1]
    return state


def _limit(generator: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The part of the state in the modes that do not decay, which must not oscillate either."""
    least = 1e-12 * np.abs(generator).sum(axis=1).max()
    form, basis, count = linalg.schur(generator, "complex", sort=lambda x: x.real >= -least)
    coordinates = basis.conj().T @ state
    lasting = coordinates[:count]
    if count < len(form):
        blocks = form[:count, :count], -form[count:, count:], form[:count, count:]
        lasting = lasting + linalg.solve_sylvester(*blocks) @ coordinates[count:]
    limit = basis[:, :count] @ lasting
    if np.abs(generator @ limit).max() > 1e3 * least:
        raise ValueError("the state never settles: a part of it oscillates for ever")
    return limit
