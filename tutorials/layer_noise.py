"""
Predict an experiment on 100 qubits
===================================

IBM's Runtime learns the noise of each layer of gates. Before a run on hardware, that noise says
what the device will measure, and how much of the ideal value zero-noise extrapolation (ZNE) will
recover. This needs Samplomatic, which comes with qiskit-ibm-runtime.
"""

import matplotlib.pyplot as plt
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap, SparseObservable
from qiskit_aer.noise import PauliLindbladError
from samplomatic.transpiler import generate_boxing_pass_manager
from samplomatic.utils import find_unique_box_instructions

from qiskit_nmc import NMCEstimator
from qiskit_nmc.reference import exact_expectation

SIZE, MIDDLE = 100, 50

# %%
# The circuit, in layers
# ----------------------
# A kicked Ising chain. Samplomatic puts each layer of CZ gates in a box, and names it.


def kicked_chain(steps: int) -> QuantumCircuit:
    circuit = QuantumCircuit(SIZE)
    for _ in range(steps):
        circuit.rx(0.5, range(SIZE))
        circuit.rz(1.2, range(SIZE))
        for first in (0, 1):
            circuit.cz(range(first, SIZE - 1, 2), range(first + 1, SIZE, 2))
            circuit.barrier()
    return circuit


boxing = generate_boxing_pass_manager(inject_noise_targets="gates")
depths = [2, 4, 6, 8, 10]
circuits = [boxing.run(kicked_chain(steps)) for steps in depths]
boxes = find_unique_box_instructions(circuits[0])
layers = [box for box in boxes if box.operation.body.num_nonlocal_gates()]

# %%
# Their noise
# -----------
# On hardware, ``NoiseLearnerV3(backend).run(layers).result().to_pauli_lindblad_maps()`` gives these
# maps. Here the rates are made up, for each Pauli on a qubit or on a pair of neighbours.

rng = np.random.default_rng(1)
generators = [(a, [q]) for q in range(SIZE) for a in "XYZ"]
generators += [(a + b, [q, q + 1]) for q in range(SIZE - 1) for a in "XYZ" for b in "XYZ"]
maps = [
    PauliLindbladMap.from_sparse_list([(*each, rng.exponential(1e-3)) for each in generators], SIZE)
    for _ in layers
]

# %%
# Three gains, and none
# ---------------------
# ZNE amplifies the noise by known gains, and extrapolates to a gain of 0. A simulator can also run
# at 0, and so say whether that worked.

observable = SparseObservable.from_sparse_list([("Z", [MIDDLE], 1)], SIZE)


def magnetisation(gain: float) -> np.ndarray:
    scaled = zip(layers, [each.scale_rates(gain) for each in maps], strict=True)
    estimator = NMCEstimator(layer_noise_model=scaled, default_precision=1e-4, seed=1)
    results = estimator.run([(circuit, observable) for circuit in circuits]).result()
    return np.array([result.data.evs for result in results])


gains = [1, 1.5, 2]
ideal, measured = magnetisation(0), np.array([magnetisation(gain) for gain in gains])
linear = np.polyfit(gains, measured, 1)[1]
exponential = np.exp(np.polyfit(gains, np.log(measured), 1)[1])
for name, values in [("no ZNE", measured[0]), ("linear", linear), ("exponential", exponential)]:
    print(f"{name:12} gives {values[-1] / ideal[-1]:.1%} of the ideal value at {depths[-1]} steps")

# %%
# Check the prediction
# --------------------
# After two steps, Z feels only a few qubits. Aer's density matrix can run those, with every error
# written out.

near = range(MIDDLE - 3, MIDDLE + 4)
small = QuantumCircuit(len(near))
for _ in range(depths[0]):
    small.rx(0.5, small.qubits)
    small.rz(1.2, small.qubits)
    for first, noise in enumerate(maps):
        for qubit in range(1 - first, len(near) - 1, 2):
            small.cz(qubit, qubit + 1)
        for letters, qubits, rate in noise.to_sparse_list():
            if set(qubits) <= set(near):
                error = PauliLindbladError([letters[::-1]], [rate])
                small.append(error, [near.index(qubit) for qubit in qubits])
assert abs(measured[0, 0] - exact_expectation(small, "IIIZIII")) < 1e-4

# %%
# The device will see half of the signal. An exponential fit brings it back to within 2%, and a
# straight line leaves over a fifth of it missing. Shot noise comes on top: see ``shot_noise``.

assert 0.45 < measured[0, -1] / ideal[-1] < 0.55
assert np.abs(exponential / ideal - 1).max() < 0.02
assert linear[-1] / ideal[-1] < 0.8

figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
axes.plot(depths, ideal, "k-", label="ideal")
axes.plot(depths, exponential, "o", label="ZNE, exponential fit")
axes.plot(depths, linear, "s", label="ZNE, linear fit")
axes.plot(depths, measured[0], "v--", label="the device, as predicted")
axes.set(xlabel="steps", ylabel="⟨Z⟩ on the middle qubit", xticks=depths)
axes.legend()
figure.savefig("layer_noise.png")
