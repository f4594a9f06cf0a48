"""Runs the peers in an environment of their own, since some cap Qiskit's version."""

import atexit
import json
import subprocess
import sys
from functools import cache, partial
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.forks import OutOfTime, Unfinished
from benchmarks.harness import Run, Side

PACKAGES = ["bloqade-ppvm", "monoprop", "mqt.yaqs", "qsimcirq", "quimb", "qutip"]

_HERE = Path(__file__).resolve().parent
_ENVIRONMENT = _HERE / "build" / "peers"
_PATIENCE_SECONDS = 900


def cold(program: str, *, file: str = "peer_programs.py", **request: Any) -> Side:
    """A side whose every run is a peer's first call in a new process.

    `program` names a function in `file`. It takes the request, which must be JSON data, does its
    imports, and returns the job to time. The job returns a value or a list of them.
    """
    return partial(_run, _HERE / file, program, json.dumps(request))


def served(program: str, file: str, request: Any, seconds: float, clock: str) -> tuple[float, Any]:
    """`forks.clocked` for a program as in `cold`. One process does the imports for all calls."""
    server = _server()
    line = json.dumps([str(_HERE / file), program, request, seconds, clock])
    print(line, file=server.stdin, flush=True)
    if not (reply := server.stdout.readline()):
        _server.cache_clear()
        raise Unfinished(f"the peers' process ended in {program}")
    if isinstance(answer := json.loads(reply), dict):
        raise (OutOfTime if answer["is_late"] else Unfinished)(answer["reason"])
    return answer


def versions() -> dict[str, str]:
    """Of the peers that are installed."""
    folders = [str(folder) for folder in _ENVIRONMENT.glob("lib/*/site-packages")]
    return {
        name: found.version for name in PACKAGES for found in distributions(name=name, path=folders)
    }


def _run(file: Path, program: str, request: str) -> Run:
    done = subprocess.run(
        [_interpreter(), "-I", _HERE / "peer_stopwatch.py", file, program],
        input=request,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        timeout=_PATIENCE_SECONDS,
    )
    seconds, values = json.loads(done.stdout.splitlines()[-1])
    return Run(seconds, np.ravel(values))


@cache
def _server() -> subprocess.Popen:
    command = [_interpreter(), "-I", _HERE / "forks.py"]
    server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(server.communicate)  # it ends with its input
    return server


@cache
def _interpreter() -> Path:
    python, record = _ENVIRONMENT / "bin" / "python", _ENVIRONMENT / "installed"
    wanted = ["qiskit", *PACKAGES]
    if not record.exists() or record.read_text().split() != wanted:
        print(f"Installing the peers in {_ENVIRONMENT}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENT], check=True)
        install = [python, "-m", "pip", "install", "--quiet", *wanted]
        subprocess.run(install, stdout=sys.stderr, check=True)
        record.write_text("\n".join(wanted))
    return python
