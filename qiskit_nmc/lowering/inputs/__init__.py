"""Qiskit's objects as the user gave them: their kinds, their sizes, and private copies."""
