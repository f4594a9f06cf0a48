"""Open-system dynamics as a circuit instruction."""

import cmath
import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Number
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Instruction, ParameterExpression, QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, PauliLindbladMap, SparseObservable, SparsePauliOp
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

from qiskit_nmc.lindblad.trotter import trotterize
from qiskit_nmc.program.operations import MAX_DENSE_QUBITS

_MAX_PROJECTORS = 16
"""A term with k projectors is 2^k Pauli strings."""

_ROUNDING = 1e-12

PauliTerm = tuple[str, tuple[int, ...]]
"""Letters among X, Y and Z, and the ascending qubits that they act on."""


class Jump(NamedTuple):
    """A checked jump: Pauli letters, one for each of `qubits`, or a read-only matrix."""

    operator: str | NDArray[np.complex128]
    qubits: tuple[int, ...]
    rate: float


class Lindbladian:
    """The generator ρ → -i[H, ρ] + Σ rate (A ρ A† - {A†A, ρ}/2). It never changes once built.

    Args:
        hamiltonian: H, which also sets the number of qubits.
        jumps: Triples `(A, qubits, rate)`, or a `PauliLindbladMap` with rates per unit time.
            In a string, letter i acts on `qubits[i]`. A matrix, `Operator`, `Pauli` or
            `SparsePauliOp` reads as in `QuantumCircuit.append`: its qubit i is `qubits[i]`.

    Raises:
        TypeError: The Hamiltonian or a jump has the wrong type.
        ValueError: A term is not physical, or does not fit the qubits. The message names it.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_nmc import Lindbladian
        >>> decay = [[0, 1], [0, 0]]
        >>> Lindbladian(SparsePauliOp(["XX", "IZ"]), [("Z", [0], 0.2), (decay, [1], 0.1)])
        <Lindbladian on 2 qubits: 2 Hamiltonian terms, 2 jumps>
    """

    def __init__(
        self,
        hamiltonian: SparsePauliOp | SparseObservable,
        jumps: Iterable[tuple[Any, Any, float]] | PauliLindbladMap = (),
    ) -> None:
        if isinstance(hamiltonian, Pauli):
            hamiltonian = SparsePauliOp(hamiltonian)
        if not isinstance(hamiltonian, SparsePauliOp | SparseObservable):
            raise TypeError(
                "the Hamiltonian must be a SparsePauliOp or a SparseObservable, "
                f"not {type(hamiltonian).__name__}"
            )
        if not hamiltonian.num_qubits:
            raise ValueError("the Hamiltonian acts on no qubits")
        self._num_qubits: int = hamiltonian.num_qubits
        self._is_observable = isinstance(hamiltonian, SparseObservable)
        self._terms = _read_hamiltonian(hamiltonian)
        self._jumps = _read_jumps(jumps, self._num_qubits)

    @property
    def num_qubits(self) -> int:
        """The width of the Hamiltonian."""
        return self._num_qubits

    @property
    def hamiltonian(self) -> SparsePauliOp | SparseObservable:
        """A new copy of H, of the type that was given, as a sum of distinct Pauli strings."""
        kind = SparseObservable if self._is_observable else SparsePauliOp
        terms = [(*term, coefficient) for term, coefficient in self._terms.items()]
        return kind.from_sparse_list(terms, self._num_qubits)

    @property
    def jumps(self) -> tuple[Jump, ...]:
        """The triples `(operator, qubits, rate)`, each operator a string or a matrix."""
        return self._jumps

    @property
    def _pauli_terms(self) -> Mapping[PauliTerm, float]:
        return MappingProxyType(self._terms)

    def __deepcopy__(self, memo: Any) -> "Lindbladian":
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._jumps = tuple(  # unpickled arrays are writeable
            jump if isinstance(jump.operator, str) else Jump(_frozen(jump.operator), *jump[1:])
            for jump in self._jumps
        )

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Lindbladian)
            and (self._num_qubits, self._terms) == (other._num_qubits, other._terms)
            and list(map(_content, self._jumps)) == list(map(_content, other._jumps))
        )

    def __hash__(self) -> int:
        return hash((self._num_qubits, len(self._terms), len(self._jumps)))

    def __repr__(self) -> str:
        return (
            f"<Lindbladian on {self._num_qubits} qubits: "
            f"{len(self._terms)} Hamiltonian terms, {len(self._jumps)} jumps>"
        )


class LindbladEvolution(Instruction):
    """The channel exp(time · lindbladian), as a circuit instruction.

    It has no `definition`, so that no transpiler replaces it by an approximation unasked.

    Args:
        lindbladian: The generator.
        time: A number, a `Parameter` or an expression. It is checked again when it is bound.
        label: As on any instruction.

    Raises:
        TypeError: The generator is no `Lindbladian`, or the time is no number.
        ValueError: The time is negative, complex or not finite.

    Example:
        A qubit decays for one lifetime, so ⟨Z⟩ is 1 - 2/e.

        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator
        >>> decay = Lindbladian(SparsePauliOp("Z"), [([[0, 1], [0, 0]], [0], 1.0)])
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> _ = circuit.append(LindbladEvolution(decay, 1.0), [0])
        >>> print(NMCEstimator().run([(circuit, "Z")]).result()[0].data.evs.round(4))
        0.2642
    """

    def __init__(
        self, lindbladian: Lindbladian, time: float | ParameterExpression, label: str | None = None
    ) -> None:
        if not isinstance(lindbladian, Lindbladian):
            raise TypeError(f"expected a Lindbladian, not {type(lindbladian).__name__}")
        self._lindbladian = lindbladian
        super().__init__(
            "lindblad_evolution", lindbladian.num_qubits, 0, [self.validate_parameter(time)], label
        )

    @property
    def lindbladian(self) -> Lindbladian:
        """The generator."""
        return self._lindbladian

    @property
    def time(self) -> float | ParameterExpression:
        """The instruction's one parameter."""
        return self.params[0]

    def validate_parameter(self, parameter: Any) -> float | ParameterExpression:
        if isinstance(parameter, ParameterExpression):
            if parameter.parameters:
                return parameter
            parameter = parameter.numeric()
        return _non_negative(parameter, "the time of a LindbladEvolution")

    def trotter_circuit(self, steps: int) -> QuantumCircuit:
        """A second-order product formula of Kraus channels, which Aer runs.

        Args:
            steps: The number of Trotter steps. The error falls as 1/steps².

        Returns:
            A circuit on the Lindbladian's qubits.

        Raises:
            ValueError: `steps` is no positive integer, or the time is unbound.

        Example:
            >>> from qiskit_nmc import LindbladEvolution, models
            >>> evolution = LindbladEvolution(models.tfim(models.chain(3), gamma=0.1), 1.0)
            >>> evolution.trotter_circuit(steps=10).num_qubits
            3
        """
        if isinstance(steps, bool) or not isinstance(steps, Integral) or steps < 1:
            raise ValueError(f"steps must be a positive integer, not {steps!r}")
        if self.is_parameterized():
            raise ValueError(f"bind the time {self.time} before asking for a Trotter circuit")
        model = self._lindbladian
        return trotterize(
            model.num_qubits, model._pauli_terms, model.jumps, float(self.time), int(steps)
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, LindbladEvolution)
            and super().__eq__(other)
            and self._lindbladian == other._lindbladian
        )


def _content(jump: Jump) -> tuple[Any, ...]:
    operator = jump.operator
    return (operator if isinstance(operator, str) else operator.tolist(), *jump[1:])


def _name(letters: str, qubits: Iterable[int]) -> str:
    return " ".join(f"{a}{q}" for a, q in zip(letters, qubits, strict=True)) or "I"


def _non_negative(value: Any, what: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Number):
        raise TypeError(f"{what} must be a number, not {value!r}")
    number = complex(value)  # type: ignore[call-overload]
    if number.imag or not 0 <= number.real < math.inf:
        raise ValueError(f"{what} must be real, finite and not negative, but is {value}")
    return number.real


def _read_hamiltonian(hamiltonian: SparsePauliOp | SparseObservable) -> dict[PauliTerm, float]:
    listed = hamiltonian.to_sparse_list()
    for letters, qubits, coefficient in listed:
        if isinstance(coefficient, ParameterExpression) and coefficient.parameters:
            fault = f"has the unbound coefficient {coefficient}; only the time may be a Parameter"
        elif not cmath.isfinite(complex(coefficient)):
            fault = f"has the coefficient {coefficient}, which is not finite"
        elif len(letters) - sum(map(letters.count, "XYZ")) > _MAX_PROJECTORS:
            fault = f"has more than {_MAX_PROJECTORS} projectors"
        else:
            continue
        raise ValueError(f"the Hamiltonian term {_name(letters, qubits)} {fault}")
    if any(letters.strip("XYZ") for letters, _, _ in listed):
        listed = hamiltonian.as_paulis().to_sparse_list()

    sums: dict[PauliTerm, complex] = {}
    sizes: dict[PauliTerm, float] = {}
    for letters, qubits, coefficient in listed:
        term = (letters, tuple(map(int, qubits)))
        sums[term] = sums.get(term, 0) + complex(coefficient)
        sizes[term] = sizes.get(term, 0) + abs(complex(coefficient))
    # Operator algebra leaves imaginary dust on the scale of the largest term.
    dust = _ROUNDING * max(sizes.values(), default=0)
    for term, total in sums.items():
        if abs(total.imag) > dust:
            raise ValueError(
                f"the Hamiltonian is not Hermitian: its term {_name(*term)} "
                f"has the coefficient {total}"
            )
    return {term: total.real for term, total in sums.items() if total.real}


def _read_jumps(jumps: Any, num_qubits: int) -> tuple[Jump, ...]:
    if isinstance(jumps, PauliLindbladMap):
        if jumps.num_qubits != num_qubits:
            raise ValueError(
                f"the PauliLindbladMap has {jumps.num_qubits} qubits, "
                f"but the Hamiltonian has {num_qubits}"
            )
        jumps = [term for term in jumps.to_sparse_list() if term[0]]
    matrices: dict[bytes, NDArray[np.complex128]] = {}
    checked: list[Jump] = []
    for index, jump in enumerate(() if jumps is None else jumps):
        if not isinstance(jump, tuple | list) or len(jump) != 3:
            raise TypeError(f"jump {index} must be a triple (operator, qubits, rate), not {jump!r}")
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


def _read_jump(
    operator: Any, qubits: Any, rate: Any, num_qubits: int, matrices: dict[bytes, Any]
) -> Jump:
    if type(rate) is not float or not 0 <= rate < math.inf:
        rate = _non_negative(rate, "the rate")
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
        rate = _non_negative(rate * weight, "the rate times the operator's square")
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


def _read_operator(operator: Any, width: int) -> tuple[str | NDArray[np.complex128], float]:
    """A Pauli string or a matrix, and the factor that it puts on the rate."""
    if isinstance(operator, QuantumChannel):
        raise TypeError("a jump is an operator, not a channel; append channels to the circuit")
    if isinstance(operator, SparseObservable):
        operator = SparsePauliOp.from_sparse_observable(operator)
    elif isinstance(operator, Pauli):
        operator = SparsePauliOp(operator)
    if isinstance(operator, SparsePauliOp):
        if operator.num_qubits != width:
            raise ValueError(f"the operator acts on {operator.num_qubits} qubits, not {width}")
        if operator.parameters:
            raise ValueError("the operator has unbound parameters")
        if len(operator) == 1:
            return operator.paulis[0].to_label()[::-1], abs(complex(operator.coeffs[0])) ** 2
    if width > MAX_DENSE_QUBITS:
        raise ValueError(f"a jump on more than {MAX_DENSE_QUBITS} qubits must be one Pauli string")
    if isinstance(operator, SparsePauliOp | Operator | Instruction):
        operator = operator.to_matrix()
    elif hasattr(operator, "toarray"):
        operator = operator.toarray()
    matrix = np.array(operator, dtype=complex, order="C")
    if matrix.shape != (2**width, 2**width):
        raise ValueError(f"the matrix has shape {matrix.shape}, not {(2**width, 2**width)}")
    if not np.isfinite(matrix).all():
        raise ValueError("the matrix has an entry that is not finite")
    return _frozen(matrix), 1.0


def _frozen(matrix: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """A copy that cannot be made writeable again."""
    return np.frombuffer(matrix.tobytes(), dtype=complex).reshape(matrix.shape)
