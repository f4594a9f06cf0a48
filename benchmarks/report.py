"""Prints the table, and the machine and versions that it was measured with."""

import os
import platform
import sys
import time
import traceback
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from pkgutil import resolve_name

from benchmarks import peers
from benchmarks.harness import Row

_REPORTED = 3
"""The exit status of a benchmark's process that has printed its own failure."""


def print_table(benchmarks: Mapping[str, str]) -> bool:
    """Run each "module:function" in a process of its own, and return whether all passed."""
    print_row(Row._fields)
    print_row("---" for _ in Row._fields)
    passed = True
    for name, function in benchmarks.items():
        start = time.perf_counter()
        process = get_context("spawn").Process(target=_print_rows, args=(name, function))
        process.start()
        process.join()
        if process.exitcode not in (0, _REPORTED):
            _print_failure(name, f"its process ended with status {process.exitcode}")
        passed &= process.exitcode == 0
        if not sys.stdout.isatty():
            print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    print(f"\n{environment()}")
    return passed


def _print_rows(name: str, function: str) -> None:
    try:
        for row in resolve_name(function)():
            print_row(row)
    except Exception as error:
        traceback.print_exc()
        _print_failure(name, f"{type(error).__name__}: {error}")
        sys.exit(_REPORTED)


def _print_failure(name: str, reason: str) -> None:
    print_row(Row(name, "", "", "**failed**", reason))


def print_row(cells: Iterable[str]) -> None:
    escaped = (" ".join(cell.split()).replace("|", r"\|") for cell in cells)
    print(f"| {' | '.join(escaped)} |", flush=True)


def environment() -> str:
    versions = {name: version(name) for name in ("qiskit", "qiskit-aer")} | peers.versions()
    listed = ", ".join(f"{name} {number}" for name, number in versions.items())
    return (
        f"{_processor()}, {os.cpu_count()} logical cores, {platform.system()}.\n"
        f"Python {platform.python_version()}, {listed}."
    )


def _processor() -> str:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    fields = {key.strip(): text.strip() for key, _, text in (row.partition(":") for row in lines)}
    name = fields.get("model name") or platform.processor() or platform.machine()
    flags = fields.get("flags", "").split()
    return name + (" with AVX-512" if "avx512f" in flags else " with AVX2" * ("avx2" in flags))
