"""One function for each command. Each takes the options and the notices given so far."""

import json
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_nmc.claims import Assessment, printing, wording
from qiskit_nmc.claims.assess import assess
from qiskit_nmc.claims.assessment import FORMAT, strict_json
from qiskit_nmc.claims.certificate import CertificateError, check_certificate
from qiskit_nmc.claims.certificate_format import unique_keys
from qiskit_nmc.claims.classicality import distinct_cases
from qiskit_nmc.cli import counts
from qiskit_nmc.cli import request as requests
from qiskit_nmc.cli.arguments import Exit
from qiskit_nmc.cli.budget import Budget
from qiskit_nmc.cli.circuits import read_circuit
from qiskit_nmc.cli.noise import add_noise
from qiskit_nmc.cli.outputs import check_outputs, deliver
from qiskit_nmc.cli.text import InputError, decode, notify, read_bytes
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.lowering.inputs.snapshots import bind
from qiskit_nmc.primitives.estimator import NMCEstimator, prepare
from qiskit_nmc.primitives.sampler import NMCSampler
from qiskit_nmc.runtime.files import write_atomically

ESTIMATE_FORMAT = "qiskit-nmc estimate"
ESTIMATE_VERSION = 1
_CONNECT_SECONDS = 10
_KEYWORDS = (
    "method",
    "frame",
    "shots",
    "cutoff",
    "max_bond",
    "readout",
    "checkpoint",
)
_AGREEMENTS = {"consistent": Exit.SUCCESS, "inconsistent": Exit.REFUTED}


def estimate(options: Namespace, notices: list[str]) -> Exit:
    check_outputs([options.output, options.checkpoint], [options.circuit])
    budget = Budget(options.max_seconds, options.max_memory)
    circuit = read_circuit(options.circuit, options.index, budget)
    request = requests.from_options(options, circuit)
    noisy = add_noise(circuit, options, budget)
    pub = requests.to_pub(request, options, circuit.num_qubits, noisy)
    with _estimator(options, noisy.model, budget) as estimator:
        (result,), raised = prepare(estimator, [pub], echo=options.echo).start().collect()
    for notice in raised:
        notify(notice.message)
    evs, stds, metadata = result.data.evs.ravel(), result.data.stds.ravel(), result.metadata
    if options.json:
        content = {
            "format": ESTIMATE_FORMAT,
            "version": ESTIMATE_VERSION,
            "title": circuit.name,
            "noise": noisy.description,
            "echo": options.echo,
            "precision": options.precision,
            **{key: metadata[key] for key in ("converged", "method", "error_kind")},
            "observables": request.observables,
            "parameters": request.parameters,
            "evs": evs,
            "stds": stds,
            "error_bound": np.ravel(metadata["error_bound"]) if "error_bound" in metadata else None,
            "notes": notices,
        }
        text = strict_json(content)
    else:
        heading = "echo" if options.echo else "value"
        table = wording.value_columns(request.observables, request.parameters, evs, stds, heading)
        outcome = f"{metadata['method']}. {wording.errors(metadata['error_kind'])}"
        if not metadata["converged"]:
            outcome += f" The precision {options.precision:g} is out of reach within the budget."
        method = printing.paragraph("Method", outcome)
        noise = printing.paragraph("Noise", noisy.description)
        text = f"{printing.tabulate(table)}\n\n{method}\n{noise}\n"
    deliver(text, options.output)
    return Exit.SUCCESS if metadata["converged"] else Exit.OUT_OF_REACH


def sample(options: Namespace, notices: list[str]) -> Exit:
    check_outputs([options.output, options.checkpoint], [options.circuit])
    budget = Budget(options.max_seconds, options.max_memory)
    circuit = read_circuit(options.circuit, options.index, budget, measured=True)
    counts.add_outputs(circuit)
    points = requests.parameter_points(options, circuit)
    noisy = add_noise(circuit, options, budget)
    values = [[point[each.name] for each in noisy.circuit.parameters] for point in points]
    keywords = {name: getattr(options, name) for name in ("method", "max_bond", "checkpoint")}
    with _resources(options) as resources:
        sampler = NMCSampler(noisy.model, **keywords, **_limits(options, budget), **resources)
        try:
            job = sampler.run([(noisy.circuit, values, options.shots)])
            (result,), _ = job.collect(lambda notice: notify(notice.message))
        except Unsupported as error:
            if options.method in ("auto", "mps"):
                raise OverBudget(str(error)) from None
            raise
    if options.json:
        text = counts.as_json(result, points, circuit.name, noisy.description, notices)
    else:
        text = counts.as_table(result, points, noisy.description)
    deliver(text, options.output)
    return Exit.SUCCESS


def claim(options: Namespace, notices: list[str]) -> Exit:
    outputs = [options.output, options.html, options.certificate, options.checkpoint]
    check_outputs(outputs, [options.circuit, options.claimed])
    budget = Budget(options.max_seconds, options.max_memory)
    circuit = read_circuit(options.circuit, options.index, budget)
    request = requests.from_claim(options, circuit)
    noisy = add_noise(circuit, options, budget)
    pub = requests.to_pub(request, options, circuit.num_qubits, noisy)
    is_grid = isinstance(pub[1][0], list)

    def shaped(values: Any) -> Any:
        return np.reshape(values, (len(pub[1]), -1)) if is_grid and np.ndim(values) else values

    with _estimator(options, noisy.model, budget) as estimator:
        execution = prepare(estimator, [pub], echo=options.echo, uses_frame=True)
        claimed, stds = shaped(request.claimed), shaped(request.claimed_stds)
        found, raised = assess(execution, claimed, stds, options.frontier)
    for message in raised:
        notify(message)
    flat: Any = {key: each.ravel() for key, each in vars(found).items() if type(each) is np.ndarray}
    found = replace(
        found,
        **flat,
        observables=request.observables,
        labels=request.labels,
        noise=noisy.description,
        notes=tuple(dict.fromkeys([*notices, *found.notes])),
    )
    if options.json:
        deliver(found.to_json(), options.output)
    else:  # a terminal has shown the notices already
        notes = tuple(note for note in found.notes if options.output or note not in notices)
        deliver(f"{replace(found, notes=notes)}\n", options.output)
    if options.certificate and found.certificate:
        write_atomically(options.certificate, json.dumps(found.certificate) + "\n")
    elif options.certificate:
        notify(f"there is no certificate, so {options.certificate} was not written")
    if options.html:
        found.to_html(options.html)
    if found.claimed is None:
        return Exit.OUT_OF_REACH if found.simulability == "out_of_reach" else Exit.SUCCESS
    return _AGREEMENTS.get(found.agreement, Exit.OUT_OF_REACH)


def verify(options: Namespace, notices: list[str]) -> Exit:
    path = options.certificate
    content, stored = _read_json(path), {}
    if isinstance(content, dict) and content.get("format") == FORMAT:
        assessment = _assessment(content, path)
        if assessment.certificate is None:
            raise InputError(path, None, "this assessment holds no certificate")
        content, stored = assessment.certificate, assessment.parameters
    certificates = content if isinstance(content, list) else [content]
    if not all(isinstance(each, dict) for each in certificates) or not certificates:
        raise InputError(path, None, "this is not a certificate")
    circuit = read_circuit(options.circuit, options.index, budget := Budget())
    noisy = add_noise(circuit, options, budget)
    names = [each.name for each in noisy.circuit.parameters]
    if not options.parameter and names and stored.keys() >= set(names):
        notify(f"the parameters' values are those in {path}")
        sweep = np.transpose([stored[name] for name in names])
    else:
        points = requests.parameter_points(options, circuit)
        sweep = np.array([[point[name] for name in names] for point in points])
    lower = partial(lower_circuit, noise_model=noisy.model, warn=notify)
    cases = distinct_cases(noisy.circuit, sweep)
    try:
        if len(cases) != len(certificates):
            raise CertificateError(
                f"there are {len(certificates)} certificate(s) for {len(cases)} set(s) of angles"
            )
        for certificate, case in zip(certificates, cases, strict=True):
            check_certificate(certificate, bind(noisy.circuit, case), lower)
    except CertificateError as error:
        print(printing.printable(f"refused: {error}"))
        return Exit.REFUTED
    print(
        printing.printable(f"valid: {circuit.name} is classical, with noise: {noisy.description}")
    )
    return Exit.SUCCESS


def report(options: Namespace, notices: list[str]) -> Exit:
    check_outputs([options.html], [options.assessment])
    found = _assessment(_read_json(options.assessment), options.assessment)
    print(found)
    if options.html:
        found.to_html(options.html)
    return Exit.SUCCESS


def demo(options: Namespace, notices: list[str]) -> Exit:
    from qiskit_nmc.cli.demo import run_demo

    check_outputs([options.plot], [])
    with _resources(options) as keywords:
        run_demo(options.plot, side=options.side, precision=options.precision, **keywords)
    return Exit.SUCCESS


@contextmanager
def _estimator(options: Namespace, noise: Any, budget: Budget) -> Iterator[NMCEstimator]:
    if options.readout and options.device is None:
        raise ValueError("--readout needs --device, whose readout errors it applies")
    keywords = {name: getattr(options, name) for name in _KEYWORDS}
    keywords["default_precision"] = options.precision
    with _resources(options) as resources:
        yield NMCEstimator(noise, **keywords, **_limits(options, budget), **resources)


def _limits(options: Namespace, budget: Budget) -> dict[str, Any]:
    """What the reading has left of the budget."""
    memory = options.max_memory and budget.bytes_left
    return {"max_seconds": budget.seconds_left, "max_memory": memory}


@contextmanager
def _resources(options: Namespace) -> Iterator[dict[str, Any]]:
    keywords = {"seed": options.seed, "threads": options.threads}
    if options.scheduler is None:
        yield keywords
        return
    if not options.scheduler.strip():  # Dask would start a cluster of its own
        raise ValueError("--scheduler needs an address, such as tcp://HOST:8786")
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs a package: pip install distributed") from None
    try:
        client = Client(options.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        kind = OSError if isinstance(error, OSError) else ValueError
        raise kind(f"no Dask scheduler answers at {options.scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            notify(f"the scheduler at {options.scheduler} has no workers yet")
        yield keywords | {"executor": client}


def _read_json(path: Path) -> Any:
    text = decode(read_bytes(path), path)
    try:
        return json.loads(text, object_pairs_hook=unique_keys)
    except json.JSONDecodeError as error:
        raise InputError(path, error.lineno, f"this is not JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(path, None, f"the JSON cannot be read: {error}") from None


def _assessment(content: Any, path: Path) -> Assessment:
    try:
        return Assessment.from_json(json.dumps(content))
    except (ValueError, RecursionError) as error:
        raise InputError(path, None, str(error)) from None
