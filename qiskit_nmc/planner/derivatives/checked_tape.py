"""A gradient from the tape of a Pauli pass, held against the estimator's own values.

The tape's errors come from the size of what it drops, and not from where that would have gone. So
the value and a few derivatives are also found in the usual way, whose error bars follow dropped
strings and are cross-checked. If the two disagree, the tape is not used.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.pauli.taped import TapedPass, TapedPasses
from qiskit_nmc.engines.pauli.taped_error import derivative_errors, is_exact, passes_at, passes_to
from qiskit_nmc.planner.derivatives.shifts import Values, by_shifts
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate
from qiskit_nmc.runtime.control import Control

_DETAILS = {"differentiation": "adjoint"}


def by_tape(
    source: TapedPasses,
    value: Estimate,
    values: Values,
    row: Matrix,
    jacobian: csr_array,
    settings: Settings,
    control: Control,
    seconds: float,
) -> Estimate | None:
    """The `value` at a row, and its derivatives. None if the tape fails, or is contradicted.

    `jacobian` is by [column, parameter]. The tape may take so many nominal `seconds`, unless the
    cut-off is fixed. An exact value gets exact derivatives or none.
    """
    with control.watch("gradient") as progress:
        allowed = control.within(control.seconds_left * (0.5 if settings.cutoff is None else 0.8))
        resources = Resources(settings.threads, settings.max_memory, allowed, progress)
        if settings.cutoff is not None:
            passes = passes_at(source, row, settings.cutoff, resources, math.inf)
        elif value.error_kind == "exact":
            passes = passes_at(source, row, 0, resources, seconds)
        else:
            passes = passes_to(source, row, jacobian, settings.precision, resources, seconds)
    if not passes:
        return None
    found = np.append(passes[-1].values[0], passes[-1].values[1:] @ jacobian)
    if is_exact(passes, source.largest_weight):
        return Estimate(found, np.zeros_like(found), "pauli", "exact", True, details=_DETAILS)
    if len(passes) < 3 or _is_contradicted(passes, value, values, row, jacobian, settings, control):
        return None
    errors = derivative_errors(passes, jacobian)
    errors = np.maximum(errors, value.stds[0] * (errors > 0))
    is_met = settings.cutoff is not None or errors.max(initial=0) <= settings.precision
    return replace(
        value,
        values=np.append(value.values, found[1:]),
        stds=np.append(value.stds, errors),
        method="pauli",
        error_kind="truncation",
        converged=bool(value.converged and is_met),
        error_bound=None,
        advice=value.advice or "Raise max_seconds and max_memory, or ask for less precision.",
        details=_DETAILS,
    )


def _is_contradicted(
    passes: list[TapedPass],
    value: Estimate,
    values: Values,
    row: Matrix,
    jacobian: csr_array,
    settings: Settings,
    control: Control,
) -> bool:
    """By the value, or by shifts of the largest derivative and of the one that misses most."""
    last, is_wanted = passes[-1], abs(jacobian).sum(axis=1) > 0
    leeway = math.sqrt(last.missed_norms2[0]) + 3 * value.stds[0] + EXACT_ERROR
    if abs(last.values[0] - value.values[0]) > leeway:
        return True
    if not is_wanted.any():
        return False
    sizes = np.where(is_wanted, np.abs([last.values[1:], last.missed_norms2[1:]]), -1)
    columns = np.unique(sizes.argmax(axis=1))
    picks = np.ones(len(columns)), (columns, np.arange(len(columns)))
    chosen = csr_array(picks, (len(row), len(columns)))
    share = control.within(control.seconds_left / 2)
    (shifted,) = by_shifts(values, row, chosen, settings.precision, share)
    allowed = 3 * (shifted.stds + derivative_errors(passes, chosen)) + EXACT_ERROR
    return bool(np.any(np.abs(shifted.values - last.values[1 + columns]) > allowed))
