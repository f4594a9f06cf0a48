"""A circuit without boxes gets the noise that Runtime's estimator would give it."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit.circuit import ClassicalRegister, Parameter, QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Kraus, Pauli, PauliLindbladMap
from qiskit_aer import AerSimulator

from qiskit_nmc import value_and_gradient
from tests.lowering.helpers import close, scrambled, some_paulis
from tests.lowering.noise.layered import values

samplomatic = pytest.importorskip("samplomatic", "0.21")
runtime = pytest.importorskip("qiskit_ibm_runtime", "0.52")

from samplomatic.transpiler import generate_boxing_pass_manager  # noqa: E402
from samplomatic.utils import undress_box  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STRATEGIES = ["active", "active-accum", "active-circuit", "all"]
A, B = Parameter("a"), Parameter("b")
DEPHASING = Kraus([np.diag([1, 0]), np.diag([0, 1])])


def runtimes_layers(pub, strategy, types="gates"):
    theirs = runtime.executor_estimator.Estimator(AerSimulator())
    theirs.options.resilience_level = 0
    theirs.options.twirling.enable_gates = theirs.options.twirling.enable_measure = True
    theirs.options.twirling.strategy = strategy
    return theirs.find_unique_layers([pub], types=types)


def on_each_qubit(layer, rate, letters="X"):
    width = len(layer.qubits)
    terms = [(letters[q % len(letters)], [q], rate) for q in range(width)]
    return PauliLindbladMap.from_sparse_list(terms, width)


def content(box):
    """What makes it one layer. Its tag would not do, as an expression's depends on its address."""
    parts = undress_box(box.operation).body
    return frozenset(box.qubits), frozenset(
        (
            each.name,
            frozenset(each.qubits),
            each.name == "cx" and each.qubits,
            *map(str, each.params),
        )
        for each in parts
    )


def boxed_as_runtime(circuit, strategy):
    """Its estimator measures every qubit first."""
    measured = circuit.remove_final_measurements(inplace=False)
    measured.add_register(bits := ClassicalRegister(circuit.num_qubits, "final"))
    measured.barrier()
    measured.measure(measured.qubits, bits)
    return generate_boxing_pass_manager(
        twirling_strategy=strategy.replace("-", "_"),
        measure_annotations="all",
    ).run(measured)


def final_state(boxed, maps, angle):
    """Up to the final measurements. The noise comes after a box's gates, or before it measures."""
    state = DensityMatrix.from_label("0" * boxed.num_qubits)
    bound = boxed.assign_parameters([angle] * boxed.num_parameters)
    for unbound, each in zip(boxed.data, bound.data, strict=True):
        is_box = each.name == "box"
        body = each.operation.body if is_box else boxed
        wire = dict(zip(body.qubits, each.qubits if is_box else body.qubits, strict=True))
        collapses, noise = [], maps.get(content(unbound)) if is_box else None
        for part in body.data if is_box else [each]:
            on = [boxed.find_bit(wire[qubit]).index for qubit in part.qubits]
            if part.name == "measure":
                collapses += [on] * (noise is not None)
            elif part.name != "delay":
                state = state.evolve(part.operation, on)
        ascending = sorted(boxed.find_bit(qubit).index for qubit in each.qubits)
        for letter, (site,), rate in noise.to_sparse_list() if noise else ():
            flip = (1 - np.exp(-2 * rate)) / 2
            state = (1 - flip) * state + flip * state.evolve(Pauli(letter), [ascending[site]])
        for on in collapses:
            state = state.evolve(DEPHASING, on)
    return state


def random_circuit(seed, width=5, length=30):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width, length)
    for step, kind in enumerate(rng.choice(8, length, p=np.array([8, 4, 2, 5, 3, 1, 1, 1]) / 25)):
        a, b, c = rng.permutation(width)[:3].tolist()
        angle = [A, B, 2 * A, 0.4, 0.7][rng.integers(5)]
        name, *arguments = [
            *[("u", *rng.uniform(0, 2, 3), a), ("cx", a, b), ("cz", a, b), ("rzz", angle, a, b)],
            *[("barrier", [a, b, c][: rng.integers(1, 4)]), ("barrier",), ("delay", 8, a)],
            ("measure", a, step),
        ][kind]
        getattr(circuit, name)(*arguments)
    circuit.ry(0.3, range(width))
    return circuit


@pytest.mark.parametrize("strategy", STRATEGIES)
@settings(max_examples=8, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
def test_random_circuits(strategy, seed):
    circuit, paulis = random_circuit(seed), some_paulis(5, seed, 30)
    point = [0.4] * circuit.num_parameters  # so that only their names tell the angles apart
    layers = runtimes_layers((circuit, paulis, point), strategy, "all")
    boxed = boxed_as_runtime(circuit, strategy)
    final = next(each for each in reversed(boxed.data) if each.name == "box")
    layers = {content(each): each for each in layers if content(each) != content(final)}.values()
    pairs = [(each, on_each_qubit(each, 0.01 * (i + 1), "XZY")) for i, each in enumerate(layers)]
    state = final_state(boxed, {content(layer): noise for layer, noise in pairs}, 0.4)
    expected = [state.expectation_value(Pauli(label)).real for label in paulis]
    close(values((circuit, paulis, point), pairs), expected)


def test_layers_widen_in_topological_order():
    circuit = QuantumCircuit(5)
    circuit.h(0)
    circuit.barrier(0, 2)
    circuit.cz(3, 4)
    circuit.cz(1, 0)
    pub = circuit, "IIIIX"
    pairs = [(each, on_each_qubit(each, 0.1)) for each in runtimes_layers(pub, "active-accum")]
    close(values(pub, pairs), 1)


@pytest.mark.parametrize("strategy", ["active-circuit", "all"])
def test_an_idle_qubits_gates_wait_as_in_runtime(strategy):
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    circuit.cz([0, 1, 2], [1, 2, 3])
    pub, noise = (circuit, "XZII"), PauliLindbladMap.from_list([("ZIII", 0.1)])
    close(values(pub, [(each, noise) for each in runtimes_layers(pub, strategy)]), np.exp(-0.2))


@pytest.mark.parametrize("boxes", [False, True])
def test_each_symbol_has_its_own_layer(boxes):
    circuit = QuantumCircuit(2)
    for angle in (A, B, B):
        circuit.rxx(angle, 0, 1)
    pub = circuit, "IZ", [[0.3, 0.3], [0.1, 0.5]]
    layers = runtimes_layers(pub, "active-accum")
    pairs = [(each, on_each_qubit(each, r)) for each, r in zip(layers, (0.1, 0.02), strict=True)]
    if boxes:
        circuit = generate_boxing_pass_manager().run(circuit)
        del circuit.data[-1]  # the box that ends the twirl
    damping = np.exp(-2 * (0.1 + 2 * 0.02))
    close(values((circuit, *pub[1:]), pairs), damping * np.cos([0.9, 1.1]))
    close(values((circuit, "IZ", [0.3, 0.3]), pairs), damping * np.cos(0.9))
    gradient = value_and_gradient(circuit, "IZ", layer_noise_model=pairs)([0.3, 0.3])[1]
    close(gradient, -damping * np.sin(0.9) * np.array([1, 2]))


def test_a_circuit_that_runtime_cannot_box_keeps_its_order():
    layer, circuit = QuantumCircuit(3), QuantumCircuit(3)
    layer.cz(0, 1)
    pairs = [
        (each, on_each_qubit(each, 0.1, "Z")) for each in runtimes_layers((layer, "ZZZ"), "all")
    ]
    circuit.append(scrambled(1).to_gate(), [0])
    circuit.h(2)
    circuit.cz(0, 1)
    close(values((circuit, "XII"), pairs), np.exp(-0.2))


@pytest.mark.parametrize(("dressing", "expected"), [("left", np.exp(-0.2)), ("right", 1)])
def test_inject_noise_without_a_site_acts_beside_the_dressing(dressing, expected):
    """As in Samplomatic before 0.16."""
    injection, circuit = samplomatic.InjectNoise("a"), QuantumCircuit(2)
    del injection.site
    with circuit.box([samplomatic.Twirl(dressing=dressing), injection]):
        circuit.cx(0, 1)
    close(values((circuit, "ZI"), {"a": PauliLindbladMap.from_list([("IX", 0.1)])}), expected)
