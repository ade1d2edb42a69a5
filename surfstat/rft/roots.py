"""A root finder, since importing scipy.optimize takes longer than a small analysis."""

from collections.abc import Callable


def root(function: Callable[[float], float], a: float, b: float, atol: float = 1e-300) -> float:
    """Where `function` changes sign between `a` and `b`, to 13 digits (Chandrupatla 1997)."""
    fa, fb = float(function(a)), float(function(b))
    if not fa * fb < 0:  # One end is a root, to rounding.
        return float(a if abs(fa) <= abs(fb) else b)
    share = min(max(0.01, fa / (fa - fb)), 0.99)
    while True:
        x = a + share * (b - a)
        fx = float(function(x))
        if (fx > 0) != (fa > 0):
            a, fa, b, fb = b, fb, a, fa
        c, fc, a, fa = a, fa, x, fx
        best = a if abs(fa) < abs(fb) else b
        least = (atol + 5e-14 * abs(best)) / abs(b - a)
        if least > 0.5 or not abs(fa) > 0:
            return float(best)
        # Inverse quadratic interpolation where the last three points allow it, or else halving.
        place, height, share = (a - b) / (c - b), (fa - fb) / (fc - fb), 0.5
        if height * height < place and (1 - height) * (1 - height) < 1 - place:
            share = fa / (fb - fa) * fc / (fb - fc)
            share += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        share = min(max(least, share), 1 - least)
