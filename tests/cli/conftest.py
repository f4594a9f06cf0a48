import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from qiskit_nmc.cli import main


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write():
    def write(name, content):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Path(name)

    return write


@pytest.fixture
def run(capfd):
    """Runs a command in this process."""

    def run(*words):
        code = main(list(map(str, words)))
        out, err = capfd.readouterr()
        content = json.loads(out) if "--json" in words and out else None
        return SimpleNamespace(code=code, out=out, err=err, json=content)

    return run
