"""The warning and the exceptions that cross module boundaries."""


class PrecisionWarning(UserWarning):
    """The budget ended before the requested precision was met. The result's `stds` is real.

    Example:
        To make it an error:

        >>> import warnings
        >>> from qiskit_nmc import NMCEstimator, PrecisionWarning, models
        >>> estimator = NMCEstimator(method="markov", default_precision=1e-9, max_seconds=0.2)
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", PrecisionWarning)
        ...     estimator.run([(models.bell_pairs(2), "ZZ")]).result()
        Traceback (most recent call last):
        qiskit_nmc.errors.PrecisionWarning: ...
    """


class Unsupported(ValueError):
    """One method cannot run this problem, though another may. The message names the cause.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_nmc import LindbladEvolution, NMCEstimator, models
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.append(LindbladEvolution(models.tfim([(0, 1)]), 1.0), [0, 1])
        >>> NMCEstimator(method="aer").run([(circuit, "IZ")]).result()
        Traceback (most recent call last):
        qiskit_nmc.errors.Unsupported: method='aer' cannot run the continuous evolution ...
    """


class OverBudget(RuntimeError):
    """A run stopped at one of the user's limits, with no estimate to give.

    Example:
        >>> from qiskit_nmc import NMCEstimator, models
        >>> from qiskit_nmc.errors import OverBudget
        >>> circuit = models.kicked_ising(models.chain(60), 0.5, steps=2)
        >>> try:
        ...     NMCEstimator(method="aer").run([(circuit, "Z" * 60)]).result()
        ... except OverBudget as error:
        ...     print(type(error).__name__)
        OverMemory
    """


class OverTime(OverBudget):
    """A run reached `max_seconds`, or is bound to, with no estimate to give.

    Example:
        >>> from qiskit_nmc import LindbladEvolution, NMCEstimator, models
        >>> circuit = models.bell_pairs(4)
        >>> model = models.tfim(models.chain(4, periodic=True), gamma=2)
        >>> _ = circuit.append(LindbladEvolution(model, 1e12), range(4))
        >>> NMCEstimator(method="markov").run([(circuit, "ZZZZ")]).result()
        Traceback (most recent call last):
        qiskit_nmc.errors.OverTime: ... its trajectories do not finish within max_seconds: ...
    """


class OverMemory(OverBudget):
    """A run would have passed `max_memory`, with no estimate to give.

    Example:
        >>> from qiskit_nmc import NMCEstimator, models
        >>> circuit = models.kicked_ising(models.chain(60), 0.5, steps=2)
        >>> NMCEstimator(method="aer").run([(circuit, "Z" * 60)]).result()
        Traceback (most recent call last):
        qiskit_nmc.errors.OverMemory: A state vector of 60 qubits does not fit ...
    """


NEVER_SETTLES = (
    "the evolution for an infinite time never settles: an observable goes on oscillating, so it "
    "has no steady value. Add a jump that damps it, or give a finite time"
)
