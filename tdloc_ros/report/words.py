"""Figures as people read them."""

import math

UNKNOWN = "–"


def length(metres: float) -> str:
    """`8.3 mm`, `0.21 m`, `140 m`."""
    if not math.isfinite(metres):
        return UNKNOWN
    if abs(metres) < 0.00995:
        return f"{round(metres * 1000, 1) + 0.0:.1f} mm"  # adding zero turns -0.0 into 0.0
    return f"{number(metres * 1000)} mm" if abs(metres) < 0.0995 else f"{number(metres)} m"


def duration(seconds: float) -> str:
    """`3.0 s`, `12 min`, `5.5 h`."""
    if seconds < 120:
        return f"{number(seconds)} s"
    return f"{number(seconds / 60)} min" if seconds < 7200 else f"{number(seconds / 3600)} h"


def share(part: float) -> str:
    """`20%`; a decimal is added near the ends, and only all or nothing is `100%` or `0%`."""
    if not math.isfinite(part):
        return UNKNOWN
    if part in (0, 1) or 0.0995 <= part <= 0.99:
        return f"{part:.0%}"
    return f"{min(max(part, 0.001), 0.999):.1%}"


def number(value: float) -> str:
    """Two significant digits, or the whole part, and never an exponent."""
    if not math.isfinite(value):
        return UNKNOWN
    size = float(f"{abs(value):.2g}")
    decimals = min(max(1 - math.floor(math.log10(size)), 0), 4) if size else 0
    return f"{value:.{decimals}f}"


def count(amount: int, thing: str) -> str:
    """`1 ping`, `1,200 pings`."""
    return f"{amount:,} {thing}{'' if amount == 1 else 's'}"
