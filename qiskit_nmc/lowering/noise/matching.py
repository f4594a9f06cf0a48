"""Which error a gate gets, by Aer's rules."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit.utils import apply_prefix

from qiskit_nmc.lowering.gates import channels
from qiskit_nmc.lowering.inputs.outlines import Qubits
from qiskit_nmc.lowering.noise.labels import deciding_label
from qiskit_nmc.lowering.noise.missed_noise import MissedNoise, Question
from qiskit_nmc.lowering.noise.tables import NoiseTables
from qiskit_nmc.lowering.parameters.sweep import Sweep
from qiskit_nmc.program import Channel, Evolution, Generator, LocalTerm, Operation, Source

Match = tuple[Any, Qubits] | None
"""One of Aer's errors, not yet converted, and the qubits that it acts on."""


class Noise:
    """Looks up the errors of one circuit, and remembers what was asked, for its warning."""

    def __init__(self, tables: NoiseTables, readout: bool | None = None) -> None:
        """`readout` says whether readout errors act on the observables, if there are any."""
        self.tables, self._readout = tables, readout
        self.has_branched = False  # whether a measured bit has steered a gate
        self.answers: dict[Question, Match] = {}
        self._other_answers: dict[Question, Match] = {}
        self._generators: dict[tuple[float, ...], Generator] = {}

    def find(self, key: str, qubits: Qubits) -> Match:
        local = self.tables.local.get(key)
        error = local.get(qubits) if local else None
        if error is None:
            error = self.tables.all_qubit.get(key)
        return None if error is None else (error, qubits[: error.num_qubits])

    def match(self, name: str, label: str | None, qubits: Qubits) -> Match:
        return self.find(deciding_label(name, label, self.has_key) or name, qubits)

    def for_gate(self, name: str, label: str | None, qubits: Qubits) -> Match:
        question = name, label, qubits
        try:
            return self.answers[question]
        except KeyError:
            match = self.answers[question] = self.match(name, label, qubits)
            return match

    def for_other(self, name: str, label: str | None, qubits: Qubits) -> Match:
        """For a composite or an instruction that is no gate, which need not have an error."""
        match = self._other_answers[name, label, qubits] = self.match(name, label, qubits)
        return match

    def has_key(self, key: str | None) -> bool:
        return key in self.tables.all_qubit or key in self.tables.local

    def warning(self) -> str:
        """What the model misses of the circuit, or an empty string."""
        tables = self.tables
        sentences: list[str] = []
        if tables.all_qubit or tables.local:
            gates, others = map(self._as_decided, (self.answers, self._other_answers))
            sentences += MissedNoise(tables, gates, others).sentences()
        if self._readout is not None:
            sentences += self._on_idle_measurement_errors()
        return " ".join(sentences)

    def _as_decided(self, answers: dict[Question, Match]) -> dict[Question, Match]:
        return {
            (name, deciding_label(name, label, self.has_key), qubits): match
            for (name, label, qubits), match in answers.items()
        }

    def _on_idle_measurement_errors(self) -> Iterator[str]:
        """A device's model has them beside others. They are named if a model has nothing else."""
        tables = self.tables
        keys = {*tables.all_qubit, *tables.local}
        if keys - {"measure"} or tables.layers or tables.relaxations or tables.other_passes:
            return
        if not (keys or tables.has_readout) or any(self._other_answers.values()):
            return
        if not tables.has_readout:
            yield (
                "The error on 'measure' cannot act, as it needs a measure instruction. To misread "
                "the observables, give the model a ReadoutError and pass readout=True."
            )
        elif not (self._readout or self.has_branched):
            yield (
                "The noise model's readout errors do not act on the observables, as in Aer, and "
                "it has no errors on gates. Pass readout=True to apply them."
            )

    def readout_flips(self, qubit: int, name: str = "measure") -> tuple[float, float]:
        """The chances that 0 is read as 1, and that 1 is read as 0."""
        tables = self.tables
        error = tables.named_readout.get(name, {}).get((qubit,))
        error = error or tables.local_readout.get((qubit,), tables.all_qubit_readout)
        if error is None:
            return 0.0, 0.0
        return float(error.probabilities[0][1]), float(error.probabilities[1][0])

    def relaxation(self, delay: Any, qubit: int, source: Source, sweep: Sweep) -> list[Operation]:
        """What a device's noise model does to a qubit during a delay."""
        operations: list[Operation] = []
        for table in self.tables.relaxations:
            if qubit >= len(table.t1s):
                raise ValueError(f"the noise model has no T1 and T2 for qubit {qubit}")
            if (unit_name := getattr(delay, "unit", "dt")) == "expr":
                raise ValueError("its duration is an expression; schedule the circuit first")
            if unit_name == "dt" and table.dt is None:
                raise ValueError("its duration is in dt, and the noise model has no dt")
            unit: Any = table.dt if unit_name == "dt" else apply_prefix(1.0, unit_name)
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
