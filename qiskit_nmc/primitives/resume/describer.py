"""Fingerprints of circuits and of Aer's errors.

They must differ whenever the values could. They leave out what varies between equal problems:
the names that Qiskit numbers as it goes, the choice of Kraus operators, and how a version of
Qiskit decomposes the library gates listed here. Checkpoints store them, so whatever is described
here must stay described in the same way.
"""

import copy
import math
from collections.abc import Callable
from enum import Enum
from functools import cache
from numbers import Number, Real
from typing import Any

import numpy as np
from qiskit import circuit as qc
from qiskit.circuit import library
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Clifford, SparseObservable, SuperOp
from qiskit_aer.noise import PauliError, PauliLindbladError

from qiskit_nmc.lindblad import LindbladEvolution
from qiskit_nmc.lowering.inputs.aer_fields import error_of
from qiskit_nmc.lowering.noise.devices import DeviceError
from qiskit_nmc.lowering.noise.labels import deciding_label
from qiskit_nmc.lowering.parameters.sweep import Sweep, expression_key
from qiskit_nmc.program.paulis import pauli_matrices
from qiskit_nmc.runtime.fingerprint import Fingerprint

Wires = dict[Any, int]
"""The index of each of a circuit's bits."""

_STANDARD = {name: op.base_class for name, op in library.get_standard_gate_name_mapping().items()}
_PERIODIC = {"p", "r", "rx", "rxx", "ry", "ryy", "rz", "rzx", "rzz", "u", "u1", "u2", "u3"}
"""Adding 2π to an angle of these changes only a global phase."""
_FIXED_BY_PARAMETERS = (
    library.DiagonalGate,
    library.Initialize,
    library.PauliGate,
    library.PermutationGate,
    library.QFTGate,
    library.StatePreparation,
    library.UnitaryGate,
)
_FIXED_BY_BASE_GATE = (library.MCPhaseGate, library.MCXGate)
_PLACES = np.arange(0.5, 17) / 17  # enough to fix a piece of a waveform
_EXPRESSION_FIELDS = ("op", "left", "right", "operand", "target", "index", "start", "stop", "step")


class NeedsNumbers(Exception):
    """A gate has no definition or matrix until its parameters are bound."""


class Describer:
    """Describes circuits, given the noise model's `keys` and each parameter's swept values."""

    def __init__(self, keys: set[str], sweep: dict[Any, Any], check: Callable[[], None]) -> None:
        self._keys, self._check = keys, check
        self._parameters: dict[Any, tuple[int, list[float]]] = {}
        for parameter, values in sweep.items():
            self._parameter(parameter, [values[0], values[-1], values.min(), values.max()])
        self._sweep = Sweep(list(sweep), np.transpose([*sweep.values()]) if sweep else None)
        self._expressions: dict[Any, list[complex]] = {}
        self._described: dict[tuple, tuple[Any, Fingerprint]] = {}
        self._superoperators: dict[Any, np.ndarray] = {}

    def top_level(self, circuit: qc.QuantumCircuit) -> Fingerprint:
        out = Fingerprint()
        self._circuit(out, circuit, range(circuit.num_qubits), range(circuit.num_clbits), True)
        return out

    def error(self, error: Any) -> Fingerprint:
        return self._once(error, self._error)

    def _error(self, out: Fingerprint, error: Any) -> None:
        width = error.num_qubits
        if isinstance(error, PauliLindbladError):
            out.exact("rates", error.generators.to_labels())
            out.absolute(error.rates)
        elif isinstance(error, PauliError):
            out.exact("probabilities", error.paulis.to_labels())
            out.absolute(error.probabilities)
        elif isinstance(error, DeviceError):  # as Aer's error for the same channel, below
            out.exact("channel")
            rows = pauli_matrices(width).reshape(4**width, -1)
            weights = error.matrix() @ (rows @ _generic_matrix(2**width).ravel())
            out.absolute(weights @ rows.conj() / 2**width)
        elif width > 2:
            out.exact("circuits")
            out.absolute(error.probabilities)
            for circuit in error.circuits:
                out.include(self.top_level(circuit))
        else:
            out.exact("channel")
            images = [self._image(circuit, width) for circuit in error.circuits]
            out.absolute(np.array(error.probabilities) @ images)

    def _image(self, circuit: qc.QuantumCircuit, width: int) -> np.ndarray:
        """What one of an error's circuits makes of the generic matrix."""
        image = _generic_matrix(2**width).ravel()
        for instruction in circuit.data:
            op, qubits = instruction.operation, [*map(circuit.qubits.index, instruction.qubits)]
            # A device's errors repeat a few instructions thousands of times.
            common = instruction.is_standard_gate() or (
                op.base_class in (qc.Instruction, qc.Reset, library.PauliGate)
                and op.name in ("kraus", "pauli", "reset")
            )
            key = (op.name, np.asarray(op.params).tobytes(), width, *qubits) if common else None
            if key is None or key not in self._superoperators:
                whole = SuperOp(np.eye(4**width))
                whole = whole if isinstance(op, qc.Barrier) else whole.compose(SuperOp(op), qubits)
                self._superoperators[key] = whole.data
            image = self._superoperators[key] @ image
        return image

    def _circuit(self, out: Fingerprint, circuit: Any, qubits: Any, clbits: Any, top: bool) -> None:
        """`top` says that no control or power can turn the global phase into a relative one."""
        wires: Wires = dict(
            zip([*circuit.qubits, *circuit.clbits], [*qubits, *clbits], strict=True)
        )
        out.exact("circuit", len(qubits), len(circuit.data))
        if not top:
            self._number(out, circuit.global_phase, out.angle)
        for position, instruction in enumerate(circuit.data):
            if not position % 1024:
                self._check()
            on, bits = (
                [wires[q] for q in instruction.qubits],
                [wires[c] for c in instruction.clbits],
            )
            if instruction.is_control_flow():
                self._control_flow(out, instruction.operation, on, bits, wires, top)
            else:
                out.exact(on, bits)
                self._operation(out, instruction.operation, wires, top)

    def _noise_key(self, operation: Any) -> list[Any]:
        """A name or a label matters only for the error that it selects, or keeps off."""
        name, label = operation.name, getattr(operation, "label", None)
        label = deciding_label(name, label, self._keys.__contains__)
        return [name if name in self._keys else None, label if label in self._keys else bool(label)]

    def _control_flow(
        self, out: Fingerprint, op: Any, qubits: list[int], bits: list[int], wires: Wires, top: bool
    ) -> None:
        # The order of its own bits is Qiskit's choice, and matters only to an error on it.
        has_error = (op.label or op.name) in self._keys
        out.exact(op.name, *self._noise_key(op), qubits if has_error else sorted(qubits))
        if isinstance(op, qc.ForLoopOp):
            indices, variable, _ = op.params
            if isinstance(variable, qc.Parameter):
                ends = [*indices[:1], *indices[-1:]] if isinstance(indices, range | tuple) else []
                variable = self._parameter(variable, 2 * ends)[0]
            out.exact(_classical([indices, variable], wires))
        elif isinstance(op, qc.SwitchCaseOp):
            out.exact(_classical([op.target, [case for case, _ in op.cases_specifier()]], wires))
        elif isinstance(op, qc.BoxOp):
            out.exact([[each.namespace, getattr(each, "ref", None)] for each in op.annotations])
        else:
            out.exact(_classical(op.condition, wires))
        out.exact(len(op.blocks))
        for block in op.blocks:
            self._circuit(out, block, qubits, bits, top)

    def _operation(self, out: Fingerprint, op: Any, wires: Wires, top: bool = False) -> None:
        kind = getattr(op, "base_class", type(op))
        out.exact(*self._noise_key(op), op.num_qubits)
        if isinstance(op, qc.Delay):
            out.exact("delay", op.unit)
            self._number(out, op.params[0], out.relative)
        elif kind is _STANDARD.get(op.name):
            out.exact(op.name)
            for value in op.params:
                self._number(
                    out, value, out.angle if top and op.name in _PERIODIC else out.absolute
                )
        elif isinstance(op, qc.Store):
            out.exact("store", _classical([op.lvalue, op.rvalue], wires))
        elif isinstance(op, LindbladEvolution):
            out.exact("Lindblad evolution")
            self._number(out, op.time, out.relative)
            out.include(self._once(op.lindbladian, _add_lindbladian))
            if op.lindbladian._varies:
                out.include(self._functions(op))
        elif isinstance(op, library.PauliEvolutionGate):
            out.exact("Pauli evolution")
            self._number(out, op.params[0], out.relative)
            for part in op.operator if isinstance(op.operator, list) else [op.operator]:
                out.include(self._once(part, _add_operator))
        elif isinstance(op, library.HamiltonianGate):
            out.exact("Hamiltonian evolution")
            out.scaled(op.params[0])
            self._number(out, op.params[1], out.relative)
        elif isinstance(op, Clifford):
            out.exact("Clifford", op.tableau.tolist())
        elif isinstance(op, qc.AnnotatedOperation):
            out.exact("annotated", len(op.modifiers))
            for modifier in op.modifiers:
                out.exact(type(modifier).__name__, getattr(modifier, "num_ctrl_qubits", 0))
                out.exact(getattr(modifier, "ctrl_state", 0))
                out.absolute(getattr(modifier, "power", 1))
            self._operation(out, op.base_op, wires)
        elif kind in _FIXED_BY_PARAMETERS:
            out.exact("library", op.name)
            self._value(out, op.params)
        else:
            out.include(self._once(op, self._other))

    def _functions(self, op: LindbladEvolution) -> Fingerprint:
        """Functions of time are known by their fits, up to the latest time of the sweep."""
        try:
            end = float(np.max(self._sweep.time(op.time)))
        except ValueError:  # it depends on a loop's variable
            end = float(np.nanmax(np.real(self._samples(op.time))))

        def describe(out: Fingerprint, lindbladian: Any) -> None:
            for part in list(lindbladian._parts())[1:] if 0 < end < math.inf else ():
                waveform = part.waveform(end)
                out.scaled(waveform.knots)
                out.scaled(waveform(waveform.knots[:-1] + np.outer(_PLACES, waveform.lengths)))

        return self._once(op.lindbladian, describe, end)

    def _other(self, out: Fingerprint, op: Any) -> None:
        """A controlled gate, a composite, a gate with a matrix, or an opaque instruction."""
        kind, params = getattr(op, "base_class", type(op)), getattr(op, "params", [])
        if isinstance(op, qc.ControlledGate):
            out.exact("controlled", op.num_ctrl_qubits, op.ctrl_state)
            self._value(out, params)
            self._operation(out, op.base_gate, {})
            # Its decomposition varies with Qiskit's version, but decides which errors it gets.
            if kind in _FIXED_BY_BASE_GATE or (kind is qc.ControlledGate and not self._keys):
                return
        unbound = any(getattr(value, "parameters", None) for value in params)
        try:
            # A definition that fails half-way must not stay cached in the user's gate.
            definition = getattr(copy.copy(op) if unbound else op, "definition", None)
            matrix = op.to_matrix() if definition is None and hasattr(op, "__array__") else None
        except Exception:
            if unbound:
                raise NeedsNumbers from None
            raise
        if definition is not None:
            qubits, clbits = range(definition.num_qubits), range(definition.num_clbits)
            self._circuit(out, definition, qubits, clbits, top=False)
        elif matrix is not None:
            out.exact("matrix")
            out.absolute(matrix)
        elif op.name == "quantum_channel" and not params:
            out.include(self.error(error_of(op)))
        elif op.name == "kraus" and params:
            out.exact("kraus")
            generic = _generic_matrix(len(params[0]))
            out.absolute(sum(each @ generic @ each.conj().T for each in params))
        else:
            out.exact("opaque", op.name)
            self._value(out, params)

    def _once(self, item: Any, describe: Callable[..., None], *key: Any) -> Fingerprint:
        """Shared definitions may unroll to something huge, so each object is read once.

        Qiskit's objects have no hash. Each is held beside its fingerprint, so no other gets its id.
        """
        if (key := (id(item), *key)) not in self._described:
            describe(out := Fingerprint(), item)
            self._described[key] = item, out
        return self._described[key][1]

    def _value(self, out: Fingerprint, value: Any) -> None:
        if not isinstance(value, list | tuple):
            self._number(out, getattr(value, "data", value) if hasattr(value, "dims") else value)
        elif all(isinstance(each, Number) for each in value):
            out.absolute(value)
        else:
            out.exact(len(value))
            for each in value:
                self._value(out, each)

    def _number(self, out: Fingerprint, value: Any, add: Any = None) -> None:
        add = add or out.absolute
        if isinstance(value, qc.ParameterExpression) and len(value.parameters) == 1:
            (only,) = value.parameters  # some versions of Qiskit simplify 1 * x, and some do not
            if isinstance(value, qc.Parameter) or self._samples(value) == self._parameter(only)[1]:
                value = only
        if isinstance(value, qc.Parameter):
            out.exact("parameter", self._parameter(value)[0])
        elif isinstance(value, qc.ParameterExpression) and value.parameters:
            out.exact("expression")
            (out.absolute if add == out.angle else add)(self._samples(value))
        elif isinstance(value, qc.ParameterExpression):
            self._number(out, value.numeric(), add)
        elif isinstance(value, Real):
            add(float(value))
        elif isinstance(value, Number | np.ndarray):
            out.absolute(value)  # type: ignore[arg-type]
        else:
            out.exact(_classical(value, {}))

    def _parameter(self, parameter: Any, taken: Any = ()) -> tuple[int, list[float]]:
        """Its number, and trial values: four that it takes, if they are known, and generic ones."""
        if parameter not in self._parameters:
            index = len(self._parameters)
            generic = [math.sin((index + 1) * math.sqrt(n)) for n in (2, 3, 5, 6, 7, 10, 11)]
            trials = [*map(float, taken), *generic[len(taken) : -1], abs(generic[-1])]
            self._parameters[parameter] = index, trials
        return self._parameters[parameter]

    def _samples(self, expression: Any) -> list[complex]:
        """An expression is known by its values, as its printed form varies with Qiskit."""
        if (key := expression_key(expression)) not in self._expressions:
            parameters = sorted(expression.parameters, key=lambda each: each.name)
            samples = self._expressions[key] = []
            for row in zip(*(self._parameter(each)[1] for each in parameters), strict=True):
                try:
                    samples.append(
                        complex(expression.bind(dict(zip(parameters, row, strict=True))))
                    )
                except (ArithmeticError, RuntimeError, TypeError, ValueError):
                    samples.append(math.nan)
        return self._expressions[key]


def _classical(value: Any, wires: Wires) -> Any:
    """A condition, a classical expression or a loop's indices, as plain data."""
    if isinstance(value, qc.Clbit):
        return ["bit", wires.get(value)]
    if isinstance(value, list | tuple | qc.ClassicalRegister):
        return [_classical(each, wires) for each in value]
    if isinstance(value, range):
        return ["range", value.start, value.stop, value.step]
    if isinstance(value, expr.Var | expr.Stretch):
        return ["variable", value.name or _classical(value.var, wires), repr(value.type)]
    if isinstance(value, expr.Expr):
        parts = [getattr(value, name, None) for name in ("value", *_EXPRESSION_FIELDS)]
        return [type(value).__name__, repr(value.type), _classical(parts, wires)]
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, int | np.integer | np.bool_):
        return int(value)
    return value if isinstance(value, str | float | None) else repr(value)


def add_terms(out: Fingerprint, terms: list[tuple[str, list[int], Any]]) -> None:
    keyed = [(sorted(zip(map(int, at), letters, strict=True)), c) for letters, at, c in terms]
    keyed.sort(key=lambda term: term[0])
    out.exact([string for string, _ in keyed])
    out.scaled([weight for _, weight in keyed])


def _add_operator(out: Fingerprint, operator: Any) -> None:
    add_terms(out, SparseObservable(operator).to_sparse_list())


def _add_lindbladian(out: Fingerprint, lindbladian: Any) -> None:
    for part in lindbladian._parts():
        _add_operator(out, lindbladian._operator(part.terms))
        out.relative([jump.rate for jump in part.jumps])
        for operator, qubits, _ in part.jumps:
            out.exact(qubits, operator if isinstance(operator, str) else None)
            if isinstance(operator, np.ndarray):
                out.scaled(operator)
            elif not isinstance(operator, str):
                add_terms(out, operator.terms)


@cache
def _generic_matrix(size: int) -> np.ndarray:
    """With unrelated entries, so that its image tells any two channels apart."""
    return np.sin(np.arange(1.0, size**2 + 1) ** 2).reshape(size, size)
