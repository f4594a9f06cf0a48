"""What programs that follow the manual rely on."""

import subprocess
import sys
from importlib.metadata import version

import qiskit_nmc


def test_import_paths_work_in_a_new_interpreter():
    script = """
from qiskit_nmc.analysis import critical_noise
from qiskit_nmc.claims import Assessment
from qiskit_nmc.claims.certificate import make_certificate
from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.gradients import NMCEstimatorGradient
from qiskit_nmc.lindblad import Lindbladian
from qiskit_nmc.models import tfim
from qiskit_nmc.plots import plot_values
from qiskit_nmc.reference import exact_expectation
import qiskit_nmc
for name in qiskit_nmc.__all__:
    getattr(qiskit_nmc, name)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_version_is_that_of_the_distribution():
    assert qiskit_nmc.__version__ == version("qiskit-nmc")
