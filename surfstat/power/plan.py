"""The inside of an experiment: where each observation comes from, and how a study is analysed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from surfstat._blocks import block_rng
from surfstat._errors import InputError, plural, warn
from surfstat._types import Array, inner
from surfstat.domain import Domain
from surfstat.power.checks import common_domain
from surfstat.rft.statistic import SYMBOLS
from surfstat.simulate.procedure import Model
from surfstat.simulate.runner import quietly
from surfstat.simulate.visits import Cohort, Source, Visits, by_cells

if TYPE_CHECKING:
    from surfstat.power.models import Sample


@dataclass(frozen=True, eq=False)
class OwnTest:
    """The user's function of one array for each sample."""

    function: Callable[..., ArrayLike]
    vectorized: bool

    def __call__(self, groups: list[Array]) -> Array:
        n_studies, _, n_vertices = groups[0].shape
        wanted = (n_studies, n_vertices)
        if self.vectorized:
            maps = np.asarray(self.function(*groups), float)
        else:
            maps = np.array([self.function(*study) for study in zip(*groups, strict=True)], float)
        if maps.shape != wanted:
            skip = int(not self.vectorized)
            raise InputError(
                f"The statistic returned the shape {maps.shape[skip:]}, and must return "
                f"{wanted[skip:]}: one value for each vertex."
            )
        return maps


@dataclass(frozen=True, eq=False)
class Plan:
    """A `Model` sees the data less their baseline, since it is the signal that is looked for."""

    title: str
    samples: tuple[Sample, ...]
    groups: Array  # (observations,) the sample that each comes from
    loadings: Array  # (observations,) the multiple of its sample's signal that each carries
    test: Model | OwnTest
    by_group: bool  # whether n counts the first group
    plain: bool = True  # least squares without options, which many studies can have at once
    spread: Array | None = None  # (observations,) factors on the noise
    unit: str | None = None  # the column whose rows stay together at another size
    visits: Visits | None = None  # given exactly if the fit has subjects
    whole: Plan | None = field(default=None, compare=False)  # before resizing and drop-out

    @cached_property
    def domain(self) -> Domain:
        return common_domain(*(sample.domain for sample in self.samples))

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(np.bincount(self.groups, minlength=len(self.samples)).tolist())

    @property
    def n(self) -> int:
        if self.cohort is not None:
            return len(self.cohort.firsts)
        return self.sizes[0] if self.by_group else len(self.groups)

    @property
    def model(self) -> Model:
        if isinstance(self.test, OwnTest):
            raise InputError("Your own statistic has no p-values, so leave out method.")
        return self.test

    @cached_property
    def cohort(self) -> Cohort | None:
        return None if self.visits is None else Cohort.of(self.model.specification, self.visits)

    @cached_property
    def symbol(self) -> str:
        """Working it out raises whatever would stop a simulation later."""
        if isinstance(self.test, OwnTest):
            return "statistic"
        if self.test.hypothesis.df < 1:
            raise InputError(
                f"Too few observations: {len(self.groups)} leave no degrees of freedom for the "
                "noise. Raise n."
            )
        if self.plain:
            return "t" if self.test.hypothesis.k == 1 else "F"
        with quietly():
            return SYMBOLS[self.test(self.noise(1, block_rng(0))[0]).kind]

    @property
    def summary(self) -> str:
        size = plural(len(self.groups), "observation")
        if self.cohort is not None:
            alike = self.cohort.describe(inner(self.samples[0].noise))
            return f"{self.title}, {plural(self.n, 'subject')} with {size} ({alike})"
        several = self.by_group and len(self.samples) > 1
        return f"{self.title}, {size}" + f" ({' + '.join(map(str, self.sizes))})" * several

    def resized(self, n: int) -> Plan:
        whole = self.whole or self
        if n == whole.n:
            plan = whole
        elif whole.by_group:
            firsts = np.unique(whole.groups, return_index=True)[1]
            plan = whole.taken(np.repeat(firsts, [-(-k * n // whole.n) for k in whole.sizes]))
        else:
            plan = whole.taken(*_evenly(whole, n))
        return plan.after_dropout()

    def after_dropout(self) -> Plan:
        if self.cohort is None or not self.cohort.visits.dropout:
            return self
        return self.taken(self.cohort.staying(self.model.specification.design.matrix))

    def taken(self, rows: Array, ids: Array | None = None) -> Plan:
        """These observations, with new `ids` in the column `unit`."""
        columns = {} if self.unit is None or ids is None else {self.unit: ids}
        return replace(
            self,
            groups=self.groups[rows],
            loadings=self.loadings[rows],
            test=self.test if isinstance(self.test, OwnTest) else self.test.redrawn(rows, columns),
            spread=None if self.spread is None else self.spread[rows],
            whole=self.whole or self,
        )

    def signals(self) -> Array:
        signals = np.array([sample.signal for sample in self.samples])
        return np.asarray(self.loadings[:, None] * signals[self.groups])

    def baselines(self) -> Array:
        return np.asarray(np.array([sample.baseline for sample in self.samples])[self.groups])

    def effect(self, null: Plan | None) -> Array:
        """(n_vertices,) the size of what the test looks for, on any scale."""
        signals = np.nan_to_num(self.signals() - (0 if null is None else null.signals()))
        tested = signals
        if isinstance(self.test, Model):
            hypothesis = self.test.hypothesis
            tested = (hypothesis.model.basis @ hypothesis.tested).T @ signals
        size = np.linalg.norm(tested, axis=0)
        return np.where(size > 1e-12 * np.abs(signals).max(), size, 0)

    def noise(self, n_studies: int, generator: np.random.Generator) -> Array:
        """(n_studies, observations, n_vertices)."""
        shape, sources = (n_studies, -1, self.domain.n_vertices), self._sources

        def draw(rows: Array, part: Callable[[Source], Source]) -> Array:
            if len(set(sources)) == 1:
                return part(sources[0])(n_studies * len(rows), generator).reshape(shape)
            values, groups = np.empty((n_studies, len(rows), shape[2])), self.groups[rows]
            for group, size in zip(*np.unique(groups, return_counts=True), strict=True):
                drawn = part(sources[group])(n_studies * int(size), generator)
                values[:, groups == group] = drawn.reshape(shape)
            return values

        every = np.arange(len(self.groups))
        noise = self.cohort.noise(draw) if self.cohort else draw(every, lambda source: source)
        return noise if self.spread is None else noise * self.spread[:, None]

    def statistic(self, data: Array) -> Array:
        """(studies, n_vertices) from (studies, observations, n_vertices) signal plus noise."""
        if isinstance(self.test, OwnTest):
            data = np.where(self.domain.mask, data + self.baselines(), np.nan)
            return self.test(np.split(data, np.cumsum(self.sizes)[:-1], axis=1))
        if self.plain:
            return self.test.hypothesis.statistic(data)
        return np.array([self.test(study).stat for study in data])

    @cached_property
    def _sources(self) -> list[Source]:
        return [inner(sample.noise) for sample in self.samples]


def _evenly(plan: Plan, n: int) -> tuple[Array, Array | None]:
    """The rows, or whole units, repeated or thinned so that each cell keeps its share."""
    layout = inner(plan.model.specification.design)
    if plan.unit is None:
        _warn_of_subject_columns(layout.matrix)
        return _thinned([*layout.matrix.T, plan.groups], n), None
    import pandas as pd

    who = pd.factorize(layout.per_row(plan.unit, "subject"))[0]
    table = layout.terms.variables if layout.terms else pd.DataFrame(layout.matrix)
    keys = [pd.factorize(table[name], sort=True)[0] for name in table if name != plan.unit]
    counts = np.bincount(who)
    means = [np.bincount(who, key) / counts for key in (*keys, plan.groups)]
    chosen = _thinned([counts, *means], -(-n * len(counts) // plan.n))
    rows = np.concatenate([np.flatnonzero(who == unit) for unit in chosen])
    return rows, np.repeat([f"s{number + 1}" for number in range(len(chosen))], counts[chosen])


def _thinned(keys: list[Array], n: int) -> Array:
    return np.asarray(by_cells(keys)[(2 * np.arange(n) + 1) * len(keys[0]) // (2 * n)])


def _warn_of_subject_columns(matrix: Array) -> None:
    marks = matrix[:, np.isin(matrix, (0, 1)).all(axis=0)]
    if (marks.sum(axis=0) < len(marks) / 3).sum() > 3 and len(np.unique(marks, axis=0)) == len(
        marks
    ):
        warn(
            "The design seems to have a column for each subject, and at another size its rows "
            "are repeated or thinned one by one. To add or remove whole subjects, use subject=."
        )
