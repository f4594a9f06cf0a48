"""Markov matrices, the noise at which they turn classical, and the particles' growth before that.

`frame` is "pauli6" (the paper's six states), "cube", "icosahedron" or "best". A site's own terms
are shared equally among its links; only "best" chooses other shares. Terms and gates on three or
more qubits raise a `ValueError` that names them.
"""

import math
from collections import Counter

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.gauge.build import gauge_lattice
from qiskit_nmc.gauge.canonical import canonical_matrix
from qiskit_nmc.gauge.choice import Choice, choose
from qiskit_nmc.gauge.classicalize import least_pauli_noise
from qiskit_nmc.gauge.drives import critical_factors
from qiskit_nmc.gauge.frames import Frame
from qiskit_nmc.gauge.links import Lattice, Term
from qiskit_nmc.gauge.local import mean_weight, negative_weight, off_diagonal, ungauged_matrix
from qiskit_nmc.gauge.lp import optimal_matrices
from qiskit_nmc.gauge.margins import find_margins
from qiskit_nmc.lindblad import LindbladEvolution, Lindbladian
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.lowering.gates.lindblad import lower_lindbladian
from qiskit_nmc.program import Generator, Matrix
from qiskit_nmc.program.paulis import embed
from qiskit_nmc.runtime.control import Control


def markov_matrix(
    lindbladian: Lindbladian, *, gauge: str = "optimal", frame: str = "pauli6"
) -> Matrix:
    """The rates at which a Lindbladian on one or two qubits moves probability between outcomes.

    Args:
        lindbladian: On one or two qubits.
        gauge: "optimal" has the least negative weight, and then the least escape rate. "canonical"
            is the paper's closed form, in "pauli6" only. "none" takes the pseudo-inverse.
        frame: The POVM: "pauli6", "cube", "icosahedron" or "best".

    Returns:
        The matrix `[to, from]`, whose columns sum to 0. A qubit's outcomes in "pauli6" are +x, -x,
        +y, -y, +z, -z, and qubit 0 is the least significant digit.

    Raises:
        ValueError: There are over two qubits, a term depends on time, or there is no such gauge
            or frame.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_nmc import Lindbladian, markov_matrix
        >>> rates = markov_matrix(Lindbladian(SparsePauliOp("X"), [("X", [0], 1.0)]))
        >>> print(rates.shape, rates[3, 4].round(6))  # from +z to -y
        (6, 6) 2.0
    """
    generator = _generator(lindbladian)
    if generator.num_qubits > 2:
        raise ValueError(
            f"markov_matrix takes a Lindbladian on 1 or 2 qubits, not {generator.num_qubits}"
        )
    _check_gauge(gauge, frame)
    qubits = tuple(range(generator.num_qubits))
    term = Term(*np.zeros((2, 4 ** len(qubits), 4 ** len(qubits))))
    for local in generator.local:
        term.hamiltonian[:] += embed(local.hamiltonian, local.qubits, qubits)
        term.dissipator[:] += embed(local.dissipator, local.qubits, qubits)
    return _matrices([term], gauge, _lattice(generator, frame)[1].frame)[0].copy()


def critical_noise(lindbladian: Lindbladian | LindbladEvolution, *, frame: str = "pauli6") -> float:
    """The least factor on all the jump rates that makes the evolution a classical Markov chain.

    Args:
        lindbladian: With terms on one or two qubits. If it depends on time, give its
            `LindbladEvolution`: the factor then holds from 0 to that one's time.
        frame: The POVM: "pauli6", "cube", "icosahedron" or "best".

    Returns:
        The factor, or infinity if none is enough. Up to 1, the model is classical as it stands.

    Raises:
        ValueError: A term acts on three or more qubits, a time-dependent model comes without a
            bound time, or there is no such frame.

    Example:
        >>> from qiskit_nmc import critical_noise, models
        >>> print(round(critical_noise(models.tfim(models.chain(6, periodic=True), gamma=1)), 4))
        1.3333
    """
    lattice, choice = _lattice(_generator_over_time(lindbladian), frame)
    shares = choice.shares(lattice, control := Control())
    return critical_factors(lattice.split(shares), choice.frame, control)[0]


def critical_depolarizing(
    circuit: QuantumCircuit, noise_model: NoiseModel | None = None, *, frame: str = "pauli6"
) -> float:
    """The least p for which every gate, with its error and `depolarizing_error(p)`, is classical.

    Args:
        circuit: A bound circuit. Each gate is judged alone, those that prepare the state too.
        noise_model: The noise that the gates have already.
        frame: The POVM: "pauli6", "cube", "icosahedron" or "best".

    Returns:
        The probability. It is infinite if the circuit holds a `LindbladEvolution` that is not
        classical, which no noise on gates can mend.

    Raises:
        ValueError: A parameter is unbound, a gate or a term acts on three or more qubits, or there
            is no such frame.

    Example:
        >>> from qiskit_nmc import critical_depolarizing, models
        >>> print(round(critical_depolarizing(models.bell_pairs(2)), 4))  # that of its CX
        0.6667
    """
    margins = find_margins(lower_circuit(circuit, noise_model), frame)
    if (margins.critical_noise or 0) > 1 + 1e-11:
        return math.inf
    return margins.critical_depolarizing or 0.0


def classicalizing_noise(hamiltonian: SparsePauliOp | SparseObservable) -> Lindbladian:
    """The weakest Pauli noise that makes a Hamiltonian's evolution classical, in "pauli6".

    Args:
        hamiltonian: With terms on one or two qubits.

    Returns:
        The Hamiltonian, with the Pauli jumps on its sites and links whose total rate is least.
        Beyond 40 distinct links the noise is sufficient, and may exceed the least.

    Raises:
        ValueError: A term acts on three or more qubits, is not Hermitian, or depends on time.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_nmc import classicalizing_noise, critical_noise
        >>> model = classicalizing_noise(SparsePauliOp(["XX", "IZ"]))
        >>> print(round(critical_noise(model), 4))
        1.0
    """
    lattice = Lattice(_generator(Lindbladian(hamiltonian)))
    return Lindbladian(hamiltonian, least_pauli_noise(lattice, Control()))


def growth_rate(
    lindbladian: Lindbladian | LindbladEvolution, *, gauge: str = "optimal", frame: str = "pauli6"
) -> float:
    """The paper's estimate of how fast particles multiply: the severity of the sign problem.

    Args:
        lindbladian: With terms on one or two qubits. If it depends on time, give its
            `LindbladEvolution`: the result is then the mean from 0 to that one's time, in the
            optimal gauge only.
        gauge: As for `markov_matrix`.
        frame: As for `markov_matrix`.

    Returns:
        The μ with which their number grows as exp(μ · qubits · t). It is 0 when classical.

    Raises:
        ValueError: A term acts on three or more qubits, or there is no such gauge or frame.

    Example:
        >>> from qiskit_nmc import growth_rate, models
        >>> print(round(growth_rate(models.tfim(models.square(4, periodic=True), gamma=0.5)), 4))
        1.6667
    """
    generator = _generator_over_time(lindbladian)
    if not generator.drives:
        return 2 * _mean_rates(generator, gauge, frame)[0] / generator.num_qubits
    _check_gauge(gauge, frame)
    if gauge != "optimal":
        raise ValueError(f"a time-dependent model has only the optimal gauge, not {gauge!r}")
    lattice, choice = _lattice(generator, frame)
    gauged = gauge_lattice(lattice, choice, Control())
    negative = sum(negative_weight(link.matrix, choice.frame, gate=False) for link in gauged.links)
    driven = sum(cell.negative for each in gauged.drives for cell in each.cells)
    return (
        2 * float(negative + driven / generator.drives[0].waveform.knots[-1]) / len(lattice.sites)
    )


def saturation_population(
    lindbladian: Lindbladian, *, gauge: str = "optimal", frame: str = "pauli6"
) -> float:
    """The paper's estimate of the population at which annihilation balances branching.

    Args:
        lindbladian: With terms on one or two qubits.
        gauge: As for `markov_matrix`.
        frame: As for `markov_matrix`.

    Returns:
        The number of particles. It is never below the one particle of a classical chain, and is
        infinite past a float's range.

    Raises:
        ValueError: A term acts on three or more qubits, or there is no such gauge or frame.

    Example:
        >>> from qiskit_nmc import models, saturation_population
        >>> ring = models.chain(4, periodic=True)
        >>> [round(saturation_population(models.tfim(ring, gamma=g))) for g in (0.5, 2)]
        [522, 1]
    """
    negative, escape, states = _mean_rates(_generator(lindbladian), gauge, frame)
    if not negative:
        return 1.0
    try:
        population = -2 * float(states) ** lindbladian.num_qubits * math.log1p(-negative / escape)
    except OverflowError:
        return math.inf
    return max(population, 1.0)


def _generator(lindbladian: Lindbladian) -> Generator:
    if not isinstance(lindbladian, Lindbladian):
        raise TypeError(f"expected a Lindbladian, not {type(lindbladian).__name__}")
    return lower_lindbladian(lindbladian)


def _generator_over_time(model: Lindbladian | LindbladEvolution) -> Generator:
    evolution = model if isinstance(model, LindbladEvolution) else None
    lindbladian = model.lindbladian if isinstance(model, LindbladEvolution) else model
    if not (isinstance(lindbladian, Lindbladian) and lindbladian._varies):
        return _generator(lindbladian)
    if evolution is None or evolution.is_parameterized() or not evolution.time:
        raise ValueError(
            "the Lindbladian depends on time, so the answer depends on the interval: pass "
            "LindbladEvolution(lindbladian, time), with a number above 0 as the time"
        )
    return lower_lindbladian(lindbladian, float(evolution.time))


def _lattice(generator: Generator, frame: str) -> tuple[Lattice, Choice]:
    lattice = Lattice(generator)
    return lattice, choose(frame, [], [lattice], Control())


def _check_gauge(gauge: str, frame: str) -> None:
    if gauge not in ("optimal", "canonical", "none"):
        raise ValueError(f"gauge must be 'optimal', 'canonical' or 'none', not {gauge!r}")
    if gauge == "canonical" and frame != "pauli6":
        raise ValueError(f"the canonical gauge exists in the frame 'pauli6' only, not {frame!r}")


def _matrices(terms: list[Term], gauge: str, frame: Frame) -> list[Matrix]:
    if gauge == "optimal":
        return optimal_matrices([term.total for term in terms], frame, Control())
    if gauge == "none":
        return [ungauged_matrix(term.total, frame) for term in terms]
    matrices = list(map(canonical_matrix, terms))
    return [np.where(abs(matrix) < 1e-14 * abs(matrix).max(), 0.0, matrix) for matrix in matrices]


def _mean_rates(generator: Generator, gauge: str, name: str) -> tuple[float, float, int]:
    """A particle's rates of branching and of all events, and the states of a qubit."""
    _check_gauge(gauge, name)
    lattice, choice = _lattice(generator, name)
    (terms, places, *_), frame = lattice.split(choice.shares(lattice, Control())), choice.frame
    copies = Counter(index for _, index in places)
    negative = escape = 0.0
    for index, matrix in enumerate(_matrices(terms, gauge, frame)):
        negative += copies[index] * negative_weight(matrix, frame, gate=False)
        escape += copies[index] * mean_weight(abs(off_diagonal(matrix)), frame)
    return negative, escape, len(frame)
