"""Exact derivatives of a circuit without noise, by the adjoint method.

The state ψ goes forward. Then ψ and λ = Oψ go back together, and a rotation about P has the
derivative Im⟨λ|P|ψ⟩. They are held as one vector, ψ|+⟩ + λ|-⟩, with one more qubit. So going back
is a circuit, and each derivative is the value of a Pauli string, P ⊗ Y.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from qiskit_nmc.engines.base.adjoint import AdjointRun
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.gate_table import Gate, GateTable
from qiskit_nmc.engines.base.trajectories.state import PauliSum
from qiskit_nmc.engines.base.trajectories.unravel import Unravelling
from qiskit_nmc.engines.statevector import costs
from qiskit_nmc.engines.statevector.engine import check_memory, widest_matrix, workspace
from qiskit_nmc.engines.statevector.evolution import jump
from qiskit_nmc.engines.statevector.readout import term_of
from qiskit_nmc.engines.statevector.vector import Format, Vector, as_terms
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program import Matrix, Observables, PauliString, Program, Rotation, Slot
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control

_VECTORS = 5
"""The pair, its image under O, and a table of O's diagonal."""

_PLUS = np.array([[1, -1], [1, 1]], dtype=complex) / math.sqrt(2)


def prepare_adjoint(problem: Problem, settings: Settings, control: Control) -> AdjointRun:
    program = problem.program
    form = Format(program.num_qubits)
    check_memory(form, _VECTORS * form.bytes, settings.max_memory)
    if settings.fixes_effort or program.evolutions or program.derived(Unravelling, False).sites:
        raise Unsupported("the adjoint method on a state vector takes only unitary gates")
    adjoint = program.derived(StateAdjoint, problem.observables)
    needed = _VECTORS * form.bytes + workspace(adjoint.format, adjoint.table, settings.threads)
    check_memory(form, needed, settings.max_memory)

    def run(rows: Matrix, control: Control) -> tuple[Matrix, Matrix]:
        return adjoint.run(rows, settings.threads, settings.max_memory, control)

    return AdjointRun(problem, "statevector", adjoint.seconds, run)


class StateAdjoint:
    """For one observable, on a program of unitary gates."""

    def __init__(self, program: Program, observables: Observables) -> None:
        gates, extra = program.derived(Unravelling, False).table.gates, program.num_qubits
        self._count = count = len(gates)
        # Gate i is undone by gate 2 · count - i.
        self.table = GateTable(extra + 1, [*gates, Gate((extra,), _PLUS), *_inverses(gates)])
        self.format = Format(extra + 1, True, widest_matrix(self.table))
        terms, weights = observables.row(0)
        self._scale = float(np.linalg.norm(weights)) or 1.0  # so that λ is about as long as ψ
        strings = [_extended(observables.paulis[term], extra, 3) for term in terms]
        self._operator = PauliSum(
            (PauliString((), ()), *strings), np.append(1 + 0j, weights / self._scale)
        )
        self._overlaps = as_terms([term_of(PauliString((extra,), (a,)), {}) for a in (1, 3)])
        self._layers = []
        for layer in _layers(gates):
            swept = [number for number in layer if self.table.columns[number] >= 0]
            slopes = as_terms([term_of(_extended(gates[n], extra, 2), {}) for n in swept])
            undoing = 2 * count - np.array(layer, np.int32)
            self._layers.append((self.table.columns[swept], slopes, undoing))
        forward = costs.of_gates(self.format, self.table, np.arange(count, dtype=np.int32))
        reading = [costs.of_terms(extra + 1, slopes) for _, slopes, _ in self._layers]
        applying = costs.of_terms(extra + 2, as_terms([term_of(each, {}) for each in strings]))
        stops = costs.of_stops(extra + 1, 3 + len(reading) / 4)
        self.seconds = costs.total(*[forward] * 4, applying, stops, *reading).seconds(self.format)
        """Nominal, for one row."""

    def run(
        self, rows: Matrix, threads: int, max_memory: int, control: Control
    ) -> tuple[Matrix, Matrix]:
        """The value at each row of a sweep, and its derivatives by [row, column]."""
        values, derivatives = np.zeros(len(rows)), np.zeros(rows.shape)
        operators: dict = {}
        with control.progress("gradient") as report:
            for point, row in enumerate(rows):
                vector = Vector(self.format, threads, max_memory - self.format.bytes, operators)
                values[point] = self._differentiate(vector, row, derivatives[point], control)
                del vector  # before the next is allocated
                report((point + 1) / len(rows))
        return values, derivatives

    def _differentiate(
        self, vector: Vector, row: Matrix, derivatives: Matrix, control: Control
    ) -> float:
        table = self.table.at(row)
        table.angles[self._count :] *= -1
        vector.run(table, np.arange(self._count + 1, dtype=np.int32), control)
        jump(vector, self._operator, 0.0, control)
        # ψ has the share (1 + ⟨X⟩) / 2 of the squared norm, and ⟨Z⟩ is 2 ⟨ψ|λ⟩ in its units.
        x, z = vector.read(self._overlaps, control)[0]
        unit = self._scale / (1 + x)
        for number, (columns, slopes, undoing) in enumerate(self._layers, 1):
            if len(columns):
                np.add.at(derivatives, columns, unit * vector.read(slopes, control)[0])
            if number < len(self._layers):
                vector.run(table, undoing, control)
        return float(unit * z)


def _extended(string: PauliString | Rotation | Gate, qubit: int, letter: int) -> PauliString:
    assert not isinstance(string, Gate)
    return PauliString((*string.qubits, qubit), (*string.letters, letter))


def _inverses(gates: Sequence[Gate | Rotation]) -> list[Gate | Rotation]:
    """Last first. A rotation's angle is negated once it is bound."""
    matrices = {id(gate.matrix): gate.matrix for gate in gates if isinstance(gate, Gate)}
    adjoints = {key: matrix.conj().swapaxes(-1, -2) for key, matrix in matrices.items()}
    return [
        Gate(gate.qubits, adjoints[id(gate.matrix)]) if isinstance(gate, Gate) else gate
        for gate in reversed(gates)
    ]


def _layers(gates: Sequence[Gate | Rotation]) -> list[list[int]]:
    """The gates' numbers, last first, in few layers. A swept rotation commutes with all the later
    gates of its layer, so its derivative can be read before any of the layer is undone."""

    def family(number: int) -> object:
        """Rotations of one family commute."""
        if isinstance(gate := gates[number], Gate):
            return number
        flips, signs, _, _, quarters = term_of(PauliString(gate.qubits, gate.letters), {})
        return flips, signs | flips, quarters % 2

    layers: dict[int, list[int]] = defaultdict(list)
    # By qubit and letter, 0 for a matrix: the deepest layer with a gate that may not commute.
    deepest: dict[int, list[int]] = defaultdict(lambda: [-1] * 4)
    for _, group in groupby(reversed(range(len(gates))), family):
        numbers, sites, is_swept = list(group), set[tuple[int, int]](), False
        for gate in map(gates.__getitem__, numbers):
            if isinstance(gate, Gate):
                sites.update((qubit, 0) for qubit in gate.qubits)
            else:
                sites.update(zip(gate.qubits, gate.letters, strict=True))
                is_swept |= isinstance(gate.angle, Slot)
        depth = max(0, *(deepest[qubit][letter] + is_swept for qubit, letter in sites))
        layers[depth] += numbers
        for qubit, letter in sites:
            deepest[qubit] = [
                old if 0 < letter == other else max(old, depth)
                for other, old in enumerate(deepest[qubit])
            ]
    return [layers[depth] for depth in sorted(layers)]
