"""Certificates that a noisy circuit is a classical Markov chain, and their verification."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.claims.certificate_check import Check, LocalSteps, check_frame
from qiskit_nmc.claims.certificate_format import (
    CellRecord,
    CertificateError,
    Contents,
    FlowStage,
    GateStage,
    decode,
    encode,
)
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.gauge.build import (
    GaugedLattice,
    all_classical,
    block_size,
    gauge_steps,
    most_states,
    steps_may_be_classical,
)
from qiskit_nmc.gauge.chain import Gate
from qiskit_nmc.lindblad import LindbladEvolution
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.lowering.noise.layer_models import with_layers
from qiskit_nmc.lowering.noise.tables import read_noise_model
from qiskit_nmc.program import Matrix, Program
from qiskit_nmc.runtime.control import Control

__all__ = ["CertificateError", "make_certificate", "verify_certificate"]

Lower = Callable[[QuantumCircuit], Program]
"""Gives a bound circuit's program, with its noise."""


def make_certificate(
    circuit: QuantumCircuit,
    noise_model: NoiseModel | None = None,
    frame: str = "pauli6",
    *,
    layer_noise_model: Any = None,
) -> dict[str, Any] | None:
    """Seek a proof that a noisy circuit is a classical Markov chain.

    Args:
        circuit: If an evolution's time is left unbound, the certificate holds for every time.
            A time-dependent evolution needs a bound time, and is certified from 0 up to it.
        noise_model: An Aer `NoiseModel`.
        frame: The POVM: "pauli6", "cube", "icosahedron" or "best".
        layer_noise_model: As for `NMCEstimator`.

    Returns:
        A verified certificate, as plain data for `json.dump`. None if the chain is signed, which
        is no evidence that the circuit is hard.

    Raises:
        Unsupported: A gate or a term acts on three or more qubits, or a time-dependent evolution
            has no bound time.

    Example:
        >>> from qiskit_nmc import LindbladEvolution, models
        >>> from qiskit_nmc.claims.certificate import make_certificate
        >>> circuit = models.bell_pairs(16)
        >>> model = models.tfim(models.square(4, periodic=True), gamma=1.1)
        >>> _ = circuit.append(LindbladEvolution(model, 1.0), range(16))
        >>> make_certificate(circuit)["frame"]["name"]
        'pauli6'
    """
    noise = with_layers(read_noise_model(noise_model, [circuit]), layer_noise_model)
    return find_certificate(circuit, partial(lower_circuit, noise_model=noise), frame, Control())


def find_certificate(
    circuit: QuantumCircuit, lower: Lower, frame: str, control: Control
) -> dict[str, Any] | None:
    """`make_certificate`, with the caller's own limits and warnings."""
    program, open_times = _with_open_times(circuit, lower)
    # A small circuit fits whole in its initial state, which says nothing of larger ones like it.
    problem = LocalSteps(program, block_size(most_states(frame)), open_times)
    while problem.block_size > 1 and problem.is_all_preparation:
        problem = LocalSteps(program, problem.block_size - 1, open_times)
    control.check()
    if not steps_may_be_classical(problem.steps, program.wires, frame):
        return None
    chosen, stages = gauge_steps(problem.steps, program.wires, frame, control)
    if not all_classical(stage.action for stage in stages):
        return None

    matrices: dict[bytes, tuple[int, Matrix]] = {}

    def index(matrix: Matrix) -> int:
        return matrices.setdefault(matrix.tobytes(), (len(matrices), matrix))[0]

    records: list[GateStage | FlowStage] = []
    for action, members, gauged in stages:
        if isinstance(action, Gate):
            records.append(GateStage(members, index(action.matrix)))
            continue
        assert gauged is not None
        records.append(_flow_stage(problem, members[0], gauged, index))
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
        Check(contents, problem).run()
    except CertificateError as error:
        raise Unsupported(f"the chain is classical, but cannot be certified: {error}") from None
    return encode(contents)


def _flow_stage(
    problem: LocalSteps, step: int, gauged: GaugedLattice, index: Callable[[Matrix], int]
) -> FlowStage:
    drives: list[list[CellRecord]] = []
    numbers = {}  # by the split's term
    for group, cells in gauged.drives:
        for place, term in enumerate(group.indices):
            numbers[term] = len(drives)
            drives.append(
                [
                    CellRecord(
                        cell.region.cell.origin * group.units,
                        cell.region.cell.edges * group.units,
                        [index(by_term[place]) for by_term in cell.matrices],
                    )
                    for cell in cells
                ]
            )
    constant, lattice = dict(gauged.links), problem.lattice(problem.steps[step])
    return FlowStage(
        step,
        problem.time(problem.steps[step]),
        [
            numbers[term] if term in numbers else index(constant[qubits])
            for qubits, term in lattice.split(gauged.shares).places
        ],
        None if gauged.shares == lattice.equal_shares() else np.array(gauged.shares),
        drives,
    )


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
    noise = with_layers(read_noise_model(noise_model, [circuit]), layer_noise_model)
    check_certificate(certificate, circuit, partial(lower_circuit, noise_model=noise))
    return True


def check_certificate(certificate: Any, circuit: QuantumCircuit, lower: Lower) -> None:
    """`verify_certificate`, with the caller's own limits and warnings."""
    contents = decode(certificate)
    check_frame(contents.frame)
    if contents.num_qubits != circuit.num_qubits:
        raise CertificateError(
            f"the certificate is for {contents.num_qubits} qubits, "
            f"and the circuit has {circuit.num_qubits}"
        )
    if not 1 <= contents.block_size <= block_size(len(contents.frame)):
        raise CertificateError(
            f"the initial state cannot have blocks of {contents.block_size} qubits"
        )
    program, open_times = _with_open_times(circuit, lower)
    try:
        problem = LocalSteps(program, contents.block_size, open_times)
    except Unsupported as error:
        raise CertificateError(f"the certificate is for another circuit: {error}") from None
    Check(contents, problem).run()


def _with_open_times(circuit: QuantumCircuit, lower: Lower) -> tuple[Program, set[int]]:
    """The program, and the positions of the evolutions whose time was unbound."""
    open_times = set()
    if circuit.num_parameters:
        circuit = circuit.copy()
        for position, instruction in enumerate(circuit.data):
            op = instruction.operation
            if isinstance(op, LindbladEvolution) and op.is_parameterized():
                if op.lindbladian._varies:
                    raise Unsupported(
                        f"the evolution at instruction {position} depends on time, so a "
                        f"certificate speaks for one interval: bind {op.time} to its latest value"
                    )
                bound = LindbladEvolution(op.lindbladian, 1.0, op.label)
                circuit.data[position] = instruction.replace(operation=bound)
                open_times.add(position)
    return lower(circuit), open_times
