"""Turns the `frame` option into a frame, and each link's shares of the on-site terms."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qiskit_nmc.errors import OverTime
from qiskit_nmc.gauge.barrier import with_headroom
from qiskit_nmc.gauge.cache import digest, solutions
from qiskit_nmc.gauge.drives import enclosing_terms
from qiskit_nmc.gauge.frames import MAX_STATES, Frame, check_name, named_frame
from qiskit_nmc.gauge.links import Lattice, Shares, Term
from qiskit_nmc.gauge.local import scale_of
from qiskit_nmc.gauge.lp import least_factor
from qiskit_nmc.gauge.search import Search, Target, principal_axes, solve_cost
from qiskit_nmc.gauge.sharing import joint_shares
from qiskit_nmc.gauge.thresholds import depolarizing_family, least_common_factor, least_depolarizing
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control

_MAX_SECONDS = 60.0
"""For "best", which also takes no more than half of what its caller has left."""

_MAX_CHECK = 12.0
"""The most work, by `solve_cost`, to try one frame on all the distinct gates and links."""

_MAX_TARGETS = 3


class Choice(NamedTuple):
    frame: Frame
    jointly: bool = False

    def shares(self, lattice: Lattice, control: Control) -> list[Shares]:
        """Joint shares suit one set of constant terms, so a driven lattice has equal ones."""
        is_joint = self.jointly and not lattice.drives
        return joint_shares(lattice, control) if is_joint else lattice.equal_shares()


def choose(
    name: str, gates: Sequence[Matrix], lattices: Sequence[Lattice], control: Control
) -> Choice:
    """A named frame with equal shares or, for "best", the first of `ranked_choices`."""
    check_name(name)
    if name == "best":
        return ranked_choices(gates, lattices, control)[0].choice
    return Choice(named_frame(name))


class Ranked(NamedTuple):
    choice: Choice
    depolarizing: float
    factor: float

    @property
    def hardness(self) -> tuple[float, float, float]:
        """A sort key. Its first entry is 1 if no more noise is needed; the others break ties."""
        first = max(1 + self.depolarizing, self.factor)
        return round(first, 9), round(self.depolarizing, 9), float(f"{self.factor:.9g}")


def ranked_choices(
    gates: Sequence[Matrix], lattices: Sequence[Lattice], control: Control
) -> list[Ranked]:
    """The choices tried within the time, lowest threshold first. Ties go to the simpler frame."""
    gates = list({digest(gate): gate for gate in gates}.values())
    budget = control.within(min(_MAX_SECONDS, control.seconds_left / 2))
    ranked = []
    with suppress(OverTime):
        for choice in _candidates(gates, lattices, budget):
            terms = _terms(choice, lattices, budget)
            ranked.append(
                Ranked(
                    choice,
                    max((least_depolarizing(g, choice.frame, budget) for g in gates), default=0.0),
                    least_common_factor(terms, choice.frame, budget),
                )
            )
    control.check()
    ranked.sort(key=lambda entry: entry.hardness)
    return ranked or [Ranked(Choice(named_frame("pauli6")), 1.0, math.inf)]


def _terms(choice: Choice, lattices: Sequence[Lattice], control: Control) -> list[Term]:
    return [
        term
        for lattice in lattices
        for term in enclosing_terms(lattice.split(choice.shares(lattice, control)))
    ]


def _candidates(
    gates: Sequence[Matrix], lattices: Sequence[Lattice], control: Control
) -> Iterator[Choice]:
    six = named_frame("pauli6")
    yield Choice(six)
    yield Choice(six, jointly=True)
    terms = _terms(Choice(six, jointly=True), lattices, control)
    targets = _hardest(gates, terms, control)
    if not targets:
        return
    axes = principal_axes([matrix for target in targets for matrix in target[:2]])
    if not np.array_equal(axes, np.eye(3)):
        yield Choice(Frame("best", six.vectors @ axes), jointly=True)

    families = [*([gate] for gate in gates), *terms]
    sample = families[:: len(families) // 8 + 1]
    cost = {
        name: len(families) * np.mean([solve_cost(named_frame(name), f) for f in sample])
        for name in ("cube", "icosahedron")
    }
    # The cost grows about as the fourth power of the number of states.
    max_states = min(MAX_STATES, int(12 * (_MAX_CHECK / cost["icosahedron"]) ** 0.25))
    yield from (Choice(named_frame(name)) for name in cost if cost[name] <= _MAX_CHECK)

    search = Search(targets, max_states)
    content = digest(*(np.round(part, 7) for target in targets for part in target))
    try:
        hurry = control.within(control.seconds_left * 2 / 3)
        found = solutions.get(("frame", content, max_states), lambda: search.run(hurry))
    except OverTime:
        found = search.best
    if found is not None:
        yield Choice(found, jointly=True)


def _hardest(gates: Sequence[Matrix], terms: Sequence[Term], control: Control) -> list[Target]:
    """The few that are furthest from classical in the paper's frame, where each has x = 1.

    So a common factor on the jump rates does not change the search.
    """
    six = named_frame("pauli6")
    scored: list[tuple[float, Target]] = []
    for gate in gates:
        if probability := least_depolarizing(gate, six, control):
            base, direction = depolarizing_family(gate)
            scored.append((1 + probability, Target(base, probability * direction, 1, probability)))
    for hamiltonian, dissipator in terms:
        needed = factor = least_factor(hamiltonian, dissipator, six, control)
        if factor == math.inf:
            if not dissipator.any():
                return []  # no frame makes a closed system classical
            # A little depolarizing, or else all it takes, gives the search a slope to follow.
            blur = depolarizing_family(np.eye(len(dissipator)))[1] * scale_of(dissipator)
            if least_factor(hamiltonian, dissipator + blur / 100, six, control) < math.inf:
                dissipator = dissipator + blur / 100
            else:
                hamiltonian, dissipator = hamiltonian + dissipator, blur
            factor = least_factor(hamiltonian, dissipator, six, control)
        if 0 < factor < math.inf:
            scale = max(scale_of(hamiltonian), factor * scale_of(dissipator))
            family = with_headroom(hamiltonian / scale), with_headroom(factor * dissipator / scale)
            scored.append((needed, Target(*family, 0, min(needed, 1e6))))
    scored.sort(key=lambda entry: -float(f"{entry[0]:.6g}"))
    targets = [target for score, target in scored[:_MAX_TARGETS] if score >= 0.6 * scored[0][0]]
    return [
        Target(base, direction, offset / targets[0].weight, weight / targets[0].weight)
        for base, direction, offset, weight in targets
    ]
