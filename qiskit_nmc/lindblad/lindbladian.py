"""Open-system dynamics as a circuit instruction."""

import copy
import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Instruction, ParameterExpression, QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap, SparseObservable, SparsePauliOp

from qiskit_nmc.lindblad.coefficients import check_at_start, hermitian_parts
from qiskit_nmc.lindblad.functions.reading import Check, no_check
from qiskit_nmc.lindblad.functions.sampling import RealPart, fit_waveform, real_values
from qiskit_nmc.lindblad.jumps import Jump, frozen, read_jumps
from qiskit_nmc.lindblad.terms import (
    ComplexTerms,
    Function,
    Terms,
    non_negative,
    read_hamiltonian,
)
from qiskit_nmc.lindblad.trotter import trotterize
from qiskit_nmc.program import Waveform

ENDLESS_DRIVE = (
    "a time-dependent Lindbladian has no steady state to solve for: evolve under it for a finite "
    "time, and then for math.inf under a constant one"
)


class ScaledTerms(NamedTuple):
    """Terms, and jumps at constant rates, that one function of time multiplies, or none."""

    terms: Terms
    jumps: list[Any]
    function: Function | None = None
    name: str = ""  # of the function, for messages
    real_part: RealPart = real_values

    def waveform(self, end: float, check: Check = no_check) -> Waveform:
        assert self.function is not None
        if isinstance(self.function, Waveform) and end <= self.function.knots[-1] * (1 + 1e-14):
            return self.function
        return fit_waveform(
            self.function,
            end,
            self.name,
            is_rate=bool(self.jumps),
            real_part=self.real_part,
            check=check,
        )


class Lindbladian:
    """The generator ρ → -i[H, ρ] + Σ rate (A ρ A† - {A†A, ρ}/2). It never changes once built.

    Args:
        hamiltonian: H, which also sets the number of qubits. For H(t) = h0 + f(t) h1, give the
            list `[h0, (h1, f)]`, or a QuTiP `QobjEvo`. The operators and the functions may be
            complex, if their sum is Hermitian.
        jumps: Triples `(A, qubits, rate)`, or a `PauliLindbladMap` with rates per unit time.
            In a string, letter i acts on `qubits[i]`. A matrix, `Operator`, `Pauli` or
            `SparsePauliOp` reads as in `QuantumCircuit.append`: its qubit i is `qubits[i]`.
            Site i of a QuTiP `Qobj` is `qubits[i]` too. A sum of few-qubit terms may span any
            number of qubits. A rate may be a function of time. An entry may also be one of
            QuTiP's `c_ops`, on all the qubits: `c`, or `[c, f]` with the rate `|f(t)|²`.

    Raises:
        TypeError: The Hamiltonian or a jump has the wrong type.
        ValueError: A term is not physical, or does not fit the qubits. The message names it.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_nmc import Lindbladian
        >>> decay = [[0, 1], [0, 0]]
        >>> Lindbladian(SparsePauliOp(["XX", "IZ"]), [("Z", [0], 0.2), (decay, [1], 0.1)])
        <Lindbladian on 2 qubits: 2 Hamiltonian terms, 2 jumps>
        >>> Lindbladian([SparsePauliOp("Z"), (SparsePauliOp("X"), lambda t: 1 - t)])
        <Lindbladian on 1 qubits: 2 Hamiltonian terms, 0 jumps, time-dependent>
    """

    def __init__(
        self,
        hamiltonian: SparsePauliOp | SparseObservable | list[Any],
        jumps: Iterable[tuple[Any, Any, float | Function]] | PauliLindbladMap = (),
    ) -> None:
        read = read_hamiltonian(hamiltonian)
        self._num_qubits, self._is_observable, self._terms, self._driven = read
        check_at_start(self._driven)
        self._jumps = read_jumps(jumps, self._num_qubits)

    @property
    def num_qubits(self) -> int:
        """The width of the Hamiltonian."""
        return self._num_qubits

    @property
    def hamiltonian(self) -> SparsePauliOp | SparseObservable | list[Any]:
        """A new copy of H, of the type that was given, as a sum of distinct Pauli strings.

        If it depends on time, it is a list: the constant part, then each (operator, function).
        """
        driven = [(self._operator(terms), function) for terms, function in self._driven]
        return [self._operator(self._terms), *driven] if driven else self._operator(self._terms)

    @property
    def jumps(self) -> tuple[Jump, ...]:
        """The triples `(operator, qubits, rate)`, each operator a string or a matrix.

        A collective jump's operator has `terms`, a sparse list on the positions in `qubits`.
        """
        return self._jumps

    def _operator(self, terms: Terms | ComplexTerms) -> SparsePauliOp | SparseObservable:
        kind = SparseObservable if self._is_observable else SparsePauliOp
        listed = [(*term, coefficient) for term, coefficient in terms.items()]
        return kind.from_sparse_list(listed, self._num_qubits)

    @cached_property
    def _varies(self) -> bool:
        return bool(self._driven) or any(callable(jump.rate) for jump in self._jumps)

    def _parts(self) -> Iterator[ScaledTerms]:
        """The constant part, and then one for each distinct coefficient and each distinct rate."""
        yield ScaledTerms(self._terms, [jump for jump in self._jumps if not callable(jump.rate)])
        for terms, function, name, real_part in hermitian_parts(self._driven):
            yield ScaledTerms(terms, [], function, name, real_part)
        rates: dict[int, ScaledTerms] = {}
        for index, (operator, qubits, rate) in enumerate(self._jumps if self._varies else ()):
            if callable(rate):
                part = ScaledTerms(
                    {}, [], rate, f"the rate of jump {index} (on qubits {list(qubits)})"
                )
                rates.setdefault(id(rate), part).jumps.append(Jump(operator, qubits, 1.0))
        yield from rates.values()

    def _sampled(self, end: float, check: Check) -> "Lindbladian":
        """A twin whose functions are waveforms, and so can no longer change."""
        parts = list(self._parts())[1:]
        rates = {id(part.function): part.waveform(end, check) for part in parts if part.jumps}
        twin = copy.copy(self)
        driven = [(part.terms, part.waveform(end, check)) for part in parts if not part.jumps]
        acting = [(terms, fit) for terms, fit in driven if terms and fit.coefficients.any()]
        twin._driven = tuple(({**terms}, fit) for terms, fit in acting or driven[:1])
        twin._jumps = tuple(
            jump._replace(rate=rates.get(id(jump.rate), jump.rate)) for jump in twin._jumps
        )
        return twin

    def __deepcopy__(self, memo: Any) -> "Lindbladian":
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._jumps = tuple(  # unpickled arrays are writeable
            Jump(frozen(jump.operator), *jump[1:])
            if isinstance(jump.operator, np.ndarray)
            else jump
            for jump in self._jumps
        )

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Lindbladian)
            and (self._num_qubits, self._terms) == (other._num_qubits, other._terms)
            and self._driven == other._driven
            and list(map(_content, self._jumps)) == list(map(_content, other._jumps))
        )

    def __hash__(self) -> int:
        return hash((self._num_qubits, len(self._terms), len(self._jumps)))

    def __repr__(self) -> str:
        terms = len(self._terms) + sum(len(terms) for terms, _ in self._driven)
        return (
            f"<Lindbladian on {self._num_qubits} qubits: "
            f"{terms} Hamiltonian terms, {len(self._jumps)} jumps"
            f"{', time-dependent' * self._varies}>"
        )


class LindbladEvolution(Instruction):
    """The channel exp(time · lindbladian), as a circuit instruction.

    It has no `definition`, so that no transpiler replaces it by an approximation unasked.

    Args:
        lindbladian: The generator.
        time: A number, a `Parameter` or an expression. It is checked again when it is bound.
            Functions of time are read from 0 to it. `math.inf` gives the steady state that is
            reached from the circuit's state.
        label: As on any instruction.

    Raises:
        TypeError: The generator is no `Lindbladian`, or the time is no number.
        ValueError: The time is negative, complex or NaN, or is infinite for a Lindbladian that
            depends on time.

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
        if isinstance(parameter, Real) and parameter == math.inf:
            if self._lindbladian._varies:
                raise ValueError(ENDLESS_DRIVE)
            return math.inf
        return non_negative(parameter, "the time of a LindbladEvolution")

    def trotter_circuit(self, steps: int) -> QuantumCircuit:
        """A second-order product formula of Kraus channels, which Aer runs.

        Args:
            steps: The number of Trotter steps. The error falls as 1/steps².

        Returns:
            A circuit on the Lindbladian's qubits.

        Raises:
            ValueError: `steps` is no positive integer, the time is unbound or infinite, or a
                collective jump spans more than five qubits.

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
        time, size = float(self.time), self._lindbladian.num_qubits
        if time == math.inf:
            raise ValueError("a steady state has no Trotter circuit: give a finite time")
        constant, *driven = self._lindbladian._parts()
        if not (driven and time):
            return trotterize(size, constant.terms, constant.jumps, time, int(steps))
        edges, circuit = np.linspace(0, time, steps + 1), QuantumCircuit(size)
        means = [np.diff(part.waveform(time).integral(edges)) * steps / time for part in driven]
        for factors in np.transpose(means).tolist():
            terms, jumps = dict(constant.terms), list(constant.jumps)
            for part, factor in zip(driven, factors, strict=True):
                terms |= {term: terms.get(term, 0) + factor * c for term, c in part.terms.items()}
                jumps += [jump._replace(rate=max(factor, 0.0)) for jump in part.jumps]
            circuit.compose(trotterize(size, terms, jumps, time / steps, 1), inplace=True)
        return circuit

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, LindbladEvolution)
            and super().__eq__(other)
            and self._lindbladian == other._lindbladian
        )


def _content(jump: Jump) -> tuple[Any, ...]:
    operator = jump.operator
    return (operator.tolist() if isinstance(operator, np.ndarray) else operator, *jump[1:])
