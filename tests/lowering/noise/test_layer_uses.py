"""Layer noise in every method, and in gradients, checkpoints, echoes and claims."""

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap

from qiskit_nmc import (
    NMCEstimator,
    assess_claim,
    operator_echo,
    value_and_gradient,
    verify_certificate,
)
from qiskit_nmc.claims.certificate import make_certificate
from qiskit_nmc.claims.certificate_format import CertificateError
from tests.lowering.helpers import aer, close
from tests.lowering.noise.layered import (
    DAMPED,
    FLIP,
    OBSERVABLES,
    boxed_by_samplomatic,
    brickwork,
    pair_in_a_box,
    values,
    written_out,
)

pytest.importorskip("samplomatic", "0.21")
pytest.importorskip("qiskit_ibm_runtime", "0.52")

from samplomatic import InjectNoise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("method", ["pauli", "tensor", "aer"])
def test_every_method(method):
    boxed, _, maps = boxed_by_samplomatic(brickwork())
    pub = boxed, OBSERVABLES[:6]
    estimator = NMCEstimator(layer_noise_model=maps, method=method, default_precision=0.003, seed=1)
    found = estimator.run([pub]).result()[0].data
    assert np.all(abs(found.evs - aer((written_out(boxed, maps), pub[1]))) < 5 * found.stds + 1e-9)


def test_gradients():
    circuit = pair_in_a_box(Parameter("a"))
    pairs = zip(circuit.data, [FLIP], strict=True)
    value, gradient = value_and_gradient(circuit, "IIZ", layer_noise_model=pairs)([0.3])
    close([value, *gradient], [DAMPED, -DAMPED * np.tan(0.3)])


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
