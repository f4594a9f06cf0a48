"""Warnings on single instructions whose noise or annotations do not act as they may seem to."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from qiskit_nmc.lowering.inputs.kinds import CHANNELS
from qiskit_nmc.lowering.inputs.outlines import Qubits
from qiskit_nmc.lowering.noise.layers import INJECT_NOISE, TAG, TWIRL
from qiskit_nmc.lowering.noise.matching import Match, Noise
from qiskit_nmc.lowering.walk.control_flow import CONTROL_FLOW
from qiskit_nmc.program import Channel, Operation

_NEVER_NOISY = {"barrier", "quantum_channel", "roerror", "store", *CHANNELS, *CONTROL_FLOW}


def key_notices(operation: Any, name: str, noise: Noise) -> Iterator[str]:
    """On the errors under a name or a label that Aer's rules never look up."""
    if name in ("box", "lindblad_evolution"):
        return
    label = getattr(operation, "label", None)
    if name in _NEVER_NOISY:
        for key in filter(noise.has_key, (name, label)):
            yield f"The error on {key!r} cannot act: a {name} never gets one."
    elif label != name and noise.has_key(label):
        yield (
            f"The error on {label!r} cannot act on the {name} with that label, which gets only "
            f"the error on {name!r}."
        )


def box_notices(
    box: Any, qubits: Qubits, error: Match, inside: Iterable[Operation], is_layer: bool
) -> Iterator[str]:
    """`error` is the box's own, and `inside` all the errors in it."""
    for annotation in box.annotations:
        ignored = f"The annotation {type(annotation).__name__} on a box is ignored"
        if annotation.namespace == INJECT_NOISE and not is_layer:
            yield f"{ignored}, as there is no layer_noise_model."
        elif not is_layer or annotation.namespace not in (INJECT_NOISE, TAG, TWIRL):
            yield f"{ignored}."
        elif annotation.namespace == TWIRL and not all(map(_is_pauli_noise, inside)):
            yield f"{ignored}: the errors of the gates in it are not twirled into Pauli noise."
    if error and list(error[1]) != sorted(qubits)[: len(error[1])]:
        yield (
            f"The error on the box {box.label or 'box'!r} has its qubits 0, 1, … on the circuit's "
            f"qubits {error[1]}, as Qiskit orders a box's qubits by first use. For ascending "
            "order, start the box with noop() on each qubit in turn."
        )


def _is_pauli_noise(error: Operation) -> bool:
    if not isinstance(error, Channel):
        return True
    return np.count_nonzero(error.matrix) == np.count_nonzero(error.matrix.diagonal())
