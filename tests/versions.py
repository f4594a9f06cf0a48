"""Marks for the tests that an old dependency cannot pass."""

import numpy as np
import pytest
import qiskit


def not_on_qiskit_2_1(reason):
    return pytest.mark.skipif(qiskit.__version__.startswith("2.1."), reason=reason)


right_mcx = not_on_qiskit_2_1("it transpiles a wide mcx on borrowed qubits to another gate")
numpy_2 = pytest.mark.skipif(np.__version__.startswith("1."), reason="a library needs NumPy 2")
