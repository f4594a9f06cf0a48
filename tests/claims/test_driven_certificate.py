"""Certificates of evolutions that depend on time, and of steady states."""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc import Lindbladian, assess_claim, verify_certificate
from qiskit_nmc.claims.certificate import CertificateError, make_certificate
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.gauge.barrier import Barrier
from qiskit_nmc.gauge.cache import solutions
from tests.random_models import evolved

SAMPLE = Path(__file__).with_name("certificate_v2.json")


def driven(time=3.0, rate=0.8, turn=np.sin, coupling=lambda t: t / 10):
    """A turning field on qubit 0, which needs several cells, a driven link and a constant site."""
    hamiltonian = [
        SparsePauliOp("ZIII", 0.2),
        (SparsePauliOp("IIIX"), np.cos),
        (SparsePauliOp("IIIY"), turn),
        (SparsePauliOp("IZZI"), coupling),
    ]
    jumps = [(letter, [qubit], rate) for letter in "XYZ" for qubit in (0, 3)]
    jumps += [(a + b, [1, 2], 0.3) for a in "IXYZ" for b in "IXYZ"]
    return evolved(Lindbladian(hamiltonian, jumps), time)


def test_the_sample_of_version_2_verifies_without_a_solver(monkeypatch):
    solutions.clear()
    monkeypatch.setitem(sys.modules, "highspy", None)
    monkeypatch.delattr(Barrier, "follow")
    assert verify_certificate(SAMPLE, driven()) is True


def test_only_a_drive_needs_version_2():
    certificate = make_certificate(driven())
    assert certificate["version"] == 2
    assert max(map(len, certificate["stages"][0]["drives"])) > 1
    assert verify_certificate(json.dumps(certificate), driven())
    assert make_certificate(driven(rate=0.6)) is None

    constant = Lindbladian(SparsePauliOp("X"), [("X", [0], 1.0)])
    endless = make_certificate(evolved(constant, math.inf))
    assert (endless["version"], endless["stages"][0]["time"]) == (1, None)
    assert verify_certificate(endless, evolved(constant, math.inf))
    with pytest.raises(CertificateError, match="not any time"):
        verify_certificate(make_certificate(evolved(constant, 1.0)), evolved(constant, math.inf))


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"time": 3.5}, "for the time 3.0"),
        ({"rate": 0.7}, "does not reproduce"),
        ({"turn": lambda t: np.sin(t) + np.exp(-(((t - 1.2) / 1e-4) ** 2))}, "leave the certified"),
        ({"coupling": lambda t: 1.001 * t / 10}, "leave the certified"),
        ({"coupling": np.zeros_like}, "no link"),
    ],
)
def test_another_drive_is_refused(other, reason):
    with pytest.raises(CertificateError, match=reason):
        verify_certificate(SAMPLE, driven(**other))


@pytest.mark.parametrize(
    ("alter", "reason"),
    [
        (lambda stage: stage.update(time=None), "for any time"),
        (lambda stage: stage["drives"].pop(), "no such drive"),
        (lambda stage: stage["drives"].append([]), "no link"),
        (lambda stage: max(stage["drives"], key=len).pop(), "leave the certified"),
        (lambda stage: stage["drives"][0][0]["matrices"].reverse(), "does not reproduce"),
        (lambda stage: stage["drives"][0][0]["matrices"].pop(), "one matrix for each vertex"),
        (lambda stage: stage["drives"][0][0].update(edges=[[0.0]]), "out of scale"),
        (lambda stage: stage["drives"][0][0].update(origin=[], edges=[]), "not for the 1 func"),
        (lambda stage: stage["drives"][0][0].update(origin=None), "must be a list"),
        (lambda stage: stage.pop("drives"), "version 2"),
    ],
)
def test_an_altered_drive_is_refused(alter, reason):
    certificate = json.loads(SAMPLE.read_text())
    alter(certificate["stages"][0])
    with pytest.raises(CertificateError, match=reason):
        verify_certificate(certificate, driven())


def test_version_1_has_no_drives():
    with pytest.raises(CertificateError, match="unknown key 'drives'"):
        verify_certificate(json.loads(SAMPLE.read_text()) | {"version": 1}, driven())


def test_a_sweep_is_certified_up_to_its_latest_time():
    swept = driven(Parameter("t"))
    with pytest.raises(Unsupported, match="bind t"):
        make_certificate(swept)
    found = assess_claim((swept, "IIIZ", [[1.0], [3.0], [2.0]]))
    assert verify_certificate(found.certificate, driven(3.0))
    late = assess_claim((driven(Parameter("t"), coupling=lambda t: t), "IIIZ", [[0.1], [3.0]]))
    assert late.certificate is None
    assert late.margin.critical_noise > 2
