"""Other import paths of public objects. Users' programs and pickles name them, so they stay."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "qiskit_nmc.echo": "qiskit_nmc.primitives.echo",
    "qiskit_nmc.estimator": "qiskit_nmc.primitives.estimator",
    "qiskit_nmc.job": "qiskit_nmc.primitives.job",
    "qiskit_nmc.options": "qiskit_nmc.primitives.options",
    "qiskit_nmc.trajectories": "qiskit_nmc.analysis.trajectories",
}


class AliasImporter:
    """A finder and loader for `sys.meta_path`, which imports the real module only when asked."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_HOMES[module.__name__])
