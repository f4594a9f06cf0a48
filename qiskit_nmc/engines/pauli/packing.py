"""A program as the flat arrays that the C library reads."""

from array import array
from functools import cached_property
from struct import Struct
from typing import Any

import numpy as np

from qiskit_nmc._native import ffi, lib, pointer
from qiskit_nmc.engines.base.packed_strings import sites_of
from qiskit_nmc.engines.pauli.depth import Depth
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
        self._ops, self._sites = array("i", [0]) * (_FIELDS * length), array("i")
        self._values = array("d", [0]) * length
        self._matrices: list[Any] = []
        self._symmetries: list[int] = []
        self._numbers: dict[Any, int] = {}
        self._generators: dict[Generator, tuple[int, int]] = {}
        self._waveforms: list[tuple[Any, ...]] = []
        self.drives = self.powers = 0  # the most of one evolution, and of one waveform
        for index, operation in enumerate(program.operations):
            if isinstance(operation, Channel):
                number = self._numbers.get(id(operation.matrix))
                if number is None:
                    number = self._add_matrix(id(operation.matrix), operation.matrix)
                self._put(index, lib.NMC_OP_MATRIX, [4 * q for q in operation.qubits], number)
            elif isinstance(operation, Rotation):
                sites = sites_of(operation.qubits, operation.letters)
                self._put(index, lib.NMC_OP_ROTATION, sites, value=operation.angle)
            elif isinstance(operation, PauliMixture):
                self._put_mixture(index, operation)
            else:
                assert isinstance(operation, Evolution)
                self._put_flow(index, operation)
        self._arrays = (
            ffi.from_buffer("nmc_op[]", self._ops),
            ffi.from_buffer("double[]", self._values),
            ffi.from_buffer("int32_t[]", self._sites),
            ffi.new("double *[]", self._matrices),
            pointer(np.array(self._symmetries, dtype=np.uint32)),
            ffi.new("nmc_waveform[]", self._waveforms),
        )
        self.struct = ffi.new("nmc_circuit *", [program.num_qubits, length, *self._arrays])

    @cached_property
    def depth(self) -> Depth:
        return Depth(self._operations, self.struct.qubits)

    def _put(
        self,
        index: int,
        kind: int,
        sites: list[int],
        data: int = 0,
        count: int = 0,
        value: float | Slot = 0.0,
    ) -> None:
        slot = -1
        if isinstance(value, Slot):
            slot, value = value.column, 0.0
        _OP.pack_into(
            self._ops, _OP.size * index, kind, len(self._sites), len(sites), data, count, slot
        )
        self._values[index] = value
        self._sites.extend(sites)

    def _add_term(self, kind: int, sites: list[int], data: int = 0, value: float = 0.0) -> None:
        self._ops.extend([0] * _FIELDS)
        self._values.append(0)
        self._put(len(self._values) - 1, kind, sites, data, value=value)

    def _add_matrix(self, key: Any, matrix: Matrix) -> int:
        entries = pointer(np.ascontiguousarray(matrix, dtype=np.float64))
        self._numbers[key] = len(self._matrices)
        self._matrices.append(entries)
        self._symmetries.append(lib.nmc_matrix_symmetry(entries, len(matrix).bit_length() // 2))
        return self._numbers[key]

    def _put_mixture(self, index: int, mixture: PauliMixture) -> None:
        first = len(self._values)
        places = {qubit: place for place, qubit in enumerate(mixture.qubits)}
        for pauli, probability in zip(mixture.paulis, mixture.probabilities, strict=True):
            sites = sites_of([places[qubit] for qubit in pauli.qubits], pauli.letters)
            self._add_term(lib.NMC_OP_FLIP, sites, value=probability)
        sites = [4 * qubit for qubit in mixture.qubits]
        self._put(index, lib.NMC_OP_MIXTURE, sites, first, len(mixture.paulis))

    def _put_flow(self, index: int, evolution: Evolution) -> None:
        generator = evolution.generator
        if generator not in self._generators:
            first = len(self._values)
            for part, waveform in generator.parts():
                self._add_terms(part, -1 if waveform is None else self._add_waveform(waveform))
            self.drives = max(self.drives, len(generator.drives))
            self._generators[generator] = first, len(self._values) - first
        sites = [4 * qubit for qubit in evolution.qubits]
        self._put(index, lib.NMC_OP_FLOW, sites, *self._generators[generator], evolution.time)

    def _add_waveform(self, waveform: Waveform) -> int:
        arrays = waveform.knots, waveform.coefficients
        self._waveforms.append((*waveform.coefficients.shape, *map(pointer, arrays)))
        self.powers = max(self.powers, waveform.coefficients.shape[1])
        return len(self._waveforms) - 1

    def _add_terms(self, generator: Generator, waveform: int) -> None:
        first = len(self._values)
        for term in generator.local:
            key = id(term.hamiltonian), id(term.dissipator)
            if key not in self._numbers:
                total = term.hamiltonian + term.dissipator
                total[np.abs(total) < 1e-15 * np.abs(total).max()] = 0
                self._add_matrix(key, total)
            self._add_term(lib.NMC_OP_MATRIX, [4 * q for q in term.qubits], self._numbers[key])
        for wide in generator.wide:
            if wide.coefficient:
                self._add_term(
                    lib.NMC_OP_ROTATION, sites_of(*wide.pauli), value=2 * wide.coefficient
                )
            if wide.rate:
                self._add_term(lib.NMC_OP_FLIP, sites_of(*wide.pauli), value=wide.rate)
        slots = slice(_FIELDS * (first + 1) - 1, None, _FIELDS)
        self._ops[slots] = array("i", [waveform]) * (len(self._values) - first)
