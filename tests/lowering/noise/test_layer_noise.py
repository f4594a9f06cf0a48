"""Noise by layer: against Aer with the errors written out, Samplomatic's template, and Runtime."""

import copy
import pickle
import warnings
from collections import Counter

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit, QuantumRegister
from qiskit.quantum_info import PauliLindbladMap, PauliList
from qiskit_aer import AerSimulator
from qiskit_aer.noise import PauliLindbladError, amplitude_damping_error, depolarizing_error

from qiskit_nmc import (
    NMCEstimator,
    assess_claim,
    operator_echo,
    value_and_gradient,
    verify_certificate,
)
from qiskit_nmc.claims.certificate import make_certificate
from qiskit_nmc.claims.certificate_format import CertificateError
from qiskit_nmc.lowering.noise.gathering import as_written
from qiskit_nmc.primitives.estimator import prepare
from tests.lowering.helpers import aer, all_paulis, close, model, some_paulis

samplomatic = pytest.importorskip("samplomatic", "0.21")
runtime = pytest.importorskip("qiskit_ibm_runtime", "0.52")

from qiskit_ibm_runtime.results import noise_learner, noise_learner_v3  # noqa: E402
from samplomatic import InjectNoise, Tag, Twirl  # noqa: E402
from samplomatic.transpiler import generate_boxing_pass_manager  # noqa: E402
from samplomatic.transpiler.passes import GroupGatesIntoBoxes  # noqa: E402
from samplomatic.utils import find_unique_box_instructions, get_annotation  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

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


@pytest.mark.parametrize("site", ["before", "after"])
@pytest.mark.parametrize("strategy", ["active", "all"])
def test_boxes_from_samplomatic(site, strategy):
    boxed, layers, maps = boxed_by_samplomatic(
        brickwork(), inject_noise_site=site, twirling_strategy=strategy
    )
    expected = aer((written_out(boxed, maps, site), OBSERVABLES))
    assert np.abs(expected - aer((brickwork(), OBSERVABLES))).max() > 0.05
    close(values((boxed, OBSERVABLES), maps), expected)
    close(values((boxed, OBSERVABLES), zip(layers, maps.values(), strict=True)), expected)


@pytest.mark.parametrize("method", ["pauli", "tensor", "aer"])
def test_every_method(method):
    boxed, _, maps = boxed_by_samplomatic(brickwork())
    pub = boxed, OBSERVABLES[:6]
    estimator = NMCEstimator(layer_noise_model=maps, method=method, default_precision=0.003, seed=1)
    found = estimator.run([pub]).result()[0].data
    assert np.all(abs(found.evs - aer((written_out(boxed, maps), pub[1]))) < 5 * found.stds + 1e-9)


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


@pytest.mark.parametrize(
    ("annotations", "order"),
    [
        ([Twirl(), InjectNoise("a")], "1 2 1 noise"),
        ([Twirl(), InjectNoise("a", site="before")], "1 noise 2 1"),
        ([Twirl(dressing="right"), InjectNoise("a")], "1 2 noise 1"),
        ([Twirl(dressing="right"), InjectNoise("a", site="before")], "noise 1 2 1"),
        ([Twirl(), Tag("a")], "1 2 1 noise"),
        ([Twirl(dressing="right"), Tag("a")], "noise 1 2 1"),
        ([InjectNoise("a", site="before")], "noise 1 2 1"),
    ],
)
def test_the_side_of_the_noise(annotations, order):
    def add(circuit, words):
        for word in words.split():
            if word == "noise":
                circuit.append(as_error(noise), [0, 2, 3])
            elif word == "1":
                circuit.ry(0.9, [3, 0])
            else:
                circuit.cx(3, 0)

    noise, boxed, flat = noise_map(3), brickwork(), brickwork()
    with boxed.box(annotations):
        add(boxed, "1 2 1")
        boxed.noop(2)
    add(flat, order)
    expected = aer((flat, OBSERVABLES))
    close(values((boxed, OBSERVABLES), {"a": noise}), expected)
    close(values((boxed, OBSERVABLES), [(boxed.data[-1], noise)]), expected)


def test_noise_precedes_a_measurement_and_follows_a_branch():
    circuit, flips = QuantumCircuit(3, 1), PauliLindbladMap.from_list([("X", 0.2)])
    with circuit.box([Twirl(), InjectNoise("flips")]):
        circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
        with circuit.box([InjectNoise("flips")]):
            circuit.noop(2)
    kept = np.exp(-0.4)
    expected = [kept, 1 - (1 - kept) ** 2 / 2]
    close(values((circuit, ["IZI", "ZII"]), {"flips": flips}), expected)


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


@pytest.mark.parametrize("barriers", [False, True])
def test_layer_errors_on_a_circuit_without_boxes(barriers):
    expected = aer((WRITTEN_OUT, OBSERVABLES))
    for form in (LAYER_ERRORS, noise_learner.NoiseLearnerResult(LAYER_ERRORS)):
        close(values((brickwork(barriers=barriers), OBSERVABLES), form), expected)


def test_layer_errors_on_boxes():
    boxed, _, _ = boxed_by_samplomatic(brickwork(barriers=True), remove_barriers="finally")
    close(values((boxed, OBSERVABLES), LAYER_ERRORS), aer((WRITTEN_OUT, OBSERVABLES)))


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


def test_gradients():
    circuit = pair_in_a_box(Parameter("a"))
    pairs = zip(circuit.data, [FLIP], strict=True)
    value, gradient = value_and_gradient(circuit, "IIZ", layer_noise_model=pairs)([0.3])
    close([value, *gradient], [DAMPED, -DAMPED * np.tan(0.3)])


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


def test_it_composes_with_a_noise_model():
    boxed, _, maps = boxed_by_samplomatic(brickwork())
    pauli, damping = model(cx=depolarizing_error(0.05, 2)), model(u=amplitude_damping_error(0.1))
    pauli.add_basis_gates(["u"])
    flat = written_out(boxed, maps)
    close(values((boxed, OBSERVABLES), maps, pauli), aer((flat, OBSERVABLES), pauli))
    with pytest.warns(UserWarning, match="not twirled"):
        close(values((boxed, OBSERVABLES), maps, damping), aer((flat, OBSERVABLES), damping))


def test_it_composes_with_the_error_on_a_boxs_label():
    circuit = QuantumCircuit(1)
    with circuit.box([InjectNoise("a")], label="b"):
        circuit.x(0)
    layers = {"a": PauliLindbladMap.from_list([("X", 0.1)])}
    close(values((circuit, "Z"), layers, model(b=depolarizing_error(0.5, 1))), -np.exp(-0.2) / 2)


def pair_in_a_box(angle=0.3, annotations=(), qubits=(0, 1)):
    circuit = QuantumCircuit(3)
    with circuit.box(list(annotations)):
        circuit.rxx(angle, *qubits)
    return circuit


FLIP = PauliLindbladMap.from_list([("IX", 0.1)])
DAMPED = np.cos(0.3) * np.exp(-0.2)


def test_a_sweep_gets_the_noise_of_each_points_layer():
    pub = pair_in_a_box(Parameter("a")), "IIZ", [[0.3], [0.6]]
    close(values(pub, [(pub[0][0], FLIP)]), np.cos([0.3, 0.6]) * np.exp(-0.2))
    with pytest.warns(UserWarning, match=r"no layer noise: a box of rxx\(0, 1\)"):
        close(values(pub, [(pair_in_a_box(0.3)[0], FLIP)]), [DAMPED, np.cos(0.6)])


def test_a_map_is_on_ascending_qubits_across_registers():
    first, second = QuantumRegister(1, "z"), QuantumRegister(2, "a")
    circuit = QuantumCircuit(first, second)
    with circuit.box():
        circuit.rxx(0.3, second[1], first[0])
    close(values((circuit, ["IIZ", "ZII"]), [(circuit[0], FLIP)]), [DAMPED, np.cos(0.3)])


def test_a_pair_with_another_tag_is_for_another_box():
    circuit = pair_in_a_box(annotations=[Tag("t0"), InjectNoise("r")])
    circuit.compose(pair_in_a_box(0, [Tag("t1"), InjectNoise("r")]), inplace=True)
    with pytest.warns(UserWarning, match="no layer noise: the box 'r'"):
        close(values((circuit, "IIZ"), [(circuit[0], FLIP)]), DAMPED)


def test_a_learners_results():
    circuit = pair_in_a_box(annotations=[InjectNoise("a")])
    generators = [FLIP.get_qubit_sparse_pauli_list_copy()]
    result = noise_learner_v3.NoiseLearnerV3Result.from_generators(generators, [0.1])
    results = noise_learner_v3.NoiseLearnerV3Results([result])
    for form in (zip(circuit.data, results, strict=True), results.to_dict(circuit.data)):
        close(values((circuit, "IIZ"), form), DAMPED)
    with pytest.raises(TypeError, match=r"zip\(layers, result\)"):
        NMCEstimator(layer_noise_model=results)


class TestWarnings:
    def messages(self, pubs, layers):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            NMCEstimator(layer_noise_model=layers).run(pubs).result()
        return [str(each.message) for each in caught]

    def test_a_misspelt_reference_is_named_from_both_sides(self):
        pub = pair_in_a_box(annotations=[InjectNoise("even")]), "IIZ"
        noiseless, unused = self.messages([pub], {"eevn": FLIP})
        assert "no layer noise: the box 'even'" in noiseless
        assert "does not act: layer 'eevn'" in unused

    def test_an_entry_need_serve_only_one_pub(self):
        pubs = [(pair_in_a_box(annotations=[InjectNoise(name)]), "IIZ") for name in "ab"]
        assert not self.messages(pubs, {"a": FLIP, "b": FLIP})

    def test_gates_without_boxes(self):
        circuit = brickwork()
        circuit.unitary(np.eye(4), [0, 3])
        layers = [LAYER_ERRORS[0], layer_error([1, 2], [(2, 1)], None)]
        (message,) = self.messages([(circuit, "IIIZ")], layers)
        assert "cx(2, 1)" in message and "unitary(0, 3)" in message

    def test_a_layers_gates_outside_the_boxes(self):
        circuit = pair_in_a_box()
        circuit.rxx(0.3, 1, 0)
        (message,) = self.messages([(circuit, "IIZ")], [(circuit[0], FLIP)])
        assert "only the boxes are layers" in message and "rxx(0, 1)" in message

    def test_no_model(self):
        (message,) = self.messages([(pair_in_a_box(annotations=[InjectNoise("a")]), "IIZ")], None)
        assert "no layer_noise_model" in message


BOX = pair_in_a_box(annotations=[InjectNoise("a")])[0]
NEGATIVE = PauliLindbladMap.from_list([("XI", -0.01)])


@pytest.mark.parametrize(
    ("layers", "kind", "message"),
    [
        ([(BOX, noise_map(3))], ValueError, r"layer 0 \('a'\) has 2 qubits, and its noise 3"),
        ({"a": noise_map(3)}, ValueError, "has 2 qubits, and the noise of layer 'a' .* has 3"),
        ({"a": NEGATIVE}, ValueError, "layer 'a' has the rate -0.01 on X1"),
        ([(BOX, FLIP), (BOX, NEGATIVE)], ValueError, "layer 1 .* -0.01"),
        ({"a": PauliLindbladMap.from_list([("XI", np.nan)])}, ValueError, "layer 'a' .* nan"),
        ([layer_error([0, 1], [(0, 1)], NEGATIVE)], ValueError, "layer 0 .* -0.01"),
        ([(BOX, FLIP), (BOX, noise_map(2))], ValueError, "layer 0 .* and layer 1 .* both match"),
        ({"a": PauliList(["XI"])}, TypeError, "layer 'a' must be a PauliLindbladMap, not a PauliL"),
        ({0: FLIP}, TypeError, "key of layer 0"),
        ([FLIP], TypeError, "its layer 0 is a PauliLindbladMap"),
        ([(brickwork()[0], FLIP)], TypeError, "layer 0 starts with a UGate"),
        (FLIP, TypeError, "takes pairs"),
        (model(), TypeError, "not a NoiseModel"),
        (iter(()), ValueError, "nothing left"),
    ],
)
def test_bad_input_names_the_layer(layers, kind, message):
    with pytest.raises(kind, match=message):
        values((pair_in_a_box(annotations=[InjectNoise("a")]), "IIZ"), layers)


def test_each_job_owns_the_model_and_the_annotations_as_they_stood():
    injection, layers = InjectNoise("a"), {"a": FLIP}
    pub = pair_in_a_box(annotations=[injection]), "IIZ"
    estimator = NMCEstimator(layer_noise_model=layers)
    first = prepare(estimator, [pub])
    layers["a"] = FLIP.scale_rates(2)
    second = prepare(estimator, [pub])
    injection.ref = "b"
    layers.clear()
    close(first.start().result()[0].data.evs, DAMPED)
    close(second.start().result()[0].data.evs, DAMPED * np.exp(-0.2))


def test_a_zip_serves_every_run_and_every_copy():
    pub = pair_in_a_box(), "IIZ"
    estimator = NMCEstimator(layer_noise_model=zip(pub[0].data, [FLIP], strict=True))
    copies = copy.deepcopy(estimator), pickle.loads(pickle.dumps(estimator))
    for each in (estimator, estimator, *copies):
        close(each.run([pub]).result()[0].data.evs, DAMPED)


def test_a_checkpoint_knows_its_layer_noise(tmp_path):
    def run(layers, site="after"):
        circuit = pair_in_a_box(annotations=[InjectNoise("a", site=site)])
        return values((circuit, "IIZ"), layers, method="markov", checkpoint=tmp_path / "run")

    assert run({"a": FLIP}) == run({"a": FLIP.copy()})  # with no seed, only through the file
    other = PauliLindbladMap.from_list([("XI", 0.1)])
    for changed in (
        [{"a": FLIP.scale_rates(1.01)}],
        [{"a": other}],
        [{"a": FLIP}, "before"],
        [None],
    ):
        with pytest.raises(ValueError, match="differs in its layer noise model"):
            run(*changed)


def test_an_echo():
    circuit = pair_in_a_box(annotations=[InjectNoise("a")])
    close(operator_echo(circuit, "IIZ", layer_noise_model={"a": FLIP}).data.evs, DAMPED)


def test_claims_and_certificates():
    circuit = QuantumCircuit(6)
    for first in (0, 1, 0, 1):
        with circuit.box([InjectNoise("a")]):
            circuit.noop(range(6))
            for qubit in range(first, 5, 2):
                circuit.rxx(0.2, qubit, qubit + 1)
    terms = [(letter, [qubit], 0.2) for letter in "XYZ" for qubit in range(6)]
    strong = PauliLindbladMap.from_sparse_list([*terms, ("ZZ", [1, 2], 0.01)], 6)
    truth = aer((written_out(circuit, {"a": strong}), "IIIZII"))

    pairs = zip(circuit.data[:1], [strong], strict=True)
    found = assess_claim((circuit, "IIIZII"), claimed=truth, layer_noise_model=pairs)
    assert (found.simulability, found.agreement) == ("certified", "consistent")
    assert "by layer" in found.noise
    assert verify_certificate(found.certificate, circuit, layer_noise_model={"a": strong})
    weak = {"a": strong.scale_rates(0.01)}
    assert make_certificate(circuit, layer_noise_model=weak) is None
    with pytest.raises(CertificateError):
        verify_certificate(found.certificate, circuit, layer_noise_model=weak)
