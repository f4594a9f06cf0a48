"""Two-time correlations, by the quantum regression theorem: ⟨a(t) b(0)⟩ = Tr(a exp(tL)(b ρ)).

b ρ is no state, but it is a block of one. An ancilla starts in |+⟩, and b acts where it is 1. Then
a ⊗ (X + iY) reads that block, so every method applies.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Instruction, Parameter, QuantumCircuit, Qubit
from qiskit.exceptions import QiskitError
from qiskit.primitives import DataBin, PubResult
from qiskit.quantum_info import Operator, Pauli, SparseObservable, SparsePauliOp

from qiskit_nmc.lindblad import LindbladEvolution, Lindbladian
from qiskit_nmc.lindblad.operators import PauliSum, from_qobj, is_qobj
from qiskit_nmc.lindblad.terms import pauli_list
from qiskit_nmc.planner.merging import Part, merge
from qiskit_nmc.primitives.estimator import NMCEstimator, prepare
from qiskit_nmc.primitives.execution import metadata_of, shortfall
from qiskit_nmc.primitives.job import Job, Notice
from qiskit_nmc.program.problem import Estimate
from qiskit_nmc.program.rounding import rounded_up
from qiskit_nmc.runtime.control import Control

__all__ = ["time_correlation"]

_Terms = list[tuple[str, tuple[int, ...], complex]]
_Factors = list[tuple[np.ndarray, tuple[int, ...]]]


def time_correlation(
    circuit: QuantumCircuit,
    lindbladian: Lindbladian,
    a: Any,
    b: Any,
    times: ArrayLike,
    **estimator_keywords: Any,
) -> PubResult:
    """The correlation ⟨a(t) b(0)⟩ in the circuit's final state, as it evolves under a Lindbladian.

    It costs one estimate on one more qubit for each set of qubits on which b has terms.

    Args:
        circuit: Prepares the state at time 0. For the steady state, end it with
            `LindbladEvolution(lindbladian, math.inf)`.
        lindbladian: On all the circuit's qubits. Its clock starts at 0.
        a: An operator on all the qubits, which need not be Hermitian: a `SparsePauliOp`, a
            `SparseObservable`, a `Pauli` or its label, a matrix, or a QuTiP `Qobj`.
        b: Another.
        times: A time, or an array of them.
        estimator_keywords: As for `NMCEstimator`.

    Returns:
        A pub's result in the shape of `times`. Its `evs` are complex, and its `stds` are the errors
        of their distance from the true values.

    Raises:
        TypeError: An argument has the wrong type.
        ValueError: The widths differ, a time is negative or not finite, a parameter is unbound, or
            `readout` is set: a correlation is not measured.

    Example:
        An excited qubit emits at its frequency, 2, and its coherence decays at half the rate.

        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_nmc import Lindbladian, time_correlation
        >>> lower, upper = [[0, 1], [0, 0]], [[0, 0], [1, 0]]
        >>> model = Lindbladian(-SparsePauliOp("Z"), [(lower, [0], 0.2)])
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> print(time_correlation(circuit, model, upper, lower, [0.5, 1]).data.evs.round(3))
        [ 0.514+0.8j   -0.377+0.823j]
    """
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"expected a QuantumCircuit, not {type(circuit).__name__}")
    evolution, width = LindbladEvolution(lindbladian, Parameter("t")), circuit.num_qubits
    if lindbladian.num_qubits != width:
        raise ValueError(
            f"the circuit has {width} qubits, but the Lindbladian has {lindbladian.num_qubits}"
        )
    if circuit.parameters:
        raise ValueError(f"bind the parameters {[p.name for p in circuit.parameters]} first")
    if np.iscomplexobj(times):
        raise ValueError("the times must be real")
    times = np.asarray(times, dtype=float)
    if len(bad := times[~((times >= 0) & (times < math.inf))]):
        raise ValueError(f"the times must be finite and not negative, but one is {bad[0]}")
    terms = _terms(a, "a", width)
    size, readers = _readers(terms, width)
    scales, pubs = [], []
    for scale, factors in _products(_terms(b, "b", width)):
        whole = _with_ancilla(circuit, factors)
        whole.append(evolution, range(width))
        scales.append(size * scale)
        pubs.append((whole, readers, times.reshape(-1, 1, 1)))

    estimator = NMCEstimator(**estimator_keywords)
    precision = estimator.default_precision
    unit = math.sqrt(2) * sum(scales) or 1  # an error of 1 in every pub adds up to this
    execution = prepare(estimator, pubs, precision / unit)
    if execution.readout:
        raise ValueError("a correlation is not a measured value, so it takes no readout errors")
    execution.shares_time = True
    # |⟨a(t) b(0)⟩| ≤ ‖a‖ ‖b‖, and each norm is at most the sum of its products' scales.
    largest = sum(scale for scale, _ in _products(terms)) * sum(scales) / (size or 1)

    def work(control: Control) -> tuple[PubResult, list[Notice]]:
        estimates = execution.estimates(control)
        found = _summed(estimates, scales, largest)
        if not found.converged:
            met = rounded_up(unit * max(each.stds.max() for each in estimates))
            advice = f"A precision of {met} can be met. Of its scaled parts: {found.advice}"
            found = replace(found, advice=advice)
        evs, stds = found.values.reshape(times.shape), found.stds.reshape(times.shape)
        metadata = metadata_of(found, times.shape, precision, circuit)
        result = PubResult(DataBin(evs=evs, stds=stds, shape=times.shape), metadata)
        return result, shortfall("Correlation", [found], [precision]) + execution.notices()

    return Job(work, execution.progress).result()


def _terms(operator: Any, name: str, width: int) -> _Terms:
    try:
        if is_qobj(operator):
            operator = from_qobj(operator)
        elif isinstance(operator, str | Pauli):
            operator = SparsePauliOp(operator)
        elif not isinstance(operator, SparsePauliOp | SparseObservable):
            matrix = Operator(operator.toarray() if hasattr(operator, "toarray") else operator)
            if not np.isfinite(matrix.data).all():
                raise ValueError("an entry is not finite")
            least = 1e-15 * np.abs(matrix.data).max()
            operator = SparsePauliOp.from_operator(matrix, atol=least, rtol=least)
        listed = pauli_list(operator, "its term")
    except (ValueError, QiskitError) as error:
        raise ValueError(f"the operator {name} cannot be read: {error}") from None
    if operator.num_qubits != width:
        raise ValueError(f"the circuit has {width} qubits, but {name} has {operator.num_qubits}")
    sums: dict[tuple[str, tuple[int, ...]], complex] = defaultdict(complex)
    for letters, qubits, weight in listed:
        sums[letters, tuple(map(int, qubits))] += complex(weight)
    return [(*term, weight) for term, weight in sums.items() if weight]


def _readers(terms: _Terms, width: int) -> tuple[float, list[SparseObservable]]:
    """A size, and the real and the imaginary part of a ⊗ (X + iY) divided by it."""
    size = max((abs(weight) for _, _, weight in terms), default=0.0)
    units = [(letters, qubits, weight / size) for letters, qubits, weight in terms]
    listed = [
        (letters + own, [*qubits, width], weight * phase)
        for letters, qubits, weight in units or [("", (), 1 + 0j)]
        for own, phase in (("X", 1), ("Y", 1j))
    ]
    parts = ([(*term, part(weight)) for *term, weight in listed] for part in (np.real, np.imag))
    return size, [SparseObservable.from_sparse_list(part, width + 1) for part in parts]


def _products(terms: _Terms) -> Iterator[tuple[float, _Factors]]:
    """The sum as multiples of products of small matrices, none of norm above 1."""
    groups: dict[tuple[int, ...], _Terms] = defaultdict(list)
    for term in terms:
        if len(term[1]) <= 2:
            groups[term[1]].append(term)
            continue
        letters, qubits, weight = term
        factors: _Factors = [(np.array([[weight / abs(weight)]]), ())]
        factors += [(Pauli(a).to_matrix(), (q,)) for a, q in zip(letters, qubits, strict=True)]
        yield abs(weight), factors
    for qubits in sorted(groups, key=len, reverse=True):
        if qubits in groups:
            inside = {qubits, *((qubit,) for qubit in qubits), ()}
            own = tuple(term for each in sorted(inside) for term in groups.pop(each, ()))
            matrix = PauliSum(own).matrix(qubits)
            yield (norm := float(np.linalg.norm(matrix, 2))), [(matrix / norm, qubits)]
    if not terms:
        yield 0.0, []


def _with_ancilla(circuit: QuantumCircuit, factors: _Factors) -> QuantumCircuit:
    """Its own steps are Kraus channels, which a noise model leaves alone."""
    whole, ancilla = circuit.copy(), circuit.num_qubits
    whole.add_bits([Qubit()])

    def add(operators: list[np.ndarray], qubits: tuple[int, ...]) -> None:
        channel = Instruction("kraus", len(qubits) + 1, 0, operators, "time_correlation")
        whole.append(channel, [*qubits, ancilla])

    add([np.array([[1, 1], [1, -1]]) / math.sqrt(2)], ())
    zero, one = np.diag([1.0, 0.0]), np.diag([0.0, 1.0])
    for matrix, qubits in factors:
        _, values, right = np.linalg.svd(matrix)
        lost = np.sqrt(np.maximum(1 - values**2, 0))[:, None] * right
        add([np.kron(zero, np.eye(len(matrix))) + np.kron(one, matrix), np.kron(one, lost)], qubits)
    return whole


def _summed(estimates: list[Estimate], scales: list[float], largest: float) -> Estimate:
    """Complex values of modulus at most `largest`, from pairs of real and imaginary parts."""
    cells = np.arange(len(estimates[0].values))
    total = merge(map(Part, estimates, [cells] * len(scales), scales), len(cells))
    values, bound = total.values[::2] + 1j * total.values[1::2], total.error_bound
    too_large = np.abs(values) > largest
    values[too_large] *= largest / np.abs(values[too_large])
    return replace(
        total,
        values=values,
        stds=np.minimum(np.hypot(total.stds[::2], total.stds[1::2]), largest),
        error_bound=None if bound is None else np.hypot(bound[::2], bound[1::2]),
    )
