"""What to tell the user of a run that fell short of its precision."""

from qiskit_nmc.engines.base.settings import Settings

FURTHEST_FORECAST = 100
"""Times the work done. A trend says nothing of what lies beyond."""


def other_method(settings: Settings) -> str:
    if settings.may_choose:
        return "No other method did better."
    return 'method="auto", with no fixed effort, also tries the other methods.'


def more_time(settings: Settings, needed: float, spent: float, *, is_trend: bool = True) -> str:
    """For a run that the time ended. Both figures are nominal seconds. `needed` comes from a trend,
    or else from a count of the work."""
    if not is_trend or needed <= FURTHEST_FORECAST * spent:
        seconds = spent + needed
        return f"Raise max_seconds: the precision should take about {seconds:.2g} s of one thread."
    return (
        "No max_seconds is known to reach the precision, though more time may narrow the error. "
        + other_method(settings)
    )
