"""Carries networks through a schedule, and picks where the state and the operators meet."""

from collections.abc import Callable, Iterator

from qiskit_nmc.engines.tensor.network import Accuracy, Network, Round
from qiskit_nmc.engines.tensor.schedule import Schedule, Segment
from qiskit_nmc.engines.tensor.work import Work

Side = list[Network]
"""Networks that go the same way, together."""
StateLoss = Callable[[Side, Side], float]
"""The states' loss where these operators act, scaled to compare with the operators' own."""


def worst_loss(networks: Side) -> float:
    return max(network.loss for network in networks)


class Traversal:
    """Each round goes to the side that has lost less. The networks handed in stay as they are."""

    def __init__(self, schedule: Schedule, accuracy: Accuracy, work: Work) -> None:
        self.schedule, self._accuracy, self.work = schedule, accuracy, work
        self.forward = self.backward = self.lossless = 0  # rounds
        self.largest_bond = 1

    def ends(self, state: Network) -> Iterator[Network]:
        """The state alone at each time point, before the closing segment's final channels."""
        states = self._through([state], self.schedule.opening, [])
        for segments in self.schedule.intervals or [[]]:
            for segment in segments:
                states = self._through(states, segment, [])
            yield self._through(states, self.schedule.closing._replace(final={}), [])[0]

    def meetings(
        self, states: Side, operators: Side, state_loss: StateLoss
    ) -> Iterator[tuple[Side, Side]]:
        """The two sides where they meet, for each time point."""
        schedule = self.schedule
        if not schedule.intervals:
            operators = self._through(operators, Segment([], schedule.closing.final), states)
            yield self._share(schedule.closing.rounds, states, operators, state_loss)
            return
        states = self._through(states, schedule.opening, operators)
        operators = self._through(operators, schedule.closing, states)
        for segments in schedule.intervals:
            for segment in segments:
                if schedule.intervals_commute and state_loss(states, operators) > worst_loss(
                    operators
                ):
                    operators = self._through(operators, segment, states)
                else:
                    states = self._through(states, segment, operators)
            self._hold(states + operators)
            yield states, operators

    def _share(
        self, rounds: list[Round], states: Side, operators: Side, state_loss: StateLoss
    ) -> tuple[Side, Side]:
        """Each side looks one round ahead, since a single round may lose much."""
        first, last = 0, len(rounds) - 1
        ahead: Side = []
        behind: Side = []
        while first <= last:
            ahead = ahead or self._after(states, rounds[first], operators + behind)
            if state_loss(ahead, operators) > worst_loss(operators):
                behind = behind or self._after(operators, rounds[last], states + ahead)
                if worst_loss(behind) < state_loss(ahead, behind):
                    operators, behind, last = self._counted(behind), [], last - 1
                    continue
            states, ahead, first = self._counted(ahead), [], first + 1
        self._hold(states + operators)
        return states, operators

    def _through(self, side: Side, segment: Segment, others: Side) -> Side:
        side, others = [network.copy() for network in side], others + side
        backward = side[0].picture.backward
        for network in side if backward else []:
            network.transform(segment.final)
        for layers in reversed(segment.rounds) if backward else segment.rounds:
            self._counted(self._evolved(side, layers, others))
        for network in [] if backward else side:
            network.transform(segment.final)
        return side

    def _after(self, side: Side, layers: Round, others: Side) -> Side:
        return self._evolved([network.copy() for network in side], layers, side + others)

    def _evolved(self, side: Side, layers: Round, others: Side) -> Side:
        self._hold(side + others)
        for network in side:
            network.evolve(layers, self._accuracy, self.work)
        return side

    def _hold(self, networks: Side) -> None:
        self.work.held = self.schedule.nbytes + sum(network.nbytes for network in networks)

    def _counted(self, side: Side) -> Side:
        self.backward += side[0].picture.backward
        self.forward += not side[0].picture.backward
        self.lossless += all(network.is_exact for network in side)
        self.largest_bond = max(self.largest_bond, *(network.bond for network in side))
        return side
