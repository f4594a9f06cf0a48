"""The gauge of links that depend on time.

A link's generator is affine in the values of its waveforms, and so are the gauge's equations. At
any point of a cell, the mixture of the Markov matrices at the cell's vertices is therefore a
Markov matrix too, and it is classical if they all are. A cell that is too wide for that is cut up.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nmc.gauge.chain import Mixture
from qiskit_nmc.gauge.curves import Curve, Region
from qiskit_nmc.gauge.frames import Frame
from qiskit_nmc.gauge.links import Split, Term
from qiskit_nmc.gauge.local import negative_weight
from qiskit_nmc.gauge.lp import least_factor, optimal_matrix, simplex_limit
from qiskit_nmc.gauge.thresholds import least_common_factor
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control

_MOST_CELLS = 128
_MOST_PROGRAMS = 1024
"""The linear programs that all the cutting of one lattice may cost."""

_MOST_SIGNED_PROGRAMS = 96
"""The same once the chain is known to be signed, when cutting only slows the particles' growth."""

_FACTOR_GAP = 1e-3


class DrivenTerms(NamedTuple):
    """Those distinct terms of a split that the same waveforms drive.

    Each of the curve's coordinates is a waveform over its `unit`, in which the largest share of
    any term that it drives is about 1.
    """

    indices: list[int]  # into the split's terms
    counts: list[int]  # how many links each is on
    constants: list[Term]
    slopes: list[Matrix]  # [term][coordinate, Hamiltonian or dissipator, row, column]
    units: Matrix
    curve: Curve

    def term_at(self, place: int, point: Matrix) -> Term:
        return Term(*(self.constants[place] + np.tensordot(point, self.slopes[place], 1)))

    def at(self, point: Matrix) -> list[Term]:
        return [self.term_at(place, point) for place in range(len(self.indices))]


def driven_terms(split: Split) -> Iterator[DrivenTerms]:
    counts = np.bincount([index for _, index in split.places], minlength=len(split.terms))
    members: dict[tuple[int, ...], list[int]] = {}
    for index, parts in split.driven.items():
        members.setdefault(tuple(parts), []).append(index)
    for drives, indices in members.items():
        curve = Curve.of([split.waveforms[drive] for drive in drives])
        peaks = abs(curve.points).max(axis=(0, 1))
        constants = [split.terms[index] for index in indices]
        slopes = [np.array(list(split.driven[index].values())) for index in indices]
        shares = np.zeros(len(drives))
        for constant, each in zip(constants, slopes, strict=True):
            sizes = peaks * abs(each).max(axis=(1, 2, 3))
            shares = np.maximum(shares, sizes / max(sizes.max(), abs(np.array(constant)).max()))
        units = peaks / shares
        yield DrivenTerms(
            indices,
            counts[indices].tolist(),
            constants,
            [each * units[:, None, None, None] for each in slopes],
            units,
            curve._replace(points=curve.points / units),
        )


def enclosing_terms(split: Split) -> list[Term]:
    """Constant terms, of which every term at every time is a convex mixture."""
    return split.constant_terms + [
        term
        for group in driven_terms(split)
        for vertex in Region.around(group.curve).cell.vertices
        for term in group.at(vertex)
    ]


def sampled_terms(split: Split) -> Iterator[Term]:
    """The constant terms, and the others at the times when a waveform is about its extreme."""
    yield from split.constant_terms
    for group in driven_terms(split):
        samples = group.curve.samples
        for row in np.union1d(samples.argmin(axis=0), samples.argmax(axis=0)):
            yield from group.at(np.round(samples[row], 12))


def mean_terms(split: Split) -> list[Term]:
    """Each term's mean over time."""
    terms = list(split.terms)
    for group in driven_terms(split):
        starts, ends, points = group.curve
        mean = np.average(points.mean(axis=1), axis=0, weights=ends - starts)
        for index, term in zip(group.indices, group.at(mean), strict=True):
            terms[index] = term
    return terms


class GaugedCell(NamedTuple):
    region: Region
    matrices: list[list[Matrix]]  # [vertex][term]
    negative: float  # the mixture's negative weight, over all its links and its time
    excess: float  # the part of that which narrower cells may remove; 0 if there is none
    is_signed: bool  # whether a point of the curve itself is known to be


class GaugedTerms(NamedTuple):
    group: DrivenTerms
    cells: list[GaugedCell]

    def mixture(self) -> Mixture:
        regions = [cell.region for cell in self.cells]
        curve = Curve.join([region.curve for region in regions])
        weights = np.zeros((len(curve.starts), self._num_vertices, curve.points.shape[1]))
        cells = np.repeat(np.arange(len(regions)), [len(each.curve.starts) for each in regions])
        for number, (pieces, cell) in enumerate(regions):
            own = cell.weights(pieces.points).swapaxes(1, 2)
            weights[cells == number, : own.shape[1]] = own
        order = np.argsort(curve.starts)
        knots = np.append(curve.starts[order], curve.ends.max())
        return Mixture(knots, cells[order].astype(np.uint32), weights[order])

    def matrices(self, term: int) -> tuple[Matrix, ...]:
        """Of one term, by cell and vertex. A cell with fewer vertices repeats them, unweighted."""
        return tuple(
            cell.matrices[vertex % len(cell.matrices)][term]
            for cell in self.cells
            for vertex in range(self._num_vertices)
        )

    @property
    def _num_vertices(self) -> int:
        return max(len(cell.matrices) for cell in self.cells)


def gauge_drives(split: Split, frame: Frame, control: Control) -> list[GaugedTerms]:
    """Cut the cells until all their vertices are classical, or else until that gains little."""
    groups = list(driven_terms(split))
    limit = simplex_limit(len(split.terms))

    def solve(term: Term) -> Matrix:
        return optimal_matrix(term.total, frame, control, limit)

    found = [
        GaugedTerms(group, [_gauge_cell(group, Region.around(group.curve), solve, frame)])
        for group in groups
    ]
    is_signed = bool(found) and any(
        negative_weight(solve(term), frame, gate=False) for term in split.constant_terms
    )
    programs = 0
    while open_cells := [
        (cell.excess, number, place)
        for number, (_, cells) in enumerate(found)
        for place, cell in enumerate(cells)
        if cell.excess and len(cells) < _MOST_CELLS
    ]:
        every = [cell for each in found for cell in each.cells]
        is_signed = is_signed or any(cell.is_signed for cell in every)
        excess, negative = np.sum([(cell.excess, cell.negative) for cell in every], axis=0)
        if is_signed and excess < max(0.01, 0.05 * negative):
            break
        _, number, place = max(open_cells)
        group, cells = found[number]
        programs += 2 * len(group.indices) * (len(cells[place].matrices) + 2)
        if programs > (_MOST_SIGNED_PROGRAMS if is_signed else _MOST_PROGRAMS):
            break
        halves = [_gauge_cell(group, half, solve, frame) for half in cells[place].region.halves()]
        cells[place : place + 1] = halves or [cells[place]._replace(excess=0.0)]
    return found


def _gauge_cell(
    group: DrivenTerms, region: Region, solve: Callable[[Term], Matrix], frame: Frame
) -> GaugedCell:
    def negative_weights(matrices: Sequence[Matrix]) -> Matrix:
        return np.array([negative_weight(matrix, frame, gate=False) for matrix in matrices])

    curve, cell = region
    matrices = [list(map(solve, group.at(vertex))) for vertex in cell.vertices]
    by_term = np.array([negative_weights(each) for each in matrices])
    by_vertex = by_term @ group.counts
    if not by_vertex.any():
        return GaugedCell(region, matrices, 0.0, 0.0, False)
    negative = float((curve.ends - curve.starts) @ cell.weights(curve.points).mean(1) @ by_vertex)

    # The worst term stands for all, at the curve's points nearest its worst vertex and the centre.
    vertex, term = np.unravel_index(by_term.argmax(), by_term.shape)
    points = [region.sample_near(at) for at in (cell.vertices[vertex], cell.vertices.mean(axis=0))]
    least = negative_weights([solve(group.term_at(int(term), point)) for point in points])
    mixed = cell.weights(np.array(points)) @ by_term[:, term]
    fraction = np.max(1 - least / np.maximum(mixed, 1e-300)) if least.any() else 1.0
    excess = max(negative * fraction, np.finfo(float).tiny)
    return GaugedCell(region, matrices, negative, excess, bool(least.any()))


def critical_factors(split: Split, frame: Frame, control: Control) -> tuple[float, list[float]]:
    """The least factor on the dissipators that makes all terms classical at all times, and the
    least for each term. With drives they err upward, by 0.1% unless the cutting costs too much.
    """
    groups = list(driven_terms(split))
    factors = [
        0.0 if index in split.driven else least_factor(*term, frame, control)
        for index, term in enumerate(split.terms)
    ]
    reached = max(factors, default=0.0)  # at some time, so no cutting leads below it

    def judged(number: int, region: Region) -> tuple[Matrix, int, Region]:
        nonlocal reached
        group, vertices = groups[number], region.cell.vertices
        table = np.array(
            [[least_factor(*t, frame, control) for t in group.at(v)] for v in vertices]
        )
        vertex, term = np.unravel_index(table.argmax(), table.shape)
        on_curve = group.term_at(int(term), region.sample_near(vertices[vertex]))
        reached = max(reached, least_factor(*on_curve, frame, control))
        return table.max(axis=0), number, region

    cells = [judged(number, Region.around(group.curve)) for number, group in enumerate(groups)]
    programs = 0
    while cells and reached < math.inf:
        place = max(range(len(cells)), key=lambda i: cells[i][0].max())
        bounds, number, region = cells[place]
        programs += 2 * len(bounds) * len(region.cell.vertices)
        if bounds.max() <= reached * (1 + _FACTOR_GAP) or programs > _MOST_PROGRAMS:
            break
        if not (halves := region.halves()):
            break
        cells[place : place + 1] = [judged(number, half) for half in halves]

    terms = split.constant_terms
    for bounds, number, region in cells:
        for index, bound in zip(groups[number].indices, bounds.tolist(), strict=True):
            factors[index] = max(factors[index], bound)
        terms += [term for vertex in region.cell.vertices for term in groups[number].at(vertex)]
    return least_common_factor(terms, frame, control), factors
