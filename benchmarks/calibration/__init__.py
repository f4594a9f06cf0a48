"""Truncated runs with known answers, which set and then test the Pauli frame's error bar."""
