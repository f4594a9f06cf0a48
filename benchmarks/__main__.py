"""Runs the benchmarks and prints their table in Markdown. With no names, the published table."""

import argparse
import os
import sys

# Every figure is for one thread unless it says otherwise, and libraries read these as they load.
os.environ.update(
    {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "RAYON", "monoprop")}
)

from benchmarks import report

# Each is "module:function" in this package, and the function yields rows.
PUBLISHED = {
    "B1": "markov:classical",
    "B2": "markov:signed",
    "B3": "pauli:kicked_ising",
    "B3-auto": "pauli:kicked_ising_auto",
    "B4": "pauli:tilted_ising",
    "B5": "exact:wide_ansatz",
    "B6": "exact:small_ansatz",
    "B7": "lindblad:short_chain",
    "B8": "lindblad:long_chain",
    "B9": "tensor:forward_state",
    "B10": "tensor:ansatz_energy",
    "B11": "tensor:damped_chain",
    "B12": "lindblad:driven_and_steady",
    "B13": "gradients:exact",
    "B14": "device:first_pub",
    "B15": "statevector:noiseless",
    "B16": "statevector:noisy",
    "B17-closed": "rydberg:closed",
    "B17-decay": "rydberg:decaying",
    "B18": "mps:small_bonds",
    "B19": "mps:large_bond",
    "B20": "sampling:device",
    "B21": "simplify:transpiled",
    "mirrors": "simplify:mirror",
    "input-growth": "input_growth:inputs",
    "reading": "reading:openqasm",
    "threads": "parallel:threads",
    "statevector-threads": "statevector:threads",
}
BENCHMARKS = PUBLISHED | {
    "markov-growth": "growth:markov",
    "pauli-growth": "growth:pauli",
    "tensor-growth": "tensor:growth",
    "gauge": "growth:gauge",
    "kernels": "parallel:kernels",
    "dask": "parallel:dask",
    "costs": "costs:engines",
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=f"of: {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names or list(PUBLISHED)
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"no benchmark is called {unknown[0]!r}; choose from {', '.join(BENCHMARKS)}")
    return (
        0 if report.print_table({name: f"benchmarks.{BENCHMARKS[name]}" for name in names}) else 1
    )


if __name__ == "__main__":
    sys.exit(main())
