"""Reads and checks what a user gives for the terms of a Lindbladian."""

import cmath
import math
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral, Number
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Instruction, ParameterExpression
from qiskit.quantum_info import Operator, Pauli, PauliLindbladMap, SparseObservable, SparsePauliOp
from qiskit.quantum_info.operators.base_operator import BaseOperator
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

from qiskit_nmc.lindblad.operators import PauliSum, from_qobj, from_qobjevo, is_qobj, is_qutip
from qiskit_nmc.program.operations import MAX_DENSE_QUBITS

_MAX_PROJECTORS = 16
"""A term with k projectors is 2^k Pauli strings."""

_ROUNDING = 1e-12

PauliTerm = tuple[str, tuple[int, ...]]
"""Letters among X, Y and Z, and the ascending qubits that they act on."""

Terms = dict[PauliTerm, float]
ComplexTerms = dict[PauliTerm, complex]
Function = Callable[[float], Any]
JumpOperator = str | NDArray[np.complex128] | PauliSum


class Jump(NamedTuple):
    """A checked jump: Pauli letters, one for each of `qubits`, a read-only matrix, or a sum."""

    operator: JumpOperator
    qubits: tuple[int, ...]
    rate: float | Function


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
    is_list = isinstance(given, list | tuple) and not (len(given) == 2 and _is_function(given[1]))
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
        if _is_function(factor):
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


def _is_function(value: Any) -> bool:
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


def read_jumps(jumps: Any, num_qubits: int) -> tuple[Jump, ...]:
    if isinstance(jumps, PauliLindbladMap):
        if jumps.num_qubits != num_qubits:
            raise ValueError(
                f"the PauliLindbladMap has {jumps.num_qubits} qubits, "
                f"but the Hamiltonian has {num_qubits}"
            )
        jumps = [term for term in jumps.to_sparse_list() if term[0]]
    matrices: dict[bytes, NDArray[np.complex128]] = {}
    checked: list[Jump] = []
    rates: dict[int, Function] = {}
    for index, jump in enumerate(() if jumps is None else jumps):
        if not isinstance(jump, tuple | list) or len(jump) != 3:
            jump = _collapse_operator(index, jump, num_qubits, rates)
        operator, qubits, rate = jump
        # A large lattice has 10^5 jumps, most of them strings on the qubits of the one before.
        if (
            checked
            and qubits is checked[-1].qubits
            and (type(operator), type(rate)) == (str, float)
            and len(operator) == len(qubits)
            and not operator.strip("IXYZ")
            and 0 <= rate < math.inf
        ):
            checked.append(Jump(operator, qubits, rate))
            continue
        try:
            checked.append(_read_jump(operator, qubits, rate, num_qubits, matrices))
        except (TypeError, ValueError) as error:
            shown = repr(jump[0]) if isinstance(jump[0], str) else type(jump[0]).__name__
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"jump {index} ({shown} on qubits {jump[1]}): {error}") from None
    return tuple(checked)


def _collapse_operator(
    index: int, given: Any, num_qubits: int, rates: dict[int, Function]
) -> tuple[Any, range, float | Function]:
    """An entry of QuTiP's `c_ops` as a triple. `rates` lets equal functions share their rate."""
    if is_qutip(given, "QobjEvo"):
        given, *others = from_qobjevo(given)
        if others:
            raise ValueError(
                f"jump {index} is a sum of operators with different coefficients, but only a "
                "jump's rate may depend on time. If the summands are separate jumps, list each"
            )
    if is_qobj(given):
        return given, range(num_qubits), 1.0
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    if not (is_pair and is_qobj(given[0]) and _is_function(given[1])):
        raise TypeError(
            f"jump {index} must be a triple (operator, qubits, rate), or one of QuTiP's collapse "
            f"operators, not {given!r}"
        )
    rate = rates.setdefault(id(given[1]), partial(_squared_modulus, given[1]))
    return given[0], range(num_qubits), rate


def _squared_modulus(function: Function, time: float) -> Any:
    return abs(function(time)) ** 2


def _read_jump(
    operator: Any, qubits: Any, rate: Any, num_qubits: int, matrices: dict[bytes, Any]
) -> Jump:
    varies = _is_function(rate)
    if not varies and (type(rate) is not float or not 0 <= rate < math.inf):
        rate = non_negative(rate, "the rate")
    if type(qubits) is not tuple:
        if isinstance(qubits, set | frozenset):
            raise TypeError("the qubits must be in order, which a set is not")
        qubits = tuple(qubits) if isinstance(qubits, Iterable) else (qubits,)
    for qubit in qubits:
        if type(qubit) is not int:
            if isinstance(qubit, bool) or not isinstance(qubit, Integral):
                raise TypeError(f"qubit {qubit!r} is not an integer")
            qubits = tuple(int(q) if q is qubit else q for q in qubits)
        if not 0 <= qubit < num_qubits:
            raise ValueError(f"qubit {qubit} is out of range for {num_qubits} qubits")
    if not qubits:
        raise ValueError("it acts on no qubits")
    if len(set(qubits)) != len(qubits):
        raise ValueError("a qubit is repeated")

    if not isinstance(operator, str):
        operator, weight = _read_operator(operator, len(qubits))
        if not varies:
            rate = non_negative(rate * weight, "the rate times the operator's square")
        elif weight != 1:
            assert isinstance(operator, str)
            size = math.sqrt(non_negative(weight, "the operator's square"))
            operator = PauliSum.from_list([(operator, range(len(qubits)), size)])
    if isinstance(operator, PauliSum):
        return Jump(operator, qubits, rate)
    if not isinstance(operator, str):
        return Jump(matrices.setdefault(operator.tobytes(), operator), qubits, rate)
    if operator.strip("IXYZ"):
        raise ValueError(
            "a string may hold only I, X, Y and Z; give any other operator as a matrix, "
            "such as [[0, 1], [0, 0]] for decay to |0>"
        )
    if len(operator) != len(qubits):
        raise ValueError(f"it has {len(operator)} letters for {len(qubits)} qubits")
    return Jump(operator, qubits, rate)


def _read_operator(operator: Any, width: int) -> tuple[JumpOperator, float]:
    """The operator, and the factor that it puts on the rate."""
    if isinstance(operator, QuantumChannel):
        raise TypeError("a jump is an operator, not a channel; append channels to the circuit")
    if isinstance(operator, PauliSum):
        operator = SparseObservable.from_sparse_list(operator.terms, width)
    elif is_qobj(operator):
        operator = from_qobj(operator)
    elif isinstance(operator, Pauli):
        operator = SparsePauliOp(operator)
    if isinstance(operator, SparsePauliOp | SparseObservable):
        if operator.num_qubits != width:
            raise ValueError(f"the operator acts on {operator.num_qubits} qubits, not {width}")
        if getattr(operator, "parameters", None):
            raise ValueError("the operator has unbound parameters")
        if isinstance(operator, SparseObservable):
            if width > MAX_DENSE_QUBITS and len(operator) != 1:
                return PauliSum.from_list(pauli_list(operator, "its term")), 1.0
            operator = SparsePauliOp.from_sparse_observable(operator)
        if len(operator) == 1:
            return operator.paulis[0].to_label()[::-1], abs(complex(operator.coeffs[0])) ** 2
        if width > MAX_DENSE_QUBITS:
            return PauliSum.from_list(pauli_list(operator, "its term")), 1.0
    if width > MAX_DENSE_QUBITS:
        raise ValueError(
            f"a jump on more than {MAX_DENSE_QUBITS} qubits must be one Pauli string, or a sum of "
            "few-qubit terms as a SparsePauliOp, a SparseObservable or a Qobj"
        )
    if isinstance(operator, SparsePauliOp | Operator | Instruction):
        operator = operator.to_matrix()
    elif hasattr(operator, "toarray"):
        operator = operator.toarray()
    matrix = np.array(operator, dtype=complex, order="C")
    if matrix.shape != (2**width, 2**width):
        raise ValueError(f"the matrix has shape {matrix.shape}, not {(2**width, 2**width)}")
    if not np.isfinite(matrix).all():
        raise ValueError("the matrix has an entry that is not finite")
    return frozen(matrix), 1.0


def frozen(matrix: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """A copy that cannot be made writeable again."""
    return np.frombuffer(matrix.tobytes(), dtype=complex).reshape(matrix.shape)
