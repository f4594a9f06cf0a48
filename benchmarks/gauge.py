"""The gauge's linear programs, from a Lindbladian to its chain, with nothing cached."""

from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable

from benchmarks.harness import Row, timed
from qiskit_nmc import LindbladEvolution, Lindbladian, critical_noise, models
from qiskit_nmc.gauge.build import build_chain
from qiskit_nmc.gauge.cache import solutions
from qiskit_nmc.gauge.chain import Flow
from qiskit_nmc.lowering import lower_circuit


def _generic_model() -> Lindbladian:
    """Random fields and couplings along all axes, so that no symmetry shrinks the programs."""
    lattice, random = models.heavy_hex(), np.random.default_rng(0)
    terms = [(a, [qubit], random.normal()) for qubit in range(lattice.size()) for a in "XYZ"]
    terms += [
        (a + b, link, random.normal())
        for link in models.links(lattice)
        for a in "XYZ"
        for b in "XYZ"
    ]
    hamiltonian = SparseObservable.from_sparse_list(terms, lattice.size())
    return Lindbladian(hamiltonian, models.tfim(lattice, gamma=1.5, noise="link").jumps)


def _distinct_matrices(model: Lindbladian) -> int:
    solutions.clear()
    circuit = QuantumCircuit(model.num_qubits)
    circuit.append(LindbladEvolution(model, 1.0), circuit.qubits)
    (flow,) = build_chain(lower_circuit(circuit)).stages
    assert isinstance(flow, Flow)
    return len({id(link.matrix) for link in flow.links})


def distinct_links() -> Iterator[Row]:
    disordered = models.tfim(models.heavy_hex(), gamma=1.5, disorder=0.5, seed=0)
    for name, model in (("disordered TFIM", disordered), ("no symmetry", _generic_model())):
        seconds, count = timed(lambda model=model: _distinct_matrices(model))
        assert count == 144
        ours = f"{seconds:.2f} s"
        yield Row(f"gauge LPs, 144 links, {name}", ours, "", seconds, 5, None, " s", True)


def best_frame() -> Iterator[Row]:
    for noise, must, aim in (("paper", 0.911, 0.8), ("link", 0.153, 0.125)):
        model = models.tfim(models.square(4, periodic=True), gamma=1, noise=noise)
        solutions.clear()
        seconds, found = timed(lambda model=model: critical_noise(model, frame="best"))
        yield Row(
            f"critical noise, best frame, {noise} noise",
            f"{found:.4f} in {seconds:.1f} s",
            f"the paper's frame: {critical_noise(model):.4f}",
            found,
            must,
            aim,
            unit="",
            lower_is_better=True,
        )


CASES = {"gauge": distinct_links, "frames": best_frame}
