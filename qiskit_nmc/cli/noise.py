"""Noise from the command line's options: rates for every gate, or a named device's."""

import difflib
import re
from argparse import Namespace
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Barrier, ControlFlowOp, Delay, Gate
from qiskit.circuit.library import DiagonalGate, Initialize, PauliEvolutionGate, PauliGate
from qiskit.quantum_info import SparseObservable
from qiskit.utils import apply_prefix
from qiskit_aer.noise import NoiseModel, depolarizing_error, thermal_relaxation_error

from qiskit_nmc.cli.budget import Budget
from qiskit_nmc.cli.defined_gates import with_distinct_names
from qiskit_nmc.cli.text import notify
from qiskit_nmc.lowering.gates.definitions import definition_of
from qiskit_nmc.lowering.noise.devices import read_device

GATE_SECONDS = {1: 50e-9, 2: 300e-9}
_LABELS = {1: "one-qubit gate", 2: "two-qubit gate"}
_RATE_OPTIONS = ("depolarizing", "depolarizing_1q", "depolarizing_2q", "t1", "t2")


class Noisy(NamedTuple):
    """The circuit in the gates that the model knows."""

    circuit: QuantumCircuit
    model: Any  # an Aer model, a device's tables, or None
    description: str
    layout: Sequence[int] | None = None  # where each of the file's qubits ends up

    def placed(self, observable: SparseObservable) -> SparseObservable:
        if self.layout is None:
            return observable
        return observable.apply_layout(list(self.layout), self.circuit.num_qubits)


def add_noise(circuit: QuantumCircuit, options: Namespace, budget: Budget) -> Noisy:
    has_rates = any(getattr(options, name) is not None for name in _RATE_OPTIONS)
    if (
        options.t1 is None
        and options.t2 is None
        and (options.time_1q, options.time_2q) != (None,) * 2
    ):
        raise ValueError("--time-1q and --time-2q need --t1 or --t2")
    if None not in (options.depolarizing, options.depolarizing_1q, options.depolarizing_2q):
        raise ValueError("--depolarizing has no gate left, as each width has a rate of its own")
    if options.ideal and not has_rates:
        raise ValueError("--ideal needs depolarizing rates, or --t1 or --t2")
    if options.device is not None:
        if has_rates:
            raise ValueError("--device brings its own noise, and takes no rates, --t1 or --t2")
        return _on_device(circuit, options.device, getattr(options, "echo", False))
    return _Rates(options, budget).apply(circuit) if has_rates else Noisy(circuit, None, "none")


class _Rates:
    """Each gate on one or two qubits gets one error. Wider gates are taken apart first."""

    def __init__(self, options: Namespace, budget: Budget) -> None:
        def given(*values: float | None) -> float:
            return next(value for value in values if value is not None)

        self._budget = budget
        self._probability = {
            1: given(options.depolarizing_1q, options.depolarizing, 0.0),
            2: given(options.depolarizing_2q, options.depolarizing, 0.0),
        }
        self._seconds = {
            1: given(options.time_1q, GATE_SECONDS[1]),
            2: given(options.time_2q, GATE_SECONDS[2]),
        }
        self._relaxes = options.t1 is not None or options.t2 is not None
        self._t1 = given(options.t1, float("inf"))
        self._t2 = given(options.t2, 2 * self._t1)
        if not 0 < self._t2 <= 2 * self._t1:
            raise ValueError("relaxation needs 0 < T2 ≤ 2 T1")
        self._ideal = [name.strip() for names in options.ideal for name in names.split(",")]
        self._names: set[str] = set()
        self._widths: set[int] = set()  # of the gates that get an error
        self._notices: dict[str, dict[str, None]] = {}  # the names of the gates under each

    def apply(self, circuit: QuantumCircuit) -> Noisy:
        circuit = self._rewritten(circuit)
        for notice, names in self._notices.items():
            notify(f"{', '.join(names)}: {notice}")
        if absent := [name for name in self._ideal if name not in self._names]:
            has = ", ".join(sorted(self._names)[:20]) or "none"
            raise ValueError(
                f"--ideal names {absent[0]!r}: the circuit has no such gate, but {has}"
            )
        model = NoiseModel()
        for width in sorted(self._widths):
            error = depolarizing_error(self._probability[width], width)
            if self._relaxes:
                each = self._relaxation(self._seconds[width])
                error = error.compose(each if width == 1 else each.tensor(each))
            model.add_all_qubit_quantum_error(error, _LABELS[width])
        return Noisy(circuit, model, self._description())

    def _relaxation(self, seconds: float) -> Any:
        return _relaxation(self._t1, self._t2, seconds)

    def _rewritten(self, block: QuantumCircuit) -> QuantumCircuit:
        result = block.copy_empty_like()
        for instruction in block.data:
            self._add(result, instruction.operation, instruction.qubits, instruction.clbits)
        return result

    def _add(self, into: QuantumCircuit, op: Any, qubits: Any, clbits: Any) -> None:
        self._budget.check()
        if isinstance(op, ControlFlowOp):
            op = op.replace_blocks([self._rewritten(block) for block in op.blocks])
        elif isinstance(op, Gate) and 1 <= len(qubits) <= 2:
            op = self._labelled(op)
        elif op.name in self._ideal and isinstance(op, Gate | Initialize):
            self._names.add(op.name)
        elif qubits and (body := self._parts(op)) is not None:
            wire = dict(zip((*body.qubits, *body.clbits), (*qubits, *clbits), strict=True))
            for part in body.data:
                at = [wire[bit] for bit in part.qubits], [wire[bit] for bit in part.clbits]
                self._add(into, part.operation, *at)
            return
        into.append(op, qubits, clbits, copy=False)
        if isinstance(op, Delay) and self._relaxes:
            if op.unit in ("dt", "expr") or op.is_parameterized():
                raise ValueError(
                    "--t1 and --t2 need each delay as a time, such as 100ns, not in dt"
                )
            into.append(self._relaxation(apply_prefix(op.params[0], op.unit)), qubits)

    def _parts(self, op: Any) -> QuantumCircuit | None:
        """What stands in for an operation that no one error fits. None leaves it as it is."""
        body = None if isinstance(op, Initialize) else definition_of(op, noisy=True, notify=notify)
        if body is None and isinstance(op, Gate):  # one that the estimator would read whole
            body = op.definition
        if body is None:
            if not isinstance(op, Gate | Initialize):  # a measurement, a delay or a channel
                return None
            notice = "run without noise, since it is not made of gates on one or two qubits"
        elif isinstance(op, PauliEvolutionGate):
            notice = "replaced by Qiskit's product formula, so that each part gets its noise"
        else:
            notice = "taken apart, so that each part gets its noise"
        self._notices.setdefault(notice, {})[op.name] = None
        return body

    def _labelled(self, gate: Gate) -> Gate:
        """By its label a gate gets its one error, and the parts of its definition get none."""
        name, width = gate.name, gate.num_qubits
        self._names.add(name)
        if name in self._ideal:
            return gate
        if getattr(gate, "ctrl_state", 1) != 1 or isinstance(gate, PauliGate | DiagonalGate):
            # Aer's rules do not match these whole, or not by their label.
            body = QuantumCircuit(width)
            body.append(gate, body.qubits)
            gate = Gate(f"noisy_{name}", width, list(body.parameters))
            gate.definition = body
        gate = gate.to_mutable()
        gate.label = _LABELS[width]
        self._widths.add(width)
        return gate

    def _description(self) -> str:
        parts = []
        if any(self._probability.values()) or not self._relaxes:
            one, two = self._probability.values()
            parts.append(f"depolarizing {one:g} on one-qubit gates and {two:g} on two-qubit gates")
        if self._relaxes:
            one, two = (seconds * 1e9 for seconds in self._seconds.values())
            parts.append(
                f"T1 = {self._t1 * 1e6:g} us and T2 = {self._t2 * 1e6:g} us, during gates of "
                f"{one:g} ns on one qubit and {two:g} ns on two"
            )
        if self._ideal:
            parts.append(f"none on {', '.join(self._ideal)}")
        return "; ".join(parts)


_relaxation = cache(thermal_relaxation_error)


def _on_device(circuit: QuantumCircuit, name: str, echo: bool) -> Noisy:
    backend = _fake_backend(name)
    if circuit.num_qubits > backend.num_qubits:
        raise ValueError(
            f"the circuit has {circuit.num_qubits} qubits, and {backend.name} {backend.num_qubits}"
        )
    model, description = read_device(backend), f"that of {backend.name}"
    if _is_native(circuit, range(circuit.num_qubits), backend.target):
        return Noisy(circuit, model, description)
    routed = transpile(
        with_distinct_names(circuit),
        backend,
        optimization_level=1,
        seed_transpiler=0,
        qubits_initially_zero=False,
    )
    routed.name = circuit.name
    layout = routed.layout.final_index_layout()
    if echo and layout != routed.layout.initial_index_layout(filter_ancillas=True):
        raise ValueError(
            f"routing for {backend.name} would move qubits, and an echo needs them to end where "
            "they start; give a circuit on the device's own links"
        )
    notify(
        f"the circuit is not in the gates and links of {backend.name}, so it was transpiled at "
        f"optimization level 1, to {routed.size()} gates; the results follow their qubits"
    )
    return Noisy(routed, model, description, layout)


def _is_native(block: QuantumCircuit, qubits: Sequence[int], target: Any) -> bool:
    wire = dict(zip(block.qubits, qubits, strict=True))
    for instruction in block.data:
        at = tuple(wire[qubit] for qubit in instruction.qubits)
        op = None if instruction.is_standard_gate() else instruction.operation
        if isinstance(op, ControlFlowOp):
            if not all(_is_native(inner, at, target) for inner in op.blocks):
                return False
        elif not isinstance(op, Barrier) and (
            isinstance(op, Gate)  # one of the file's own, whatever its name
            or not target.instruction_supported(instruction.name, at)
        ):
            return False
    return True


def _fake_backend(name: str) -> Any:
    try:
        from qiskit_ibm_runtime.fake_provider import backends
    except ImportError:
        raise ValueError("--device needs a package: pip install qiskit-ibm-runtime") from None

    def key(word: str) -> str:
        return re.sub(r"^(?:fake|ibmq?)|v2$", "", re.sub(r"[\s_-]", "", word.lower()))

    known = {key(word): kind for word, kind in vars(backends).items() if word.startswith("Fake")}
    if key(name) not in known:
        close = difflib.get_close_matches(key(name), known) or sorted(known)
        raise ValueError(f"there is no fake device {name!r}; try {', '.join(close)}")
    return known[key(name)]()
