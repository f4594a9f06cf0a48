"""Tests of quantum-advantage claims."""

from qiskit_nmc.claims.certificate import verify_certificate

__all__ = ["verify_certificate"]
