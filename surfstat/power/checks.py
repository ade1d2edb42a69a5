"""Checks that signals, noise and experiments share."""

import math
import numbers
from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array, frozen
from surfstat.domain import Domain


def check_number(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}; it must be a finite number.")
    return float(value)


def common_domain(first: Domain, *others: Domain) -> Domain:
    """What several subsets of one domain have in common."""
    for other in others:
        if other is not first and not all(map(np.array_equal, _layout(first), _layout(other))):
            raise InputError(
                f"The model's parts are on different domains: {first!r} and {other!r}. Build "
                "signals, baselines and noise on the same one."
            )
        first = first.subset(other.mask)
    return first


def _layout(domain: Domain) -> list[Any]:
    names = [getattr(domain, "period", None), getattr(domain, "nodes", None)]
    return [repr(names), *(getattr(domain, name, 0) for name in ("positions", "vertices"))]


def as_map(name: str, given: Any, domain: Domain, *, negative: bool = True) -> Array:
    """A number, an array or a signal as (n_vertices,) values, NaN outside the domain's mask."""
    if isinstance(getattr(given, "domain", None), Domain):
        common_domain(domain, given.domain)
    values = np.asarray(given)
    values = values[0] if values.shape == (1, domain.n_vertices) else values
    if values.dtype.kind not in "biuf" or values.shape not in ((), (domain.n_vertices,)):
        got = f"has shape {values.shape}" if values.ndim else f"is {given!r}"
        raise InputError(
            f"{name} {got}; give a number, or one for each of the domain's "
            f"{domain.n_vertices:,} vertices."
        )
    full = np.where(domain.mask, values.astype(float), np.nan)
    wrong = domain.mask & (~np.isfinite(full) | (full < (-np.inf if negative else 0)))
    if wrong.any():
        where = f" at vertex {wrong.argmax()}" if values.ndim else ""
        need = "finite" if negative else "finite and not negative"
        raise InputError(
            f"{name} is {full[wrong.argmax()]:g}{where}; it must be {need} throughout the domain."
        )
    return frozen(full)
