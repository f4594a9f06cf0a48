"""Truncated runs with known answers, which set and then test Pauli propagation's error bar."""
