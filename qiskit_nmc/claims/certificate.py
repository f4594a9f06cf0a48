"""Certificates that a noisy circuit is a classical Markov chain, and their verification."""

import hashlib
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.claims.certificate_format import (
    TOLERANCE,
    CertificateError,
    Contents,
    FlowStage,
    GateStage,
    decode,
    encode,
)
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.gauge.build import (
    all_classical,
    block_size,
    gauge_steps,
    most_states,
    steps_may_be_classical,
)
from qiskit_nmc.gauge.chain import Gate
from qiskit_nmc.gauge.frames import Frame, named_frame, width_of
from qiskit_nmc.gauge.gates import Composer, prepare
from qiskit_nmc.gauge.links import Lattice, Shares, lattices_of
from qiskit_nmc.gauge.local import conserving, is_gate, off_diagonal, residual, scale_of
from qiskit_nmc.lindblad import LindbladEvolution
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.lowering.aer_fields import read_noise_model
from qiskit_nmc.lowering.layer_models import with_layers
from qiskit_nmc.program import Channel, Evolution, Matrix, Program
from qiskit_nmc.runtime.control import Control

__all__ = ["CertificateError", "make_certificate", "verify_certificate"]

_MAX_DRIFT = 1e-3
"""The most that all residuals together may move the outcomes' distribution, in total variation."""

_MAX_RATE = 1e4
"""Relative to the generator. Larger rates would slow the chain, and drown the check in rounding."""


def make_certificate(
    circuit: QuantumCircuit,
    noise_model: NoiseModel | None = None,
    frame: str = "pauli6",
    control: Control | None = None,
    *,
    layer_noise_model: Any = None,
) -> dict[str, Any] | None:
    """Seek a proof that a noisy circuit is a classical Markov chain.

    Args:
        circuit: If an evolution's time is left unbound, the certificate holds for every time.
        noise_model: An Aer `NoiseModel`.
        frame: The POVM: "pauli6", "cube", "icosahedron" or "best".
        control: Internal: the deadline of `assess_claim`. Leave it out.
        layer_noise_model: As for `NMCEstimator`.

    Returns:
        A verified certificate, as plain data for `json.dump`. None if the chain is signed, which
        is no evidence that the circuit is hard.

    Raises:
        Unsupported: A gate or a term acts on three or more qubits.

    Example:
        >>> from qiskit_nmc import LindbladEvolution, models
        >>> from qiskit_nmc.claims.certificate import make_certificate
        >>> circuit = models.bell_pairs(16)
        >>> model = models.tfim(models.square(4, periodic=True), gamma=1.1)
        >>> _ = circuit.append(LindbladEvolution(model, 1.0), range(16))
        >>> make_certificate(circuit)["frame"]["name"]
        'pauli6'
    """
    program, open_times = _lower(circuit, noise_model, layer_noise_model)
    # A small circuit fits whole in its initial state, which says nothing of larger ones like it.
    problem = _Problem(program, block_size(most_states(frame)), open_times)
    while problem.block_size > 1 and problem.is_all_preparation:
        problem = _Problem(program, problem.block_size - 1, open_times)
    if not steps_may_be_classical(problem.steps, program.wires, frame):
        return None
    chosen, stages = gauge_steps(problem.steps, program.wires, frame, control or Control())
    if not all_classical(stages):
        return None

    matrices: dict[int, tuple[int, Matrix]] = {}

    def index(matrix: Matrix) -> int:
        return matrices.setdefault(id(matrix), (len(matrices), matrix))[0]

    records: list[GateStage | FlowStage] = []
    for action, members, shares in stages:
        if isinstance(action, Gate):
            records.append(GateStage(members, index(action.matrix)))
            continue
        evolution = problem.steps[members[0]]
        is_equal = shares == problem.lattice(evolution).equal_shares()
        records.append(
            FlowStage(
                members[0],
                problem.time(evolution),
                [index(link.matrix) for link in action.links],
                None if is_equal else np.array(shares),
            )
        )
    contents = Contents(
        circuit.num_qubits,
        problem.layout(),
        problem.block_size,
        problem.initial_state(),
        chosen,
        records,
        [matrix for _, matrix in matrices.values()],
    )
    try:
        _Check(contents, problem).run()
    except CertificateError as error:
        raise Unsupported(f"the chain is classical, but cannot be certified: {error}") from None
    return encode(contents)


def verify_certificate(
    certificate: Mapping[str, Any] | str | bytes | os.PathLike[str],
    circuit: QuantumCircuit,
    noise_model: NoiseModel | None = None,
    *,
    layer_noise_model: Any = None,
) -> bool:
    """Check, without any solver, that the certificate makes this noisy circuit a classical chain.

    The local channels and generators are rebuilt from the circuit and the noise model. No
    probability or rate may be negative at all, and each matrix must meet its equations to 1e-10.

    Args:
        certificate: As plain data, as JSON text, or the path of a JSON file.
        circuit: Your own copy of the circuit.
        noise_model: Your own copy of its noise.
        layer_noise_model: And of its layers' noise, as for `NMCEstimator`.

    Returns:
        True.

    Raises:
        ValueError: The certificate is broken, altered or for another problem, and why.

    Example:
        >>> from qiskit_nmc import LindbladEvolution, assess_claim, models, verify_certificate
        >>> circuit = models.bell_pairs(4)
        >>> model = models.tfim(models.chain(4, periodic=True), gamma=1.5)
        >>> _ = circuit.append(LindbladEvolution(model, 1.0), range(4))
        >>> verify_certificate(assess_claim((circuit, "IIZZ")).certificate, circuit)
        True
    """
    contents = decode(certificate)
    _check_frame(contents.frame)
    if contents.num_qubits != circuit.num_qubits:
        raise CertificateError(
            f"the certificate is for {contents.num_qubits} qubits, "
            f"and the circuit has {circuit.num_qubits}"
        )
    if not 1 <= contents.block_size <= block_size(len(contents.frame)):
        raise CertificateError(
            f"the initial state cannot have blocks of {contents.block_size} qubits"
        )
    program, open_times = _lower(circuit, noise_model, layer_noise_model)
    try:
        problem = _Problem(program, contents.block_size, open_times)
    except Unsupported as error:
        raise CertificateError(f"the certificate is for another circuit: {error}") from None
    _Check(contents, problem).run()
    return True


def _lower(
    circuit: QuantumCircuit, noise_model: NoiseModel | None, layer_noise_model: Any
) -> tuple[Program, set[int]]:
    """The program, and the positions of the evolutions whose time was unbound."""
    open_times = set()
    if circuit.num_parameters:
        circuit = circuit.copy()
        for position, instruction in enumerate(circuit.data):
            op = instruction.operation
            if isinstance(op, LindbladEvolution) and op.is_parameterized():
                bound = LindbladEvolution(op.lindbladian, 1.0, op.label)
                circuit.data[position] = instruction.replace(operation=bound)
                open_times.add(position)
    noise = with_layers(read_noise_model(noise_model, [circuit]), layer_noise_model)
    return lower_circuit(circuit, noise), open_times


class _Problem:
    """A program as an initial state and local steps."""

    def __init__(self, program: Program, block_size: int, open_times: set[int]) -> None:
        self.wires, self.block_size, self._open_times = program.wires, block_size, open_times
        self._blocks, self.steps = prepare(program, block_size)
        self._lattices = lattices_of(self.steps, self.wires)

    @property
    def is_all_preparation(self) -> bool:
        return not self._lattices and all(len(step.qubits) == 1 for step in self.steps)

    def lattice(self, step: Any) -> Lattice:
        return self._lattices[id(step.generator)]

    def time(self, step: Any) -> float | None:
        return None if step.source.position in self._open_times else float(step.time)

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


def _check_frame(frame: Frame) -> None:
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


class _Check:
    def __init__(self, contents: Contents, problem: _Problem) -> None:
        self._contents, self._problem = contents, problem
        self._compose = Composer()
        self._residuals: dict[tuple[int, bytes], float] = {}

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
        terms, places = lattice.split(
            None if stage.shares is None else _shares(stage.shares, lattice)
        )
        if len(stage.links) != len(places):
            raise CertificateError(
                f"the certificate has {len(stage.links)} links, and {name} has {len(places)}"
            )
        totals = [term.total for term in terms]
        return (time or 0.0) * sum(
            self._residual(index, totals[term], stage.step, [step.qubits[q] for q in qubits])
            for index, (qubits, term) in zip(stage.links, places, strict=True)
        )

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
