"""Exact distributions of small dynamic circuits, and tests of shots against them.

It shares no code with the package: a density matrix is kept for each value of the classical bits.
"""

import operator
from collections import defaultdict

import numpy as np
from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Kraus, Operator
from qiskit_aer.noise import NoiseModel, ReadoutError
from scipy import stats

LEAST_P = 1e-6
"""The tests make some hundreds of comparisons, so a true sampler fails one in thousands of runs."""

_KEEP = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]]])
_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])


class Noisy:
    """`errors` has Aer's errors by a gate's name, and `readout` matrices by qubit."""

    def __init__(self, errors=(), readout=()):
        self.errors, self.readout = dict(errors), dict(readout)
        self._kraus = {name: Kraus(e.to_quantumchannel()).data for name, e in self.errors.items()}

    def model(self):
        model = NoiseModel()
        for name, error in self.errors.items():
            model.add_all_qubit_quantum_error(error, name)
        for qubit, matrix in self.readout.items():
            model.add_readout_error(ReadoutError(matrix), [qubit])
        return model

    def probabilities(self, circuit):
        """By the value of all the clbits, of which the first is the lowest."""
        start = np.zeros((2**circuit.num_qubits,) * 2, complex)
        start[0, 0] = 1
        found = np.zeros(2**circuit.num_clbits)
        for bits, state in self._run(circuit, circuit, {0: start}).items():
            found[bits] = state.trace().real
        return found

    def _run(self, circuit, block, branches):
        for each in block.data:
            op, qubits = each.operation, [circuit.find_bit(q).index for q in each.qubits]
            if op.name in ("if_else", "while_loop"):
                branches = self._control(circuit, op, branches)
            elif op.name == "measure":
                noisy = _apply(self._kraus.get("measure"), qubits, branches)
                branches = self._measure(qubits[0], circuit.find_bit(each.clbits[0]).index, noisy)
            elif op.name != "barrier":
                own = _RESET if op.name == "reset" else [Operator(op).data]
                branches = _apply(self._kraus.get(op.name), qubits, _apply(own, qubits, branches))
        return branches

    def _control(self, circuit, op, branches):
        met = {b: state for b, state in branches.items() if _holds(circuit, op.condition, b)}
        unmet = {b: state for b, state in branches.items() if b not in met}
        if op.name == "while_loop" and sum(each.trace().real for each in met.values()) < 1e-10:
            return unmet
        met = self._run(circuit, op.blocks[0], met)
        if op.name == "while_loop":
            met = self._control(circuit, op, met)
        elif len(op.blocks) > 1:
            unmet = self._run(circuit, op.blocks[1], unmet)
        return {b: met.get(b, 0) + unmet.get(b, 0) for b in {*met, *unmet}}

    def _measure(self, qubit, clbit, branches):
        found = defaultdict(int)
        for true, chances in enumerate(self.readout.get(qubit, np.eye(2))):
            for bits, state in _apply(_KEEP[true, None], [qubit], branches).items():
                for read in np.flatnonzero(chances).tolist():
                    found[bits & ~(1 << clbit) | read << clbit] += chances[read] * state
        return dict(found)


def _apply(kraus, qubits, branches):
    if kraus is None or not branches:
        return branches
    whole = Operator(np.eye(len(next(iter(branches.values())))))
    kraus = np.array([whole.compose(each, qubits).data for each in map(Operator, kraus)])
    adjoints = kraus.conj().transpose(0, 2, 1)
    return {bits: (kraus @ state @ adjoints).sum(axis=0) for bits, state in branches.items()}


def _holds(circuit, condition, bits):
    def value(target):
        members = [target] if isinstance(target, Clbit) else target
        return sum((bits >> circuit.find_bit(b).index & 1) << i for i, b in enumerate(members))

    if isinstance(condition, tuple):
        return value(condition[0]) == condition[1]
    combine = {expr.Binary.Op.BIT_XOR: operator.xor, expr.Binary.Op.BIT_AND: operator.and_}
    return combine[condition.op](value(condition.left.var), value(condition.right.var))


def outcomes(bits):
    """The shots of a `BitArray` as integers."""
    return bits.array.astype(np.int64) @ 256 ** np.arange(bits.array.shape[-1])[::-1]


def assert_drawn_from(probabilities, values):
    """By Pearson's χ², with the rare outcomes pooled until they are common enough for it."""
    counts = np.bincount(values, minlength=len(probabilities))
    assert not counts[probabilities < 1e-12].any()
    order = np.argsort(probabilities)
    expected, counts = len(values) * probabilities[order], counts[order]
    pooled = max(np.searchsorted(expected, 20), np.searchsorted(expected.cumsum(), 20) + 1)
    expected, counts = (np.append(x[:pooled].sum(), x[pooled:]) for x in (expected, counts))
    if len(counts) > 1:
        chi2 = ((counts - expected) ** 2 / expected).sum()
        assert stats.chi2.sf(chi2, len(counts) - 1) > LEAST_P


def assert_independent(probabilities, values):
    """Successive shots follow the product of the distributions, and so do distant ones."""
    size, half = len(probabilities), len(values) // 2
    product = np.outer(probabilities, probabilities).ravel()
    assert_drawn_from(product, values[: 2 * half : 2] * size + values[1::2])
    assert_drawn_from(product, values[:half] * size + values[half : 2 * half])
