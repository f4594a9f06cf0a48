"""Pubs in, results out."""

import copy
import hashlib
import math
import os
import secrets
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers import ObservablesArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub, EstimatorPubLike
from qiskit.providers import BackendV2
from qiskit_aer.backends.aerbackend import AerBackend
from qiskit_aer.noise import NoiseModel

from qiskit_nmc import options as checks
from qiskit_nmc.engines import planner
from qiskit_nmc.engines.control import Control
from qiskit_nmc.engines.problem import ERROR_KINDS, Estimate, Settings
from qiskit_nmc.errors import PrecisionWarning
from qiskit_nmc.job import Job, Notice
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.lowering.aer_fields import NoiseTables, read_noise_model
from qiskit_nmc.lowering.sweep import NeedsBinding
from qiskit_nmc.options import Options
from qiskit_nmc.submission import accept

__all__ = ["EstimatorV2", "NMCEstimator"]

_DEFAULT_PRECISION = 0.01


class NMCEstimator(BaseEstimatorV2):
    """Expectation values of noisy circuits and Lindblad evolutions, with errors to be trusted.

    Args:
        noise_model: An Aer `NoiseModel`, read as it stands at each `run`.
        method: "markov", "pauli", "aer", or "auto" to choose for each pub.
        default_precision: The largest absolute error wanted on each value. 0 means exact.
        seed: Makes the results repeatable, whatever the threads or the executor.
        threads: By default, one for each available core.
        shots: For "markov" and "aer": this many trajectories, whatever the precision.
        cutoff: For "pauli": drop weights below this, whatever the precision.
        frame: For "markov": "pauli6", "cube", "icosahedron" or "best".
        max_seconds: The time for each pub, or None for no limit.
        max_memory: In bytes. By default, half of what is free.
        readout: Whether the noise model's readout errors act on the observables.
        progress: Whether to show a bar. By default, on long interactive runs.
        executor: A `concurrent.futures.Executor` or a Dask client, to share the work.
        checkpoint: A file in which a long run keeps its progress, and from which it resumes.
        options: The dictionary that Aer's `EstimatorV2` takes.
    """

    def __init__(
        self,
        noise_model: NoiseModel | None = None,
        *,
        method: str = "auto",
        default_precision: float = _DEFAULT_PRECISION,
        seed: int | np.random.Generator | None = None,
        threads: int | None = None,
        shots: int | None = None,
        cutoff: float | None = None,
        frame: str = "pauli6",
        max_seconds: float | None = 60,
        max_memory: int | None = None,
        readout: bool = False,
        progress: bool | None = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        given = Options.coerce(options)
        precision = checks.non_negative("default_precision", default_precision)
        if given.setdefault("default_precision", precision) != precision != _DEFAULT_PRECISION:
            raise ValueError("default_precision is given twice, as a keyword and in options")
        self._options = Options(**given)
        self._noise_model = noise_model
        self._backend_options: Any = None
        if isinstance(seed, np.random.Generator):
            seed = int(seed.integers(2**63))
        self._seed = checks.whole("seed", seed, least=0)
        self._threads = checks.whole("threads", threads)
        self._max_memory = checks.whole("max_memory", max_memory)
        self._max_seconds = None
        if max_seconds is not None and max_seconds != math.inf:
            self._max_seconds = checks.non_negative("max_seconds", max_seconds)
            if not self._max_seconds:
                raise ValueError("max_seconds must be positive, or None for no limit")
        self._readout = checks.flag("readout", readout)
        self._progress = None if progress is None else checks.flag("progress", progress)
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(f"executor must be an Executor or a Dask client, not {executor!r}")
        self._executor = executor
        self._choices: dict[str, Any] = {
            "method": checks.one_of("method", method, checks.METHODS),
            "shots": checks.whole("shots", shots),
            "cutoff": None if cutoff is None else checks.non_negative("cutoff", cutoff),
            "frame": checks.one_of("frame", frame, checks.FRAMES),
            "checkpoint": None
            if checkpoint is None
            else checks.file_path("checkpoint", checkpoint),
        }
        self._shown: set[str] = set()
        self._resolve()

    @classmethod
    def from_backend(cls, backend: BackendV2, **keywords: Any) -> "NMCEstimator":
        """An estimator with a device's noise, or with the noise and seed of an `AerSimulator`.

        A noise model among the keywords, or in their `options`, replaces the backend's.
        """
        if not isinstance(backend, BackendV2):
            raise TypeError(f"backend must be a BackendV2, not {type(backend).__name__}")
        estimator = cls(**keywords)
        if isinstance(backend, AerBackend):
            estimator._backend_options = backend.options
            estimator._resolve()
        elif estimator._noise_model is None and "noise_model" not in estimator.options.for_aer():
            estimator._backend_options = {"noise_model": NoiseModel.from_backend(backend)}
        return estimator

    @property
    def options(self) -> Options:
        """`default_precision`, `backend_options` and `run_options`, as on Aer's estimator."""
        return self._options

    @property
    def default_precision(self) -> float:
        """The precision of the pubs that get none from themselves or from `run`."""
        return self._options.default_precision

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> Job:
        """Start a job for these pubs. Errors in simulating them surface at its `result()`."""
        noise, settings = self._resolve()
        if precision is not None:
            settings = replace(settings, precision=checks.non_negative("precision", precision))
        accepted = [accept(pub, settings.precision) for pub in pubs]
        return Job(partial(self._run, accepted, noise, settings), self._progress)

    def __getstate__(self) -> dict[str, Any]:
        # An executor's threads and sockets belong to this process, and change no result.
        return {**vars(self), "_executor": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> "NMCEstimator":
        twin = type(self).__new__(type(self))
        twin.__dict__.update(copy.deepcopy(self.__getstate__(), memo), _executor=self._executor)
        return twin

    def _resolve(self) -> tuple[NoiseTables, Settings]:
        """The noise and the settings as they stand now. Keywords beat options, then the backend."""
        own = self._options.for_aer()
        if self._noise_model is not None:
            if own.get("noise_model") is not None and own["noise_model"] is not self._noise_model:
                raise ValueError("noise_model is given twice, as an argument and in options")
            own["noise_model"] = self._noise_model
        aer = own
        if self._backend_options is not None:
            aer = Options(backend_options=dict(self._backend_options), run_options=own).for_aer()
        seed = self._seed
        if seed is None:
            seed = checks.whole("seed_simulator", aer.get("seed_simulator"), least=-(2**63))
        if seed is None:
            # A run can resume another only if both draw the same trajectories.
            seed = 0 if self._choices["checkpoint"] else secrets.randbits(64)
        threads = checks.whole("max_parallel_threads", aer.get("max_parallel_threads"), least=0)
        megabytes = checks.whole("max_memory_mb", aer.get("max_memory_mb"), least=-1) or 0
        return read_noise_model(aer.get("noise_model")), Settings(
            precision=checks.non_negative("default_precision", self.default_precision),
            seed=seed,
            threads=self._threads or threads or checks.available_cores(),
            max_memory=self._max_memory or max(megabytes, 0) * 2**20 or checks.default_memory(),
            executor=self._executor,
            **self._choices,
        )

    def _run(
        self, pubs: list[EstimatorPub], noise: NoiseTables, settings: Settings, control: Control
    ) -> tuple[PrimitiveResult, list[Notice]]:
        results = []
        messages: dict[str, Any] = {}
        shortfalls: dict[int, str] = {}
        for index, pub in enumerate(pubs):
            own = replace(_for_part(settings, index), precision=pub.precision)
            timed = control.within(self._max_seconds)
            estimate = self._estimate(pub, noise, own, timed, messages.setdefault)
            results.append(_pub_result(pub, estimate))
            if not estimate.converged:
                shortfalls[index] = (
                    f"Pub {index} reached an error of {estimate.stds.max():.2g}, not the "
                    f"precision {pub.precision:g}. {estimate.advice}".strip()
                )
        notices = [Notice(message, UserWarning, self._shown) for message in messages]
        if shortfalls:
            first, *others = shortfalls
            more = f" Pubs {others} fell short too." if others else ""
            notices.insert(0, Notice(shortfalls[first] + more, PrecisionWarning))
        return PrimitiveResult(results, {"version": 2}), notices

    def _estimate(
        self,
        pub: EstimatorPub,
        noise: NoiseTables,
        settings: Settings,
        control: Control,
        warn: Callable[[str], Any],
    ) -> Estimate:
        if not pub.size:
            return Estimate(np.empty(0), np.empty(0), settings.method, "exact", converged=True)
        seconds, untimed = control.seconds_left, control.unhurried()
        try:
            problem = lower_pub(
                pub,
                noise,
                readout=self._readout,
                solve_lone_qubits=settings.method != "markov",
                warn=warn,
                check=untimed.check,
            )
        except NeedsBinding:
            if pub.parameter_values.size == 1:
                raise
            return self._point_by_point(pub, noise, settings, control, warn)
        if control.seconds_left < seconds / 2:  # reading a huge circuit must not starve the method
            control = untimed.within(seconds / 2)
        return planner.solve(problem, settings, control)

    def _point_by_point(
        self,
        pub: EstimatorPub,
        noise: NoiseTables,
        settings: Settings,
        control: Control,
        warn: Callable[[str], Any],
    ) -> Estimate:
        """For a sweep over a gate that is defined only once its parameters are numbers."""
        sweep = pub.parameter_values.ravel()
        points = np.arange(sweep.size).reshape(pub.parameter_values.shape)
        points = np.broadcast_to(points, pub.shape).ravel()
        observables = np.broadcast_to(pub.observables.sparse_observables_array(), pub.shape).ravel()
        parts = []
        values, stds, bounds = np.zeros((3, pub.size))
        for point in range(sweep.size):
            cells = points == point
            wanted = ObservablesArray(observables[cells], validate=False)
            single = EstimatorPub(pub.circuit, wanted, sweep[point], validate=False)
            share = control.unhurried().within(
                max(control.seconds_left / (sweep.size - point), 0.05)
            )
            part = self._estimate(single, noise, _for_part(settings, point), share, warn)
            values[cells], stds[cells] = part.values, part.stds
            bounds[cells] = 0 if part.error_kind == "exact" else np.inf
            if part.error_bound is not None:
                bounds[cells] = part.error_bound
            parts.append(part)
        weakest = max(parts, key=lambda part: ERROR_KINDS.index(part.error_kind))
        return Estimate(
            values,
            stds,
            weakest.method,
            weakest.error_kind,
            all(part.converged for part in parts),
            None if weakest.error_bound is None else bounds,
            max((part.advice for part in parts), key=len),
        )


EstimatorV2 = NMCEstimator


def _for_part(settings: Settings, index: int) -> Settings:
    """An independent seed, and a checkpoint file of its own after the first part's."""
    digest = hashlib.blake2b(f"{settings.seed}/{index}".encode(), digest_size=8).digest()
    path = settings.checkpoint
    if path is not None and index:
        path = path.with_name(f"{path.name}.{index}")
    return replace(settings, seed=int.from_bytes(digest, "little"), checkpoint=path)


def _pub_result(pub: EstimatorPub, estimate: Estimate) -> PubResult:
    def shaped(values: Any) -> np.ndarray:
        return np.array(values, dtype=np.float64).reshape(pub.shape)

    metadata = {
        **estimate.details,
        "target_precision": pub.precision,
        "circuit_metadata": pub.circuit.metadata,
        "method": estimate.method,
        "converged": bool(estimate.converged),
        "error_kind": estimate.error_kind,
    }
    if estimate.error_bound is not None:
        metadata["error_bound"] = shaped(estimate.error_bound)
    data = DataBin(evs=shaped(estimate.values), stds=shaped(estimate.stds), shape=pub.shape)
    return PubResult(data, metadata)
