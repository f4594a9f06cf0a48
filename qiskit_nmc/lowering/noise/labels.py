"""The labels that some of Qiskit's gates give themselves.

A label hides the error under a gate's name. The user did not choose these, so they hide nothing.
Aer runs none of these gates.
"""

from collections.abc import Callable

_OWN_PREFIXES = {
    "xx_plus_yy": "(XX+YY)",
    "xx_minus_yy": "(XX-YY)",
    "PauliEvolution": "exp(-it ",
    "pauli_product_rotation": "R_",
    "state_preparation": "State Preparation",
    "state_preparation_dg": "State Preparation",
}


def deciding_label(name: str, label: str | None, has_error: Callable[[str], bool]) -> str | None:
    """The label, or None if the gate gave it to itself and only its name has an error."""
    is_own = label and name in _OWN_PREFIXES and label.startswith(_OWN_PREFIXES[name])
    return None if label and is_own and has_error(name) and not has_error(label) else label
