"""Families on 30 to 150 qubits whose answers are exact, for some structure that no engine uses."""
