"""
A quench on 1,024 qubits
========================

The paper's quench: Bell pairs decay under the noisy Ising model, at the classical threshold. Each
trajectory is then one particle, so the ``markov`` method reaches any size.
"""

import matplotlib.pyplot as plt
import numpy as np
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable

from qiskit_nmc import LindbladEvolution, NMCEstimator, models
from qiskit_nmc.plots import plot_values
from qiskit_nmc.reference import exact_expectation

times = np.linspace(0, 0.15, 11)
markov = NMCEstimator(method="markov", default_precision=0.003, seed=1)


def correlation(pairs: list[tuple[int, int]], size: int) -> SparseObservable:
    """The mean of Y (X + Y) over pairs. It is connected as it stands: by parity, ⟨Y⟩ is 0."""
    terms = [(letters, pair, 1 / len(pairs)) for pair in pairs for letters in ("YX", "YY")]
    return SparseObservable.from_sparse_list(terms, size)


# %%
# Four qubits, against exact values
# ---------------------------------
# The evolution's time is a parameter. All the times of a sweep come from the same trajectories.

ring = models.bell_pairs(4, [(0, 1), (2, 3)])
model = models.tfim(models.chain(4, periodic=True), gamma=4 / 3)
ring.append(LindbladEvolution(model, Parameter("t")), range(4))
observable = correlation([(0, 1)], 4)
result = markov.run([(ring, observable, times[:, None])]).result()[0]
exact = [exact_expectation(ring.assign_parameters([t]), observable) for t in times]
assert np.all(np.abs(result.data.evs - exact) < 5 * result.data.stds)
small = result

# %%
# A torus of 32×32
# ----------------
# In the even rows neighbours pair up. Sites of the odd rows pair with their antipodes.

near = [(32 * row + x, 32 * row + x + 1) for row in range(0, 32, 2) for x in range(0, 32, 2)]
far = [(32 * y + x, 32 * (y + 16) + (x + 16) % 32) for y in range(1, 16, 2) for x in range(32)]
torus = models.bell_pairs(1024, near + far)
model = models.tfim(models.square(32, periodic=True), gamma=1)
torus.append(LindbladEvolution(model, Parameter("t")), range(1024))
observables = [[correlation(near, 1024)], [correlation(far, 1024)]]
result = markov.run([(torus, observables, times[:, None])]).result()[0]
assert result.metadata["classical"]

# %%
# No exact value is known here. So the check is Pauli propagation, which shares no algorithm with
# ``markov``. All pairs of a kind are alike, and it needs only one of each.

single = [[correlation(near[:1], 1024)], [correlation(far[:1], 1024)]]
pauli = NMCEstimator(method="pauli", default_precision=0.003)
check = pauli.run([(torus, single, times[:, None])]).result()[0].data
distance = (result.data.evs - check.evs) / np.hypot(result.data.stds, check.stds)
print(f"On 1,024 qubits the methods differ by at most {np.abs(distance).max():.1f} errors")
assert np.abs(distance).max() < 5

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
plot_values(times, small, label="markov", xlabel="time", ax=left)
left.plot(times, exact, "k--", label="exact")
plot_values(times, result, label=["neighbours", "far apart"], xlabel="time", ax=right)
right.plot(times, check.evs.T, "kx")[0].set_label("pauli")
left.set(title="a ring of 4 qubits", ylabel="⟨Y (X + Y)⟩ in a Bell pair")
right.set(title="32×32 qubits", ylabel="")
left.legend()
right.legend()
figure.savefig("correlation_quench.png")
