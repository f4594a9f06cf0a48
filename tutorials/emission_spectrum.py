"""
The spectrum of a driven atom
=============================

An atom that is driven hard on resonance emits three lines, the Mollow triplet. Its spectrum is the
Fourier transform of ⟨σ⁺(t) σ⁻(0)⟩ in the steady state.
"""

import math

import matplotlib.pyplot as plt
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.integrate import simpson

from qiskit_nmc import LindbladEvolution, Lindbladian, time_correlation

rabi, gamma = 6.0, 1.0
lower = np.array([[0, 1], [0, 0]])
atom = Lindbladian(SparsePauliOp("X", rabi / 2), [(lower, [0], gamma)])  # in the drive's frame

steady = QuantumCircuit(1)
steady.append(LindbladEvolution(atom, math.inf), [0])
times = np.linspace(0, 30, 3001)
correlation = time_correlation(steady, atom, lower.T, lower, times).data.evs

# %%
# At t = 0 it is the excited population. What is left at late times is the elastic line, which is
# infinitely sharp, so it is taken off.

assert np.isclose(correlation[0], rabi**2 / (gamma**2 + 2 * rabi**2))
detunings = np.linspace(-12, 12, 241)
waves = np.exp(-1j * np.outer(detunings, times))
spectrum = simpson(waves * (correlation - correlation[-1]), x=times).real / np.pi

# %%
# Mollow's formula
# ----------------
# The side bands lie at about the Rabi frequency, at a third of the centre's height.

square = detunings**2
poles = (gamma**2 / 2 + rabi**2 - square) ** 2 + 9 / 4 * gamma**2 * square
mollow = gamma * rabi**4 * (gamma**2 + rabi**2 / 2 + square) / (2 * np.pi)
mollow /= (gamma**2 + 2 * rabi**2) * (gamma**2 / 4 + square) * poles
assert np.allclose(spectrum, mollow, atol=1e-5)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
left.plot(times, correlation.real)
left.set(xlabel="time", ylabel="⟨σ⁺(t) σ⁻(0)⟩", xlim=(0, 8))
right.plot(detunings, spectrum, ".", label="from the correlation")
right.plot(detunings, mollow, "k", linewidth=0.7, label="Mollow's formula")
right.set(xlabel="detuning from the drive", ylabel="inelastic spectrum", ylim=(0, 0.23))
right.legend(loc="upper left")
figure.savefig("emission_spectrum.png")
