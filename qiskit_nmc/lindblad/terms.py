"""Reads and checks the Hamiltonian of a Lindbladian."""

import cmath
import math
from collections.abc import Callable, Iterable
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ParameterExpression
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp
from qiskit.quantum_info.operators.base_operator import BaseOperator

from qiskit_nmc.lindblad.operators import from_qobj, from_qobjevo, is_qobj, is_qutip

_MAX_PROJECTORS = 16
"""A term with k projectors is 2^k Pauli strings."""

_ROUNDING = 1e-12

PauliTerm = tuple[str, tuple[int, ...]]
"""Letters among X, Y and Z, and the ascending qubits that they act on."""

Terms = dict[PauliTerm, float]
ComplexTerms = dict[PauliTerm, complex]
Function = Callable[[float], Any]


class Hamiltonian(NamedTuple):
    """The constant terms, and the terms that each function of time multiplies."""

    num_qubits: int
    is_observable: bool  # whether it was given as a `SparseObservable`
    terms: Terms
    driven: tuple[tuple[ComplexTerms, Function], ...]


def term_name(letters: str, qubits: Iterable[int]) -> str:
    return " ".join(f"{a}{q}" for a, q in zip(letters, qubits, strict=True)) or "I"


def non_negative(value: Any, what: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Number):
        raise TypeError(f"{what} must be a number, not {value!r}")
    number = complex(value)  # type: ignore[call-overload]
    if number.imag or not 0 <= number.real < math.inf:
        raise ValueError(f"{what} must be real, finite and not negative, but is {value}")
    return number.real


def read_hamiltonian(given: Any) -> Hamiltonian:
    """An operator, or a list of operators and of pairs (operator, function of time)."""
    is_list = isinstance(given, list | tuple) and not (len(given) == 2 and is_function(given[1]))
    operators, constant, driven = [], [], []
    entries = [
        (index, summand)
        for index, entry in enumerate(given if is_list else [given])
        for summand in (from_qobjevo(entry) if is_qutip(entry, "QobjEvo") else [entry])
    ]
    for index, entry in entries:
        what = f"entry {index} of the Hamiltonian" if is_list else "the Hamiltonian"
        is_pair = isinstance(entry, list | tuple) and len(entry) == 2
        factor: Any
        operator, factor = entry if is_pair else (entry, 1)
        operators.append(operator := _hamiltonian_operator(operator, what))
        if operator.num_qubits != operators[0].num_qubits:
            raise ValueError(
                f"{what} has {operator.num_qubits} qubits, but entry 0 has "
                f"{operators[0].num_qubits}"
            )
        if is_function(factor):
            driven.append((_summed_terms(operator), factor))
        elif isinstance(factor, Number):
            constant.append(operator if factor == 1 else operator * factor)
        else:
            raise TypeError(
                f"the coefficient of {what} must be a function of time, not "
                f"{type(factor).__name__}; for samples, pass a SciPy interpolant, and for "
                "QuTiP's strings and arrays, a QobjEvo"
            )
    if not operators or not operators[0].num_qubits:
        raise ValueError("the Hamiltonian acts on no qubits")
    is_observable = any(isinstance(operator, SparseObservable) for operator in operators)
    return Hamiltonian(
        operators[0].num_qubits, is_observable, _read_terms(*constant), tuple(driven)
    )


def is_function(value: Any) -> bool:
    return callable(value) and not (
        is_qobj(value) or is_qutip(value, "QobjEvo") or isinstance(value, BaseOperator)
    )


def _hamiltonian_operator(operator: Any, what: str) -> SparsePauliOp | SparseObservable:
    if is_qobj(operator):
        try:
            return from_qobj(operator)
        except ValueError as error:
            raise ValueError(f"{what}: {error}") from None
    if isinstance(operator, Pauli):
        return SparsePauliOp(operator)
    if not isinstance(operator, SparsePauliOp | SparseObservable):
        raise TypeError(
            f"{what} must be a SparsePauliOp or a SparseObservable, or a QuTiP Qobj, "
            f"not {type(operator).__name__}"
        )
    return operator


def pauli_list(operator: SparsePauliOp | SparseObservable, what: str) -> list[Any]:
    """Its sparse list, with checked coefficients and no projectors."""
    listed = operator.to_sparse_list()
    for letters, qubits, coefficient in listed:
        if isinstance(coefficient, ParameterExpression) and coefficient.parameters:
            fault = f"has the unbound coefficient {coefficient}; only the time may be a Parameter"
        elif not cmath.isfinite(complex(coefficient)):
            fault = f"has the coefficient {coefficient}, which is not finite"
        elif len(letters) - sum(map(letters.count, "XYZ")) > _MAX_PROJECTORS:
            fault = f"has more than {_MAX_PROJECTORS} projectors"
        else:
            continue
        raise ValueError(f"{what} {term_name(letters, qubits)} {fault}")
    if any(letters.strip("XYZ") for letters, _, _ in listed):
        listed = operator.as_paulis().to_sparse_list()
    return listed


def _summed_terms(*parts: SparsePauliOp | SparseObservable) -> ComplexTerms:
    listed = [term for part in parts for term in pauli_list(part, "the Hamiltonian term")]
    sums: dict[PauliTerm, complex] = {}
    sizes: dict[PauliTerm, float] = {}
    for letters, qubits, coefficient in listed:
        term = (letters, tuple(map(int, qubits)))
        sums[term] = sums.get(term, 0) + complex(coefficient)
        sizes[term] = sizes.get(term, 0) + abs(complex(coefficient))
    # Operator algebra leaves imaginary dust on the scale of the largest term.
    dust = _ROUNDING * max(sizes.values(), default=0)
    cleaned = {term: z if abs(z.imag) > dust else z.real for term, z in sums.items()}
    return {term: total for term, total in cleaned.items() if total}


def _read_terms(*parts: SparsePauliOp | SparseObservable) -> Terms:
    sums = _summed_terms(*parts)
    for term, total in sums.items():
        if total.imag:
            raise ValueError(
                f"the Hamiltonian is not Hermitian: its term {term_name(*term)} "
                f"has the coefficient {total}"
            )
    return {term: total.real for term, total in sums.items()}
