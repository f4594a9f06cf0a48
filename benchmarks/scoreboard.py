"""Tests published claims with the default settings, and prints the scoreboard in Markdown.

docs/reference/scoreboard.md lists the files that the folder must hold, and their sources.
"""

import argparse
import csv
import math
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable

from qiskit_nmc import assess_claim, models
from qiskit_nmc.claims import Assessment
from qiskit_nmc.claims.agreement import Values, compare
from qiskit_nmc.claims.wording import measured
from qiskit_nmc.cli.circuits import read_circuit

_EAGLE = 127
_ASSUMED_ERROR = 0.02
"""Of figure 3a, whose data have no error bars."""
_NETWORK_ERROR = 0.01
"""As Begušić, Gray and Chan estimate it."""
_SU2_PRECISION = 0.005


class Row(NamedTuple):
    claim: str
    published: str
    ours: str
    methods: str
    verdict: str
    time: str


Board = Callable[[Path, dict[str, Any]], Iterator[Row]]


def _row(claim: str, published: str, found: Assessment, seconds: float) -> Row:
    ours = measured(float(found.evs), float(found.stds))
    verdict = f"{found.simulability.replace('_', ' ')}, {found.agreement}"
    return Row(claim, published, ours, found.cost.method, verdict, f"{seconds:.1f} s")


def _assessed(
    pub: tuple, value: float, std: float | None, **keywords: Any
) -> tuple[Assessment, float]:
    start = time.perf_counter()
    found = assess_claim(pub, claimed=value, claimed_stds=std, **keywords)
    return found, time.perf_counter() - start


def _table(path: Path) -> list[dict[str, float]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return [
            {key: float(cell or "nan") for key, cell in row.items()} for row in csv.DictReader(file)
        ]


def _kicked(angle: float, steps: int, terms: list) -> tuple[QuantumCircuit, SparseObservable]:
    circuit = models.kicked_ising(models.heavy_hex(), angle, steps)
    return circuit, SparseObservable.from_sparse_list(terms, _EAGLE)


def _figure(name: str, steps: int, terms: list) -> Board:
    def rows(folder: Path, keywords: dict[str, Any]) -> Iterator[Row]:
        for row in _table(folder / "kim2023" / f"fig{name}_experiment.csv"):
            angle, value = row["theta_h"], row["mitigated"]
            std = (row["mit_hi"] - row["mit_lo"]) / 2 if "mit_hi" in row else _ASSUMED_ERROR
            found = _assessed(_kicked(angle, steps, terms), value, std, **keywords)
            yield _row(f"IBM {name}, θ = {angle:g}", measured(value, std), *found)

    return rows


def _network(folder: Path, keywords: dict[str, Any]) -> Iterator[Row]:
    for row in _table(folder / "begusic2024" / "z62.csv"):
        angle, value = row["theta_h"], row["z62_20_steps"]
        found = _assessed(_kicked(angle, 20, [("Z", [62], 1)]), value, _NETWORK_ERROR, **keywords)
        claim = f"4b by a tensor network, θ = {round(32 * angle / math.pi)}π/32"
        yield _row(claim, measured(value, _NETWORK_ERROR), *found)


def _instance(folder: Path, name: str) -> QuantumCircuit:
    return read_circuit(folder / "advantage_tracker" / f"{name}.qasm")


def _echo(length: int, value: float, published: str) -> Board:
    def rows(folder: Path, keywords: dict[str, Any]) -> Iterator[Row]:
        circuit = _instance(folder, f"49Q_OLE_circuit_L_{length}_b_0.25_delta0.15")
        string = SparseObservable.from_sparse_list([("ZZZ", [52, 59, 72], 1)], circuit.num_qubits)
        found = _assessed((circuit, string), value, None, echo=True, **keywords)
        yield _row(f"operator echo, L = {length}", published, *found)

    return rows


def _floquet(folder: Path, keywords: dict[str, Any]) -> Iterator[Row]:
    circuit = _instance(folder, "floquet_mixed_field_ising_51qx16c")
    size = circuit.num_qubits
    mean = SparseObservable.from_sparse_list([("Z", [q], 1 / size) for q in range(size)], size)
    found = _assessed((circuit, mean), 0.39, 0.02, **keywords)
    yield _row("Floquet magnetisation", "0.39 ± 0.02; classical 0.41 to 0.46", *found)


def _su2(folder: Path, keywords: dict[str, Any]) -> Iterator[Row]:
    """The claim is a difference, so each circuit gets half of the precision."""
    circuits = [_instance(folder, f"x_100_{name}") for name in ("SCV", "meson")]
    size, claimed = circuits[0].num_qubits, -0.077
    terms = [("Z", [q], (-1) ** (q // 2) / 2) for q in range(size)]
    observable = SparseObservable.from_sparse_list(terms, size)
    start = time.perf_counter()
    first, second = (
        assess_claim((circuit, observable, None, _SU2_PRECISION / 2), **keywords)
        for circuit in circuits
    )
    value, std = float(first.evs - second.evs), float(first.stds + second.stds)
    both = Values(*np.array([[value], [std], [claimed]]), None, np.array([size]))
    reach = "estimated" if std <= _SU2_PRECISION else "out of reach"
    yield Row(
        "SU(2) hadron dynamics",
        f"{claimed}; classical 0.1169 ± 0.0022",
        measured(value, std),
        ", ".join(dict.fromkeys([first.cost.method, second.cost.method])),
        f"{reach}, {compare(both, _SU2_PRECISION, 'truncation').verdict}",
        f"{time.perf_counter() - start:.1f} s",
    )


BOARDS: dict[str, Board] = {
    "3a": _figure("3a", 5, [("Z", [q], 1 / _EAGLE) for q in range(_EAGLE)]),
    "3b": _figure("3b", 5, [("XXXYYZZZZZ", [13, 29, 31, 9, 30, 8, 12, 17, 28, 32], 1)]),
    "4b": _figure("4b", 20, [("Z", [62], 1)]),
    "4b-network": _network,
    "echo-3": _echo(3, 0.824, "0.824; classical 0.8217"),
    "echo-6": _echo(6, 0.655, "0.649 to 0.662; classical 0.619, and 0.88 to 0.94"),
    "floquet": _floquet,
    "su2": _su2,
}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    parser.add_argument("folder", type=Path, help="of the published files")
    parser.add_argument("names", nargs="*", metavar="name", help=f"of: {', '.join(BOARDS)}")
    parser.add_argument("--max-seconds", type=float, default=60, metavar="S", help="for each value")
    options = parser.parse_intermixed_args(arguments)
    if unknown := [name for name in options.names if name not in BOARDS]:
        parser.error(f"no claim is called {unknown[0]!r}; choose from {', '.join(BOARDS)}")
    if not options.folder.is_dir():
        parser.error(f"{options.folder} is not a folder")
    print("| claim | published | ours | method | verdict | time |\n|---|---|---|---|---|---|")
    status = 0
    for name in options.names or BOARDS:
        try:
            for row in BOARDS[name](options.folder, {"max_seconds": options.max_seconds}):
                print(f"| {' | '.join(row)} |", flush=True)
        except (OSError, KeyError, ValueError) as error:
            cause = f"its file has no column {error}" if isinstance(error, KeyError) else error
            print(f"{name} was not tested: {cause}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
