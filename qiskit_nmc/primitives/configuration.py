"""The keywords that any primitive takes: its noise, its limits, and where its work runs."""

import copy
import math
import secrets
from dataclasses import dataclass
from typing import Any

from qiskit.providers import BackendV2
from qiskit_aer.backends.aerbackend import AerBackend
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.lowering.inputs.outlines import Pub
from qiskit_nmc.lowering.noise.devices import read_device
from qiskit_nmc.lowering.noise.layer_models import reusable, with_layers
from qiskit_nmc.lowering.noise.tables import read_noise_model
from qiskit_nmc.lowering.recent import Recent
from qiskit_nmc.primitives import arguments as checks
from qiskit_nmc.primitives.options import AerOptions
from qiskit_nmc.runtime import limits
from qiskit_nmc.runtime.executors import check_executor


@dataclass(kw_only=True)
class Configuration:
    """The keywords, checked. They take precedence over `options`, and those over the backend's."""

    options: AerOptions
    mode: Any
    noise_model: Any
    layer_noise_model: Any
    seed: Any
    threads: int | None
    max_seconds: float | None
    max_memory: int | None
    progress: bool | None
    executor: Any
    checkpoint: Any

    def __post_init__(self) -> None:
        self.layer_noise_model = reusable(self.layer_noise_model)
        self.seed = checks.seed(self.seed)
        self.threads = checks.whole("threads", self.threads)
        self.max_memory = checks.whole("max_memory", self.max_memory)
        if self.max_seconds is None or self.max_seconds == math.inf:
            self.max_seconds = None
        elif not checks.non_negative("max_seconds", self.max_seconds):
            raise ValueError("max_seconds must be positive, or None for no limit")
        if self.progress is not None:
            self.progress = checks.flag("progress", self.progress)
        check_executor(self.executor)
        if self.checkpoint is not None:
            self.checkpoint = checks.file_path("checkpoint", self.checkpoint)
        if self.mode is None and _backend_of(self.noise_model):  # Runtime's first argument
            self.mode, self.noise_model = self.noise_model, None
        self._backend_options = {} if self.mode is None else self._read_backend()
        self._shown: set[str] = set()
        self._recent = Recent()
        self.mode = None  # a copy or a pickle needs no backend

    def _read_backend(self) -> Any:
        if (backend := _backend_of(self.mode)) is None:
            raise TypeError(
                "mode must be a BackendV2, or a Session or a Batch on one, not "
                f"{type(self.mode).__name__}"
            )
        if isinstance(backend, AerBackend):
            return backend.options
        if self.noise_model is None and "noise_model" not in self.options.merged():
            return {"noise_model": read_device(backend)}
        return {}

    def aer_options(self) -> dict[str, Any]:
        """Aer's options as they stand now, with the keywords for the noise and the seed."""
        own = self.options.supported(self.options.merged())
        if self.noise_model is not None:
            if own.get("noise_model") is not None and own["noise_model"] is not self.noise_model:
                raise ValueError("noise_model is given twice, as an argument and in options")
            own["noise_model"] = self.noise_model
        if self.seed is not None:
            own["seed_simulator"] = self.seed
        return self.options.supported(self._backend_options) | own

    def settings(self, aer: dict[str, Any], **choices: Any) -> Settings:
        """For one job, from `aer_options()`. `choices` are the primitive's own fields."""
        seed = checks.whole("seed_simulator", aer.get("seed_simulator"), least=-(2**63))
        threads = checks.whole("max_parallel_threads", aer.get("max_parallel_threads"), least=0)
        megabytes = checks.whole("max_memory_mb", aer.get("max_memory_mb"), least=-1) or 0
        return Settings(
            seed=secrets.randbits(64) if seed is None else seed,
            threads=self.threads or threads or limits.available_cores(),
            max_memory=self.max_memory or max(megabytes, 0) * 2**20 or limits.default_memory(),
            executor=self.executor,
            **choices,
        )

    def job_fields(self, aer: dict[str, Any], pubs: list[Pub]) -> dict[str, Any]:
        """For a `BaseExecution`, with a copy of the noise that may act on these pubs."""
        tables = read_noise_model(aer.get("noise_model"), [pub.circuit for pub in pubs])
        return {
            "pubs": pubs,
            "noise": with_layers(tables, self.layer_noise_model),
            "seeded": aer.get("seed_simulator") is not None,
            "max_seconds": self.max_seconds,
            "checkpoint": self.checkpoint,
            "progress": self.progress,
            "shown": self._shown,
            "recent": self._recent,
        }

    def __getstate__(self) -> dict[str, Any]:
        # An executor's threads and sockets belong to this process, and change no result.
        return vars(self) | {"executor": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Configuration":
        twin = object.__new__(Configuration)
        vars(twin).update(copy.deepcopy(self.__getstate__(), memo), executor=self.executor)
        return twin


def _backend_of(mode: Any) -> BackendV2 | None:
    """Runtime's `Session` and `Batch` give only their backend's name in public."""
    if mode is None or type(mode) is NoiseModel:  # a first look at an abstract class is slow
        return None
    backend = mode if isinstance(mode, BackendV2) else getattr(mode, "_backend", None)
    return backend if isinstance(backend, BackendV2) else None
