"""The warning and the exceptions that cross module boundaries."""


class PrecisionWarning(UserWarning):
    """The budget ended before the requested precision was met. The result's `stds` is real."""


class Unsupported(ValueError):
    """One method cannot run this problem, though another may. The message names the cause."""


class OverBudget(RuntimeError):
    """A run stopped at one of the user's limits."""


class OverTime(OverBudget):
    """A run reached `max_seconds`."""


class OverMemory(OverBudget):
    """A run would have passed `max_memory`."""
