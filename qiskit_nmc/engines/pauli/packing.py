"""A program as the flat arrays that the C library reads."""

from array import array
from functools import partial
from struct import Struct
from typing import Any

import numpy as np

from qiskit_nmc._native import ffi, lib, pointer
from qiskit_nmc.engines.base.packed_strings import sites_of
from qiskit_nmc.program import (
    Channel,
    Evolution,
    Generator,
    Matrix,
    PauliMixture,
    Program,
    Rotation,
    Slot,
    Waveform,
)

_FIELDS = 6  # of an nmc_op
_OP = Struct(f"{_FIELDS}i")


class PackedCircuit:
    """Owns an `nmc_circuit`. Matrices and generators that are one object are packed once."""

    def __init__(self, program: Program) -> None:
        self._operations, length = program.operations, len(program.operations)
        self._terms: list[bytes] = []  # of mixtures and flows, which follow the operations
        self._sites, self._values = array("i"), array("d", [0]) * length
        self._matrices: list[Any] = []
        self._symmetries: list[int] = []
        self._numbers: dict[Any, int] = {}
        self._generators: dict[Generator, tuple[int, int]] = {}
        self._waveforms: list[tuple[Any, ...]] = []
        self.drives = self.powers = 0  # the most of one evolution, and of one waveform
        ops, slots = self._pack_operations()
        self._ops = array("i", b"".join(ops + self._terms))
        self._ops[_FIELDS - 1 : _FIELDS * length : _FIELDS] = slots
        self._arrays = (
            ffi.from_buffer("nmc_op[]", self._ops),
            ffi.from_buffer("double[]", self._values),
            ffi.from_buffer("int32_t[]", self._sites),
            ffi.new("double *[]", self._matrices),
            ffi.new("uint32_t[]", self._symmetries),
            ffi.new("nmc_waveform[]", self._waveforms),
        )
        self.struct = ffi.new("nmc_circuit *", [program.num_qubits, length, *self._arrays])

    def _pack_operations(self) -> tuple[list[bytes], array]:
        """Each one's `nmc_op` but for its slot, and the slots. A gate that recurs on the same
        qubits is packed once."""
        ops, slots = [], array("i", [-1]) * len(self._operations)
        known: dict[Any, bytes] = {}
        for index, operation in enumerate(self._operations):
            if isinstance(operation, Channel):
                key: Any = operation.qubits, id(operation.matrix)
                ops.append(known.get(key) or known.setdefault(key, self._channel(operation)))
                continue
            if isinstance(operation, Rotation):
                key, value = (operation.qubits, operation.letters), operation.angle
                if (op := known.get(key)) is None:
                    op = known[key] = self._op(lib.NMC_OP_ROTATION, sites_of(*key))
            elif isinstance(operation, PauliMixture):
                op, value = self._mixture(operation), 0.0
            else:
                assert isinstance(operation, Evolution)
                op, value = self._flow(operation), operation.time
            ops.append(op)
            if isinstance(value, Slot):
                slots[index] = value.column
            else:
                self._values[index] = value
        return ops, slots

    def _op(
        self, kind: int, sites: list[int], data: int = 0, count: int = 0, slot: int = -1
    ) -> bytes:
        first = len(self._sites)
        self._sites.fromlist(sites)
        return _OP.pack(kind, first, len(sites), data, count, slot)

    def _add_term(self, op: bytes, value: float = 0.0) -> None:
        self._terms.append(op)
        self._values.append(value)

    def _channel(self, channel: Channel) -> bytes:
        if (number := self._numbers.get(id(channel.matrix))) is None:
            number = self._add_matrix(id(channel.matrix), channel.matrix)
        return self._op(lib.NMC_OP_MATRIX, [4 * qubit for qubit in channel.qubits], number)

    def _add_matrix(self, key: Any, matrix: Matrix) -> int:
        entries = pointer(np.ascontiguousarray(matrix, dtype=np.float64))
        self._numbers[key] = len(self._matrices)
        self._matrices.append(entries)
        self._symmetries.append(lib.nmc_matrix_symmetry(entries, len(matrix).bit_length() // 2))
        return self._numbers[key]

    def _mixture(self, mixture: PauliMixture) -> bytes:
        first = len(self._values)
        places = {qubit: place for place, qubit in enumerate(mixture.qubits)}
        for pauli, probability in zip(mixture.paulis, mixture.probabilities, strict=True):
            sites = sites_of([places[qubit] for qubit in pauli.qubits], pauli.letters)
            self._add_term(self._op(lib.NMC_OP_FLIP, sites), probability)
        sites = [4 * qubit for qubit in mixture.qubits]
        return self._op(lib.NMC_OP_MIXTURE, sites, first, len(mixture.paulis))

    def _flow(self, evolution: Evolution) -> bytes:
        generator = evolution.generator
        if generator not in self._generators:
            first = len(self._values)
            for part, waveform in generator.parts():
                self._add_terms(part, -1 if waveform is None else self._add_waveform(waveform))
            self.drives = max(self.drives, len(generator.drives))
            self._generators[generator] = first, len(self._values) - first
        sites = [4 * qubit for qubit in evolution.qubits]
        return self._op(lib.NMC_OP_FLOW, sites, *self._generators[generator])

    def _add_waveform(self, waveform: Waveform) -> int:
        arrays = waveform.knots, waveform.coefficients
        self._waveforms.append((*waveform.coefficients.shape, *map(pointer, arrays)))
        self.powers = max(self.powers, waveform.coefficients.shape[1])
        return len(self._waveforms) - 1

    def _add_terms(self, generator: Generator, waveform: int) -> None:
        pack = partial(self._op, slot=waveform)
        for term in generator.local:
            key = id(term.hamiltonian), id(term.dissipator)
            if key not in self._numbers:
                total = term.hamiltonian + term.dissipator
                total[np.abs(total) < 1e-15 * np.abs(total).max()] = 0
                self._add_matrix(key, total)
            sites = [4 * qubit for qubit in term.qubits]
            self._add_term(pack(lib.NMC_OP_MATRIX, sites, self._numbers[key]))
        for wide in generator.wide:
            sites = sites_of(*wide.pauli)
            if wide.coefficient:
                self._add_term(pack(lib.NMC_OP_ROTATION, sites), 2 * wide.coefficient)
            if wide.rate:
                self._add_term(pack(lib.NMC_OP_FLIP, sites), wide.rate)
