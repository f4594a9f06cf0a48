"""How long the command line takes to read a circuit, by its format and its size."""

import contextlib
import io
import json
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.circuit.library import XXPlusYYGate

from benchmarks.harness import (
    Answer,
    Job,
    Row,
    agree,
    alternate,
    cold,
    require,
    seconds_of,
    spread,
    times,
)
from qiskit_nmc.cli import commands, main  # noqa: F401  (imported off the clock)

_ORBITALS = 36


def openqasm() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        small, large, packed = (Path(folder, name) for name in ("1.qasm", "10.qasm", "1.qpy"))
        small.write_text(qasm3.dumps(circuit := _ansatz(3)))
        large.write_text(qasm3.dumps(_ansatz(30)))
        with packed.open("wb") as file:
            qpy.dump(circuit, file)
        text, binary, longer = alternate([cold(_command, p) for p in (small, packed, large)], 2)
        sizes = [f"{path.stat().st_size / 1e3:,.0f} kB" for path in (small, large)]
    checked = agree(text, binary[0].values, 1e-9)
    agree(longer, binary[0].values, 1e-9)
    yield Row(
        f"`estimate` from {sizes[0]} of OpenQASM 3, with gates defined on {2 * _ORBITALS} qubits",
        times(text),
        f"from QPY: {times(binary)}",
        spread(seconds_of(text) / seconds_of(binary), "× the time", "pairs"),
        f"cold, without imports; {checked}",
    )
    yield Row(
        f"The same from {sizes[1]}",
        times(longer),
        f"{sizes[0]}: {times(text)}",
        spread(seconds_of(longer) / seconds_of(text), "× the time", "pairs"),
        "cold, without imports; ten times the gates",
    )


def _ansatz(rotations: int) -> QuantumCircuit:
    """Orbital rotations as in an LUCJ ansatz, each one gate, beside the one observed qubit."""
    rng, width = np.random.default_rng(0), 2 * _ORBITALS
    circuit = QuantumCircuit(width + 1)
    circuit.rx(1, width)
    circuit.x(range(0, width, 2))
    for number in range(rotations):
        body = QuantumCircuit(width, name=f"rotation_{number}")
        for layer in range(_ORBITALS):
            for qubit in range(layer % 2, width - 1, 2):
                body.append(XXPlusYYGate(*rng.uniform(-3, 3, 2)), [qubit, qubit + 1])
        circuit.append(body.to_gate(), range(width))
    return circuit


def _command(path: Path) -> Job:
    def job() -> Answer:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            code = main(["estimate", str(path), "-o", f"Z{2 * _ORBITALS}", "--json"])
        require(code == 0, f"the command ended with {code}")
        return Answer(json.loads(output.getvalue())["evs"])

    return job
