"""The forms of a layer noise model, its warnings and its refusals."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from qiskit.quantum_info import PauliLindbladMap, PauliList

from qiskit_nmc import (
    NMCEstimator,
)
from qiskit_nmc.primitives.estimator import prepare
from tests.lowering.helpers import close, model
from tests.lowering.noise.layered import (
    DAMPED,
    FLIP,
    LAYER_ERRORS,
    brickwork,
    layer_error,
    noise_map,
    pair_in_a_box,
    values,
)

pytest.importorskip("samplomatic", "0.21")
pytest.importorskip("qiskit_ibm_runtime", "0.52")

from qiskit_ibm_runtime.results import noise_learner_v3
from samplomatic import InjectNoise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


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
