"""The jobs whose files are in `checkpoints/`. Releases 0.1 and 0.2 wrote them by `write`."""

from contextlib import suppress
from unittest import mock

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_aer.noise import NoiseModel, pauli_error

from qiskit_nmc import NMCEstimator
from qiskit_nmc.engines.base.checkpoint import Checkpoint

METHODS = ("auto", "pauli", "aer", "markov")
ANGLES = np.array([0.25, 0.75, 1.25, 2.0])
# The flip after the CX reaches Z on qubit 0, and ZZ, with probability 1/8.
EXPECTED = [[0.75 * np.cos(0.5), 0.75], 0.75 * np.cos(ANGLES)]


class Interrupted(Exception):
    pass


def run(method, path, **keywords):
    """Version 1 hashes the bits of the noise, so its probabilities are exact in binary."""
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("IX", 0.125), ("II", 0.875)]), "cx")
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    pubs = [(circuit.assign_parameters([0.5]), ["IZ", "ZZ"]), (circuit, "IZ", ANGLES[:, None])]
    keywords = {"seed": 7, "default_precision": 0.02, "threads": 1} | keywords
    return NMCEstimator(noise, method=method, checkpoint=path, **keywords).run(pubs).result()


def interrupt(saves, job):
    """Call `job`, and stop it once it has saved that many entries."""
    save, count = Checkpoint.save, iter(range(1, 10**9))

    def save_and_count(*arguments):
        save(*arguments)
        if next(count) == saves:
            raise Interrupted

    with mock.patch.object(Checkpoint, "save", save_and_count), suppress(Interrupted):
        job()
        raise AssertionError("the job finished first")


def write(method, finished, interrupted):
    run(method, finished)
    saves = {"auto": 1, "pauli": 1, "tensor": 1, "aer": 3, "markov": 14}[method]
    interrupt(saves, lambda: run(method, interrupted))
