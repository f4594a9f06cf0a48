"""Checks a certificate's contents against a circuit's own gates and generators, with no solver."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_nmc.claims.certificate_format import (
    TOLERANCE,
    CellRecord,
    CertificateError,
    Contents,
    FlowStage,
    GateStage,
)
from qiskit_nmc.gauge.curves import Cell, distance_outside
from qiskit_nmc.gauge.drives import DrivenTerms, driven_terms
from qiskit_nmc.gauge.frames import Frame, named_frame, width_of
from qiskit_nmc.gauge.gates import Composer, prepare
from qiskit_nmc.gauge.links import Lattice, Shares, lattices_of
from qiskit_nmc.gauge.local import conserving, is_gate, off_diagonal, residual, scale_of
from qiskit_nmc.program import Channel, Evolution, Matrix, Program

_MAX_DRIFT = 1e-3
"""The most that all residuals together may move the outcomes' distribution, in total variation."""

_MAX_RATE = 1e4
"""Relative to the generator. Larger rates would slow the chain, and drown the check in rounding."""


class LocalSteps:
    """A program as an initial state and local steps."""

    def __init__(self, program: Program, block_size: int, open_times: set[int]) -> None:
        self.wires, self.block_size, self._open_times = program.wires, block_size, open_times
        self._blocks, self.steps = prepare(program, block_size)
        self._lattices = lattices_of(self.steps, self.wires)

    @property
    def is_all_preparation(self) -> bool:
        return not self._lattices and all(len(step.qubits) == 1 for step in self.steps)

    def lattice(self, step: Any) -> Lattice:
        return self._lattices[step.generator]

    def time(self, step: Any) -> float | None:
        """None for any time. That is all that a certificate can say of a steady state."""
        is_open = step.source.position in self._open_times or step.is_endless
        return None if is_open else float(step.time)

    def layout(self) -> str:
        sha = hashlib.sha256()
        for step in self.steps:
            qubits = list(step.qubits)
            if isinstance(step, Evolution):
                lattice = self.lattice(step)
                qubits += [
                    -2,
                    *(q for link in lattice.links for q in link),
                    -2,
                    *lattice.lone_sites,
                ]
            sha.update(np.array([*qubits, -1], dtype="<i8").tobytes())
        return sha.hexdigest()

    def initial_state(self) -> float:
        """A fixed, irregular combination of the blocks' expectations. Unlike a hash, it survives
        another machine's rounding."""
        total = 0.0
        for qubits, expectations in self._blocks:
            phase = sum((qubit + 1) * math.sqrt(place + 2.5) for place, qubit in enumerate(qubits))
            total += float(expectations @ np.sin(phase + np.arange(len(expectations)) ** 2))
        return total


def check_frame(frame: Frame) -> None:
    vectors, weights = frame.vectors, frame.weights
    if weights.min() < 1e-4 or weights.max() > 1 or abs(vectors).max() > 2:
        fault = "has a weight outside 1e-4 to 1, or a vector outside the Bloch sphere"
    elif np.linalg.norm(vectors, axis=1).max() > 1 + 1e-14:
        fault = "has a vector outside the Bloch sphere"
    elif abs(frame.effects(1).sum(axis=0) - [1, 0, 0, 0]).max() > 1e-14:
        fault = "has effects that do not sum to the identity"
    elif np.linalg.eigvalsh(vectors.T * weights @ vectors)[0] < 1e-3:
        fault = "does not determine the state"
    elif frame.name != "best" and not (
        len(frame) == len(named := named_frame(frame.name))
        and abs(frame.effects(1) - named.effects(1)).max() < 1e-14
    ):
        fault = f"is not the frame {frame.name!r}"
    else:
        return
    raise CertificateError(f"the certificate's frame {fault}")


class Check:
    def __init__(self, contents: Contents, problem: LocalSteps) -> None:
        self._contents, self._problem = contents, problem
        self._compose = Composer()
        self._residuals: dict[tuple[int, bytes], float] = {}
        self._distances: dict[tuple, float] = {}  # of a curve from its cells

    def run(self) -> None:
        contents, problem = self._contents, self._problem
        self._check_order()
        drift = sum(
            self._gate(stage) if isinstance(stage, GateStage) else self._flow(stage)
            for stage in contents.stages
        )
        if contents.layout != problem.layout():
            raise CertificateError("the certificate is for gates or links on other qubits")
        if abs(contents.initial_state - problem.initial_state()) > 1e-9:
            raise CertificateError("the certificate is for another initial state")
        for index in set(range(len(contents.matrices))) - {used for used, _ in self._residuals}:
            raise CertificateError(f"no stage uses matrix {index}")
        if drift / 2 > _MAX_DRIFT:
            raise CertificateError(
                f"over the whole run the residuals could move the state by {drift / 2:.2g}, "
                f"and the limit is {_MAX_DRIFT}"
            )

    def _check_order(self) -> None:
        """The stages must hold each step once, and keep the order of the steps on every qubit."""
        steps = self._problem.steps
        order = [
            index
            for stage in self._contents.stages
            for index in (stage.steps if isinstance(stage, GateStage) else [stage.step])
        ]
        if sorted(order) != list(range(len(steps))):
            raise CertificateError(
                f"the certificate covers {len(set(order))} steps in {len(order)} entries, but the "
                f"circuit has the steps 0 to {len(steps) - 1} after its preparation"
            )
        latest: dict[int, int] = {}
        for index in order:
            if any(latest.get(qubit, -1) > index for qubit in steps[index].qubits):
                raise CertificateError(f"the stages move {self._name(index)} past a later step")
            latest.update(dict.fromkeys(steps[index].qubits, index))

    def _name(self, index: int, qubits: Sequence[int] | None = None) -> str:
        step = self._problem.steps[index]
        wires = [self._problem.wires[qubit] for qubit in qubits or step.qubits[:8]]
        return f"'{step.source.name}' (instruction {step.source.position}) on qubits {wires}"

    def _gate(self, stage: GateStage) -> float:
        members = [self._problem.steps[index] for index in stage.steps]
        if not all(isinstance(member, Channel) for member in members) or not (
            1 <= len({qubit for member in members for qubit in member.qubits}) <= 2
        ):
            raise CertificateError(
                f"the steps {stage.steps[:8]} are not gates on one or two qubits"
            )
        fused = self._compose(members)
        widest = max(stage.steps, key=lambda index: len(self._problem.steps[index].qubits))
        return self._residual(stage.matrix, fused.matrix, widest, fused.qubits)

    def _flow(self, stage: FlowStage) -> float:
        step, name = self._problem.steps[stage.step], self._name(stage.step)
        if not isinstance(step, Evolution):
            raise CertificateError(f"the certificate has an evolution where the circuit has {name}")
        time = self._problem.time(step)
        if stage.time is not None and not (time and math.isclose(stage.time, time, rel_tol=1e-12)):
            raise CertificateError(
                f"the certificate is for the time {stage.time}, not {time or 'any time'}, in {name}"
            )
        lattice = self._problem.lattice(step)
        split = lattice.split(None if stage.shares is None else _shares(stage.shares, lattice))
        terms, places = split.terms, split.places
        if split.driven and stage.time is None:
            raise CertificateError(f"the certificate is for any time, but {name} depends on time")
        if len(stage.links) != len(places):
            raise CertificateError(
                f"the certificate has {len(stage.links)} links, and {name} has {len(places)}"
            )
        totals = [term.total for term in terms]
        groups = {term: group for group in driven_terms(split) for term in group.indices}
        driven: dict[tuple[int, int], float] = {}
        total = 0.0
        for index, (on, term) in zip(stage.links, places, strict=True):
            qubits = [step.qubits[q] for q in on]
            if term not in groups:
                total += self._residual(index, totals[term], stage.step, qubits)
                continue
            if (index, term) not in driven:
                driven[index, term] = self._drive(stage, index, groups[term], term, qubits)
            total += driven[index, term]
        for index in set(range(len(stage.drives))) - {used for used, _ in driven}:
            raise CertificateError(f"no link of {name} depends on time as its drive {index} does")
        fitting = sum(each.strength * each.waveform.errors.sum() for each in step.generator.drives)
        return (time or 0.0) * total + fitting

    def _drive(
        self, stage: FlowStage, index: int, group: DrivenTerms, term: int, qubits: Sequence[int]
    ) -> float:
        """The largest residual of a link's mixture, at any time."""
        name = self._name(stage.step, qubits)
        if index >= len(stage.drives):
            raise CertificateError(f"{name} depends on time, and the certificate has no such drive")
        cells = [_cell(record, group.units, name) for record in stage.drives[index]]
        key = stage.step, group.indices[0], *(array.tobytes() for cell in cells for array in cell)
        if key not in self._distances:
            self._distances[key] = distance_outside(group.curve, cells, TOLERANCE)
        if (distance := self._distances[key]) > TOLERANCE:
            raise CertificateError(f"the functions of time in {name} leave the certified cells")
        place, worst = group.indices.index(term), 0.0
        for cell, record in zip(cells, stage.drives[index], strict=True):
            if len(record.matrices) != len(cell.vertices):
                raise CertificateError(f"a cell for {name} has not one matrix for each vertex")
            for matrix, vertex in zip(record.matrices, cell.vertices, strict=True):
                transfer = group.term_at(place, vertex).total
                worst = max(worst, self._residual(matrix, transfer, stage.step, qubits))
        slopes = group.slopes[place].sum(axis=1)
        effects = self._contents.frame.effects(width_of(slopes[0]))
        return worst + distance * float(abs(effects @ slopes).sum())

    def _residual(self, index: int, transfer: Matrix, step: int, qubits: Sequence[int]) -> float:
        key = index, transfer.tobytes()
        if key not in self._residuals:
            try:
                self._residuals[key] = _checked_residual(self._contents, index, transfer)
            except CertificateError as error:
                name = self._name(step, qubits)
                raise CertificateError(f"matrix {index}, for {name}, {error}") from None
        return self._residuals[key]


def _checked_residual(contents: Contents, index: int, transfer: Matrix) -> float:
    if index >= len(contents.matrices):
        raise CertificateError("is missing")
    matrix, gate, scale = contents.matrices[index], is_gate(transfer), scale_of(transfer)
    if len(matrix) != len(contents.frame) ** width_of(transfer):
        raise CertificateError("is for another number of qubits")
    if (lowest := (matrix if gate else off_diagonal(matrix)).min()) < 0:
        raise CertificateError(f"has the negative {'probability' if gate else 'rate'} {lowest:.3g}")
    if abs(matrix).max() > _MAX_RATE * scale:
        raise CertificateError("has entries far larger than those of the dynamics")
    if abs(matrix.sum(axis=0) - gate).max() > TOLERANCE * scale:
        raise CertificateError(f"has a column that does not sum to {int(gate)}")
    found = residual(conserving(matrix, gate), transfer, contents.frame)
    if not found <= TOLERANCE * scale:
        raise CertificateError(
            f"does not reproduce its dynamics and noise: the residual is {found / scale:.2g}, "
            f"and the tolerance {TOLERANCE}"
        )
    return found


def _cell(record: CellRecord, units: Matrix, name: str) -> Cell:
    if len(record.origin) != len(units) or len(record.edges) > len(units):
        raise CertificateError(f"a cell is not for the {len(units)} functions of time in {name}")
    lengths = (abs(record.edges) / units).max(axis=1, initial=0)
    if (abs(record.origin) / units).max() > 1e3 or not np.all((lengths > 1e-13) & (lengths < 1e3)):
        raise CertificateError(f"a cell is out of scale with the functions of time in {name}")
    return Cell(record.origin / units, record.edges / units)


def _shares(table: Matrix, lattice: Lattice) -> list[Shares]:
    """The shares, which must give out each site's terms exactly once."""
    if len(table) != len(lattice.links):
        raise CertificateError(
            f"the certificate has shares for {len(table)} links, not {len(lattice.links)}"
        )
    sites, ends = np.array(list(lattice.links), dtype=int).ravel(), table.reshape(-1, 2)
    totals = np.zeros((len(lattice.sites), 2))
    np.add.at(totals, sites, ends)
    if (ends < 0).any() or (abs(totals[sites] - 1) > 1e-12).any():
        raise CertificateError("the shares of a site's terms are negative, or do not sum to 1")
    return list(map(tuple, table.tolist()))
