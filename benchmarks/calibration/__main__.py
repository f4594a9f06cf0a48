"""Fits the error bars of the truncating methods, or measures their coverage."""

import argparse
import os
import warnings

os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "RAYON")})

from benchmarks.calibration import coverage, fit

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    tasks = parser.add_subparsers(dest="task", required=True)
    fitting = tasks.add_parser("fit", help="rewrite the package's constants")
    fitting.add_argument("models", nargs="*", help="the error bars to fit (default: all)")
    coverage.add_options(tasks.add_parser("coverage", help="run the held-out families"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # on precisions that a small budget cannot meet
    if arguments.task == "fit":
        fit.main(arguments.models)
    else:
        coverage.main(arguments)
