"""
Test IBM's 127-qubit claim
==========================

Are the experiment's values right, and can a classical computer get them?

The experiment and the values are those of Y. Kim, A. Eddins et al., "Evidence for the utility of
quantum computing before fault tolerance", Nature 618, 500 (2023), with data under CC BY-SA 4.0.

The device's noise rates are not among those data. The noise below is **assumed**, and so are the
error bars of figure 3a.
"""

import numpy as np
from matplotlib import pyplot
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_nmc import assess_claim, models, plots

eagle, theta = models.heavy_hex(), Parameter("theta")

# %%
# Figure 3a: the mean of Z after 5 steps
# --------------------------------------
# Error-mitigated values claim to be the noiseless ones, so they are tested with no noise model.

angles, mitigated, raw = np.transpose(
    [
        (0.0, 1.0235, 0.8345),
        (0.3, 0.9609, 0.7640),
        (0.5, 0.8241, 0.6208),
        (0.8, 0.4246, 0.2924),
        (1.0, 0.1539, 0.1058),
        (1.4, 0.0051, 0.0014),
    ]
)
mean_z = SparseObservable.from_sparse_list([("Z", [q], 1 / 127) for q in range(127)], 127)
shallow = models.kicked_ising(eagle, theta, 5)
shallow.name = "IBM's figure 3a"
pub = shallow, mean_z, angles[:, None]

figure_3a = assess_claim(pub, claimed=mitigated, claimed_stds=0.02, default_precision=0.002)
print(f"Figure 3a\n{figure_3a}\n")
assert (figure_3a.simulability, figure_3a.agreement) == ("estimated", "consistent")

# %%
# The test can fail: the raw hardware values are not the noiseless ones.

assert assess_claim(pub, claimed=raw, claimed_stds=0.02).agreement == "inconsistent"

# %%
# Figure 4b: Z on qubit 62 after 20 steps
# ---------------------------------------
# The errors are half of the published 68% intervals. The angles from 0.6 to 1.0 take up to a
# minute each, so they are left to the manual's scoreboard.

angles, mitigated, errors = np.transpose(
    [
        (0.0, 1.0169, 0.0478),
        (0.1, 1.0039, 0.0363),
        (0.2, 0.9562, 0.0431),
        (0.3, 0.9597, 0.0424),
        (0.4, 0.8395, 0.0484),
        (0.5, 0.8119, 0.0454),
        (1.5707, 0.0102, 0.0098),
    ]
)
z62 = SparseObservable.from_sparse_list([("Z", [62], 1)], 127)
deep = models.kicked_ising(eagle, theta, 20)
deep.name = "IBM's figure 4b"

figure_4b = assess_claim((deep, z62, angles[:, None]), claimed=mitigated, claimed_stds=errors)
figure_4b.to_html("ibm_figure_4b.html")
print(f"Figure 4b\n{figure_4b}\n")

# %%
# At these angles a classical computer gets the values, and the claim holds. The report shows how
# Pauli propagation and the tensor network each approach them.

assert figure_4b.agreement == "consistent"

# %%
# How far is the device from the classical phase?
# -----------------------------------------------
# At theta = 0 the ideal value is 1 and the hardware gave 0.569, after the 60 gates on qubit 62.
# **Assume** that all of this loss is depolarizing noise on those gates.

probability = 1 - 0.569 ** (1 / 60)
assumed = NoiseModel(basis_gates=["rx"])
assumed.add_all_qubit_quantum_error(depolarizing_error(probability, 2), "rzz")
device = assess_claim((deep, z62, [[0.0], [0.2]]), noise_model=assumed)
assert abs(device.evs[0] - 0.569) < 1e-9

extra = device.margin.critical_depolarizing
threshold = 1 - (1 - probability) * (1 - extra)
print(
    f"With an assumed depolarizing probability of {probability:.4f} on each rzz, the gates\nneed "
    f"{extra:.3f} more to be classical: {threshold / probability:.0f} times the noise in all."
)
assert device.certificate is None
assert abs(threshold - 2 / 3) < 1e-6

figure, axes = pyplot.subplot_mosaic(
    "ab;cc", figsize=(8.5, 8), height_ratios=(2, 3), layout="constrained"
)
for ax, found in ((axes["a"], figure_3a), (axes["b"], figure_4b)):
    x = found.parameters["theta"]
    plots.plot_values(x, found, label="computed", xlabel="theta", ax=ax)
    ax.errorbar(x, found.claimed, found.claimed_stds, fmt="D", mfc="none", label="claimed")
    ax.set_title(f"{found.title}: {found.agreement}")
    ax.legend()
plots.plot_margins(device, ax=axes["c"]).set_title("Distance from classical, with assumed noise")
figure.savefig("ibm_claim.png", dpi=110)
