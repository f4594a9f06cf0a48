"""Nominal seconds, as in `engines/base/costs.py`, of a matrix product state."""

WORK_SECONDS = 1.6e-10  # for each unit that the C library counts: one complex multiplication
CALL_SECONDS = 1.5e-5  # the interpreter's part of a call of it
PASS_SECONDS = 5e-4  # and of setting up a bond
OPERATION_SECONDS = 2e-6  # once for each of the program's: to tabulate it, and to order the qubits
GATE_SECONDS = 2e-6  # a guess at the smallest bond, until a pass has been measured
