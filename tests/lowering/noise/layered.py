"""Circuits and noise in layers. Importing this skips a test file if Runtime is missing."""

import numpy as np
import pytest
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap
from qiskit_aer.noise import PauliLindbladError

from qiskit_nmc import (
    NMCEstimator,
)
from tests.lowering.helpers import some_paulis

samplomatic = pytest.importorskip("samplomatic", "0.21")
runtime = pytest.importorskip("qiskit_ibm_runtime", "0.52")

from qiskit_ibm_runtime.results import noise_learner  # noqa: E402
from samplomatic import InjectNoise  # noqa: E402
from samplomatic.transpiler import generate_boxing_pass_manager  # noqa: E402
from samplomatic.utils import find_unique_box_instructions, get_annotation  # noqa: E402

OBSERVABLES = some_paulis(4, count=40)


def noise_map(width, seed=0, scale=0.04):
    """With generators of every weight, and no symmetry."""
    rng = np.random.default_rng(seed)
    labels = [*some_paulis(width, seed, 6), "X".ljust(width, "I"), "ZY".rjust(width, "I")]
    return PauliLindbladMap.from_list([(label, rng.uniform(0, scale)) for label in labels])


def as_error(noise, kind=PauliLindbladError):
    return kind(noise.get_qubit_sparse_pauli_list_copy().to_pauli_list(), noise.rates)


def values(pub, layers, noise=None, **keywords):
    estimator = NMCEstimator(noise, layer_noise_model=layers, **keywords)
    return estimator.run([pub]).result()[0].data.evs


def brickwork(errors=None, barriers=False):
    """Two kinds of layer, on qubits that do not ascend. `errors` are written after them."""
    circuit, rng = QuantumCircuit(4), np.random.default_rng(1)
    for step in range(4):
        for qubit in range(4):
            circuit.u(*rng.uniform(0, 2, 3), qubit)
        for pair in [(2, 1)] if step % 2 else [(3, 2), (0, 1)]:
            circuit.cx(*pair)
        if errors:
            circuit.append(*errors[step % 2])
        if barriers:
            circuit.barrier()
    return circuit


def written_out(boxed, maps, site="after"):
    """Samplomatic's own split of each box, with its error on the ascending qubits."""
    flat = boxed.copy_empty_like()
    for each in boxed.data:
        box = each.operation
        qubits = sorted(each.qubits, key=boxed.qubits.index)
        injection = get_annotation(box, InjectNoise)
        hard = samplomatic.utils.undress_box(box).body
        flat.compose(box.body, each.qubits, inplace=True)
        if injection and site == "before":
            flat.compose(hard.inverse(), each.qubits, inplace=True)
        for letters, sites, rate in maps[injection.ref].to_sparse_list() if injection else ():
            if letters:  # one by one, as Aer makes a wide error dense
                flat.append(PauliLindbladError([letters[::-1]], [rate]), [qubits[i] for i in sites])
        if injection and site == "before":
            flat.compose(hard, each.qubits, inplace=True)
    return flat


def boxed_by_samplomatic(circuit, **options):
    boxed = generate_boxing_pass_manager(inject_noise_targets="gates", **options).run(circuit)
    layers = find_unique_box_instructions(boxed)
    layers = [each for each in layers if get_annotation(each.operation, InjectNoise)]
    maps = [noise_map(len(each.qubits), seed) for seed, each in enumerate(layers)]
    references = [get_annotation(each.operation, InjectNoise).ref for each in layers]
    return boxed, layers, dict(zip(references, maps, strict=True))


def layer_error(qubits, pairs, noise):
    layer = QuantumCircuit(len(qubits))
    for pair in pairs:
        layer.cx(*map(qubits.index, pair))
    error = noise and as_error(noise, noise_learner.PauliLindbladError)
    return noise_learner.LayerError(layer, qubits, error)


EVEN, ODD = noise_map(4, 1), noise_map(3, 2)
LAYER_ERRORS = [
    layer_error([0, 1, 2, 3], [(0, 1), (3, 2)], EVEN),
    layer_error([2, 0, 1], [(2, 1)], ODD),
]
WRITTEN_OUT = brickwork([(as_error(EVEN), range(4)), (as_error(ODD), [2, 0, 1])])


def pair_in_a_box(angle=0.3, annotations=(), qubits=(0, 1)):
    circuit = QuantumCircuit(3)
    with circuit.box(list(annotations)):
        circuit.rxx(angle, *qubits)
    return circuit


FLIP = PauliLindbladMap.from_list([("IX", 0.1)])
DAMPED = np.cos(0.3) * np.exp(-0.2)
