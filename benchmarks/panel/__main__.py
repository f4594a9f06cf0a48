"""Times ordinary jobs beside the best plain tool for each, and prints the table in Markdown."""

import argparse
import os
import pickle
import statistics
import sys
from functools import partial
from pathlib import Path
from zlib import crc32

# Libraries read these as they load.
_POOLS = "OMP", "OPENBLAS", "MKL", "RAYON", "NUMBA", "monoprop"
os.environ.update({f"{name}_NUM_THREADS": "1" for name in _POOLS})

import numpy as np  # noqa: E402

from benchmarks import report  # noqa: E402
from benchmarks.forks import Unfinished, forked  # noqa: E402
from benchmarks.harness import CheckFailed, number  # noqa: E402
from benchmarks.panel import contest  # noqa: E402
from benchmarks.panel.contest import Outcome  # noqa: E402
from benchmarks.panel.tasks import TASKS  # noqa: E402

_KEPT = Path(__file__).resolve().parent.parent / "build" / "panel"


def _play(name: str, seed: int, clock: str, ours_only: bool) -> tuple[str, Outcome]:
    kept = _KEPT / f"{name}-{seed}-{clock}.pickle"
    if ours_only and kept.exists():
        task, rival = pickle.loads(kept.read_bytes())
        return task.title, contest.against(task, rival, clock)
    # In a fork, so that this process starts no thread and warms no cache.
    task = forked(partial(TASKS[name], np.random.default_rng([seed, crc32(name.encode())])))
    outcome = contest.against_tools(task, clock)
    _KEPT.mkdir(parents=True, exist_ok=True)
    kept.write_bytes(pickle.dumps((task, outcome.rival)))
    return task.title, outcome


def _time(seconds: float) -> str:
    return f"{number(seconds)} s" if seconds >= 0.1 else f"{number(1e3 * seconds)} ms"


def print_panel(names: list[str], seed: int, clock: str, ours_only: bool) -> bool:
    """Returns whether we solved every job."""
    report.print_row(["name", "job", "ours", "the best tool", "its time", "speed-up"])
    report.print_row(["---"] * 6)
    ratios, failed = {}, []
    for name in names:
        try:
            title, (rival, seconds, method, failure) = _play(name, seed, clock, ours_only)
        except (Unfinished, CheckFailed) as reason:
            report.print_row([name, f"**not run**: {reason}", "", "", "", ""])
            failed.append(name)
            continue
        ours = f"**failed**: {failure}" if failure else f"{_time(seconds)}, `{method}`"
        theirs = [rival.label, _time(rival.seconds)] if rival.label else ["none solves it", ""]
        if failure:
            failed.append(name)
        elif rival.label:
            ratios[name] = rival.seconds / seconds
        ratio = f"{number(ratios[name])}×" if name in ratios else ""
        report.print_row([name, title, ours, *theirs, ratio])
    if ratios:
        mean, worst = statistics.geometric_mean(ratios.values()), min(ratios, key=ratios.get)
        print(f"\nThe geometric mean is {number(mean)}×, over the {len(ratios)} jobs", end=" ")
        print(f"that both sides solve. The worst is {worst}, at {number(ratios[worst])}×.")
    if failed:
        print(f"\nFailed: {', '.join(failed)}.")
    print(f"\nSeed {seed}. {report.environment()}")
    return not failed


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.panel", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {' '.join(TASKS)}")
    parser.add_argument("--seed", type=int, default=0, help="draws the sizes and the angles")
    parser.add_argument(
        "--ours", action="store_true", help="reuse the jobs and the tools' times of an earlier run"
    )
    parser.add_argument("--cpu", action="store_true", help="use processor time, on a busy machine")
    given = parser.parse_args()
    if unknown := [name for name in given.names if name not in TASKS]:
        parser.error(f"no job is named {unknown[0]}. The jobs are: {' '.join(TASKS)}")
    clock = "process_time" if given.cpu else "perf_counter"
    return 0 if print_panel(given.names or list(TASKS), given.seed, clock, given.ours) else 1


if __name__ == "__main__":
    sys.exit(main())
