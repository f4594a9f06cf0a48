"""`python -m qiskit_nmc` is the `qiskit-nmc` command."""

import sys

from qiskit_nmc.cli import main

if __name__ == "__main__":
    sys.exit(main())
