"""A mixed model at every vertex: the part that all contrasts share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from surfstat._blocks import Block, thread_map
from surfstat._errors import InputError
from surfstat._types import Array, frozen, inner
from surfstat._wording import option
from surfstat.design.linear import Hypothesis
from surfstat.design.random import RandomEffects
from surfstat.domain.base import points
from surfstat.glm.estimators.mixed_checks import dispersion, excess
from surfstat.glm.estimators.reml import Likelihood, fit_reml, singular
from surfstat.glm.estimators.reml_sums import Sums, Visits
from surfstat.glm.rows import Rows
from surfstat.glm.rules import PERMUTATION
from surfstat.glm.solve import Solution
from surfstat.glm.specification import Specification
from surfstat.glm.vertex_blocks import VertexBlocks

Value = TypeVar("Value")
_BLOCK = 3e5  # values in one array of a block of vertices, which then stays in the cache
_ARRAYS = 20  # of that size, at most, while a block is worked on


@dataclass(frozen=True, eq=False)
class Blocks:
    """The data a block of vertices at a time. Lazy data are read as often as `memory` needs."""

    rows: Rows
    visits: Visits

    @property
    def size(self) -> int:
        n, p = self.visits.basis.shape
        width = max(n, self.visits.size * self.visits.n_subjects) * (p + 1)
        return int(np.clip(min(_BLOCK, self.rows.memory / 64 / _ARRAYS) / width, 1, 1024))

    def each(
        self, work: Callable[[Array, Sums], Value], vertices: Array
    ) -> Iterator[tuple[Array, Value]]:
        """Blocks of `vertices` in order, each with `work` of it and its sums."""
        n, memory, size = len(self.rows), self.rows.memory, self.size
        held = max(int(memory / 64 / n / size), 1) * size

        def run(block: tuple[Array, Array]) -> tuple[Array, Value]:
            values = np.ascontiguousarray(block[1].T, float)
            return block[0], work(block[0], self.visits.sums(values))

        for start in range(0, len(vertices), held):
            some = vertices[start : start + held]
            values = self.rows.take(some)[..., 0]
            parts = [
                (some[j : j + size], values[:, j : j + size]) for j in range(0, len(some), size)
            ]
            yield from thread_map(run, parts) if len(parts) > 1 else map(run, parts)


class Reml:
    """The variance components and coefficients. Arrays hold NaN where there is no fit."""

    def __init__(self, plan: Specification, solution: Solution) -> None:
        problem, layout = solution.problem, inner(plan.design)
        assert layout.random is not None and layout.table is not None
        self.plan, self.solution, self.random = plan, solution, layout.random
        times = self.random.times(layout.table)
        self.visits = Visits(problem.model.basis, plan.units.of_row, times, problem.scales)
        _check_visits(self.visits, self.random)
        self.blocks, self._terms = Blocks(problem.rows, self.visits), self._changing_terms()
        inside, n = np.flatnonzero(solution.region.mask), problem.domain.n_vertices
        work = partial(_fit, self.visits, list(self._terms.values()), self.blocks.size)
        maps = {}
        for name, values in VertexBlocks(problem.rows, inside).run(work, plan, "fit").items():
            maps[name] = np.full((n, *values.shape[1:]), np.nan)
            maps[name][inside] = values
        self.roots, self.sigma, self._estimable = maps["roots"], maps["sigma"], maps["usable"] == 1
        #: (rank, vertices, 1) coefficients on the model's basis
        self.coordinates = maps["coordinates"].T[..., None]
        self._dispersions = maps["dispersions"].transpose(1, 2, 0)
        self._set_region()

    @cached_property
    def components(self) -> dict[str, Array]:
        """Maps in the units of the data and of the slope's column. The intercept is at its 0."""
        inside = self.region.mask
        roots = self.visits.to_units @ self.roots * self.sigma[:, None, None]
        covariance = roots @ roots.mT
        maps = {"intercept_variance": covariance[:, 0, 0]}
        if self.random.slope is not None:
            maps["slope_variance"] = covariance[:, 1, 1]
            maps["intercept_slope_covariance"] = covariance[:, 0, 1]
        maps |= {"residual_variance": self.sigma**2, "singular": singular(self.roots)}
        return {name: frozen(np.where(inside, values, np.nan)) for name, values in maps.items()}

    @cached_property
    def n_singular(self) -> int:
        return int(np.nansum(self.components["singular"]))

    @property
    def notes(self) -> tuple[str, ...]:
        what = " or a correlation of ±1" * (self.random.slope is not None)
        return (
            f"Singular fits (a variance of 0{what}): {self.n_singular:,} of "
            f"{points(self.region, int(self.region.mask.sum()))}."
            + " They are kept."
            * bool(self.n_singular),
        )

    @cached_property
    def omitted(self) -> tuple[str, ...]:
        """A caution for each variable in whose effect subjects differ more than the model says."""
        found = (
            self.understated(name, *each, slope=True)
            for name, each in zip(self._terms, self._dispersions, strict=True)
        )
        return tuple(filter(None, found))

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        cautions, share = list(self.omitted), self.n_singular / self.region.mask.sum()
        if share > 0.5:
            cautions.append(
                f"Most fits are singular ({share:.0%}): the data say too little about the "
                f"variances of {self.random}, and theory's p-values tend to be too large. "
                f"{PERMUTATION.words()} Or {marginal_instead(self.random)}."
            )
        if failed := self.excluded.get("no convergence"):
            cautions.append(
                f"REML did not converge at {points(self.region, failed)}, which left the "
                f"search region. To keep them, {marginal_instead(self.random)}."
            )
        return tuple(cautions)

    def understated(self, name: str, ratios: Array, df: Array, *, slope: bool = False) -> str:
        """What to say if the `dispersion` of the effect of `name` is too large; or nothing."""
        inside, random = self.region.mask, self.random
        ratio, limit = excess(ratios[inside], df[inside], sum(self.solution.roughness.resels))
        if ratio <= limit:
            return ""
        other, terms = "", inner(self.plan.design).terms
        if slope and random.slope is None and terms is not None:
            numeric = name in terms.variables and terms.variables[name].dtype.kind == "f"
            if numeric and np.bincount(self.visits.subjects).max() > 2:
                other = f"write {RandomEffects(random.subject, name)}, or "
        cause = (
            f"The data show a random slope of {name!r} that {random} leaves out"
            if slope
            else f"Subjects differ in {name!r} more than {random} allows, as with a random slope "
            "that is left out, or serial correlation"
        )
        return (
            f"{cause}: the effect's variance is about {ratio:.1f} times the model's, so standard "
            f"errors and theory's p-values are too small. {PERMUTATION.words()} Or {other}"
            f"{marginal_instead(random)}."
        )

    def _changing_terms(self) -> dict[str, Array]:
        """The tested directions of the main effects that could have a random slope, and do not."""
        terms, found = inner(self.plan.design).terms, {}
        firsts = self.plan.units.firsts[self.plan.units.of_row]
        for name, factor in terms.factors.items() if terms else ():
            if name != self.random.slope and not np.allclose(factor.values, factor.values[firsts]):
                with suppress(InputError):  # It has no main effect that can be estimated.
                    weights = self.plan.contrast(name).weights
                    found[name] = Hypothesis(self.solution.problem.model, weights).tested
        return found

    def _set_region(self) -> None:
        before, fitted = self.solution.region, np.isfinite(self.sigma)
        try:
            self.region = before if fitted[before.mask].all() else before.subset(fitted)
        except InputError:
            raise InputError(
                f"The variances of {self.random} cannot be estimated anywhere: the model's "
                "other terms already explain all differences between subjects, or the data do not "
                "vary within subjects. Check the data, add subjects, or simplify the model."
            ) from None
        counts = {
            "too little variation for the mixed model": before.mask & ~self._estimable,
            "no convergence": self._estimable & ~fitted,
            "no triangle left": fitted & ~self.region.mask,
        }
        self.excluded = {why: int(mask.sum()) for why, mask in counts.items() if mask.any()}


def _fit(visits: Visits, terms: list[Array], size: int, values: Array) -> Block:
    """Of (rows, vertices) values, `size` at a time. `terms` are directions for `dispersion`."""
    count, r, p = values.shape[1], visits.size, visits.basis.shape[1]
    shapes: dict[str, tuple[int, ...]] = {"roots": (r, r), "usable": (), "sigma": ()}
    shapes |= {"coordinates": (p,), "dispersions": (len(terms), 2)}
    out = {name: np.full((count, *shape), np.nan) for name, shape in shapes.items()}
    for start in range(0, count, size):
        some = np.arange(start, min(start + size, count))
        found = fit_reml(sums := visits.sums(np.ascontiguousarray(values[:, some].T)))
        out["roots"][some], out["usable"][some] = found.roots, found.estimable
        fitted = np.isfinite(found.roots[:, 0, 0])
        if fitted.any():
            at, some = Likelihood(sums.take(fitted), found.roots[fitted]), some[fitted]
            out["sigma"][some], out["coordinates"][some] = at.sigma, at.coordinates
            for j, tested in enumerate(terms):
                out["dispersions"][some, j] = dispersion(at, visits, tested).T
    return out


def marginal_instead(random: RandomEffects) -> str:
    return f"leave the term out and give {option('subject', random.subject)} for a marginal model"


def _check_visits(visits: Visits, random: RandomEffects) -> None:
    n, subject = len(visits.subjects), random.subject
    sums, simpler = visits.sums(np.zeros((1, n))), RandomEffects(subject)
    if random.slope is not None and not sums.factors[0, 1, 1].any():
        raise InputError(
            f"{random.slope!r} does not change within any {subject!r}, so it can have no random "
            f"slope. Write {simpler}."
        )
    if sums.error[1][0] < 1:
        advice = f"A slope needs subjects with 3 rows or more. Write {simpler}"
        raise InputError(
            f"{random} and the other terms fit all {n} rows exactly, which leaves no error. "
            f"{advice if random.slope else 'Simplify the model'}, or {marginal_instead(random)}."
        )
