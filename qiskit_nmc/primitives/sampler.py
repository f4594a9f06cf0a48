"""The sampler: its keywords, and the start of a job."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, DataBin
from qiskit.primitives.containers.sampler_pub import SamplerPubLike
from qiskit.providers import BackendV2
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.planner import table
from qiskit_nmc.primitives import arguments as checks
from qiskit_nmc.primitives.base import Primitive
from qiskit_nmc.primitives.configuration import Configuration
from qiskit_nmc.primitives.job import Job
from qiskit_nmc.primitives.options import SamplerOptions
from qiskit_nmc.primitives.sampling import SamplerExecution
from qiskit_nmc.primitives.submission import accept_for_shots

__all__ = ["NMCSampler", "SamplerV2"]

_DEFAULT_SHOTS = SamplerOptions.default_shots


class NMCSampler(Primitive, BaseSamplerV2):
    """A Qiskit sampler for noisy and dynamic circuits, whose shots are independent and faithful.

    A circuit is refused if approximations could move its distribution by more than 0.001 in total
    variation. `SamplerV2` is another name for it, so that it replaces Aer's by a change of import.

    Args:
        noise_model: An Aer `NoiseModel`, read as it stands at each `run`.
        mode: A backend to simulate, as by `from_backend`. As on Runtime's sampler, it may be a
            `Session` or a `Batch`, and may stand first.
        layer_noise_model: Pauli-Lindblad noise for each layer of gates, as for `NMCEstimator`.
        method: "statevector", "density_matrix", "mps", "stabilizer", or "auto" for the cheapest.
        default_shots: For the pubs that get none from themselves or from `run`.
        seed: Gives each `run` the same bits, whatever the threads or the executor.
        threads: By default, one for each core that the job may use, up to `OMP_NUM_THREADS`.
        max_bond: Selects "mps", and accepts its truncation to this bond dimension. The metadata's
            `fidelity` then says what was lost.
        max_seconds: The time for each pub. By default there is no limit.
        max_memory: In bytes, shared with the other jobs that run in this process. By default, half
            of what is free within the process's limits.
        progress: Whether to show a bar. By default, on long interactive runs.
        executor: A `concurrent.futures.Executor` or a Dask client, to spread the work over.
        checkpoint: A file in which a long run keeps its shots, and from which it resumes.
        options: The dictionary that Aer's sampler takes.

    Raises:
        TypeError: An argument has the wrong type.
        ValueError: An argument is out of range, is given twice, or contradicts another.

    Example:
        >>> from qiskit_nmc import NMCSampler, models
        >>> circuit = models.bell_pairs(2)
        >>> circuit.measure_all()
        >>> bits = NMCSampler(seed=1).run([circuit], shots=100).result()[0].data.meas
        >>> print(bits.num_shots, sorted(bits.get_counts()))
        100 ['00', '11']
    """

    def __init__(
        self,
        noise_model: NoiseModel | None = None,
        *,
        mode: Any = None,
        layer_noise_model: Any = None,
        method: str = "auto",
        default_shots: int = _DEFAULT_SHOTS,
        seed: int | np.random.Generator | None = None,
        threads: int | None = None,
        max_bond: int | None = None,
        max_seconds: float | None = None,
        max_memory: int | None = None,
        progress: bool | None = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        given = SamplerOptions.coerce(options)
        shots = checks.shot_count("default_shots", default_shots)
        if given.setdefault("default_shots", shots) != shots != _DEFAULT_SHOTS:
            raise ValueError("default_shots is given twice, as a keyword and in options")
        self._options = SamplerOptions(**given)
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
        self._method = checks.one_of("method", method, table.sampling_methods())
        self._max_bond = checks.whole("max_bond", max_bond)
        prepare_shots(self, [])  # checks the options

    @classmethod
    def from_backend(cls, backend: BackendV2, **keywords: Any) -> "NMCSampler":
        """A sampler with a device's noise, or with the noise and seed of an `AerSimulator`.

        Args:
            backend: A real or fake device, or an `AerSimulator`.
            keywords: Those of `NMCSampler`. A noise model among them, or in their `options`,
                replaces the backend's.

        Returns:
            The sampler. It does not transpile, so give it circuits in the device's gates.

        Raises:
            TypeError: `backend` is no `BackendV2`.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit.providers.fake_provider import GenericBackendV2
            >>> from qiskit_nmc import NMCSampler
            >>> sampler = NMCSampler.from_backend(GenericBackendV2(2, seed=1), seed=1)
            >>> circuit = QuantumCircuit(1, 1)
            >>> _ = circuit.x(0), circuit.measure(0, 0)
            >>> counts = sampler.run([circuit], shots=100_000).result()[0].data.c.get_counts()
            >>> print(0 < counts["0"] < 1000)
            True
        """
        return cls(mode=checks.backend(backend), **keywords)

    @property
    def options(self) -> SamplerOptions:
        """`backend_options` and `run_options`, as on Aer's sampler, and `default_shots`."""
        return self._options

    @property
    def default_shots(self) -> int:
        """The shots of the pubs that get none from themselves or from `run`."""
        return self._options.default_shots

    @property
    def seed(self) -> int | None:
        """The constructor's seed, or None."""
        return self._configuration.seed

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> Job:
        """Start a job on copies of the pubs and the noise model, and return at once.

        A job of a few milliseconds is simply done first.

        Args:
            pubs: Each is a circuit, or `(circuit, parameter_values, shots)`, of which the last two
                are optional.
            shots: For the pubs that have none of their own.

        Returns:
            A job, whose `result()` has a `SamplerPubResult` for each pub, with a `BitArray` for
            each classical register. Errors in simulating a pub, and warnings on its noise, come
            from that call.

        Raises:
            TypeError: A pub has the wrong form, or its shots are no integer.
            ValueError: A pub's parts do not fit each other, or its shots are not positive.

        Example:
            >>> from qiskit.circuit import Parameter, QuantumCircuit
            >>> from qiskit_nmc import NMCSampler
            >>> circuit = QuantumCircuit(1, 1)
            >>> _ = circuit.ry(3.141592653589793 * Parameter("turn"), 0), circuit.measure(0, 0)
            >>> bits = NMCSampler().run([(circuit, [[0], [1]], 10)]).result()[0].data.c
            >>> print(bits.shape, bits.get_counts(0), bits.get_counts(1))
            (2,) {'0': 10} {'1': 10}
        """
        execution = prepare_shots(self, pubs, shots)
        for number, pub in enumerate(execution.pubs):
            if not pub.circuit.cregs:
                warnings.warn(
                    f"The circuit of pub {number} has no output classical registers, so its result "
                    "is empty. Add measurements, as by measure_all().",
                    UserWarning,
                    stacklevel=2,
                )
        return execution.start()


SamplerV2 = NMCSampler


def prepare_shots(
    sampler: NMCSampler, pubs: Iterable[SamplerPubLike], shots: int | None = None
) -> SamplerExecution:
    """The work of one job, on copies of the pubs and of the sampler's noise and settings."""
    given, method = sampler._configuration, sampler._method
    default = checks.shot_count("default_shots", sampler.default_shots)
    shots = default if shots is None else checks.shot_count("shots", shots)
    aer = given.aer_options()
    max_bond = sampler._max_bond or checks.whole("max_bond", SamplerOptions.max_bond(aer))
    if max_bond is not None and method not in ("auto", "mps"):
        raise ValueError(f"max_bond is for method='mps', not {method!r}: remove it")
    if isinstance(pubs, QuantumCircuit):
        raise ValueError("An invalid Sampler pub-like was given: write run([circuit]), in a list")
    accepted = [accept_for_shots(pub, shots, given.max_seconds) for pub in pubs]
    for name in {register.name for pub in accepted for register in pub.circuit.cregs}:
        if hasattr(DataBin, name):
            raise ValueError(
                f"A classical register cannot be named {name!r} in a result: rename it"
            )
    return SamplerExecution(
        **given.job_fields(aer, accepted),
        settings=given.settings(aer, precision=0.0, method=method, max_bond=max_bond),
        messages=dict.fromkeys(given.options.idle()),
    )
