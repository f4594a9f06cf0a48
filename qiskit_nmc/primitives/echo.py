"""Operator echoes, 2^-n Tr(O C†OC): how much of an observable a circuit brings back to itself."""

from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPubLike
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.primitives.echo_version_1 import resume_echo
from qiskit_nmc.primitives.estimator import NMCEstimator
from qiskit_nmc.primitives.job import Job
from qiskit_nmc.runtime.checkpoint_file import CheckpointFile

__all__ = ["operator_echo"]


def operator_echo(
    circuit: QuantumCircuit,
    observable: Any,
    noise_model: NoiseModel | None = None,
    *,
    parameter_values: Any = None,
    **estimator_keywords: Any,
) -> PubResult:
    """2^-n Tr(O C†OC), where C†OC is the observable O carried back through the noisy circuit.

    Observables and parameter values broadcast as in a pub, and the result has the same fields and
    makes the same promises.
    """
    return estimate_echo((circuit, observable, parameter_values), noise_model, estimator_keywords)


def estimate_echo(pub: EstimatorPubLike, noise_model: Any, keywords: dict[str, Any]) -> PubResult:
    estimator = NMCEstimator(noise_model, **keywords)
    execution = replace(estimator._execution([pub], None), echo=True)
    if execution.readout:
        raise ValueError("an echo is a trace, not a measured value, so it takes no readout errors")
    if execution.checkpoint and CheckpointFile(execution.checkpoint).version == 1:
        return resume_echo(execution, estimator._progress)
    return Job(execution, estimator._progress).result()[0]
