"""Numbers as text."""

import math

from surfstat.rft.statistic import TINY

#: The symbols of the effect sizes of t contrasts. Other statistics have η².
EFFECT_SIZES = {"Cohen's d": "d", "partial r": "r"}


def format_p(p: float) -> str:
    """Three decimals, or two digits with an exponent: never 0.000."""
    if math.isnan(p):
        return "n/a"
    if p <= TINY:
        return f"<{TINY:.0e}"
    return f"{p:.3f}" if p >= 0.000995 else f"{p:.1e}"


def format_number(x: float, digits: int = 5) -> str:
    """About `digits` significant digits, without an exponent for ordinary sizes."""
    if math.isnan(x):
        return "n/a"
    return f"{x:,.0f}" if 10 ** (digits - 1) <= abs(x) < 1e9 else f"{x:.{digits}g}"
