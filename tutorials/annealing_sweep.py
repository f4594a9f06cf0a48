"""
An annealing sweep on a noisy chain of 50
=========================================

The field is turned down while the coupling is turned up, from H = -ΣX to H = -ΣZZ. A slow sweep
would end in a ferromagnet. A fast one leaves kinks behind, and so does noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import PubResult
from qiskit.quantum_info import SparsePauliOp
from scipy.integrate import solve_ivp

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator

size, duration = 50, 6.0
field = SparsePauliOp.from_sparse_list([("X", [q], -1) for q in range(size)], size)
bonds = [("ZZ", [q, q + 1], -1) for q in range(size - 1)]
coupling = SparsePauliOp.from_sparse_list(bonds, size)
kinks = (SparsePauliOp("I" * size) + coupling / (size - 1)) / 2  # the share of unequal neighbours
times = np.linspace(0, duration, 13)


def progress(t: float) -> float:
    return np.sin(np.pi / 2 * t / duration) ** 2


def anneal(rate: float) -> PubResult:
    hamiltonian = [(field, lambda t: 1 - progress(t)), (coupling, progress)]
    model = Lindbladian(hamiltonian, [("X", [q], rate) for q in range(size)])
    circuit = QuantumCircuit(size)
    circuit.h(range(size))
    circuit.append(LindbladEvolution(model, Parameter("t")), range(size))
    estimator = NMCEstimator(default_precision=1e-3, seed=1)
    return estimator.run([(circuit, kinks, times[:, None])]).result()[0]


# %%
# A check
# -------
# This chain is one of free fermions. With two Majorana operators on each site, the matrix of their
# correlations obeys a closed equation, in which the noise damps whatever joins two sites.


def free_fermions(rate: float) -> np.ndarray:
    on_site = np.kron(np.eye(size), [[0, 1], [-1, 0]])
    on_bond = np.eye(2 * size, k=1) - np.eye(2 * size, k=-1) - on_site
    damping = 4 * rate * (1 - np.kron(np.eye(size), np.ones((2, 2))))

    def slope(t: float, flat: np.ndarray) -> np.ndarray:
        turn = 2 * (1 - progress(t)) * on_site + 2 * progress(t) * on_bond
        matrix = flat.reshape(turn.shape)
        return (turn @ matrix - matrix @ turn - damping * matrix).ravel()

    found = solve_ivp(slope, (0, duration), on_site.ravel(), "DOP853", times, rtol=1e-9, atol=1e-9)
    return (1 - on_bond.ravel() @ found.y / (2 * (size - 1))) / 2


# %%
# The kinks
# ---------
# The haste leaves a kink on every sixth bond, and the noise adds more as time goes on.

figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
for rate in (0.0, 0.015, 0.06):
    result, exact = anneal(rate), free_fermions(rate)
    assert np.all(np.abs(result.data.evs - exact) <= 3 * result.data.stds + 1e-6)
    print(f"rate {rate}: {result.data.evs[-1]:.4f} kinks a bond, by {result.metadata['method']}")
    ax.errorbar(times, result.data.evs, result.data.stds, fmt="o", label=f"noise rate {rate}")
    ax.plot(times, exact, "k", linewidth=0.7)
ax.set(xlabel="time", ylabel="kinks a bond", title="lines are free fermions", ylim=(0, None))
ax.legend()
figure.savefig("annealing_sweep.png")
