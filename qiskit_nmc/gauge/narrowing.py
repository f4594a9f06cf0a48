"""A generator as terms on one or two qubits, which is all that a Markov chain takes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program import Generator, LocalTerm, Matrix
from qiskit_nmc.program.paulis import embed

_Parts = dict[tuple[int, ...], Matrix]


def narrowed(generator: Generator, labels: Sequence[int]) -> Generator:
    """Its own terms. A wider jump is spread over pairs if it is a sum of one-qubit terms.

    Raises:
        Unsupported: A term needs three or more qubits at once. `labels` name them.
    """
    for wide in generator.wide:
        string = wide.pauli._replace(qubits=tuple(labels[q] for q in wide.pauli.qubits))
        raise _refusal(f"the {'Hamiltonian term' if wide.coefficient else 'jump'} {string}")
    if all(len(term.qubits) <= 2 for term in generator.local):
        return generator
    sums: _Parts = {}
    for term in generator.local:
        parts = _by_pairs(np.array([term.hamiltonian, term.dissipator]), len(term.qubits))
        if parts is None:
            raise _refusal(
                f"the jump on qubits {[labels[q] for q in term.qubits]}",
                ", so a collective jump must be a sum of one-qubit terms",
            )
        for positions, part in parts.items():
            qubits = tuple(term.qubits[i] for i in positions)
            sums[qubits] = sums.get(qubits, 0) + part
    return replace(generator, local=tuple(LocalTerm(on, *sums[on]) for on in sorted(sums)))


def _by_pairs(matrices: Matrix, width: int) -> _Parts | None:
    """The parts on each qubit and on each two, of which the matrices are the sums, if they are."""
    everywhere = tuple(range(width))
    if width <= 2:
        return {everywhere: matrices}
    dust, parts = 1e-14 * abs(matrices).max(), _Parts()
    for on in [*combinations(everywhere, 1), *combinations(everywhere, 2)]:
        # On strings that are the identity elsewhere, only the parts within these qubits act.
        strings = np.indices((4,) * len(on)).reshape(len(on), -1)[::-1].T @ 4 ** np.array(on)
        part = matrices[:, strings[:, None], strings]
        for qubit in on if len(on) == 2 else ():
            part = part - [embed(matrix, (qubit,), on) for matrix in parts[qubit,]]
        parts[on] = np.where(abs(part) > dust, part, 0.0)
    for which, matrix in enumerate(matrices):
        total = sum(embed(part[which], on, everywhere) for on, part in parts.items())
        if abs(total - matrix).max() > 100 * dust:
            return None
    return parts


def _refusal(name: str, consequence: str = "") -> Unsupported:
    return Unsupported(
        f"{name} acts on three or more qubits, and a Markov chain takes terms on one or "
        f"two{consequence}; method='pauli' runs it"
    )
