"""
A first noisy VQE
=================

Seek the ground state of an Ising chain of 40 qubits, with a depolarizing error on every two-qubit
gate. Then see what the noise costs, and check the result.
"""

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error
from scipy.optimize import minimize

from qiskit_nmc import EstimatorV2

size = 40
links = [(q, q + 1) for start in (0, 1) for q in range(start, size - 1, 2)]
terms = [("ZZ", link, -1) for link in links] + [("X", [q], -1) for q in range(size)]
hamiltonian = SparsePauliOp.from_sparse_list(terms, size)

angles = ParameterVector("angle", 4)
ansatz = QuantumCircuit(size)
ansatz.h(range(size))
for coupling, field in (angles[:2], angles[2:]):
    for link in links:
        ansatz.rzz(coupling, *link)
    ansatz.rx(field, range(size))

noise = NoiseModel(basis_gates=["h", "rx"])  # these two are ideal
noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "rzz")
estimator = EstimatorV2(noise)


def energy(values: np.ndarray) -> float:
    return float(estimator.run([(ansatz, hamiltonian, values)]).result()[0].data.evs)


best = minimize(energy, x0=[0.3, 0.6, 0.3, 0.6])
result = estimator.run([(ansatz, hamiltonian, best.x)]).result()[0]
print(f"{result.data.evs:.4f} ± {result.data.stds:g}", result.metadata["error_kind"])

# %%
# The value is exact, since the circuit is shallow and on a line. Where it cannot be, ``stds`` is
# its real error, and at most the precision that you ask for.
#
# What the noise costs
# --------------------
# Keep the angles, and vary the noise. The chain maps to free fermions, which gives its true
# ground energy. No state lies below that, noisy or not.

import matplotlib.pyplot as plt

probabilities, energies = np.linspace(0, 0.05, 6), []
for probability in probabilities:
    model = NoiseModel(basis_gates=["h", "rx"])
    model.add_all_qubit_quantum_error(depolarizing_error(probability, 2), "rzz")
    energies.append(EstimatorV2(model).run([(ansatz, hamiltonian, best.x)]).result()[0].data.evs)

ground = -np.linalg.svd(np.eye(size) + np.eye(size, k=1), compute_uv=False).sum()
assert result.metadata["error_kind"] == "exact"
assert ground < energies[0] < 0.97 * ground and np.all(np.diff(energies) > 0)

figure, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
ax.plot(probabilities, energies, "o-", label="the optimised ansatz")
ax.axhline(ground, color="black", linestyle="--", label="the ground state")
ax.set(xlabel="depolarizing probability of an rzz", ylabel="energy", title=f"{size} qubits")
ax.legend()
figure.savefig("first_vqe.png")

# %%
# A check against Aer
# -------------------
# In two layers, the first qubit feels only the next two. So Aer's density matrix of six qubits
# must give the same ⟨X⟩ there.

from qiskit_nmc.reference import exact_expectation

end = QuantumCircuit(6)
for instruction in ansatz.assign_parameters(best.x):
    qubits = [ansatz.find_bit(qubit).index for qubit in instruction.qubits]
    if max(qubits) < 6:
        end.append(instruction.operation, qubits)

ours = estimator.run([(ansatz, "X".rjust(size, "I"), best.x)]).result()[0].data.evs
aers = exact_expectation(end, "IIIIIX", noise)
print(f"{ours:.9f} here, {aers:.9f} from Aer")
assert abs(ours - aers) < 1e-9
