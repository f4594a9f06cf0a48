"""Conditions on measured bits, as a small logic circuit on classical wires."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr, types

from qiskit_nmc.lowering.walk.steps import Bit, Literal, Unrolled

Word = list[Bit]
"""An unsigned integer, least significant bit first."""
Clbits = dict[Clbit, int]
T = TypeVar("T")

_BITWISE = {"AND": operator.and_, "OR": operator.or_, "XOR": operator.xor}


class Memory:
    """What each classical bit and variable holds. Whatever is known in advance costs nothing."""

    def __init__(self, unrolled: Unrolled) -> None:
        self._unrolled = unrolled
        self._cells = unrolled.cells

    def both(self, left: Bit, right: Bit) -> Bit:
        return self._gate(operator.and_, left, right)

    def differ(self, left: Bit, right: Bit) -> Bit:
        return self._gate(operator.xor, left, right)

    def either(self, left: Bit, right: Bit) -> Bit:
        return self._gate(operator.or_, left, right)

    def negate(self, bit: Bit) -> Bit:
        return self.differ(bit, True)

    def equal(self, left: Word, right: Word) -> Bit:
        pairs = zip(*_aligned(left, right), strict=True)
        return reduce(self.both, [self._gate(operator.eq, *pair) for pair in pairs] or [True])

    def write(self, cell: Any, bit: Bit) -> None:
        """Store `bit` where the guard is true."""
        if self._unrolled.guard is not True:
            old = self._cells.get(cell, False)
            bit = self.differ(old, self.both(self._unrolled.guard, self.differ(old, bit)))
        self._cells[cell] = bit

    def misread(self, cells: Sequence[int], probabilities: Any) -> None:
        """Readout errors, by [true value, reading]. The first cell is the lowest bit of each."""
        true = [self._cells.get(cell, False) for cell in cells]
        for cell, bit in zip(cells, self.misreadings(true, probabilities), strict=True):
            self.write(cell, bit)

    def misreadings(self, true: Word, probabilities: Any) -> Word:
        """Each bit is drawn given the true ones and those that were drawn before it."""
        rows, read = np.asarray(probabilities).tolist(), Word()

        def chance(*bits: bool) -> float:
            row, place = rows[_known(list(bits[: len(true)]))], 2 ** len(read)
            so_far = row[_known(list(bits[len(true) :])) :: place]
            return sum(so_far[1::2]) / (sum(so_far) or 1)

        for _ in true:
            wires, table = _tabulated(chance, [*true, *read])
            read.append(self._unrolled.write_bit(wires, tuple(table), "roerror"))
        return read

    def store(self, target: Any, word: Word, clbits: Clbits) -> None:
        cells = self._cells_of(target, clbits)
        for cell, bit in zip(cells, _resized(word, len(cells)), strict=True):
            self.write(cell, bit)

    def declare(self, variable: Any, word: Word) -> None:
        """Set a variable that is read only where the guard is true."""
        cells = self._cells_of(variable, {})
        self._cells.update(zip(cells, _resized(word, len(cells)), strict=True))

    def condition(self, condition: Any, clbits: Clbits) -> Bit:
        if isinstance(condition, tuple):
            target, value = condition
            wanted = bool(value) if isinstance(target, Clbit) else value
            return self.equal(self.evaluate(expr.lift(target), clbits), constant(wanted))
        return self._any(self.evaluate(condition, clbits))

    def evaluate(self, node: Any, clbits: Clbits) -> Word:
        width = _width(node)
        if isinstance(node, expr.Value):
            return _resized(constant(node.value), width)
        if isinstance(node, expr.Var):
            return [self._cells.get(cell, False) for cell in self._cells_of(node, clbits)]
        if isinstance(node, expr.Index):
            return [self.evaluate(node.target, clbits)[self._index(node, clbits)]]
        if isinstance(node, expr.Cast):
            word = self.evaluate(node.operand, clbits)
            return [self._any(word)] if node.type.kind is types.Bool else _resized(word, width)
        if isinstance(node, expr.Unary) and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
            return [self.negate(bit) for bit in self.evaluate(node.operand, clbits)]
        if isinstance(node, expr.Binary):
            left, right = self.evaluate(node.left, clbits), self.evaluate(node.right, clbits)
            return _resized(self._binary(node.op.name, *_aligned(left, right)), width)
        raise ValueError(f"the classical expression {node} is not supported")

    def _binary(self, name: str, left: Word, right: Word) -> Word:
        if function := _BITWISE.get(name.rpartition("_")[2]):
            return [self._gate(function, *pair) for pair in zip(left, right, strict=True)]
        if name in ("EQUAL", "NOT_EQUAL"):
            return [self.differ(self.equal(left, right), name == "NOT_EQUAL")]
        if name == "SHIFT_LEFT":
            return [False] * min(_known(right), len(left)) + left
        if name == "SHIFT_RIGHT":
            return left[_known(right) :]
        if name == "ADD":
            return self._add(left, right, False)
        if name in ("GREATER", "LESS_EQUAL"):
            left, right = right, left
        if name in ("SUB", "LESS", "GREATER", "LESS_EQUAL", "GREATER_EQUAL"):
            *difference, at_least = self._add(left, [self.negate(bit) for bit in right], True)
            return difference if name == "SUB" else [self.differ(at_least, "EQUAL" not in name)]
        if name == "MUL":
            return constant(_known(left) * _known(right))
        if name == "DIV" and _known(right):
            return constant(_known(left) // _known(right))
        raise ValueError(f"the classical operation {name} is not supported on these values")

    def _add(self, left: Word, right: Word, carry: Bit) -> Word:
        total = []
        for a, b in zip(left, right, strict=True):
            odd = self.differ(a, b)
            total.append(self.differ(odd, carry))
            carry = self.differ(self.both(a, b), self.both(odd, carry))
        return [*total, carry]

    def _any(self, word: Word) -> Bit:
        return self.negate(self.equal(word, []))

    def _index(self, node: Any, clbits: Clbits) -> int:
        index = _known(self.evaluate(node.index, clbits))
        if index >= _width(node.target):
            raise ValueError(f"the classical index {index} is out of range")
        return index

    def _cells_of(self, node: Any, clbits: Clbits) -> Sequence[Any]:
        if isinstance(node, expr.Index):
            return [self._cells_of(node.target, clbits)[self._index(node, clbits)]]
        if node.standalone:
            return [(node.var, place) for place in range(_width(node))]
        return [clbits[bit] for bit in ([node.var] if isinstance(node.var, Clbit) else node.var)]

    def _gate(self, function: Callable[[bool, bool], bool], *bits: Bit) -> Bit:
        wires, table = _tabulated(function, bits)
        if len(set(table)) == 1:
            return table[0]
        if len(wires) == 1:
            return Literal(wires[0], int(table[1]))
        return self._unrolled.write_bit(wires, tuple(map(float, table)), "condition")


def _tabulated(function: Callable[..., T], bits: Sequence[Bit]) -> tuple[tuple[int, ...], list[T]]:
    """The wires that these bits depend on, and the function's value for each state of those."""
    wires = tuple(dict.fromkeys(bit.wire for bit in bits if isinstance(bit, Literal)))

    def truth(bit: Bit, state: int) -> bool:
        if isinstance(bit, bool):
            return bit
        return (state >> wires.index(bit.wire) & 1) == bit.value

    return wires, [function(*(truth(bit, s) for bit in bits)) for s in range(2 ** len(wires))]


def constant(value: int) -> Word:
    return [bool(int(value) >> place & 1) for place in range(int(value).bit_length())]


def _known(word: Word) -> int:
    if any(isinstance(bit, Literal) for bit in word):
        raise ValueError("an index, shift, product or quotient cannot depend on a measured bit")
    return sum(1 << place for place, bit in enumerate(word) if bit)


def _width(node: Any) -> int:
    if node.type.kind not in (types.Bool, types.Uint):
        raise ValueError(f"classical values of type {node.type} are not supported")
    return 1 if node.type.kind is types.Bool else node.type.width


def _resized(word: Word, width: int) -> Word:
    return word[:width] + [False] * (width - len(word))


def _aligned(left: Word, right: Word) -> tuple[Word, Word]:
    width = max(len(left), len(right))
    return _resized(left, width), _resized(right, width)
