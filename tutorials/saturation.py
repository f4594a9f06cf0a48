"""
Where the growth ends
=====================

Particles stop multiplying once they crowd the configurations, 6ⁿ on n qubits, and annihilate.

``saturation_population`` is the paper's mean-field estimate of that level. Here it is tried on
rings, whose classical threshold is γ = 4/3.
"""

import matplotlib.pyplot as plt
import numpy as np

from qiskit_nmc import models, particle_history, saturation_population
from qiskit_nmc.plots import plot_particle_growth

times = np.linspace(0, 12, 25)
figure, axes = plt.subplots(1, 3, figsize=(9, 3.4), sharey=True, layout="constrained")

for ax, gamma in zip(axes, (0.5, 0.75, 0.9), strict=True):
    for size in (3, 4, 5):
        model = models.tfim(models.chain(size, periodic=True), gamma=gamma)
        history = particle_history(model, times, shots=3 * 4 ** (5 - size), seed=1)
        level, predicted = history.mean[-5:].mean(), saturation_population(model)
        print(f"γ = {gamma}, {size} qubits: {level:.0f} particles, predicted {predicted:.0f}")
        assert 0.75 < level / predicted < 1.25
        plot_particle_growth(times, history, saturation=predicted, label=f"{size} qubits", ax=ax)
    ax.set_title(f"γ = {gamma}; dotted is predicted")

figure.savefig("saturation.png")
