"""An error as it appears in a message."""

from decimal import ROUND_CEILING, Context

_TWO_DIGITS_UP = Context(prec=2, rounding=ROUND_CEILING)


def rounded_up(error: float) -> str:
    """Two digits, and never less than the error. So a missed precision does not read as met, and
    one that a message recommends can be."""
    return f"{float(_TWO_DIGITS_UP.create_decimal(str(error))):.2g}"
