"""Numbers as they are shown in plots and HTML."""

from __future__ import annotations

import math

ABSENT = "–"


def number(value: float | None, digits: int = 4) -> str:
    """Write `digits` significant digits, with a true minus sign."""
    if value is None or math.isnan(value):
        return ABSENT
    if value == 0 or math.isinf(value):
        text = f"{value:g}".replace("inf", "∞")
    elif 1e-4 <= abs(value) < 1e7:
        magnitude = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
        text = f"{value:.{max(digits - 1 - magnitude, 0)}f}"
    else:
        text = f"{value:.{digits - 1}e}"
    return text.replace("-", "−")


def _interval_digits(low: float, high: float) -> int:
    """Count the digits that show an interval's width, as for an odds ratio of 1.0002."""
    if not 0 < high - low < math.inf:
        return 3
    needed = (
        math.floor(math.log10(max(abs(low), abs(high)))) - math.floor(math.log10(high - low)) + 2
    )
    return min(max(needed, 3), 12)


def with_interval(estimate: float, low: float, high: float) -> str:
    """Write ``1.52 (1.10 to 2.09)``."""
    if math.isnan(estimate):
        return "not estimated"
    digits = _interval_digits(low, high)
    if math.isnan(low):
        return f"{number(estimate, digits)} (no interval)"
    # Either side of 1, equal numbers of digits would give unequal numbers of decimals.
    shown = [
        number(value, digits - (digits > 3 and abs(value) < 1 <= abs(high)))
        for value in (estimate, low, high)
    ]
    return "{} ({} to {})".format(*shown)


def with_error(value: float, error: float, digits: int = 3) -> str:
    """Write ``0.812 (0.021)``."""
    bare = math.isnan(value) or math.isnan(error)
    return number(value, digits) + ("" if bare else f" ({number(error, 2)})")


def p_value(value: float) -> str:
    """Write a p value as journals ask for it."""
    if math.isnan(value):
        return ABSENT
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def percent(fraction: float) -> str:
    """Write a share, never rounding some to none."""
    return "<0.1%" if 0 < fraction < 0.0005 else f"{fraction:.1%}"
