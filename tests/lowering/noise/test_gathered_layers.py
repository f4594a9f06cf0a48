"""Layers gathered from a circuit without boxes, against Aer with the errors written out."""

from collections import Counter

import numpy as np
import pytest
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap
from qiskit_aer import AerSimulator

from qiskit_nmc.lowering.noise.gathering import as_written
from tests.lowering.helpers import aer, all_paulis, close
from tests.lowering.noise.layered import (
    EVEN,
    LAYER_ERRORS,
    OBSERVABLES,
    WRITTEN_OUT,
    as_error,
    brickwork,
    layer_error,
    noise_map,
    values,
)

samplomatic = pytest.importorskip("samplomatic", "0.21")
runtime = pytest.importorskip("qiskit_ibm_runtime", "0.52")

from qiskit_ibm_runtime.results import noise_learner  # noqa: E402
from samplomatic.transpiler import generate_boxing_pass_manager  # noqa: E402
from samplomatic.transpiler.passes import GroupGatesIntoBoxes  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("boxes", [False, True])
def test_runtimes_local_mode(boxes):
    """A Clifford circuit, as that mode rounds every angle to one."""
    circuit = QuantumCircuit(4)
    circuit.h([0, 3])
    for pairs in ([(0, 1), (3, 2)], [(2, 1)], [(0, 1), (3, 2)], [(2, 1)]):
        for pair in pairs:
            circuit.cx(*pair)
        circuit.barrier()
        circuit.s(range(4))
        circuit.h(1)
        circuit.barrier()
    labels = np.array(all_paulis(4))
    pub = circuit, labels[abs(aer((circuit, labels.tolist()))) > 0.5][1:8].tolist()

    theirs = runtime.executor_estimator.Estimator(AerSimulator(max_parallel_threads=1))
    theirs.options.resilience_level = 0
    theirs.options.twirling.enable_gates = True
    theirs.options.twirling.num_randomizations = 4
    theirs.options.simulator.seed_simulator = 1
    theirs.options.simulator.warn_absent = False
    layers = theirs.find_unique_layers([pub])
    pairs = [(each, noise_map(len(each.qubits), seed)) for seed, each in enumerate(layers)]
    theirs.options.simulator.layer_noise_model = pairs
    expected = theirs.run([pub], precision=0.005).result()[0].data.evs

    if boxes:
        options = {"twirling_strategy": "active_accum", "add_tags": "unique_box"}
        pub = generate_boxing_pass_manager(**options).run(circuit), pub[1]
    found = values(pub, pairs)
    assert abs(found).max() < 0.9
    assert np.all(abs(found - expected) < 5 * 0.005 * np.sqrt(1 - found**2))


@pytest.mark.parametrize("barriers", [False, True])
def test_layer_errors_on_a_circuit_without_boxes(barriers):
    expected = aer((WRITTEN_OUT, OBSERVABLES))
    for form in (LAYER_ERRORS, noise_learner.NoiseLearnerResult(LAYER_ERRORS)):
        close(values((brickwork(barriers=barriers), OBSERVABLES), form), expected)


def test_a_layer_gathers_gates_that_were_written_apart():
    def build(*steps):
        circuit = QuantumCircuit(4)
        circuit.ry(0.5, range(4))
        for step in steps:
            circuit.cx(*step) if type(step) is tuple else circuit.append(as_error(step), range(4))
        return circuit

    last = noise_map(4, 3)
    layers = [LAYER_ERRORS[0], layer_error([0, 1, 2, 3], [(1, 0)], last)]
    expected = aer((build((0, 1), (3, 2), EVEN, (1, 0), last), OBSERVABLES))
    close(values((build((0, 1), (1, 0), (3, 2)), OBSERVABLES), layers), expected)


@pytest.mark.parametrize("seed", range(20))
def test_gathering_keeps_each_wires_order_and_makes_samplomatics_layers(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(6, 2)
    for kind in rng.choice(6, 40, p=[0.45, 0.3, 0.1, 0.05, 0.05, 0.05]):
        a, b = rng.permutation(6)[:2].tolist()
        name, *arguments = [
            *[("cx", a, b), ("rx", 0.1, a), ("barrier", a, b)],
            *[("barrier",), ("measure", a, b % 2), ("reset", a)],
        ][kind]
        getattr(circuit, name)(*arguments)
    turns = as_written(circuit)
    order = [item for others, members in turns for item in others + members]
    assert sorted(position for position, _ in order) == list(range(40))
    for bit in [*circuit.qubits, *circuit.clbits]:
        positions = [position for position, each in order if bit in each.qubits + each.clbits]
        assert positions == sorted(positions)
    boxes = [each.operation for each in GroupGatesIntoBoxes()(circuit) if each.name == "box"]
    theirs = Counter(frozenset(each.qubits for each in box.body) for box in boxes)
    assert theirs == Counter(
        frozenset(each.qubits for _, each in gates) for _, gates in turns if gates
    )


def test_layers_in_loops_and_composite_gates_and_on_absent_qubits():
    step = QuantumCircuit(2)
    step.cx(0, 1)
    circuit = QuantumCircuit(2)
    circuit.append(step.to_gate(), [0, 1])
    with circuit.for_loop(range(2)):
        circuit.cx(0, 1)
    layers = [layer_error([0, 1, 7], [(0, 1)], PauliLindbladMap.from_list([("YIX", 0.1)]))]
    close(values((circuit, "IZ"), layers), np.exp(-0.6))


def test_equal_gates_take_the_layer_on_the_qubits_used_so_far():
    circuit = QuantumCircuit(3)
    for pair in [(0, 1), (1, 2), (0, 1)]:
        circuit.cx(*pair)
    layers = [
        layer_error([0, 1, 2], [(0, 1)], PauliLindbladMap.from_list([("IIX", 0.1)])),
        layer_error([0, 1], [(0, 1)], PauliLindbladMap.from_list([("IX", 0.02)])),
        layer_error([0, 1, 2], [(1, 2)], noise_map(3, scale=0)),
    ]
    close(values((circuit, "IIZ"), layers), np.exp(-0.24))
