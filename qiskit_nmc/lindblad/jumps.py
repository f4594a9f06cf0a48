"""Reads and checks the jumps of a Lindbladian."""

import math
from collections.abc import Iterable
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Instruction
from qiskit.quantum_info import Operator, Pauli, PauliLindbladMap, SparseObservable, SparsePauliOp
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

from qiskit_nmc.lindblad.operators import PauliSum, from_qobj, from_qobjevo, is_qobj, is_qutip
from qiskit_nmc.lindblad.terms import Function, is_function, non_negative, pauli_list
from qiskit_nmc.program.operations import MAX_DENSE_QUBITS

JumpOperator = str | NDArray[np.complex128] | PauliSum


class Jump(NamedTuple):
    """A checked jump: Pauli letters, one for each of `qubits`, a read-only matrix, or a sum."""

    operator: JumpOperator
    qubits: tuple[int, ...]
    rate: float | Function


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
    if not (is_pair and is_qobj(given[0]) and is_function(given[1])):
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
    varies = is_function(rate)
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
