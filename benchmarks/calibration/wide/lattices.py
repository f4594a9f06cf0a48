"""Graphs for the wide families. Their links come in layers that share no qubit."""

from itertools import product
from typing import NamedTuple

from qiskit.transpiler import CouplingMap

from benchmarks.calibration.cases import in_layers
from benchmarks.calibration.wide.experiment import Experiment
from qiskit_nmc import models

Link = tuple[int, int]


class Lattice(NamedTuple):
    size: int
    links: list[Link]

    @classmethod
    def of(cls, links: CouplingMap | list[Link]) -> "Lattice":
        layered = [link for layer in in_layers(models.links(links)) for link in layer]
        return cls(1 + max(map(max, layered)), layered)

    def around(self, site: int, count: int) -> list[int]:
        """So many of the sites nearest to one, which comes first."""
        found = [site]
        for here in found:
            found += [q for link in self.links if here in link for q in link if q not in found]
            if len(found) >= count:
                break
        return found[:count]

    def among(self, sites: list[int]) -> list[Link]:
        return [link for link in self.links if set(link) <= set(sites)]


def chain(size: int) -> Lattice:
    return Lattice.of(models.chain(size))


def grid(rows: int, columns: int) -> Lattice:
    return Lattice.of(models.square(rows, columns))


def triangular(rows: int, columns: int) -> Lattice:
    corners = (r * columns + c for r, c in product(range(rows - 1), range(columns - 1)))
    return Lattice.of(grid(rows, columns).links + [(q, q + columns + 1) for q in corners])


def heavy_hex_device(size: int) -> CouplingMap:
    shapes = (3, 11), (4, 11), (5, 11), (5, 15), (6, 15), (7, 15), (8, 15)
    return next(each for shape in shapes if (each := models.heavy_hex(*shape)).size() >= size)


def processor(e: Experiment, most: int) -> Lattice:
    """A square or heavy-hex lattice, of 36 to about `most` qubits."""
    if e.small:
        return grid(2, 3)
    if e.real(0, 1) < 0.4:
        return Lattice.of(heavy_hex_device(e.whole(36, most)))
    rows = e.whole(6, int(most**0.5))
    return grid(rows, e.whole(6, most // rows))
