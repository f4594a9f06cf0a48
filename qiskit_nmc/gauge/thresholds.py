"""How much noise makes a gate or a set of links classical."""

import math
from collections.abc import Sequence

from qiskit_nmc.gauge.frames import Frame
from qiskit_nmc.gauge.links import Term
from qiskit_nmc.gauge.lp import is_classical, least_factor
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control


def depolarizing_family(transfer: Matrix) -> tuple[Matrix, Matrix]:
    """(R, D), where R + p D is the channel R followed by depolarizing of probability p."""
    direction = -transfer
    direction[0] = 0
    return transfer, direction


def least_depolarizing(transfer: Matrix, frame: Frame, control: Control) -> float:
    return min(least_factor(*depolarizing_family(transfer), frame, control), 1.0)


def least_common_factor(terms: Sequence[Term], frame: Frame, control: Control) -> float:
    """The least factor on the dissipators at which all the terms are classical, or infinity."""
    factors = []
    for term in terms:
        factors.append(least_factor(*term, frame, control))
        if factors[-1] == math.inf:
            return math.inf
    common = max(factors, default=0.0)
    # A term is classical on an interval of factors, which ends only if its noise alone is signed.
    for (hamiltonian, dissipator), factor in zip(terms, factors, strict=True):
        if factor < common * (1 - 1e-5) and not is_classical(
            hamiltonian + common * dissipator, frame, control
        ):
            return math.inf
    return common
