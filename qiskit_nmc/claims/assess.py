"""From a pub and its claimed values to the two verdicts."""

import math
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import DataBin, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPubLike
from qiskit.quantum_info import SparseObservable
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.claims import classicality
from qiskit_nmc.claims.agreement import Values, compare
from qiskit_nmc.claims.assessment import Assessment
from qiskit_nmc.claims.certificate import Lower
from qiskit_nmc.claims.findings import CHECKED_GROWTH, Cost, Interim
from qiskit_nmc.claims.frontier import find_frontier, outcome
from qiskit_nmc.errors import OverBudget, OverTime, PrecisionWarning
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.lowering.walk.walker import Reading
from qiskit_nmc.primitives import arguments as checks
from qiskit_nmc.primitives.cells import Cells, pauli_sum
from qiskit_nmc.primitives.estimator import NMCEstimator, prepare
from qiskit_nmc.primitives.execution import Execution
from qiskit_nmc.runtime.control import Control

_CERTIFICATE_FRACTION, _MARGIN_FRACTION = 0.35, 0.15
"""The most of the time that each takes from the estimate."""
_LEAST_SECONDS = 2.0
"""For each of the two: with less, a busy machine would change the verdict."""
_TERMS_SHOWN = 4

Warnings = dict[str, type[Warning]]
"""Each message, with its category."""


def assess_claim(
    pub: EstimatorPubLike,
    *,
    noise_model: NoiseModel | None = None,
    claimed: ArrayLike | None = None,
    claimed_stds: ArrayLike | None = None,
    echo: bool = False,
    frontier: bool = False,
    **estimator_keywords: Any,
) -> Assessment:
    """Test whether an experiment is classically simulable, and whether its numbers hold.

    Args:
        pub: The circuit, its observables, and any parameter values and precision.
        noise_model: The experiment's noise. Leave it out to test error-mitigated values, which
            claim to be the noiseless ones.
        claimed: One value for each of the pub's, or one number for all.
        claimed_stds: Their standard errors, which broadcast. Without them, a claimed value may
            differ from the truth by the precision.
        echo: Whether the values are operator echoes, as `operator_echo` computes them.
        frontier: Whether to find also up to what depth the circuit is within reach, and the least
            extra depolarizing noise that brings all of it within reach.
        estimator_keywords: As for `NMCEstimator`. `max_seconds` covers the whole assessment, but
            each of the frontier's trials gets it anew. About ten of them may use it up.

    Returns:
        Both verdicts, the computed values, and how far the dynamics is from classical. A budget
        that ends is a verdict too, and raises nothing.

    Raises:
        TypeError: The claim holds something other than real numbers.
        ValueError: The pub is empty or cannot be simulated, or the claim is not finite or does
            not fit the pub's shape.

    Example:
        >>> from qiskit_nmc import assess_claim, models
        >>> circuit = models.kicked_ising(models.chain(8), 0.4, steps=3)
        >>> found = assess_claim((circuit, "IIIIZIII"), claimed=0.5, claimed_stds=0.02)
        >>> found.simulability, found.agreement
        ('estimated', 'inconsistent')
    """
    estimator = NMCEstimator(noise_model, **estimator_keywords)
    echo, frontier = checks.flag("echo", echo), checks.flag("frontier", frontier)
    execution = prepare(estimator, [pub], echo=echo, uses_frame=True)
    found, raised = assess(execution, claimed, claimed_stds, frontier)
    for message, category in raised.items():
        warnings.warn(message, category, stacklevel=2)
    return found


def assess(
    execution: Execution, claimed: Any, claimed_stds: Any, frontier: bool
) -> tuple[Assessment, Warnings]:
    """The assessment of a prepared pub, and its warnings, which are left to the caller to issue."""
    (pub,), noise, echo = execution.pubs, execution.noise, execution.echo
    if execution.shot_noise:
        raise ValueError(
            "shot_noise would only blur the values that judge the claim: give the experiment's "
            "errors as claimed_stds"
        )
    if not pub.size:
        raise ValueError("the pub has no values to assess")
    claims, errors = _read_claim(claimed, claimed_stds, pub.shape)
    cells, circuit = Cells.of(pub), pub.circuit
    if not np.isfinite(cells.sweep).all():
        raise ValueError("a parameter value is NaN or infinite")
    seconds = execution.max_seconds or math.inf

    notes: list[str] = []
    raised: Warnings = {}
    whole = Control().within(seconds)
    cases = classicality.distinct_cases(circuit, cells.sweep)

    def within(fraction: float) -> tuple[Lower, str, Control]:
        control = Control().within(max(fraction * seconds, _LEAST_SECONDS))
        lower = partial(
            lower_circuit,
            noise_model=noise,
            warn=lambda text: raised.update({text: UserWarning}),
            how=Reading(control.check, execution.settings.max_memory),
        )
        return lower, execution.settings.frame, control

    try:
        certificates = classicality.certify(circuit, cases, *within(_CERTIFICATE_FRACTION))
    except (OverBudget, ArithmeticError) as error:
        certificates = None
        cause = "ran out of time" if isinstance(error, OverTime) else f"failed ({error})"
        notes.append(f"The search for a certificate {cause}, so one may still exist.")
    margin = classicality.worst_margins(circuit, cases, *within(_MARGIN_FRACTION))
    left = max(whole.seconds_left, (1 - _CERTIFICATE_FRACTION - _MARGIN_FRACTION) * seconds)
    result, cost = _estimate(replace(execution, max_seconds=execution.max_seconds and left), raised)
    evs, stds = result.data.evs, result.data.stds
    as_it_is = outcome(0, evs, stds, pub.precision, cost.seconds)
    transition = find_frontier(execution, as_it_is) if frontier else None
    notes += raised

    simulability = "estimated" if cost.predicted_seconds is None else "out_of_reach"
    agreement, reason = "undecided", "No claimed values were given."
    verdicts = deviations = None
    if claims is not None:
        halves = np.array([_half_range(observable, echo) for observable in cells.observables])
        theirs = None if errors is None else errors.ravel()
        values = Values(evs.ravel(), stds.ravel(), claims.ravel(), theirs, halves[cells.columns])
        agreement, each, scores, reason = compare(values, pub.precision, cost.error_kind)
        verdicts, deviations = tuple(each.tolist()), scores.reshape(pub.shape)
        if errors is None:
            notes.append(
                "The claim has no error bars, so each value may differ from ours by the precision, "
                f"{pub.precision:g}, besides our error."
            )
    names = [_name(observable) for observable in cells.observables]
    found = Assessment(
        simulability="certified" if certificates else simulability,
        agreement=agreement,
        reason=reason,
        evs=evs,
        stds=stds,
        claimed=claims,
        claimed_stds=errors,
        deviations=deviations,
        verdicts=verdicts,
        observables=tuple(names[column] for column in cells.columns),
        parameters={
            parameter.name: tuple(column.tolist())
            for parameter, column in zip(
                circuit.parameters, cells.sweep[cells.points].T, strict=True
            )
        },
        precision=pub.precision,
        echo=echo,
        cost=cost,
        margin=margin,
        certificate=certificates[0] if certificates and len(certificates) == 1 else certificates,
        title=circuit.name,
        num_qubits=circuit.num_qubits,
        noise=noise.description(execution.readout),
        notes=tuple(notes),
        history=tuple(Interim(*row) for row in result.metadata.get("history", ())),
        frontier=transition,
    )
    return found, raised


def _read_claim(claimed: Any, stds: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    def read(name: str, given: Any, broadcasts: bool) -> np.ndarray:
        array = np.array(given)
        if array.dtype.kind not in "iuf":
            raise TypeError(f"{name} must hold real numbers, not {array.dtype.name}")
        if not np.isfinite(array).all():
            raise ValueError(f"{name} holds a NaN or infinite number")
        if array.squeeze().shape == tuple(length for length in shape if length != 1):
            return array.astype(float).reshape(shape)
        if broadcasts or not array.ndim:
            with suppress(ValueError):
                return np.broadcast_to(array, shape).astype(float)
        raise ValueError(f"{name} has the shape {array.shape}, and the pub's values {shape}")

    if claimed is None and stds is not None:
        raise ValueError("claimed_stds is given without claimed")
    errors = None if stds is None else read("claimed_stds", stds, True)
    if errors is not None and (errors < 0).any():
        raise ValueError("claimed_stds holds a negative number")
    return None if claimed is None else read("claimed", claimed, False), errors


def _estimate(execution: Execution, raised: Warnings) -> tuple[PubResult, Cost]:
    """A run that gives no value at all is an answer too: NaN, with an infinite error."""
    start, (pub,) = time.perf_counter(), execution.pubs
    try:
        (result,), notices = execution.start().collect()
        # The verdict reports a missed precision.
        raised |= {n.message: n.category for n in notices if n.category is not PrecisionWarning}
    except OverBudget as error:
        evs, stds = np.full(pub.shape, math.nan), np.full(pub.shape, math.inf)
        about = {"method": execution.settings.method, "error_kind": "none", "advice": str(error)}
        result = PubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), about)
    seconds, metadata = time.perf_counter() - start, result.metadata
    error_reached = float(result.data.stds.max())
    predicted, advice = None, metadata.get("advice", "")
    if not error_reached <= pub.precision * (1 + 1e-9):
        # A truncation's error follows no law: it stalls or drops without warning.
        growth = (error_reached / pub.precision) ** 2 if pub.precision else math.inf
        is_known = metadata["error_kind"] == "statistical" and growth <= CHECKED_GROWTH
        predicted = seconds * growth if is_known else math.inf
        if metadata.get("converged") and metadata["error_kind"] == "truncation":
            advice = "The effort was fixed, and the precision may need far longer."
    particles, shots = metadata.get("particles"), metadata.get("shots")
    return result, Cost(
        metadata["method"],
        metadata["error_kind"],
        seconds,
        predicted,
        None if particles is None else float(particles),
        None if shots is None else int(shots),
        advice,
    )


def _half_range(observable: SparseObservable, echo: bool) -> float:
    """A bound on half the width of the range of the value."""
    if echo:
        return sum(w * w for (letters, _), w in pauli_sum(observable).items() if letters)
    return sum(
        abs(weight) * (1 if set(symbols) <= set("XYZ") else 0.5)
        for symbols, _, weight in observable.to_sparse_list()
        if symbols
    )


def _name(observable: SparseObservable) -> str:
    """As the command line spells it, with a projector as |0><0|3."""
    text = ""
    terms = sorted(observable.to_sparse_list(), key=lambda term: (term[1], term[0]))
    kinds = {(symbols, weight.real) for symbols, _, weight in terms}
    if len(terms) == observable.num_qubits > _TERMS_SHOWN and len(kinds) == 1:
        letter, weight = kinds.pop()
        for total, each in (("sum", 1), ("mean", 1 / len(terms))):
            if letter in ("X", "Y", "Z") and math.isclose(weight, each):
                return f"{total}({letter})"
    for symbols, qubits, weight in terms[:_TERMS_SHOWN]:
        factors = (s if s in "XYZ" else f"|{s}><{s}|" for s in symbols)
        string = " ".join(f"{factor}{qubit}" for factor, qubit in zip(factors, qubits, strict=True))
        size = "" if abs(weight) == 1 else f"{abs(weight):.4g}*"
        text += f" {'-' if weight.real < 0 else '+'} {size}{string or 'I'}"
    more = f" + … ({len(terms)} terms)" if len(terms) > _TERMS_SHOWN else ""
    return ("-" if text.startswith(" -") else "") + text[3:] + more
