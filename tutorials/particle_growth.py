"""
The transition in two dimensions
================================

In the noisy Ising model, a trajectory's particles multiply as exp(μ · qubits · t). The rate μ falls
as the noise γ rises, and is 0 from γ = 1 on. ``growth_rate`` predicts it from the local matrices
alone. Here it is also measured, as the slope of the logarithm of a ``particle_history``.
"""

import matplotlib.pyplot as plt
import numpy as np

from qiskit_nmc import growth_rate, models, particle_history
from qiskit_nmc.plots import plot_particle_growth

gammas = [0, 0.25, 0.5, 0.75, 0.9, 1, 1.2]
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")

for side in (4, 6):
    size, lattice = side**2, models.square(side, periodic=True)
    start = models.bell_pairs(size, models.random_pairs(size, seed=1))
    measured, predicted = [], []
    for gamma in gammas:
        model = models.tfim(lattice, gamma=gamma)
        predicted.append(growth_rate(model))
        # Long enough for the population to grow about twentyfold.
        times = np.linspace(0, 3 / (size * max(predicted[-1], 0.3)), 7)
        history = particle_history(model, times, initial=start, shots=2000, seed=1)
        measured.append(np.polyfit(times, np.log(history.mean), 1)[0] / size)
        print(f"{size} qubits, γ = {gamma}: μ = {measured[-1]:.3f}, predicted {predicted[-1]:.3f}")
        if side == 6 and gamma <= 1:
            rate = predicted[-1] * size
            plot_particle_growth(times, history, rate=rate, label=f"γ = {gamma}", ax=right)

    # The prediction takes all configurations as equally likely, and leaves out annihilation.
    assert np.allclose(measured, predicted, rtol=0.1)
    assert measured[-2:] == [0, 0]
    left.plot(gammas, measured, "o", label=f"{size} qubits")

left.plot(gammas, predicted, "k--", linewidth=1, label="predicted")
left.set(xlabel="noise γ", ylabel="growth rate μ")
left.legend()
right.set_title("36 qubits; dashes are predicted")
figure.savefig("particle_growth.png")
