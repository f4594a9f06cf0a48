"""
A steady state of 1,024 qubits
==============================

A pump drives every qubit of the noisy Ising model toward ``|0⟩``, and the noise works against it.
Above the classical threshold, the ``markov`` method finds their balance by averaging over time.
"""

import math

import matplotlib.pyplot as plt
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable
from qiskit.transpiler import CouplingMap

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator, critical_noise, models
from qiskit_nmc.reference import exact_expectation

J, GAMMA = 0.5, 0.3
pumps = np.array([3.0, 10.0, 30.0])
markov = NMCEstimator(method="markov", default_precision=0.001, seed=1)


def steady_state(lattice: CouplingMap, pump: float) -> tuple[QuantumCircuit, list]:
    """A pub for the mean of Z over the sites, and the mean of (XY + YX) / 2 over the links."""
    size, links = lattice.size(), models.links(lattice)
    ising = models.tfim(lattice, J=J, gamma=GAMMA, noise="link")
    # Decay and dephasing in this ratio reset a qubit, which is a classical process.
    resets = [([[0, 1], [0, 0]], pump), ("Z", pump / 4)]
    jumps = [(jump, [qubit], rate) for qubit in range(size) for jump, rate in resets]
    model = Lindbladian(ising.hamiltonian, [*ising.jumps, *jumps])
    assert critical_noise(model) <= 1

    circuit = QuantumCircuit(size)
    circuit.append(LindbladEvolution(model, math.inf), range(size))
    z = [("Z", [qubit], 1 / size) for qubit in range(size)]
    xy = [(letters, link, 0.5 / len(links)) for letters in ("XY", "YX") for link in links]
    return circuit, [SparseObservable.from_sparse_list(terms, size) for terms in (z, xy)]


def solve(lattice: CouplingMap) -> tuple[np.ndarray, np.ndarray]:
    """The values and their errors, each as [observable, pump]."""
    results = markov.run([steady_state(lattice, pump) for pump in pumps]).result()
    assert all(result.metadata["converged"] for result in results)
    return np.transpose([(result.data.evs, result.data.stds) for result in results], (1, 2, 0))


# %%
# A lattice of 2×2, against exact values
# --------------------------------------

small, small_stds = solve(models.square(2))
exact = np.transpose([exact_expectation(*steady_state(models.square(2), pump)) for pump in pumps])
assert np.all(np.abs(small - exact) < 5 * small_stds)

# %%
# A torus of 32×32
# ----------------
# The noise and the pump alone would leave XY at 0. What there is of it comes from the Hamiltonian.

(z, xy), (z_stds, xy_stds) = large, large_stds = solve(models.square(32, periodic=True))
print(f"At the pump rate {pumps[-1]:g}, ⟨Z⟩ = {z[-1]:.4f} ± {z_stds[-1]:.4f}")
assert z[-1] > 0.5
assert xy[1] < -5 * xy_stds[1]

# %%
# No exact value is known here, but an exact relation is. In a steady state ⟨Z⟩ does not change:
# each of a site's four links damps it at the rate 16 γ, and turns it into XY at the rate 2 J.

slope = pumps * (1 - z) - 4 * 16 * GAMMA * z + 4 * 2 * J * xy
assert np.all(np.abs(slope) < 5 * ((pumps + 64 * GAMMA) * z_stds + 8 * J * xy_stds))

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for row, (ax, name) in enumerate(zip(axes, ["⟨Z⟩", "⟨XY⟩ on a link"], strict=True)):
    ax.errorbar(pumps, large[row], large_stds[row], fmt="o-", label="32×32")
    ax.errorbar(pumps, small[row], small_stds[row], fmt="s", label="2×2")
    ax.plot(pumps, exact[row], "k--x", label="2×2, exact")
    ax.set(xlabel="pump rate", ylabel=name)
axes[0].legend()
figure.savefig("steady_lattice.png")
