"""An assessment in words and tables, for the terminal and the report alike."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from qiskit_nmc.claims.findings import CHECKED_GROWTH, Cost, Findings, Frontier, Place
from qiskit_nmc.claims.printing import paragraph, tabulate
from qiskit_nmc.program.rounding import rounded_up

FURTHEST_SHOWN = 5
_DURATIONS = (("days", 86_400), ("hours", 3600), ("minutes", 60))
_ERRORS = {
    "exact": "The values are exact, to 1e-9.",
    "statistical": "Our errors are standard errors of unbiased means.",
    "truncation": "Our errors are calibrated estimates of what truncation left out: the truth lies "
    "within three of them in 99% of cases.",
}


def simulability(assessment: Findings) -> str:
    cost, precision = assessment.cost, f"the precision {assessment.precision:g}"
    if cost.predicted_seconds is None:
        goal = precision if cost.error_kind != "exact" else "the exact result"
        outcome = f"reached {goal} in {_effort(cost)}."
    else:
        error = float(assessment.stds.max())
        got = f"an error of {rounded_up(error)}" if math.isfinite(error) else "no estimate"
        outcome = f"got {got} in {_effort(cost)}, short of {precision}. "
        # An assessment of version 1 may hold an extrapolation of any kind and size.
        if (
            cost.error_kind == "statistical"
            and cost.predicted_seconds <= CHECKED_GROWTH * cost.seconds
        ):
            outcome += f"Sampling on to it would take about {duration(cost.predicted_seconds)}."
        outcome = outcome.strip()
    if assessment.simulability == "certified":
        return (
            "The noisy dynamics is a classical Markov chain, with no negative rate, and the "
            "certificate proves it. Such gates and links can be sampled efficiently at any size "
            f"and depth. We {outcome}"
        )
    if assessment.simulability == "estimated":
        return f"There is no certificate, but a classical computer {outcome}"
    return (
        f"There is no certificate, and we {outcome} This is a limit of our methods and our budget. "
        "It is not evidence of a quantum advantage: another classical method may succeed."
    )


def margin(assessment: Findings) -> str:
    found, sentences = assessment.margin, []
    least = "at least " * bool(found.remark)
    if found.critical_noise == math.inf:
        sentences.append("No multiple of the present jump rates makes every link classical.")
    elif found.critical_noise is not None:
        state = "is" if found.critical_noise <= 1 + 1e-9 and not least else "would be"
        sentences.append(
            f"Every link {state} classical from {least}{found.critical_noise:.4g} times the "
            "present jump rates."
        )
    if found.critical_depolarizing and found.gates:
        sentences.append(
            f"Every gate, judged alone, would be classical with an extra depolarizing probability "
            f"of {least}{found.critical_depolarizing:.4g}. The furthest, {where(found.gates[0])}, "
            f"now has the equivalent of {found.gates[0].present:.3g}."
        )
        if assessment.simulability == "certified":
            sentences.append(
                "The certificate needs none: it joins neighbouring gates, and counts those that "
                "prepare small blocks of qubits as the initial state."
            )
    elif found.gates:
        sentences.append(f"Every gate {'examined ' * bool(least)}is classical as it stands.")
    if sentences:
        frame = "the best that a search found" if found.frame == "best" else found.frame
        sentences.append(f"The frame is {frame}.")
    return " ".join([*sentences, found.remark]).strip() or "There is no gate or link to judge."


def frontier(found: Frontier) -> str:
    whole = f"{found.full_depth:g} layers of two-qubit gates"
    part = f"the first {found.depth:g} of its {whole} are"
    noise = f"an extra depolarizing probability of {found.extra_noise:.2g} on each such gate"
    if found.continuous:
        whole = f"time of {found.full_depth:.4g}"
        part = f"its evolution up to {found.depth:.3g}, of a {whole}, is"
        noise = f"an extra depolarizing rate of {found.extra_noise:.2g} on each qubit"
    if not found.extra_noise:
        return f"The circuit is within reach as it stands, with all of its {whole}."
    text = f"At this precision and budget, {part} within reach."
    if not found.depth:
        text = f"At this precision and budget, no part of its {whole} was found within reach."
    if found.extra_noise == math.inf:
        return f"{text} No extra noise that we tried brings all of it within reach."
    text += f" All of it is within reach with {noise}."
    for trial in found.noise_trials:
        if trial.setting == found.extra_noise:
            text += f" The largest value is then {measured(trial.signal, trial.error)} in size."
    return text


def errors(error_kind: str) -> str:
    return _ERRORS.get(error_kind, "")


def where(place: Place) -> str:
    qubits = [str(qubit) for qubit in place.qubits if qubit >= 0]
    name = "link" if place.name == "lindblad_evolution" and len(qubits) == 2 else place.name
    return f"{name} on {', '.join(qubits) or 'classical bits'}"


def duration(seconds: float) -> str:
    for unit, length in _DURATIONS:
        if seconds >= 2 * length:
            return f"{_rounded(seconds / length)} {unit}"
    return f"{_rounded(seconds)} s"


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.10g}"


def _effort(cost: Cost) -> str:
    text = f"{duration(cost.seconds)}, by the {cost.method} method"
    if cost.shots:
        return f"{text} with {cost.shots:,} trajectories"
    return f"{text} with {cost.particles:,.0f} Pauli strings" if cost.particles else text


def measured(value: float, std: float | None) -> str:
    """The error to two digits, and the value to the same place."""
    if not math.isfinite(value):
        return "unknown"
    if not std or not 0 < std < math.inf:
        return f"{round(value, 9) + 0.0:.10g}"
    places = min(max(1 - math.floor(math.log10(std)), 0), 9)
    return f"{round(value, places) + 0.0:.{places}f} ± {max(std, 1e-9):.{places}f}"


def value_columns(
    observables: Sequence[str],
    parameters: Mapping[str, Sequence[float]],
    evs: np.ndarray,
    stds: np.ndarray,
    heading: str,
) -> list[tuple[str, list[str]]]:
    return [
        ("observable", list(observables)),
        *((name, [f"{value:.6g}" for value in values]) for name, values in parameters.items()),
        (heading, list(map(measured, evs.ravel().tolist(), stds.ravel().tolist()))),
    ]


def columns(assessment: Findings) -> list[tuple[str, list[str]]]:
    """Each heading, with a cell for each value."""
    heading = "computed echo" if assessment.echo else "computed"
    table = value_columns(
        assessment.observables, assessment.parameters, assessment.evs, assessment.stds, heading
    )
    if assessment.labels:
        table.insert(0, ("label", list(assessment.labels)))
    if assessment.claimed is not None and assessment.deviations is not None:
        claimed, stds = assessment.claimed, assessment.claimed_stds
        theirs = np.zeros(claimed.size) if stds is None else stds.ravel()
        table += [
            ("claimed", list(map(measured, claimed.ravel().tolist(), theirs.tolist()))),
            ("deviation", list(map(_deviation, assessment.deviations.ravel().tolist()))),
            ("verdict", list(assessment.verdicts or ())),
        ]
    return table


def _deviation(score: float) -> str:
    if math.isnan(score):
        return ""
    if abs(score) >= 1000:
        return "> +1000σ" if score > 0 else "< -1000σ"
    return f"{score:+.1f}σ" if round(score, 1) else "0.0σ"


def summary(assessment: Findings) -> str:
    verdict = assessment.simulability.replace("_", " ")
    lines = [
        paragraph(
            "Simulability", f"{verdict}. {simulability(assessment)} {assessment.cost.advice}"
        ),
        paragraph("Agreement", f"{assessment.agreement}. {assessment.reason}"),
    ]
    if assessment.frontier:
        lines.append(paragraph("Frontier", frontier(assessment.frontier)))
    lines.append(paragraph("Margin", margin(assessment)))
    for places, threshold in ((assessment.margin.links, 1), (assessment.margin.gates, 0)):
        far = [place for place in places[:FURTHEST_SHOWN] if place.needed > threshold + 1e-9]
        if far:
            listed = "; ".join(f"{where(place)} ({place.needed:.3g})" for place in far)
            lines.append(paragraph("Furthest", listed))
    lines.append(paragraph("Noise", assessment.noise))
    lines += [paragraph("Note", note) for note in assessment.notes]
    return "\n".join([*lines, "", tabulate(columns(assessment))])
