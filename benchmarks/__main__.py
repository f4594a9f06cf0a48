"""Runs the benchmarks and prints one table: python -m benchmarks [names]"""

import argparse
import os

# Every figure is for one thread unless it says otherwise, and NumPy reads these as it loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")

from benchmarks import gauge, markov, pauli, scaling
from benchmarks.harness import Row, run_apart

CASES = {**markov.CASES, **gauge.CASES, **pauli.CASES, **scaling.CASES}


def _verdict(row: Row) -> str:
    def reaches(target: float) -> bool:
        return row.figure <= target if row.lower_is_better else row.figure >= target

    targets = [("must", row.must), ("aim", row.aim)]
    return ", ".join(
        f"{name} {target:g} {'met' if reaches(target) else '**missed**'}"
        for name, target in targets
        if target is not None
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=f"of: {', '.join(CASES)}")
    names = parser.parse_args().names or list(CASES)
    if unknown := [name for name in names if name not in CASES]:
        parser.error(f"no benchmark is called {unknown[0]!r}; choose from {', '.join(CASES)}")
    print("| benchmark | ours | against | figure | target |\n|---|---|---|---|---|")
    for name in names:
        for row in run_apart(CASES[name]):
            figure = f"{row.figure:,.0f}" if row.figure >= 100 else f"{row.figure:.3g}"
            cells = row.name, row.ours, row.theirs, figure + row.unit, _verdict(row)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
