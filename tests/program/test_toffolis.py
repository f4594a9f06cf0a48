import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import quantum_volume
from qiskit.synthesis import adder_ripple_c04, synth_mcx_1_clean_kg24
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import depolarizing_error

from qiskit_nmc import models
from qiskit_nmc.program.toffolis import has_toffolis
from tests.lowering.helpers import lower, model


def finds(circuit, count=6, noise=None):
    return has_toffolis(lower((circuit, "Z" * circuit.num_qubits), noise).program, count)


def test_whole_gates_are_counted():
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    circuit.ccx(0, 1, 2)
    circuit.cswap(2, 3, 0)
    circuit.ccz(1, 2, 3)
    circuit.h(range(4))
    assert finds(circuit, 3) and not finds(circuit, 4)


@pytest.mark.parametrize("logic", [adder_ripple_c04(12, "half"), synth_mcx_1_clean_kg24(20)])
@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
@pytest.mark.parametrize("level", [1, 2])
def test_routed_and_noisy_logic_is_recognised(logic, gate, level):
    routed = transpile(
        logic,
        basis_gates=[gate, "rz", "sx", "x"],
        coupling_map=CouplingMap.from_heavy_hex(5),
        optimization_level=level,
        seed_transpiler=1,
    )
    assert finds(routed, noise=model(**{gate: depolarizing_error(0.01, 2)}))


@pytest.mark.parametrize("zz_angle", [-np.pi / 2, np.pi / 4])
def test_dynamics_at_the_same_angles_is_no_logic(zz_angle):
    for lattice in (models.heavy_hex(), models.square(5)):
        circuit = models.kicked_ising(lattice, np.pi / 4, 8, zz_angle=zz_angle)
        assert not finds(circuit)
        assert not finds(transpile(circuit, basis_gates=["cz", "rz", "sx", "x"]))


def test_random_gates_are_no_logic():
    assert not finds(quantum_volume(8, seed=1), 1)
