"""The functions that a formula may call, and R's spellings of them."""

from __future__ import annotations

import builtins
import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array

QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
_FROM_R = {
    r"\^": "**",
    "%%": "%",
    r"(?<![\w.])(log|sqrt|exp|I) +\(": r"\1(",
    r"\b(?:base|stats|splines)::": "",
    r"(?<![\w.])(?:(?:as\.)?factor|as\.character)\s*\(": "C(",
    r"\bas\.(?:numeric|double)\s*\(": "numeric(",
    r"\bBoundary\.knots\b": "boundary",
    r"\bTRUE(?=\s*[,)])|(?<=\w=)T(?=\s*[,)])|(?<=\w = )T(?=\s*[,)])": "True",
    r"\bFALSE(?=\s*[,)])|(?<=\w=)F(?=\s*[,)])|(?<=\w = )F(?=\s*[,)])": "False",
}
_SPLINE = "Write ns({0}, 4) for a natural spline with 4 degrees of freedom."
#: What to write in place of a function that is not offered.
_INSTEAD = {
    "s|te|ti|t2": f"mgcv's smooths are penalised, and this model is not. {_SPLINE}",
    "rcs|pspline|lo|spline": _SPLINE,
    "relevel|ordered|as.ordered|reorder": (
        "Write C({0}, levels=['first', 'second']) to order the levels, or name them in the "
        "contrast, as in 'second - first'."
    ),
    "Error": "Leave it out, and name {0} as the subject column.",
    "as.integer": "Write as.numeric({0}) for its numbers, or floor({0}) to round them down.",
    "offset": "Subtract {0} from the data instead.",
    "interaction": "Write a:b for the cells of two factors, or a * b with their main effects.",
    "cut": "Write C({0} > 50) for two groups, or add a column of groups to the table.",
}
#: A call of each function that works.
USAGE = {
    "C": "C({0}) or C({0}, levels=['a', 'b'])",
    "c": "C({0}), with a capital",
    "ns": "ns({0}, 4) or ns({0}, knots=[30, 50])",
    "bs": "bs({0}, 5), with 3 degrees of freedom or more",
    "cr": "cr({0}, 4)",
    "poly": "poly({0}, 2)",
    "I": "I({0}**2) or I(({0} > 1) & ({0} < 2))",
}


def from_r(text: str) -> str:
    """With R's spellings, such as factor(x) and I(x^2), turned into ours."""
    for pattern, ours in _FROM_R.items():
        pieces = re.split(f"({QUOTED})", text)
        pieces[::2] = (re.sub(pattern, ours, piece) for piece in pieces[::2])
        text = "".join(pieces)
    return text


def check_functions(text: str) -> None:
    known = {*functions()} | {*dir(builtins)} - {"exit", "quit", "input", "help", "breakpoint"}
    call = rf"{QUOTED}|(?<![\w.])([^\W\d][\w.]*)\((?=\s*(`[^`]+`|[^\W\d]\w*)?)"
    for found in re.finditer(call, text):
        name, first = found[1], found[2] or "x"
        advice = [each for names, each in _INSTEAD.items() if name in names.split("|")]
        if name and name not in known and (advice or "." not in name):
            offered = ("C", "I", "log", "sqrt", "exp", "center", "scale", "poly", "ns", "bs", "cr")
            hint = suggestion(name, offered)
            advice.append(f"They have {', '.join(offered)} and NumPy's, as in np.tanh(x).{hint}")
            raise InputError(f"Formulas have no function {name}(). {advice[0].format(first)}")


def natural_spline(
    x: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    boundary: Sequence[float] | None = None,
    *,
    _state: dict[str, Array],
) -> dict[int, Array]:
    """The columns of R's `ns`: cubic between the boundary knots, and straight beyond them."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, float)
    if "knots" not in _state:
        low, high = (x.min(), x.max()) if boundary is None else sorted(boundary)
        shares = np.linspace(0, 1, (1 if df is None else df) + 1)[1:-1]
        interior = np.quantile(x[(low <= x) & (x <= high)], shares) if knots is None else knots
        placed = np.r_[low, np.sort(np.ravel(interior)), high]
        if df is not None and len(placed) != df + 1:
            raise ValueError(df)
        if (np.diff(placed) <= 0).any():
            raise InputError(
                f"The knots of ns() are {listing(f'{knot:g}' for knot in placed)}, but must differ "
                "and lie within the data. Give it fewer degrees of freedom, or knots=[...]."
            )
        _state["knots"] = np.pad(placed, 3, "edge")
    t = _state["knots"]
    basis, ends = BSpline(t, np.eye(len(t) - 4)[:, 1:], 3), t[[0, -1]]
    inside = x.clip(*ends)
    values = basis(inside) + (x - inside)[:, None] * basis(inside, 1)
    straight_at_ends = np.linalg.qr(basis(ends, 2).T, mode="complete")[0][:, 2:]
    return dict(enumerate((values @ straight_at_ends).T, 1))


def _b_spline(x: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
    """formulaic's, with R's names for its options, and continued beyond the data for new rows."""
    from formulaic.transforms import basis_spline

    if "boundary" in options:
        options["lower_bound"], options["upper_bound"] = options.pop("boundary")
        options.setdefault("extrapolation", "extend")
    if _state and not _state["lower_bound"] <= np.min(x) <= np.max(x) <= _state["upper_bound"]:
        options.setdefault("extrapolation", "extend")
    return basis_spline(x, *args, _state=_state, **options)


def _log(x: Any, base: float = np.e) -> Any:
    return np.log(x) / np.log(base)


def _remembered(summary: Callable[[Any], float]) -> Callable[..., float]:
    """New rows get the mean, say, of the rows that were fitted."""

    def call(x: Any, _state: dict[str, float]) -> float:
        return _state.setdefault("value", summary(x))

    return call


@cache
def functions() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS, stateful_transform

    stateful: dict[str, Callable[..., Any]] = {
        "ns": natural_spline,
        "bs": _b_spline,
        "mean": _remembered(np.mean),
        "median": _remembered(np.median),
        "sd": _remembered(lambda x: np.std(x, ddof=1)),
    }
    return {
        **TRANSFORMS,
        **{name: stateful_transform(each) for name, each in stateful.items()},
        **{name: getattr(np, name) for name in ("sqrt", "log1p", "sin", "cos", "floor", "sign")},
        "log": _log,
        "exp10": lambda x: 10.0**x,
        "pmin": np.minimum,
        "pmax": np.maximum,
        "ifelse": np.where,
        "numeric": lambda x: np.asarray(x).astype(float),
        "c": lambda *values: [np.asarray(x).item() for x in values],
    }
