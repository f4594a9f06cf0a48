"""The estimator: its keywords, and the start of a job."""

import os
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2
from qiskit.primitives.containers.estimator_pub import EstimatorPubLike
from qiskit.providers import BackendV2
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.planner import table
from qiskit_nmc.primitives import arguments as checks
from qiskit_nmc.primitives.base import Primitive
from qiskit_nmc.primitives.configuration import Configuration
from qiskit_nmc.primitives.execution import Execution
from qiskit_nmc.primitives.job import Job
from qiskit_nmc.primitives.options import Options
from qiskit_nmc.primitives.submission import accept

__all__ = ["EstimatorV2", "NMCEstimator"]

_DEFAULT_PRECISION = 0.01
_DEFAULT_FRAME = "pauli6"

_METHODS_FOR = {
    "shots": ("markov", "aer", "mps", "statevector"),
    "cutoff": ("pauli",),
    "max_bond": ("tensor", "mps"),
    "frame": ("markov", "auto"),
}
"""The methods on which each keyword acts."""

_SHOTS_WARNING = (
    "shots selects method='markov' and fixes its number of trajectories, whatever the precision. "
    "It does not emulate the shot noise of measurements, as shot_noise does, and with little noise "
    "the error can be far larger. Remove shots for a value at the precision, or name the method to "
    "silence this."
)


class NMCEstimator(Primitive, BaseEstimatorV2):
    """A Qiskit estimator for noisy circuits and Lindblad evolutions, with real error bars.

    `EstimatorV2` is another name for it, so that it replaces Aer's by a change of import.

    Args:
        noise_model: An Aer `NoiseModel`, read as it stands at each `run`.
        mode: A backend to simulate, as by `from_backend`. As on Runtime's estimator, it may be a
            `Session` or a `Batch`, and may stand first.
        layer_noise_model: Pauli-Lindblad noise for each layer of gates, on top of `noise_model`,
            and also read at each `run`. As from qiskit-ibm-runtime: pairs of a box and a
            `PauliLindbladMap`, a dictionary of maps by `InjectNoise` reference, or `LayerError`
            objects.
        method: "pauli", "tensor", "markov", "mps", "statevector", "aer", or "auto" to choose for
            each pub.
        default_precision: The largest `stds` wanted on each value. 0 means exact.
        seed: Makes the results repeatable, whatever the threads, the processor or the executor.
        threads: By default, one for each core that the job may use, up to `OMP_NUM_THREADS`.
        shots: For "markov", "mps", "statevector" and "aer": this many trajectories, whatever the
            precision. It does not emulate the shot noise of measurements.
        shot_noise: Give what this many measurements of each Pauli term would, with `stds` that
            include their noise. Each `run` draws anew, in a sequence that `seed` fixes.
        cutoff: For "pauli": drop weights below this, whatever the precision.
        max_bond: For "tensor" and "mps": this bond dimension, whatever the precision. Under
            "auto" it selects "tensor".
        frame: For "markov": the POVM, one of "pauli6", "cube", "icosahedron" and "best".
        max_seconds: The time for each pub, or None for no limit.
        max_memory: In bytes, shared with the other jobs that run in this process. By default, half
            of what is free within the process's limits.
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
        mode: Any = None,
        layer_noise_model: Any = None,
        method: str = "auto",
        default_precision: float = _DEFAULT_PRECISION,
        seed: int | np.random.Generator | None = None,
        threads: int | None = None,
        shots: int | None = None,
        shot_noise: int | None = None,
        cutoff: float | None = None,
        max_bond: int | None = None,
        frame: str = _DEFAULT_FRAME,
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
        self._configuration = Configuration(
            options=self._options,
            mode=mode,
            noise_model=noise_model,
            layer_noise_model=layer_noise_model,
            seed=seed,
            threads=threads,
            max_seconds=max_seconds,
            max_memory=max_memory,
            progress=progress,
            executor=executor,
            checkpoint=checkpoint,
        )
        self._shot_noise = checks.whole("shot_noise", shot_noise)
        if (self._shot_noise or 0) >= 2**62:
            raise ValueError(f"shot_noise must be below 2**62, not {shot_noise}")
        self._readout = checks.flag("readout", readout)
        self._choices: dict[str, Any] = {
            "method": checks.one_of("method", method, table.methods()),
            "shots": checks.whole("shots", shots),
            "cutoff": None if cutoff is None else checks.non_negative("cutoff", cutoff),
            "max_bond": checks.whole("max_bond", max_bond),
            "frame": checks.one_of("frame", frame, checks.FRAMES),
        }
        if max_bond is not None and method not in ("auto", *_METHODS_FOR["max_bond"]):
            raise ValueError(f"max_bond is for method='tensor' or 'mps', not {method!r}: remove it")
        if max_bond is not None and (cutoff is not None or (shots and method != "mps")):
            raise ValueError("max_bond takes no cutoff, and takes shots only with method='mps'")
        self._runs = 0
        prepare(self, [])  # checks the options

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
        return cls(mode=checks.backend(backend), **keywords)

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
            OverTime: Sampling a pub's functions of time took all of `max_seconds`.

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


EstimatorV2 = NMCEstimator


def prepare(
    estimator: NMCEstimator,
    pubs: Iterable[EstimatorPubLike],
    precision: float | None = None,
    *,
    echo: bool = False,
    uses_frame: bool = False,
) -> Execution:
    """The work of one job, on copies of the pubs and of the estimator's noise and settings.

    This is the package's own way into an estimator. With `echo`, the values are operator echoes.
    `uses_frame` says that the caller has its own use for the frame, whatever the method.
    """
    start, given = time.monotonic(), estimator._configuration
    if echo and (estimator._readout or estimator._shot_noise):
        measured = "readout errors" if estimator._readout else "shot_noise"
        raise ValueError(f"an echo is a trace, not a measured value, so it takes no {measured}")
    default = checks.non_negative("default_precision", estimator.default_precision)
    precision = default if precision is None else checks.non_negative("precision", precision)
    aer = given.aer_options()
    settings = given.settings(aer, precision=precision, **estimator._choices)
    accepted = [accept(pub, precision, given.max_seconds) for pub in pubs]
    remarks = _idle_keywords(settings, uses_frame), given.options.idle()
    return Execution(
        **given.job_fields(aer, accepted),
        settings=settings,
        readout=estimator._readout,
        echo=echo,
        shot_noise=estimator._shot_noise,
        messages=dict.fromkeys(message for each in remarks for message in each),
        copying_seconds=time.monotonic() - start,
    )


def _idle_keywords(settings: Settings, uses_frame: bool) -> Iterator[str]:
    """Warnings on keywords that do not do what their user is likely to expect."""
    if settings.shots is not None and settings.method == "auto":
        yield _SHOTS_WARNING
    given = [name for name in ("shots", "cutoff") if settings.has(name)]
    for name in given + ["frame"] * (settings.frame != _DEFAULT_FRAME and not uses_frame):
        if (method := table.selected_method(settings)) not in _METHODS_FOR[name]:
            yield (
                f"{name} has no effect on method={method!r}: remove it, or give "
                f"method={_METHODS_FOR[name][0]!r}."
            )
