"""The noise of a box, against Aer with the errors written out and Samplomatic's template."""

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit, QuantumRegister
from qiskit.quantum_info import PauliLindbladMap
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error

from tests.lowering.helpers import aer, close, model
from tests.lowering.noise.layered import (
    DAMPED,
    FLIP,
    LAYER_ERRORS,
    OBSERVABLES,
    WRITTEN_OUT,
    as_error,
    boxed_by_samplomatic,
    brickwork,
    noise_map,
    pair_in_a_box,
    values,
    written_out,
)

pytest.importorskip("samplomatic", "0.21")
pytest.importorskip("qiskit_ibm_runtime", "0.52")

from samplomatic import InjectNoise, Tag, Twirl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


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


def test_layer_errors_on_boxes():
    boxed, _, _ = boxed_by_samplomatic(brickwork(barriers=True), remove_barriers="finally")
    close(values((boxed, OBSERVABLES), LAYER_ERRORS), aer((WRITTEN_OUT, OBSERVABLES)))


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
