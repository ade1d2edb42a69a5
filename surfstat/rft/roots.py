"""SciPy's root finder, for brackets that hold only to within rounding."""

from collections.abc import Callable


def root(function: Callable[[float], float], a: float, b: float, atol: float = 1e-300) -> float:
    from scipy.optimize import brentq

    try:
        return float(brentq(function, a, b, xtol=atol, rtol=1e-13, maxiter=500))
    except ValueError:  # The sign does not change, so one end is the root.
        return float(min(a, b, key=lambda x: abs(function(x))))
