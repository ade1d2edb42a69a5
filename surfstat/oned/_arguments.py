"""rft1d's ways of naming a field, turned into the engine's objects."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_choice, check_count
from surfstat._types import Array
from surfstat.domain import Interval
from surfstat.rft.field import RandomField
from surfstat.rft.statistic import DegreesOfFreedom, Statistic

_KINDS = {"Z": "z", "T": "t", "X2": "chi2", "F": "f", "T2": "t2"}


def as_count(name: str, value: ArrayLike) -> int:
    """A number of nodes, which scripts for rft1d also give as a float."""
    number = np.asarray(value).tolist()
    whole = isinstance(number, float) and number.is_integer()
    return check_count(name, int(number) if whole else number)


def as_domain(nodes: int | ArrayLike) -> Interval:
    """The interval meant by a number of nodes, or by a mask that is True inside the field."""
    if np.ndim(nodes) == 0:
        return whole_interval(as_count("nodes", nodes), False)
    mask = np.asarray(nodes)
    if mask.ndim != 1:
        raise InputError(f"nodes has shape {mask.shape}; give a number or a 1D boolean mask.")
    return whole_interval(len(mask), False).subset(mask)


@lru_cache(maxsize=32)
def whole_interval(n_nodes: int, periodic: bool) -> Interval:
    return Interval(n_nodes, periodic=periodic)


def as_statistic(STAT: str, df: DegreesOfFreedom, n: int = 1) -> Statistic:
    """The statistic. As in rft1d, t and χ² use the second of two df, and T² is a rescaled F."""
    check_choice("STAT", STAT, _KINDS)
    if STAT in ("T", "X2") and np.shape(np.asarray(df)) == (2,):
        df = np.asarray(df)[1]
    return replace(Statistic.parse(_KINDS[STAT], df, n), scaled_f=STAT == "T2")


class RawField(RandomField):
    """A 1D field whose cluster count is E[EC] itself, even at heights where that turns down."""

    def __init__(self, statistic: Statistic, resels: ArrayLike, n_nodes: int | None) -> None:
        if np.shape(resels) != (2,):
            raise InputError(f"resels is {resels!r}; a 1D field has two, (R0, R1).")
        super().__init__(
            statistic.kind,
            statistic.df,
            resels,
            extent_law="spm",
            n_fields=statistic.n_fields,
            n_vertices=n_nodes,
        )
        self._statistic = statistic
        # Cluster sizes keep their 1D law when the FWHM is infinite and R1 is 0.
        self.dimension = 1

    def sf(self, u: ArrayLike) -> Any:
        return self._or_certain(super().sf(u), u)

    def p_set(self, c: ArrayLike, k: ArrayLike, u: ArrayLike) -> Any:
        return self._or_certain(super().p_set(c, k, u), u)

    def _or_certain(self, p: Array, u: ArrayLike) -> Any:
        """A negative count, which a negative R0 allows, is no evidence against the null."""
        return np.where(self.expected_ec(u) < 0, 1.0, p)[()] if self.resels[0] < 0 else p

    def _count(self, u: Array, rho: list[Array]) -> Array:
        return self._ec(u, rho)


def unwrapped(values: Any) -> Any:
    """One value as a float, as rft1d returns it; several as they are."""
    return float(np.asarray(values).item()) if np.size(values) == 1 else values
