"""Pubs in, results out."""

import copy
import math
import os
import secrets
from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2
from qiskit.primitives.containers.estimator_pub import EstimatorPubLike
from qiskit.providers import BackendV2
from qiskit_aer.backends.aerbackend import AerBackend
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.lowering.noise.aer_fields import read_noise_model
from qiskit_nmc.lowering.noise.devices import read_device
from qiskit_nmc.lowering.noise.layer_models import reusable, with_layers
from qiskit_nmc.lowering.recent import Recent
from qiskit_nmc.planner import table
from qiskit_nmc.primitives import options as checks
from qiskit_nmc.primitives.execution import Execution
from qiskit_nmc.primitives.job import Job
from qiskit_nmc.primitives.options import Options, for_aer
from qiskit_nmc.primitives.submission import accept
from qiskit_nmc.runtime import limits
from qiskit_nmc.runtime.executors import check_executor

__all__ = ["EstimatorV2", "NMCEstimator"]

_DEFAULT_PRECISION = 0.01


class NMCEstimator(BaseEstimatorV2):
    """A Qiskit estimator for noisy circuits and Lindblad evolutions, with real error bars.

    `EstimatorV2` is another name for it, so that it replaces Aer's by a change of import.

    Args:
        noise_model: An Aer `NoiseModel`, read as it stands at each `run`.
        layer_noise_model: Pauli-Lindblad noise for each layer of gates, on top of `noise_model`,
            and also read at each `run`. As from qiskit-ibm-runtime: pairs of a box and a
            `PauliLindbladMap`, a dictionary of maps by `InjectNoise` reference, or `LayerError`
            objects.
        method: "pauli", "tensor", "markov", "aer", or "auto" to choose for each pub.
        default_precision: The largest `stds` wanted on each value. 0 means exact.
        seed: Makes the results repeatable, whatever the threads, the processor or the executor.
        threads: By default, one for each core that the job may use, up to `OMP_NUM_THREADS`.
        shots: For "markov" and "aer": this many trajectories, whatever the precision. It does
            not emulate the shot noise of measurements.
        shot_noise: Give what this many measurements of each Pauli term would, with `stds` that
            include their noise. Each `run` draws anew, in a sequence that `seed` fixes.
        cutoff: For "pauli": drop weights below this, whatever the precision.
        max_bond: For "tensor": this bond dimension, whatever the precision.
        frame: For "markov": the POVM, one of "pauli6", "cube", "icosahedron" and "best".
        max_seconds: The time for each pub, or None for no limit.
        max_memory: In bytes. By default, half of what is free within the job's limits.
        readout: Whether the noise model's readout errors act on the observables.
        progress: Whether to show a bar. By default, on long interactive runs.
        executor: A `concurrent.futures.Executor` or a Dask client, to spread the work over.
        checkpoint: A file in which a long run keeps its progress, and from which it resumes.
        options: The dictionary that Aer's estimator takes.

    Raises:
        TypeError: An argument has the wrong type.
        ValueError: An argument is out of range, is given twice, or contradicts another.

    Example:
        >>> from qiskit_aer.noise import NoiseModel, depolarizing_error
        >>> from qiskit_nmc import NMCEstimator, models
        >>> noise = NoiseModel()
        >>> noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
        >>> result = NMCEstimator(noise).run([(models.bell_pairs(2), "ZZ")]).result()[0]
        >>> print(result.data.evs.round(6), result.data.stds, result.metadata["error_kind"])
        0.9 0.0 exact
    """

    def __init__(
        self,
        noise_model: NoiseModel | None = None,
        *,
        layer_noise_model: Any = None,
        method: str = "auto",
        default_precision: float = _DEFAULT_PRECISION,
        seed: int | np.random.Generator | None = None,
        threads: int | None = None,
        shots: int | None = None,
        shot_noise: int | None = None,
        cutoff: float | None = None,
        max_bond: int | None = None,
        frame: str = "pauli6",
        max_seconds: float | None = 60,
        max_memory: int | None = None,
        readout: bool = False,
        progress: bool | None = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        if isinstance(noise_model, BackendV2):
            raise TypeError(
                f"noise_model must be an Aer NoiseModel, not the backend {noise_model.name!r}. "
                "To simulate a backend, use EstimatorV2.from_backend(backend)"
            )
        given = Options.coerce(options)
        precision = checks.non_negative("default_precision", default_precision)
        if given.setdefault("default_precision", precision) != precision != _DEFAULT_PRECISION:
            raise ValueError("default_precision is given twice, as a keyword and in options")
        self._options = Options(**given)
        self._noise_model = noise_model
        self._layer_noise_model = reusable(layer_noise_model)
        self._backend_options: Any = {}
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
        self._shot_noise = checks.whole("shot_noise", shot_noise)
        if (self._shot_noise or 0) >= 2**62:
            raise ValueError(f"shot_noise must be below 2**62, not {shot_noise}")
        self._readout = checks.flag("readout", readout)
        self._progress = None if progress is None else checks.flag("progress", progress)
        check_executor(executor)
        self._executor = executor
        self._choices: dict[str, Any] = {
            "method": checks.one_of("method", method, table.methods()),
            "shots": checks.whole("shots", shots),
            "cutoff": None if cutoff is None else checks.non_negative("cutoff", cutoff),
            "max_bond": checks.whole("max_bond", max_bond),
            "frame": checks.one_of("frame", frame, checks.FRAMES),
        }
        if max_bond is not None and (
            method not in ("auto", "tensor") or shots or cutoff is not None
        ):
            raise ValueError("max_bond is for method='tensor' alone, with no shots or cutoff")
        self._checkpoint = (
            None if checkpoint is None else checks.file_path("checkpoint", checkpoint)
        )
        self._shown: set[str] = set()
        self._recent, self._runs = Recent(), 0
        self._execution([], None)  # checks the options

    @classmethod
    def from_backend(cls, backend: BackendV2, **keywords: Any) -> "NMCEstimator":
        """An estimator with a device's noise, or with the noise and seed of an `AerSimulator`.

        A device's errors are those of Aer's `NoiseModel.from_backend`, but each is built only
        when an observable can feel it, so a large device costs no more than a small one.

        Args:
            backend: A real or fake device, or an `AerSimulator`.
            keywords: Those of `NMCEstimator`. A noise model among them, or in their `options`,
                replaces the backend's.

        Returns:
            The estimator. It does not transpile, so give it circuits in the device's gates.

        Raises:
            TypeError: `backend` is no `BackendV2`.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit.providers.fake_provider import GenericBackendV2
            >>> from qiskit_nmc import NMCEstimator
            >>> estimator = NMCEstimator.from_backend(GenericBackendV2(2, seed=1))
            >>> circuit = QuantumCircuit(2)
            >>> _ = circuit.x(0)
            >>> print(-1 < estimator.run([(circuit, "IZ")]).result()[0].data.evs < -0.99)
            True
        """
        if not isinstance(backend, BackendV2):
            raise TypeError(f"backend must be a BackendV2, not {type(backend).__name__}")
        estimator = cls(**keywords)
        given = {**estimator.options.backend_options, **estimator.options.run_options}
        if isinstance(backend, AerBackend):
            estimator._backend_options = backend.options
        elif estimator._noise_model is None and "noise_model" not in given:
            estimator._backend_options = {"noise_model": read_device(backend)}
        estimator._execution([], None)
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
        """Start a job on copies of the pubs and the noise model, and return at once.

        A job of a few milliseconds is simply done first.

        Args:
            pubs: Each is `(circuit, observables, parameter_values, precision)`, of which the last
                two are optional. Observables and parameter values broadcast.
            precision: For the pubs that have none of their own.

        Returns:
            A job, whose `result()` has a `PubResult` for each pub. Errors in simulating a pub,
            and warnings, come from that call.

        Raises:
            TypeError: A pub has the wrong form.
            ValueError: A pub's parts do not fit each other, or a precision is negative.

        Example:
            >>> from qiskit.circuit import Parameter, QuantumCircuit
            >>> from qiskit_nmc import NMCEstimator
            >>> circuit = QuantumCircuit(1)
            >>> _ = circuit.ry(Parameter("angle"), 0)
            >>> job = NMCEstimator().run([(circuit, "Z", [[0.0], [1.0]])], precision=0)
            >>> print(job.result()[0].data.evs.round(4))
            [1.     0.5403]
        """
        execution = prepare(self, pubs, precision)
        execution.run_number, self._runs = self._runs, self._runs + 1
        return execution.start()

    def __getstate__(self) -> dict[str, Any]:
        # An executor's threads and sockets belong to this process, and change no result.
        return {**vars(self), "_executor": None}

    def __copy__(self) -> "NMCEstimator":
        twin = type(self).__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "NMCEstimator":
        twin = copy.copy(self)
        twin.__dict__.update(copy.deepcopy(self.__getstate__(), memo), _executor=self._executor)
        return twin

    def _execution(self, pubs: Iterable[EstimatorPubLike], precision: float | None) -> Execution:
        """Fixes everything as it stands now. Keywords beat `options`, which beat the backend's."""
        own = for_aer({**self._options.backend_options, **self._options.run_options})
        if self._noise_model is not None:
            if own.get("noise_model") is not None and own["noise_model"] is not self._noise_model:
                raise ValueError("noise_model is given twice, as an argument and in options")
            own["noise_model"] = self._noise_model
        aer = {**for_aer(self._backend_options), **own}
        seed = self._seed
        if seed is None:
            seed = checks.whole("seed_simulator", aer.get("seed_simulator"), least=-(2**63))
        threads = checks.whole("max_parallel_threads", aer.get("max_parallel_threads"), least=0)
        megabytes = checks.whole("max_memory_mb", aer.get("max_memory_mb"), least=-1) or 0
        default = checks.non_negative("default_precision", self.default_precision)
        settings = Settings(
            precision=default if precision is None else checks.non_negative("precision", precision),
            seed=secrets.randbits(64) if seed is None else seed,
            threads=self._threads or threads or limits.available_cores(),
            max_memory=self._max_memory or max(megabytes, 0) * 2**20 or limits.default_memory(),
            executor=self._executor,
            **self._choices,
        )
        accepted = [accept(pub, settings.precision) for pub in pubs]
        noise = read_noise_model(aer.get("noise_model"), [pub.circuit for pub in accepted])
        return Execution(
            accepted,
            with_layers(noise, self._layer_noise_model),
            settings,
            seeded=seed is not None,
            readout=self._readout,
            max_seconds=self._max_seconds,
            checkpoint=self._checkpoint,
            progress=self._progress,
            shown=self._shown,
            recent=self._recent,
            shot_noise=self._shot_noise,
        )


EstimatorV2 = NMCEstimator


def prepare(
    estimator: NMCEstimator,
    pubs: Iterable[EstimatorPubLike],
    precision: float | None = None,
    *,
    echo: bool = False,
) -> Execution:
    """The work of one job, on copies of the pubs and of the estimator's noise and settings.

    This is the package's own way into an estimator. With `echo`, the values are operator echoes.
    """
    execution = estimator._execution(pubs, precision)
    execution.echo = echo
    if echo and (execution.readout or execution.shot_noise):
        given = "readout errors" if execution.readout else "shot_noise"
        raise ValueError(f"an echo is a trace, not a measured value, so it takes no {given}")
    return execution
