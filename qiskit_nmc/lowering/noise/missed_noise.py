"""Finds the noise that a model's author meant to act on a circuit, and that cannot.

A device's model has many keys and qubits that a circuit leaves unused, so an unused error is no
mistake by itself. It is reported together with a gate that it seems to have been meant for.
"""

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from functools import cache, cached_property, lru_cache
from typing import Any

from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping

from qiskit_nmc.lowering.inputs.kinds import KINDS
from qiskit_nmc.lowering.inputs.outlines import Qubits
from qiskit_nmc.lowering.noise.tables import NoiseTables

Question = tuple[str, str | None, Qubits]
"""An instruction's name, label and qubits."""

_SHOWN = 12
_DEFAULT_BASIS = frozenset({"id", "rz", "sx", "cx"})
_USUALLY_IDEAL = {"id", "rz", "delay", "measure", "reset"}
_SYNONYMS = {
    **{"cnot": "cx", "ccnot": "ccx", "toffoli": "ccx", "fredkin": "cswap", "hadamard": "h"},
    **{"i": "id", "identity": "id", "not": "x", "paulix": "x", "pauliy": "y", "pauliz": "z"},
    **{"phase": "p", "cphase": "cp", "sqrtx": "sx", "measurement": "measure", "meas": "measure"},
}


class MissedNoise:
    """Reads the look-ups of one circuit: for each question, the error found, or None."""

    def __init__(
        self, tables: NoiseTables, gates: Mapping[Question, Any], others: Mapping[Question, Any]
    ) -> None:
        """`others` are composites and instructions such as `reset`, which need no error."""
        self._tables, self._gates = tables, gates
        self._answers = {**others, **gates}
        self._without = [asked for asked, match in self._answers.items() if match is None]
        self._nothing_acts = len(self._without) == len(self._answers)

    def sentences(self) -> Iterator[str]:
        unmatched = {self._unmatched(*asked) for asked in self._without} - {""}
        if unmatched:
            names = sorted(unmatched, key=lambda name: (" on qubits " in name, name))
            yield (
                "No error in the noise model matches these gates, so they run without noise: "
                f"{listed(names)}. Transpile the circuit for the model's gates and qubits, or add "
                "the gates that are meant to be ideal to its basis gates."
            )
        if causes := list(dict.fromkeys([*self._unused_keys(), *self._misplaced()])):
            yield f"Some noise cannot act as it seems meant to: {listed(causes, '; ')}."

    def _unmatched(self, name: str, label: str | None, qubits: Qubits) -> str:
        """How to name a gate that got no error, unless it is ideal by design."""
        tables, key = self._tables, label or name
        if key in tables.local:
            # An error on some qubits leaves the others ideal. A pair of noisy qubits without
            # one is a reversed gate, or a link that the device does not have.
            if len(qubits) > 1 and set().union(*tables.local[key]).issuperset(qubits):
                return f"{key} on qubits {qubits}"
        elif label and (name in tables.all_qubit or qubits in tables.local.get(name, ())):
            return f"{name} (labelled {label!r})"
        elif (name, label, qubits) in self._gates and name not in {*tables.basis_gates, "id"}:
            return name if min(len(qubits), 2) in self._noisy_widths else ""
        return ""

    def _unused_keys(self) -> Iterator[str]:
        """Keys that no instruction has, beside the noiseless instructions that they resemble."""
        tables = self._tables
        used = {key for name, label, _ in self._answers for key in (name, label)}
        for key in self._keys:
            if key in used:
                continue
            alike = {
                label or name
                for name, label, qubits in self._without
                if (label or name) not in tables.local
                and (
                    self._misspells(key, name, label) or self._stands_for(key, name, label, qubits)
                )
            }
            if alike:
                names = listed(map(repr, sorted(alike)))
                yield f"the error on {key!r} matches no gate, and no error matches {names}"

    def _misspells(self, key: str, name: str, label: str | None) -> bool:
        if _plain(key) in (_plain(name), _plain(label or name)):
            return True
        # Numbered labels resemble each other, and a circuit may use only some of them.
        return (
            self._nothing_acts
            and key not in _gate_widths()
            and bool(get_close_matches(key, [label or name], cutoff=0.75))
        )

    def _stands_for(self, key: str, name: str, label: str | None, qubits: Qubits) -> bool:
        """Whether the model has errors for gates of this size, and the circuit gets none."""
        if key in KINDS or key == "id" or name in _USUALLY_IDEAL:
            return False
        is_gate = (name, label, qubits) in self._gates
        if key not in _gate_widths():
            places = self._tables.local.get(key)
            width = len(next(iter(places))) if places else self._tables.all_qubit[key].num_qubits
            return self._nothing_acts and width == len(qubits) and (is_gate or bool(label))
        if not is_gate or _gate_widths()[key] != len(qubits) or len(qubits) in self._served_widths:
            return False
        # Aer puts `sx` and `cx` in every model's basis, so that does not declare them ideal.
        basis = self._tables.basis_gates
        return (
            name not in basis
            or (name in _DEFAULT_BASIS and basis >= _DEFAULT_BASIS)
            or (self._nothing_acts and not self._tables.local)
        )

    def _misplaced(self) -> Iterator[str]:
        """Errors whose key is in the circuit, on other qubits or on another number of them."""
        for (name, label, qubits), match in self._answers.items():
            key = label or name
            places = self._tables.local.get(key, {})
            if match is not None and match[0].num_qubits < len(qubits):
                yield (
                    f"the error on {key!r} has {match[0].num_qubits} of that gate's {len(qubits)} "
                    "qubits, so it acts only on the first"
                )
            if not places or qubits in places:
                continue
            near = [at for at in places if len(at) != len(qubits) and set(at) <= set(qubits)]
            near += [at for at in places if len(at) > 1 and set(at) == set(qubits)]
            if not near and self._nothing_acts:
                near = list(places)
            if near := [at for at in near if (name, label, at) not in self._answers]:
                shown = listed(map(str, near), limit=3)
                yield f"the error on {key!r} is for qubits {shown}, and the gate is on {qubits}"

    @cached_property
    def _keys(self) -> list[str]:
        return [key for key in {**self._tables.all_qubit, **self._tables.local} if key]

    @cached_property
    def _noisy_widths(self) -> set[int]:
        """The sizes, 1 or 2, at which the model's noise says that other gates are noisy too."""
        return {_gate_widths().get(key, 0) for key in self._keys if key != "id"} & {1, 2}

    @cached_property
    def _served_widths(self) -> set[int]:
        """The sizes of the circuit's gates that the model has a key for."""
        keys = set(self._keys) - _USUALLY_IDEAL
        return {len(qubits) for name, label, qubits in self._answers if (label or name) in keys}


@lru_cache(maxsize=1024)
def _plain(name: str) -> str:
    """A name without the ways in which people spell it differently."""
    name = "".join(filter(str.isalnum, name.lower())).removesuffix("gate")
    return _SYNONYMS.get(name, name)


def listed(items: Iterable[str], separator: str = ", ", limit: int = _SHOWN) -> str:
    every = list(items)
    more = f" and {len(every) - limit} more" if len(every) > limit else ""
    return separator.join(every[:limit]) + more


@cache
def _gate_widths() -> dict[str, int]:
    gates = get_standard_gate_name_mapping()
    return {name: gate.num_qubits for name, gate in gates.items() if isinstance(gate, Gate)}
