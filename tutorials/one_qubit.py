"""
The sign problem on one qubit
=============================

The paper's smallest example: a qubit that turns about x at the rate 2τ, and dephases at 2γ.
The manual's page on the theory derives its Markov matrix.
"""

import matplotlib.pyplot as plt
import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc import (
    LindbladEvolution,
    Lindbladian,
    NMCEstimator,
    critical_noise,
    particle_history,
)
from qiskit_nmc.plots import plot_gauge, plot_particle_growth

tau = 0.5
threshold = critical_noise(Lindbladian(SparsePauliOp("X", tau), [("X", [0], 1.0)]))
print(f"The threshold is γ = {threshold:g}")
assert np.isclose(threshold, tau)

# %%
# The gauge
# ---------
# At the threshold, the plain matrix still has negative rates. Another gauge describes the same
# dynamics with none: a particle hops around the x axis, from +z to -y, -z and +y.

before, after = plot_gauge(Lindbladian(SparsePauliOp("X", tau), [("X", [0], tau)]))
before.figure.savefig("one_qubit_gauge.png")

# %%
# Both sides of the threshold
# ---------------------------
# Below γ = τ some rates are negative, and particles multiply. From γ = τ on, one particle is
# enough. The means are right on both sides.

times = np.linspace(0, 6, 25)
estimator = NMCEstimator(method="markov", default_precision=0.01, seed=1)
figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")

for gamma in (0.0, 0.2, 0.5):
    model = Lindbladian(SparsePauliOp("X", tau), [("X", [0], gamma)])
    circuit = QuantumCircuit(1)
    circuit.append(LindbladEvolution(model, Parameter("t")), [0])

    # Both observables, at all times, come from the same trajectories.
    result = estimator.run([(circuit, [["Z"], ["Y"]], times[:, None])]).result()[0]
    exact = np.exp(-2 * gamma * times) * [np.cos(2 * tau * times), -np.sin(2 * tau * times)]
    assert np.all(np.abs(result.data.evs - exact) < 5 * result.data.stds)

    history = particle_history(model, times, shots=2000, seed=1)
    assert (history.mean[-1] == 1) == (gamma >= tau) == result.metadata["classical"]
    print(f"γ = {gamma}: {history.mean[-1]:.1f} particles at t = {times[-1]:g}")

    for ax, values, stds, curve in zip(
        axes, result.data.evs, result.data.stds, exact, strict=False
    ):
        ax.errorbar(times, values, stds, fmt=".")
        ax.plot(times, curve, "k", linewidth=0.7)
    plot_particle_growth(times, history, label=f"γ = {gamma}", ax=axes[2])

axes[0].set(xlabel="time", ylabel="⟨Z⟩", title="lines are exact")
axes[1].set(xlabel="time", ylabel="⟨Y⟩")
figure.savefig("one_qubit.png")
