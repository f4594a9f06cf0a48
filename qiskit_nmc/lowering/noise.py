"""Which error a gate gets, by Aer's rules, and which gates seem to have been missed."""

import math
from functools import cache, cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.utils import apply_prefix

from qiskit_nmc.lowering import channels
from qiskit_nmc.lowering.aer_fields import NoiseTables
from qiskit_nmc.lowering.sweep import Sweep
from qiskit_nmc.program import Channel, Evolution, Generator, LocalTerm, Operation, Source

Qubits = tuple[int, ...]
Match = tuple[Any, Qubits] | None
"""One of Aer's errors, not yet converted, and the qubits that it acts on."""
Question = tuple[str, str | None, Qubits]
"""A gate's name, label and qubits."""


class Noise:
    """Answers for one circuit, and remembers its unmatched gates."""

    def __init__(self, tables: NoiseTables) -> None:
        self.tables = tables
        self.unmatched: dict[str, None] = {}
        self.answers: dict[Question, Match] = {}
        self._generators: dict[tuple[float, ...], Generator] = {}

    def find(self, key: str, qubits: Qubits) -> Match:
        local = self.tables.local.get(key)
        error = local.get(qubits) if local else None
        if error is None:
            error = self.tables.all_qubit.get(key)
        return None if error is None else (error, qubits[: error.num_qubits])

    def for_gate(self, name: str, label: str | None, qubits: Qubits) -> Match:
        question = name, label, qubits
        try:
            return self.answers[question]
        except KeyError:
            match = self.answers[question] = self.find(label or name, qubits)
        if match is None and (missed := self._missed(name, label, qubits)):
            self.unmatched[missed] = None
        return match

    def _missed(self, name: str, label: str | None, qubits: Qubits) -> str | None:
        """How to name a gate that got no error, unless it is ideal by design."""
        tables, key = self.tables, label or name
        if key in tables.local:
            # An error on some qubits leaves the others ideal. A pair of noisy qubits without
            # one is a reversed gate, or a link that the device does not have.
            if len(qubits) > 1 and self._noisy_qubits(key).issuperset(qubits):
                return f"{key} on qubits {qubits}"
        elif label and self.find(name, qubits):
            return f"{name} (labelled {label!r})"
        elif name not in tables.basis_gates and min(len(qubits), 2) in self._noisy_widths:
            return None if name == "id" else name
        return None

    def _noisy_qubits(self, key: str) -> set[int]:
        return {qubit for qubits in self.tables.local[key] for qubit in qubits}

    @cached_property
    def _noisy_widths(self) -> set[int]:
        widths = _gate_widths()
        return {
            widths[key] for key in (*self.tables.all_qubit, *self.tables.local) if key in widths
        }

    def warning(self) -> str | None:
        if not self.unmatched:
            return None
        names = sorted(self.unmatched, key=lambda name: (" on qubits " in name, name))
        more = f" and {len(names) - 12} more" if len(names) > 12 else ""
        return (
            f"No error in the noise model matches these gates, so they run without noise: "
            f"{', '.join(names[:12])}{more}. Transpile the circuit for the model's gates and "
            "qubits, or add the gates that are meant to be ideal to its basis gates."
        )

    def readout_flips(self, qubit: int) -> tuple[float, float]:
        """The chances that 0 is read as 1, and that 1 is read as 0."""
        error = self.tables.local_readout.get((qubit,), self.tables.all_qubit_readout)
        if error is None:
            return 0.0, 0.0
        return float(error.probabilities[0][1]), float(error.probabilities[1][0])

    def relaxation(self, delay: Any, qubit: int, source: Source, sweep: Sweep) -> list[Operation]:
        """What a device's noise model does to a qubit during a delay."""
        operations: list[Operation] = []
        for table in self.tables.relaxations:
            if qubit >= len(table.t1s):
                raise ValueError(f"the noise model has no T1 and T2 for qubit {qubit}")
            if delay.unit == "expr":
                raise ValueError("its duration is an expression; schedule the circuit first")
            if delay.unit == "dt" and table.dt is None:
                raise ValueError("its duration is in dt, and the noise model has no dt")
            unit: Any = table.dt if delay.unit == "dt" else apply_prefix(1.0, delay.unit)
            seconds = sweep.evaluate(delay.params[0]) * unit
            t1, t2 = float(table.t1s[qubit]), float(table.t2s[qubit])
            if np.min(seconds) < 0 or not 0 < t2 <= 2 * t1:
                raise ValueError(f"it needs a duration ≥ 0 and 0 < T2 ≤ 2 T1 on qubit {qubit}")
            if t2 == math.inf:
                continue
            rest = 1 - 2 * float(table.excited_populations[qubit])
            time = sweep.slot(seconds / t2)
            if isinstance(time, float):
                matrix = np.diag(np.exp(-time * np.array([0, 1, 1, t2 / t1])))
                matrix[3, 0] = rest * (1 - matrix[3, 3])
                operations.append(Channel((qubit,), channels.finish(matrix), source))
            else:
                operations.append(Evolution((qubit,), self._decay(t2 / t1, rest), time, source))
        return operations

    def _decay(self, rate: float, rest: float) -> Generator:
        """With T2 as the unit of time: ⟨Z⟩ relaxes to `rest` at `rate`."""
        if (rate, rest) not in self._generators:
            dissipator = np.diag([0, -1, -1, -rate])
            dissipator[3, 0] = rate * rest
            term = LocalTerm((0,), np.zeros((4, 4)), dissipator)
            self._generators[rate, rest] = Generator(1, (term,))
        return self._generators[rate, rest]


@cache
def _gate_widths() -> dict[str, int]:
    """1 or 2, by name, for the gates whose noise says that others like them are noisy too."""
    gates = get_standard_gate_name_mapping()
    return {
        name: gate.num_qubits
        for name, gate in gates.items()
        if isinstance(gate, Gate) and name != "id" and gate.num_qubits in (1, 2)
    }
