"""Whatever the user sets either acts, or says what to write instead."""

import warnings

import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qiskit_nmc import NMCEstimator

PUB = QuantumCircuit(1), "Z"
ADVICE = {
    "noise_model": r"backend_options\['noise_model'\]",
    "resilience_level": "No error mitigation",
    "default_shots": "shot_noise=",
    "default_precison": "Did you mean 'default_precision'",
    "seed_estimator": "seed=",
    "fusion_enable": r"backend_options\['fusion_enable'\]",
    "max_seconds": "keywords of the constructor",
}


@pytest.mark.parametrize(("name", "advice"), ADVICE.items())
def test_an_option_that_would_not_act_is_refused(name, advice):
    options = NMCEstimator().options
    with pytest.raises(AttributeError, match=advice):
        setattr(options, name, 2)
    with pytest.raises(TypeError, match=advice):
        options.update(**{name: 2})
    with pytest.raises(TypeError, match=advice):
        NMCEstimator(options={name: 2})
    assert options == NMCEstimator().options


def test_nested_options_are_refused():
    estimator = NMCEstimator()
    with pytest.raises(AttributeError, match="PadDynamicalDecoupling"):
        estimator.options.dynamical_decoupling.enable = True
    with pytest.raises(AttributeError, match=r"backend_options\['noise_model'\]"):
        estimator.options.simulator.noise_model = None
    with pytest.raises(AttributeError, match=r"write \['seed_simulator'\]"):
        estimator.options.run_options.seed_simulator = 1
    with pytest.raises(TypeError, match="run_options must be a dictionary"):
        estimator.options.run_options = 1
    estimator.options.run_options["seed"] = 1
    with pytest.raises(ValueError, match="seed= to the constructor"):
        estimator.run([PUB])


@pytest.mark.parametrize("name", ["noise_model", "seed", "default_precision", "options"])
def test_a_keyword_cannot_be_set_as_an_attribute(name):
    with pytest.raises(AttributeError, match=rf"NMCEstimator\({name}="):
        setattr(NMCEstimator(), name, 1)

    class Own(NMCEstimator):
        pass

    Own().tag = name


@pytest.mark.parametrize(
    ("keywords", "name"),
    [
        ({"method": "pauli", "frame": "cube"}, "frame"),
        ({"cutoff": 0.1, "frame": "cube"}, "frame"),
        ({"method": "tensor", "shots": 10}, "shots"),
        ({"method": "aer", "cutoff": 0.1}, "cutoff"),
        ({"options": {"run_options": {"shots": 10}}}, "'shots'"),
        ({"options": {"backend_options": {"device": "GPU"}}}, "'device'"),
        ({"options": {"backend_options": {"executor": object()}}}, "'executor'"),
    ],
)
def test_a_setting_that_the_method_does_not_read_warns_once(keywords, name):
    estimator = NMCEstimator(**keywords)
    with pytest.warns(UserWarning, match=f"{name} has no effect") as caught:
        for _ in range(2):
            estimator.run([PUB]).result()
    assert len(caught) == 1


def test_settings_that_act_do_not_warn():
    same = {"method": "density_matrix", "shots": 10, "device": "CPU"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        NMCEstimator(frame="cube", options={"backend_options": same}).run([PUB]).result()
        NMCEstimator(mode=AerSimulator()).run([PUB]).result()
