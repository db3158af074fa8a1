"""Write a number, an interval and a p-value with the digits that matter."""

import math
from collections.abc import Iterable


def number_text(value: float | None, digits: int = 4, scale: float | None = None) -> str:
    """Write a number to so many significant digits, or to more if it takes more to show a hundredth of the `scale`."""
    if value is None or math.isnan(value):
        return "-"
    if scale and value and math.isfinite(value / scale):
        digits = min(max(digits, math.ceil(math.log10(abs(value) / scale)) + 2), 15)
    return f"{float(f'{value:.{digits}g}') + 0.0:.15g}"


def interval_text(numbers: Iterable[float], error: float | None = None) -> str:
    """Write an estimate and the ends of its interval, to the digits that its standard `error` gives meaning to.

    Without that error, a quarter of the interval stands for it. An infinite end is said to be open.
    """
    estimate, low, high = numbers
    if math.isnan(low) or math.isnan(high):
        return number_text(estimate)
    if error is None:
        error = min(estimate - low, high - estimate) / 2
    decimals = 2 - math.floor(math.log10(error)) if 0 < error < math.inf else 15
    middle, start, end = (number_text(round(own, decimals), 15) for own in (estimate, low, high))
    if low == -math.inf:
        return f"{middle} (open at both ends)" if high == math.inf else f"{middle} (up to {end}, and open below)"
    return f"{middle} (from {start}, and open above)" if high == math.inf else f"{middle} ({start} to {end})"


def p_text(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def percent_text(share: float) -> str:
    return f"{100 * share:.4g}%"
