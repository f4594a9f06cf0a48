"""
From Aer to a whole device
==========================

Change one import, and go from 8 noisy qubits to all 127 of a device.

Needs the fake devices of qiskit-ibm-runtime. The circuit is a kicked Ising model on the device's
own links, transpiled, under the noise model that Aer builds from its calibration.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import EstimatorV2 as AerEstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke
from rustworkx import PyGraph, graph_bipartite_edge_color

from qiskit_nmc import EstimatorV2

STEPS = 2
KICK = 0.5
CORNER = [9, 10, 11, 12, 13, 17, 29, 30]  # all that qubit 13 feels in two steps

device = FakeSherbrooke()
noise_model = NoiseModel.from_backend(device)  # Aer takes most of this tutorial's time here

# %%
# One program for both estimators
# -------------------------------
# Even the options are Aer's.


def magnetization(estimator_class: type, layout: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The program, written for Aer: ⟨Z⟩ on each of these qubits of the device."""
    width, coupling = len(layout), device.coupling_map.reduce(layout)
    graph = PyGraph()
    graph.extend_from_edge_list(list(coupling.get_edges()))
    colours = graph_bipartite_edge_color(graph)

    circuit = QuantumCircuit(width)
    for _ in range(STEPS):
        circuit.rx(KICK, range(width))
        for link in sorted(graph.edge_indices(), key=colours.__getitem__):
            circuit.rzz(-np.pi / 2, *graph.get_edge_endpoints_by_index(link))
    circuit.rx(KICK, range(width))
    circuit = transpile(circuit, device, initial_layout=layout, seed_transpiler=1)
    observables = [
        SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], width).apply_layout(circuit.layout)
        for qubit in range(width)
    ]

    options = {"backend_options": {"noise_model": noise_model, "method": "density_matrix"}}
    data = estimator_class(options=options).run([(circuit, observables)]).result()[0].data
    return data.evs, data.stds


# %%
# On 8 qubits they agree
# ----------------------

reference, _ = magnetization(AerEstimatorV2, CORNER)
small, _ = magnetization(EstimatorV2, CORNER)
print(f"8 qubits: the largest difference from Aer is {np.abs(small - reference).max():.1e}")
assert np.abs(small - reference).max() < 1e-7  # Aer itself drops probabilities below 1e-10

# %%
# All 127 qubits
# --------------
# A density matrix cannot hold them. But each ⟨Z⟩ depends only on its light cone, which is small.

start = time.perf_counter()
values, errors = magnetization(EstimatorV2, list(range(127)))
print(
    f"127 qubits: mean ⟨Z⟩ = {values.mean():.4f}, the largest error is {errors.max():.1e}, "
    f"in {time.perf_counter() - start:.1f} s"
)
assert errors.max() <= 0.01
# On the whole device the links take their turns in another order, which moves the noise a little.
assert abs(values[13] - reference[CORNER.index(13)]) < 3 * errors[13] + 0.005

# %%
# The qubits at 0 touch a link that the calibration reports as broken.

figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
axes.errorbar(range(127), values, errors, fmt=".", label="qiskit-nmc, 127 qubits")
axes.plot(CORNER, reference, "o", mfc="none", label="Aer, 8 qubits on their own")
axes.set(xlabel="qubit", ylabel="⟨Z⟩", title=f"Kicked Ising on {device.name}, {STEPS} steps")
axes.legend()
figure.savefig("swap_in.png", dpi=150)
