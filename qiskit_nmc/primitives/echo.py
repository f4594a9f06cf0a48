"""Operator echoes, 2^-n Tr(O C†OC): how much of an observable a circuit brings back to itself."""

from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import PubResult
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.primitives.estimator import NMCEstimator, prepare

__all__ = ["operator_echo"]


def operator_echo(
    circuit: QuantumCircuit,
    observable: Any,
    noise_model: NoiseModel | None = None,
    *,
    parameter_values: Any = None,
    **estimator_keywords: Any,
) -> PubResult:
    """The echo 2⁻ⁿ Tr(O C†OC): how much of an observable O a noisy circuit C brings back to O.

    Args:
        circuit: The circuit C, whose noise need not be unital.
        observable: O, or an array of them, as in a pub.
        noise_model: An Aer `NoiseModel`.
        parameter_values: As in a pub. They broadcast with the observables.
        estimator_keywords: As for `NMCEstimator`.

    Returns:
        A pub's result, with the same fields and the same promise on its error bar.

    Raises:
        ValueError: The circuit cannot be simulated, or `readout` or `shot_noise` is set: a trace
            is not measured.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_nmc import operator_echo
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.rx(1.0, 0)
        >>> print(operator_echo(circuit, ["X", "Z"]).data.evs.round(4))
        [1.     0.5403]
    """
    estimator = NMCEstimator(noise_model, **estimator_keywords)
    pub = circuit, observable, parameter_values
    return prepare(estimator, [pub], echo=True).start().result()[0]
