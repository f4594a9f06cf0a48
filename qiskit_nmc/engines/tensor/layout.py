"""The graph of a network: which sites share a bond."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
import rustworkx
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

Pair = tuple[int, int]
Supports = Counter[tuple[int, ...]]
"""How many gates act on each set of sites."""

MAX_DEGREE = 4
MAX_WIDTH = 12
"""The most sites on the smaller side of a tree's bond that may interact across it."""

_ROUTED_SHARE = 0.1
"""A graph with loops leaves at most this share of the gates without a bond of their own."""


class Layout:
    """A connected graph. A site's tensor has its bonds in the order of its neighbours."""

    def __init__(self, num_sites: int, edges: Iterable[Pair]) -> None:
        self.edges = list(edges)
        self.neighbours: list[list[int]] = [[] for _ in range(num_sites)]
        self.edge: dict[Pair, int] = {}
        for number, (u, v) in enumerate(self.edges):
            self.neighbours[u].append(v)
            self.neighbours[v].append(u)
            self.edge[u, v] = self.edge[v, u] = number
        self.is_tree = len(self.edges) < num_sites
        self._walks: dict[tuple[int, ...], list[int]] = {}

    def __len__(self) -> int:
        return len(self.neighbours)

    def levels(self, root: int) -> tuple[list[list[int]], list[int]]:
        """The sites by their distance from the root, and each one's parent (-1 for the root)."""
        parents, levels = [-2] * len(self), [[root]]
        parents[root] = -1
        while True:
            level = []
            for site in levels[-1]:
                for other in self.neighbours[site]:
                    if parents[other] == -2:
                        parents[other] = site
                        level.append(other)
            if not level:
                return levels, parents
            levels.append(level)

    @cached_property
    def centre(self) -> int:
        """The middle of a longest shortest path, or nearly."""
        levels, parents = self.levels(self.levels(0)[0][-1][0])
        site = levels[-1][0]
        for _ in range(len(levels) // 2):
            site = parents[site]
        return site

    def path(self, start: int, goals: set[int], *, direct: bool = True) -> list[int]:
        """A shortest path to the nearest goal, or [] if there is none. Without `direct`, a path
        of one bond does not count."""
        parents, queue = {start: start}, deque([start])
        while queue:
            site = queue.popleft()
            if site in goals:
                path = [site]
                while path[-1] != start:
                    path.append(parents[path[-1]])
                return path[::-1]
            for other in self.neighbours[site]:
                if other not in parents and (direct or site != start or other not in goals):
                    parents[other] = site
                    queue.append(other)
        return []

    def walk(self, sites: tuple[int, ...]) -> list[int]:
        """A short walk along the bonds that visits all these sites."""
        if sites in self.edge:
            return list(sites)
        if sites not in self._walks:
            walk = [sites[0]]
            for _ in range(2):  # the first walk ends at a good start for the second
                walk, rest = walk[-1:], set(sites) - {walk[-1]}
                while rest:
                    walk += self.path(walk[-1], rest)[1:]
                    rest.discard(walk[-1])
            self._walks[sites] = walk
        return self._walks[sites]

    @cached_property
    def matchings(self) -> list[list[Pair]]:
        """The edges, in groups that share no site."""
        groups: list[list[Pair]] = []
        taken: list[set[int]] = [set() for _ in self.neighbours]
        for u, v in sorted(self.edges):
            group = min(set(range(len(groups) + 1)) - taken[u] - taken[v])
            if group == len(groups):
                groups.append([])
            groups[group].append((u, v))
            taken[u].add(group)
            taken[v].add(group)
        return groups

    @cached_property
    def cycles(self) -> list[list[int]]:
        """A shortest cycle through each edge that lies on one, and the others as short that are
        needed to pass it on both sides."""
        graph = _graph(len(self), self.edges)
        # `rustworkx.bridges` misses some before its version 0.18.
        basis = [list(cycle) for cycle in rustworkx.cycle_basis(graph)]
        in_cycles = {self.edge[pair] for cycle in basis for pair in pairwise([*cycle, cycle[0]])}
        found: dict[frozenset[int], list[int]] = {}
        for number, (u, v) in enumerate(self.edges):
            if number in in_cycles:
                cycle = self.path(u, {v}, direct=False)
                found.setdefault(frozenset(cycle), cycle)
                cycle = self._other_cycle(cycle)
                found.setdefault(frozenset(cycle), cycle)
        return list(found.values())

    def _other_cycle(self, cycle: list[int]) -> list[int]:
        """One as short through the same closing edge and no other of its sites, or else itself."""
        paths, seen = [[cycle[0]]], set(cycle)
        for _ in range(len(cycle) - 2):
            longer = []
            for path in paths:
                for other in self.neighbours[path[-1]]:
                    if other not in seen:
                        seen.add(other)
                        longer.append([*path, other])
            paths = longer
        closed = (path for path in paths if (path[-1], cycle[-1]) in self.edge)
        return next(([*path, cycle[-1]] for path in closed), cycle)


def gate_graph(num_sites: int, supports: Supports) -> Layout | None:
    """A bond for each pair that shares gates, or None if too many pairs must go without."""
    edges = _greedy_edges(num_sites, supports, loops=True)
    layout = Layout(num_sites, edges)
    routed = sum(n for sites, n in supports.items() if len(sites) == 2 and sites not in layout.edge)
    return layout if routed <= _ROUTED_SHARE * supports.total() else None


def best_tree(num_sites: int, supports: Supports) -> Layout | None:
    """A tree or a chain whose bonds few gates cross, or None if each has too wide a cut."""
    pairs = _pairs(supports)
    candidates = [list(pairwise(range(num_sites)))]
    if pairs:
        rows, columns = np.array(list(pairs), dtype=np.int32).T
        links = coo_array((np.ones(len(rows)), (rows, columns)), (num_sites, num_sites)).tocsr()
        candidates.append(list(pairwise(reverse_cuthill_mckee(links).tolist())))
        candidates.append(_greedy_edges(num_sites, supports, loops=False))
    scored = [
        (*_congestion(tree, pairs), tree) for tree in (Layout(num_sites, e) for e in candidates)
    ]
    narrow = [(load, tree) for load, width, tree in scored if width <= MAX_WIDTH]
    return min(narrow, key=lambda entry: entry[0])[1] if narrow else None


def _pairs(supports: Supports) -> Counter[Pair]:
    pairs: Counter[Pair] = Counter()
    for sites, count in supports.items():
        for pair in pairwise(sorted(sites)):
            pairs[pair] += count
    return pairs


def _congestion(tree: Layout, pairs: Counter[Pair]) -> tuple[float, int]:
    """A norm of the numbers of gates across the bonds, and the width of the widest cut."""
    levels, parents = tree.levels(0)
    depths = {site: depth for depth, level in enumerate(levels) for site in level}
    loads = np.zeros(len(tree))
    inside: list[set[int]] = [set() for _ in parents]
    outside: list[set[int]] = [set() for _ in parents]
    for pair, count in pairs.items():
        ends = list(pair)
        while ends[0] != ends[1]:
            side = int(depths[ends[1]] > depths[ends[0]])
            site = ends[side]
            loads[site] += count
            inside[site].add(pair[side])
            outside[site].add(pair[1 - side])
            if min(len(inside[site]), len(outside[site])) > MAX_WIDTH:
                return np.inf, MAX_WIDTH + 1
            ends[side] = parents[site]
    # A tensor with a third bond costs as much as bonds that are half as loaded again.
    branching = 1.5 if max(map(len, tree.neighbours)) > 2 else 1.0
    return branching * float(np.linalg.norm(loads, 4)), 0


def _greedy_edges(num_sites: int, supports: Supports, *, loops: bool) -> list[Pair]:
    """The busiest pairs, up to the largest degree, and then whatever connects the graph."""
    leaders, degrees = list(range(num_sites)), [0] * num_sites
    edges: list[Pair] = []

    def leader(site: int) -> int:
        while leaders[site] != site:
            leaders[site] = leaders[leaders[site]]
            site = leaders[site]
        return site

    def join(u: int, v: int) -> None:
        first, second = leader(u), leader(v)
        leaders[first] = second
        degrees[u] += 1
        degrees[v] += 1
        edges.append((u, v))

    for (u, v), may_loop in _wanted_edges(supports):
        if max(degrees[u], degrees[v]) < MAX_DEGREE and (
            (loops and may_loop) or leader(u) != leader(v)
        ):
            join(u, v)
    components: dict[int, list[int]] = {}
    for site in range(num_sites):
        components.setdefault(leader(site), []).append(site)
    for first, second in pairwise(components.values()):
        join(min(reversed(first), key=degrees.__getitem__), min(second, key=degrees.__getitem__))
    return edges


def _wanted_edges(supports: Supports) -> Iterator[tuple[Pair, bool]]:
    """Pairs by falling priority, and whether each may close a loop. A wide gate's may not."""
    pairs = _pairs(Counter({sites: n for sites, n in supports.items() if len(sites) == 2}))
    yield from ((pair, True) for pair, _ in pairs.most_common())
    for sites, _ in supports.most_common():
        if len(sites) > 2:
            yield from ((pair, False) for pair in pairwise(sorted(sites)))


def _graph(num_sites: int, edges: list[Pair]) -> rustworkx.PyGraph:
    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.add_nodes_from(range(num_sites))
    graph.add_edges_from_no_data(edges)
    return graph
