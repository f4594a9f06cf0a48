"""Tests of quantum-advantage claims: the assessment, its certificate and its report."""

from qiskit_nmc.claims.assess import assess_claim
from qiskit_nmc.claims.assessment import Assessment
from qiskit_nmc.claims.certificate import verify_certificate

__all__ = ["Assessment", "assess_claim", "verify_certificate"]
