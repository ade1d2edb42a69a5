"""Subjects who are measured more than once: how their visits are alike, and who drops out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfstat._errors import InputError, check_positive, listing
from surfstat._types import Array, inner
from surfstat._wording import named, option
from surfstat.design.columns import cleaned, column
from surfstat.glm.specification import Specification

#: Makes that many independent observations, as a new array that the caller may change.
Source = Callable[[int, np.random.Generator], Array]


@dataclass(frozen=True, kw_only=True)
class Visits:
    """How a subject's visits are alike, for `validate` and `power.glm`.

    Each subject gets an intercept and a slope, and each visit its own error. All are fields like
    the study's noise, whose standard deviation is that between people at their first visit.

    Parameters
    ----------
    time : str, optional
        The column with each visit's time. By default the model's one numeric variable that
        changes within subjects, or else the order of a subject's rows.
    icc : float, optional
        The intercepts' share of the variance at a first visit: the test-retest correlation. By
        default that of the pilot, for noise from one with repeated measures; otherwise 0.
    slope_sd : float, optional
        The standard deviation of the slopes, in the noise's standard deviations per unit of time.
        By default the pilot's, or 0.
    serial : float
        The correlation of two visits' errors, one unit of time apart. It decays exponentially.
    dropout : float
        The share of subjects who leave after their first visit and before their last. They are
        spread evenly over the groups and the visits, whatever their values.

    Examples
    --------
    >>> from surfstat.simulate import Visits
    >>> Visits(icc=0.8, slope_sd=0.1, dropout=0.3).dropout
    0.3
    """

    time: str | None = None
    icc: float | None = None
    slope_sd: float | None = None
    serial: float = 0.0
    dropout: float = 0.0

    def __post_init__(self) -> None:
        check_positive("slope_sd", self.slope_sd or 0, zero=True)
        for name in ("icc", "serial", "dropout"):
            if check_positive(name, share := getattr(self, name) or 0, zero=True) >= 1:
                raise InputError(f"{name} is {share}; it must be below 1, such as 0.3 for 30%.")


@dataclass(frozen=True, eq=False)
class Scaled:
    source: Source
    scale: Array | float
    shift: Array | None = None

    def __call__(self, n: int, generator: np.random.Generator) -> Array:
        values = self.source(n, generator)
        values *= self.scale
        if self.shift is not None:
            values += self.shift
        return values


@dataclass(frozen=True, eq=False)
class Layers:
    """Noise in parts. Called, it gives first visits."""

    error: Source
    intercept: Source
    slope: Source

    def __call__(self, n: int, generator: np.random.Generator) -> Array:
        return np.asarray(self.error(n, generator) + self.intercept(n, generator))


@dataclass(frozen=True, eq=False)
class Cohort:
    """Whose each row of a design is, and how long after that subject's first."""

    visits: Visits
    who: Array  # numbered from 0, in order of appearance
    elapsed: Array

    @staticmethod
    def of(specification: Specification, visits: Visits) -> Cohort:
        import pandas as pd

        if not isinstance(visits, Visits):
            raise InputError(
                f"{named('visits')} is {visits!r}; give one such as simulate.Visits(icc=0.7)."
            )
        if specification.repeated is None:
            raise InputError("Visits belong to subjects, so name their column with subject=.")
        who = specification.repeated.units.of_row
        times = pd.Series(_times(specification, visits, who))
        cohort = Cohort(visits, who, (times - times.groupby(who).transform("min")).to_numpy(float))
        if (visits.serial or visits.dropout or visits.slope_sd) and not cohort.elapsed.any():
            raise InputError("Slopes, serial correlation and drop-out need visits at two times.")
        if visits.serial and pd.DataFrame({"who": who, "time": times}).duplicated().any():
            raise InputError("With serial, each row of a subject needs a time of its own.")
        return cohort

    @cached_property
    def firsts(self) -> Array:
        """Each subject's first row."""
        return np.asarray(np.unique(self.who, return_index=True)[1])

    def staying(self, matrix: Array) -> Array:
        """The rows that drop-out leaves. Sorted by the design, each group loses its share."""
        order = by_cells([*matrix[self.firsts].T])
        left = np.floor(self.visits.dropout * np.arange(len(order) + 1) + 0.5)
        stays = np.ones(len(self.who), bool)
        for turn, subject in enumerate(order[np.diff(left) > 0]):
            times = np.unique(self.elapsed[self.who == subject])
            last = times[turn % max(len(times) - 1, 1)]
            stays &= (self.who != subject) | (self.elapsed <= last)
        return np.flatnonzero(stays)

    def noise(self, draw: Callable[[Array, Callable[[Source], Source]], Array]) -> Array:
        """(studies, rows, ...), where `draw(rows, part)` draws a part of those rows' sources."""
        values = draw(np.arange(len(self.who)), lambda source: self._layers(source).error)
        along = (-1, *[1] * (values.ndim - 2))
        for rows, before in self._steps if self.visits.serial else ():
            kept = self.visits.serial ** (self.elapsed[rows] - self.elapsed[before]).reshape(along)
            values[:, rows] = kept * values[:, before] + np.sqrt(1 - kept**2) * values[:, rows]
        values += draw(self.firsts, lambda source: self._layers(source).intercept)[:, self.who]
        slopes = draw(self.firsts, lambda source: self._layers(source).slope)
        return np.asarray(values + self.elapsed.reshape(along) * slopes[:, self.who])

    def describe(self, source: Source) -> str:
        visits, usual = self.visits, "as in the pilot" if isinstance(source, Layers) else "0"
        icc, slope = (usual if x is None else f"{x:g}" for x in (visits.icc, visits.slope_sd))
        return (
            (f"ICC and slope SD {icc}" if icc == slope else f"ICC {icc}, slope SD {slope}")
            + f", serial correlation {visits.serial:g}" * bool(visits.serial)
            + f", {visits.dropout:.0%} drop-out" * bool(visits.dropout)
        )

    def _layers(self, source: Source) -> Layers:
        icc, slope_sd = self.visits.icc, self.visits.slope_sd
        shares = (math.sqrt(1 - (icc or 0)), math.sqrt(icc or 0), slope_sd or 0)
        given = Layers(*(Scaled(source, share) for share in shares))
        if not isinstance(source, Layers):
            return given
        first = source if icc is None else given
        return Layers(first.error, first.intercept, (source if slope_sd is None else given).slope)

    @cached_property
    def _steps(self) -> list[tuple[Array, Array]]:
        """Everyone's second visit, third and so on, each with the rows of the visit before."""
        order = np.lexsort([self.elapsed, self.who])
        number = np.arange(len(order)) - np.searchsorted(self.who[order], self.who[order])
        places = (np.flatnonzero(number == visit) for visit in range(1, number.max() + 1))
        return [(order[at], order[at - 1]) for at in places]


def by_cells(keys: list[Array]) -> Array:
    """An order of the rows in which each cell is a run: by factors first, then by covariates."""
    return np.asarray(np.lexsort(sorted(keys, key=lambda key: -len(np.unique(key)))))


def _times(specification: Specification, visits: Visits, who: Array) -> Array:
    import pandas as pd

    layout = inner(specification.design)
    if name := visits.time or (layout.random and layout.random.slope):
        times = cleaned(column(layout.table, name, "time"), labels=False)
        if hasattr(times, "cat") or times.isna().any():
            raise InputError(f"time names {name!r}, which must be a number in every row.")
        return np.asarray(times, float)
    repeated = specification.repeated
    assert repeated is not None
    variables = repeated.variables
    names = [x for x in repeated.within if layout.terms and not hasattr(variables[x], "cat")]
    if len(names) > 1:
        raise InputError(
            f"{listing(names)} all change within subjects; name one as the time, with "
            f"{option('time')}"
        )
    return np.asarray(variables[names[0]] if names else pd.Series(who).groupby(who).cumcount())
