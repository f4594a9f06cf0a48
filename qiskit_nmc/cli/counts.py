"""A sampler's result as counts: a table, or JSON."""

from itertools import count

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import BitArray, SamplerPubResult

from qiskit_nmc.claims import printing
from qiskit_nmc.claims.assessment import strict_json
from qiskit_nmc.cli.text import notify
from qiskit_nmc.program.shots import MAX_DISTANCE

FORMAT, VERSION = "qiskit-nmc sample", 1

Point = dict[str, float]


def add_outputs(circuit: QuantumCircuit) -> None:
    """A result has only registers. So bits outside them get one, as do the qubits of a circuit that
    measures nothing."""
    taken = {register.name for register in (*circuit.qregs, *circuit.cregs)}
    name = next(each for n in count() if (each := f"bits{n or ''}") not in taken)
    writes = any(each.clbits or each.name == "store" for each in circuit.data)
    if not (writes and circuit.num_clbits):
        notify(f"{circuit.name} measures nothing, so every qubit is measured, into {name}")
        circuit.add_register(register := ClassicalRegister(circuit.num_qubits, name))
        circuit.measure(circuit.qubits, register)
    elif loose := [bit for bit in circuit.clbits if not circuit.find_bit(bit).registers]:
        notify(f"{circuit.name}: the bits that are in no register are shown as {name}")
        circuit.add_register(ClassicalRegister(bits=loose, name=name))


def as_table(result: SamplerPubResult, points: list[Point], noise: str) -> str:
    headings = [*points[0], *_registers(result), "count"]
    rows = [
        [*(f"{value:.6g}" for value in point.values()), *outcome.split(), str(times)]
        for index, point in enumerate(points)
        for outcome, times in _counts(result, index).items()
    ]
    table = list(zip(headings, map(list, zip(*rows, strict=True)), strict=True))
    metadata = result.metadata
    method = f"{metadata['method']}, {metadata['shots']:,} shots."
    if metadata["distance"] > MAX_DISTANCE:
        method += f" The state is truncated, with a fidelity of about {metadata['fidelity']:.4g}."
    paragraphs = printing.paragraph("Method", method), printing.paragraph("Noise", noise)
    return "\n".join([printing.tabulate(table), "", *paragraphs, ""])


def as_json(
    result: SamplerPubResult, points: list[Point], title: str, noise: str, notes: list[str]
) -> str:
    content = {
        "format": FORMAT,
        "version": VERSION,
        "title": title,
        "noise": noise,
        **{key: result.metadata[key] for key in ("shots", "method", "distance", "fidelity")},
        "registers": list(_registers(result)),
        "parameters": {name: [point[name] for point in points] for name in points[0]},
        "counts": [_counts(result, index) for index in range(len(points))],
        "notes": notes,
    }
    return strict_json(content)


def _registers(result: SamplerPubResult) -> dict[str, BitArray]:
    """The last comes first, as in the counts of Qiskit's backends."""
    return {name: bits for name, bits in reversed(list(result.data.items())) if bits.num_bits}


def _counts(result: SamplerPubResult, point: int) -> dict[str, int]:
    """The commonest outcome first. Spaces part the registers, whose bit 0 is on the right."""
    registers = _registers(result).values()
    shots = np.hstack([bits.array[point] for bits in registers])
    rows, times = np.unique(shots.view(f"V{shots.shape[1]}"), return_counts=True)
    order = np.argsort(-times, kind="stable")
    digits = np.unpackbits(rows[order].view(np.uint8).reshape(len(rows), -1), axis=1) + ord("0")
    columns, end = [], 0
    for bits in registers:
        end += 8 * bits.array.shape[-1]
        own = np.ascontiguousarray(digits[:, end - bits.num_bits : end])
        columns.append(own.view(f"S{bits.num_bits}").ravel().astype(str).tolist())
    return dict(zip(map(" ".join, zip(*columns, strict=True)), times[order].tolist(), strict=True))
