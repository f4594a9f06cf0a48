"""Training families of GHZ sensors."""

from qiskit import QuantumCircuit, transpile
from qiskit_aer.noise import NoiseModel, depolarizing_error, thermal_relaxation_error

from benchmarks.calibration.cases import Case, Random, log_uniform, mean_z, pauli_sum


def device_noise(random: Random, gates: list[str], strongest: float) -> NoiseModel:
    """Depolarizing and thermal relaxation together, as a device's model has them."""
    rate = log_uniform(random, strongest / 20, strongest)
    decay = thermal_relaxation_error(1, random.uniform(0.4, 1.6), rate / 2)
    model = NoiseModel(["rz", "sx", "x", "rx", "ry", "u", "h"])
    error = depolarizing_error(rate, 2).compose(decay.tensor(decay))
    model.add_all_qubit_quantum_error(error, gates)
    return model


def _sensor(random: Random, size: int, phase: float, stray: float, flips: bool) -> QuantumCircuit:
    """A GHZ state gathers a phase amid stray couplings, and is folded back."""
    prepare = QuantumCircuit(size)
    prepare.h(0)
    prepare.cx(range(size - 1), range(1, size))
    circuit = prepare.copy()
    for _ in range(random.integers(2, 7)):
        circuit.rz(phase / 3, range(size))
        circuit.rx(stray * flips, range(size))
        circuit.rzx(stray, range(size - 1), range(1, size))
    return circuit.compose(prepare.inverse())


def phase_sensor(random: Random, noisy: bool) -> Case:
    """Under relaxation, and transpiled gate by gate."""
    size, phase, stray = 10, random.uniform(0, 0.15), log_uniform(random, 0.03, 0.4)
    circuit = _sensor(random, size, phase, stray, noisy)
    basis = [["cz", "ecr"][random.integers(2)], "rz", "sx", "x"]
    circuit = transpile(circuit, basis_gates=basis, optimization_level=1)
    observables = [pauli_sum([("Z", [0], 1)], size), mean_z(size)]
    return Case(circuit, observables, device_noise(random, basis[:1], 0.01))


def resynthesised_sensor(random: Random, noisy: bool) -> Case:
    """With `cz` the transpiler adds only small turns that undo each other. The large ones that come
    with `ecr` are for the cross-check to cover. No noise acts."""
    size, stray = int(random.integers(15, 21)), log_uniform(random, 0.02, 0.1)
    circuit = _sensor(random, size, random.uniform(0.3, 1.5) / size, stray, noisy)
    basis = ["cz", "rz", "sx", "x"]
    circuit = transpile(circuit, basis_gates=basis, optimization_level=2, seed_transpiler=1)
    return Case(circuit, [pauli_sum([("Z", [0], 1)], size)])


FAMILIES = [phase_sensor, resynthesised_sensor]
