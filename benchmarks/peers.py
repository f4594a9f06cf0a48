"""Runs a peer on one thread, in an environment of its own, since some cap Qiskit's version."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGES = ["bloqade-ppvm", "pauli-prop", "monoprop", "propaq", "qutip", "qiskit-aer"]
_THREAD_LIMITS = ["OMP", "OPENBLAS", "MKL", "RAYON", "monoprop"]
_HERE = Path(__file__).parent


@cache
def _interpreter() -> Path:
    environment = _HERE / "build" / "peers"
    python, finished = environment / "bin" / "python", environment / "installed"
    if not finished.exists():
        print(f"Installing the peers in {environment}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *_PACKAGES], check=True)
        finished.touch()
    return python


def run_peer(peer: str, patience: int = 600, **request: Any) -> tuple[float, Any]:
    """The peer's seconds and answer; or `patience` and None, if it took longer."""
    try:
        done = subprocess.run(
            [_interpreter(), "-I", _HERE / "peer_programs.py"],
            input=json.dumps({"peer": peer, **request}),
            stdout=subprocess.PIPE,
            text=True,
            check=True,
            timeout=patience + 10,  # it starts up off the clock
            env=os.environ | {f"{name}_NUM_THREADS": "1" for name in _THREAD_LIMITS},
        )
    except subprocess.TimeoutExpired:
        return patience, None
    seconds, answer = json.loads(done.stdout.splitlines()[-1])
    return seconds, answer
