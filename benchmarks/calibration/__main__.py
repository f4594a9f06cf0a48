"""Fits the error bars of the truncating methods, or measures their coverage."""

import argparse
import os
import warnings

os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")})

from benchmarks.calibration import coverage, fit

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument(
        "task",
        choices=["fit", "coverage"],
        help="fit rewrites the package's constants, and keeps its runs in benchmarks/build",
    )
    parser.add_argument("models", nargs="*", help="the error bars to fit (default: all)")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # on gates that a family leaves without noise
    if arguments.task == "fit":
        fit.main(arguments.models)
    else:
        coverage.main()
