"""Free fermions: circuits whose gates are quadratic in Majorana modes c.

A model is a graph with a mode on each vertex and a Pauli string on each bond, such that two strings
anticommute just if their bonds meet. A bond's string is then ±i c_a c_b, and the product around a
loop is conserved. A path is the Jordan-Wigner mapping, and a honeycomb is Kitaev's model. The state
is the matrix M_ab = ⟨i c_a c_b⟩, and a product of modes has the Pfaffian of its part of M.

Faults and Pauli jumps keep M exact, but not the Pfaffians: with them, ask for two modes only. Decay
is right only on the ends of a chain.
"""

import math
from collections.abc import Iterable
from functools import cache, reduce
from itertools import pairwise
from operator import mul

import numpy as np
import rustworkx
import stim
from qiskit_aer.noise import QuantumError
from scipy.integrate import solve_ivp
from scipy.linalg import hessenberg

from benchmarks.calibration.wide.experiment import Evolution, Experiment, Solver, String
from benchmarks.calibration.wide.solvers import paulis
from benchmarks.calibration.wide.solvers.paulis import Span, bits, masks, pauli

Bonds = dict[tuple[int, int], String]


def on_a_chain(size: int, field: str = "Z", coupling: str = "X") -> Solver:
    """The first qubit's `coupling` letter joins an extra mode, so that every string has modes."""
    strings: list[String] = [(coupling, (0,))]
    for qubit in range(size):
        strings += [(field, (qubit,)), (2 * coupling, (qubit, qubit + 1))]
    return on_a_graph({(mode, mode + 1): string for mode, string in enumerate(strings[:-1])})


def fix_fluxes(e: Experiment, bonds: Bonds, flipped_share: float = 0.0) -> None:
    """Take a basis state to an eigenstate of every loop W, by applying 1 ± W for each."""
    graph, loops = rustworkx.PyGraph(), []
    graph.add_nodes_from(range(1 + max(map(max, bonds))))
    for a, b in sorted(bonds, key=max):
        if paths := rustworkx.dijkstra_shortest_paths(graph, a, b):
            around = [*(graph.get_edge_data(*ends) for ends in pairwise(paths[b])), bonds[a, b]]
            loops.append(reduce(mul, (pauli(string, e.size) for string in around)))
        graph.add_edge(a, b, bonds[a, b])
    # Each loop gets a control qubit that no loop before it flips.
    controlled = []
    while loops:
        if flips := list(bits(masks(loop := loops.pop())[0])):
            control = min(flips, key=lambda q: sum(each[q] in (1, 2) for each in loops))
            loops = [each * loop if each[control] in (1, 2) else each for each in loops]
            controlled.append((control, loop))
    for control, loop in reversed(controlled):
        e.circuit.h(control)
        if loop[control] == 2:
            e.circuit.s(control)
        if e.real(0, 1) < flipped_share:
            e.circuit.z(control)
        for qubit in sorted(set(loop.pauli_indices()) - {control}):
            getattr(e.circuit, "c" + "ixyz"[loop[qubit]])(control, qubit)


def on_a_graph(bonds: Bonds) -> Solver:
    """The circuit starts with Clifford gates, which fix each loop and pair up the modes."""

    def solve(e: Experiment, strings: list[String]) -> list[float]:
        steps, start = list(e.steps()), stim.TableauSimulator()
        start.set_num_qubits(e.size)
        while getattr(steps[0].operation, "name", "") in paulis.CLIFFORDS:
            gate, qubits = steps.pop(0)
            getattr(start, gate.name)(*qubits)
        state, chances = _State(bonds, start, e.size), paulis.fault_chances(e)
        for step in steps:
            if isinstance(step.operation, QuantumError):
                faults = chances[id(step.operation)].items()
                state.pairs *= sum(p * state.signs((fault, step.qubits)) for fault, p in faults)
            elif isinstance(step.operation, Evolution):
                state.evolve(step.operation)
            else:
                for string, angle in paulis.rotations(step):
                    state.rotate(string, angle)
        return [state.value(string) for string in strings]

    return solve


class _State:
    def __init__(self, bonds: Bonds, start: stim.TableauSimulator, size: int) -> None:
        self._size, self._strings, by_modes = size, Span(), Span()
        self._bonds: list[tuple[stim.PauliString, int, int]] = []  # each is +i c_a c_b
        self._known: dict[int, int] = {}
        self.modes = cache(self._modes)
        self.pairs = np.zeros((1 + max(map(max, bonds)),) * 2)
        for (a, b), string in bonds.items():
            own, number = pauli(string, size), 1 << len(self._bonds)
            self._bonds.append((own, a, b))
            if (path := by_modes.find(1 << a | 1 << b)) is not None:
                loop, _, phase = self._product(bits(path | number))
                if start.peek_observable_expectation(loop / phase) < 0:
                    self._bonds[-1] = own, a, b = own, b, a
            by_modes.add(1 << a | 1 << b)
            self._strings.add(self._key(own))
            self._known[self._key(own)] = number
            self.pairs[a, b] = start.peek_observable_expectation(own)
        self.pairs = self.pairs - self.pairs.T

    def _key(self, string: stim.PauliString) -> int:
        x, z = masks(string)
        return x << self._size | z

    def _product(self, numbers: Iterable[int]) -> tuple[stim.PauliString, int, complex]:
        """Of some bonds: as a string, and as a phase times modes in rising order."""
        string, modes, phase = stim.PauliString(self._size), 0, 1 + 0j
        for number in numbers:
            own, *ends = self._bonds[number]
            string, phase = string * own, phase * 1j
            for mode in ends:
                phase *= (-1) ** (modes >> mode + 1).bit_count()
                modes ^= 1 << mode
        return string, modes, phase

    def _modes(self, string: String) -> tuple[list[int], float]:
        """The string is this sign times i c c for each two of these modes."""
        key = self._key(pauli(string, self._size))
        combination = self._known.get(key) or self._strings.find(key)
        assert combination is not None, f"{string} is no product of bonds"
        product, modes, phase = self._product(bits(combination))
        return list(bits(modes)), (phase / product.sign / 1j ** (modes.bit_count() // 2)).real

    def signs(self, string: String) -> np.ndarray:
        """By which conjugation with a string multiplies M."""
        flips = np.ones(len(self.pairs))
        flips[self.modes(string)[0]] = -1
        return np.outer(flips, flips)

    def rotate(self, string: String, angle: float) -> None:
        (a, b), sign = self.modes(string)
        cos, sin = math.cos(angle), sign * math.sin(angle)
        turn, rows = np.array([[cos, sin], [-sin, cos]]), slice(a, b + 1, b - a)
        self.pairs[rows] = turn @ self.pairs[rows]
        self.pairs[:, rows] = self.pairs[:, rows] @ turn.T

    def evolve(self, evolution: Evolution) -> None:
        """dM/dt = AM + MAᵀ + S - Sᵀ - D∘M, for the drift A, the source S and the damping D."""
        drift, source, damping = np.zeros((3, *self.pairs.shape))
        for letters, qubits, weight in evolution.hamiltonian:
            (a, b), sign = self.modes((letters, tuple(qubits)))
            drift[[a, b], [b, a]] += 2 * sign * weight * np.array([1, -1])
        for jump, qubits, rate in evolution.jumps:
            if isinstance(jump, str):
                damping += rate * (1 - self.signs((jump, tuple(qubits))))
            else:
                (a, b), sign = self.modes(("Z", tuple(qubits)))
                drift[[a, b], [a, b]] -= rate / 2
                source[a, b] += rate * sign * (jump[0, 1] - jump[1, 0])

        def slope(_: float, flat: np.ndarray) -> np.ndarray:
            half = drift @ flat.reshape(drift.shape) + source
            return (half - half.T).ravel() - damping.ravel() * flat

        times, flat = (0, evolution.time), self.pairs.ravel()
        found = solve_ivp(slope, times, flat, "DOP853", times[1:], rtol=1e-10, atol=1e-11)
        self.pairs = found.y.reshape(drift.shape)

    def value(self, string: String) -> float:
        modes, sign = self.modes(string)
        if not modes:
            return sign
        # An antisymmetric matrix's Hessenberg form is tridiagonal, so its Pfaffian is a product.
        band, basis = hessenberg(self.pairs[np.ix_(modes, modes)], calc_q=True)
        return sign * np.linalg.det(basis) * band.diagonal(1)[::2].prod()
