"""The `qiskit-nmc` command: arguments and files in, tables and reports out. No physics."""

import io
import os
import sys
from collections.abc import Sequence
from typing import Any

from qiskit_nmc.cli.arguments import Exit, parse_arguments
from qiskit_nmc.cli.text import listener
from qiskit_nmc.errors import OverBudget

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code. Results go to stdout, and all else to stderr."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # not every terminal has ± and σ
            stream.reconfigure(errors="backslashreplace")
    try:
        options = parse_arguments(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        return int(_run(options))
    except KeyboardInterrupt:
        _say("interrupted")
        return Exit.INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.FAILED
    except Exception as error:
        if os.environ.get("QISKIT_NMC_TRACEBACK"):
            raise
        code, message = _diagnosis(error)
        _say(f"error: {message}")
        return code


def _run(options: Any) -> Exit:
    from qiskit_nmc.cli import commands  # Qiskit is slow to import, and --help needs none of it

    notices: list[str] = []

    def show(message: str) -> None:
        if message not in notices:
            notices.append(message)
            _say(f"notice: {message}")

    token = listener.set(show)
    try:
        code = getattr(commands, options.command)(options, notices)
    finally:
        listener.reset(token)
    sys.stdout.flush()
    return code


def _diagnosis(error: Exception) -> tuple[Exit, str]:
    if isinstance(error, OverBudget):
        return Exit.OUT_OF_REACH, f"out of reach: {error}"
    if isinstance(error, OSError) and error.filename is not None:
        return Exit.BAD_INPUT, f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError) or type(error).__module__.startswith("qiskit."):
        return Exit.BAD_INPUT, str(getattr(error, "message", error))
    if isinstance(error, MemoryError):
        return Exit.FAILED, "out of memory"
    if isinstance(error, OSError):
        return Exit.FAILED, str(error)
    return Exit.FAILED, f"{error!r}; set QISKIT_NMC_TRACEBACK=1 to see where"


def _say(message: str) -> None:
    from qiskit_nmc.claims.printing import printable  # its package imports Qiskit too

    print(f"qiskit-nmc: {printable(message)}", file=sys.stderr)
