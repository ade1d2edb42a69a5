"""Marginal means and slopes, stated without reference to how the factors were coded."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, reduce
from itertools import combinations, product
from operator import or_
from typing import Any

import numpy as np

from surfstat._errors import listing
from surfstat._types import Array
from surfstat.design.formula import Terms
from surfstat.design.linear import LinearModel, NotEstimable


class Margins:
    """Works in the model that has a column for every level of every term, which has no coding.

    `at` holds some of the table's columns at a value.
    """

    def __init__(self, terms: Terms, matrix: Array, at: Mapping[str, Any] | None = None) -> None:
        self.terms, self._matrix, self.at = terms, matrix, dict(at or {})
        self._held: dict[tuple[Any, ...], dict[str, Array]] = {}

        def cross(a: Array, b: Array) -> Array:
            return np.asarray((a[:, :, None] * b[:, None, :]).reshape(len(a), -1))

        ones = np.ones((len(matrix), 1))
        blocks = [
            reduce(cross, (terms.factors[f].values for f in term), ones) for term in terms.terms
        ]
        self.columns = np.hstack(blocks)
        self._full = LinearModel(self.columns)

    def row(self, chosen: Mapping[str, Array], at: dict[str, Any] | None = None) -> Array:
        """The prediction with the `chosen` weights on some factors' levels, or their slope.

        Other factors are averaged over their levels with equal weight, or held at their mean.
        """
        factors, at = self.terms.factors, at or self.at
        for name in chosen.keys() & at.keys():  # The slope at that value, by central differences.
            step, rest = 1e-5 * self.terms.variables[name].std(), dict(chosen)
            del rest[name]
            up, down = (self.row(rest, at | {name: at[name] + s}) for s in (step, -step))
            return np.asarray((up - down) / (2 * step))
        if (key := tuple(at.values())) not in self._held:
            self._held[key] = self.terms.held(at) if at else {}
        held = self._held[key]
        chosen = {name: held[name] for name in held if factors[name].levels} | dict(chosen)
        blocks = []
        for term in self.terms.terms:
            block = np.zeros(int(np.prod([factors[name].values.shape[1] for name in term])))
            for share, levels in self._cells(chosen):
                vectors = [levels.get(name, held.get(name, self._average(name))) for name in term]
                absent = [name for name in chosen if name not in term]
                scale = np.prod([levels[n].sum() if factors[n].levels else 0 for n in absent])
                block += reduce(np.kron, vectors, np.array([share * scale]))
            blocks.append(block)
        return np.concatenate(blocks)

    def slopes(self, name: str) -> list[dict[str, Array]]:
        """Choices that span a numeric factor, or all that are made of a column of the table."""
        factors = self.terms.factors
        made_of = factors[name].variables if name in factors else (name,)
        if len(made_of) == 1 and made_of[0] in self.at:
            return [{made_of[0]: np.ones(1)}]
        own = [name] if name in factors else self.terms.curves[name]
        return [{each: direction} for each in own for direction in factors[each].directions]

    def _average(self, name: str) -> Array:
        factor = self.terms.factors[name]
        if factor.levels is None:
            return np.asarray(factor.values.mean(axis=0))
        return np.full(len(factor.levels), 1 / len(factor.levels))

    def _cells(self, chosen: Mapping[str, Array]) -> list[tuple[float, dict[str, Array]]]:
        """`chosen` as a weighted sum of choices in which nested levels meet only their own nest."""
        cells = [(1.0, dict(chosen))]
        for inner, (outer, held) in self._nests.items():
            split = []
            for share, levels in cells:
                for nest, unit in zip(held, np.eye(len(held)), strict=True):
                    weight = float(levels.get(outer, self._average(outer)) @ unit)
                    if inner not in levels:
                        split.append(
                            (share * weight, levels | {outer: unit, inner: nest / nest.sum()})
                        )
                    elif outer not in levels and held.sum(axis=0).max() == 1:
                        split.append((share, levels | {outer: unit, inner: levels[inner] * nest}))
                    else:
                        split.append((share * weight, levels | {outer: unit}))
            cells = [cell for cell in split if cell[0]]
        return cells

    @cached_property
    def _nests(self) -> dict[str, tuple[str, Array]]:
        """For a factor that occurs only with another: that one, and the (outer, inner) cells held.

        Only where some cells are empty, as when each group has sites of its own. Outermost first.
        """
        factors, nests = self.terms.factors, {}
        within = {
            name: set.intersection(*(set(term) for term in self.terms.terms if name in term))
            for name, factor in factors.items()
            if factor.levels
        }
        for name in sorted(within, key=lambda name: len(within[name])):
            outers = [other for other in within if within[other] < within[name]]
            for outer in sorted(outers, key=lambda other: len(within[other])):
                held = factors[outer].values.T @ factors[name].values > 0
                if not held.all():
                    nests[name] = (outer, held)
        return nests

    def term_rows(self, term: tuple[str, ...]) -> Array:
        """The type III hypothesis of a term, with the lower-order effects that only it carries."""
        factors = self.terms.factors
        numeric = [name for name in term if factors[name].levels is None]
        grouping = [name for name in term if factors[name].levels is not None]
        lower = [set(other) for other in self.terms.terms if set(other) < set(term)]
        rows = []
        for size in range(len(grouping) + 1):
            for some in combinations(grouping, size):
                effect = [*some, *numeric]
                if not effect or any(
                    set(effect) <= other and set(numeric) == other - set(grouping)
                    for other in lower
                ):
                    continue
                rows += [self.row(chosen) for chosen in self._comparisons(effect)]
        return np.array(rows)

    def _comparisons(self, effect: list[str]) -> list[dict[str, Array]]:
        """Choices of levels or slopes that span an effect; nested levels within each nest."""
        factors = self.terms.factors
        outers = {self._nests[name][0] for name in effect if name in self._nests}
        choices: list[list[dict[str, Array]]] = []
        for name in (name for name in effect if name not in outers):
            unit = np.eye(factors[name].values.shape[1])
            if factors[name].levels is None:
                choices.append(self.slopes(name))
            elif name not in self._nests:
                choices.append([{name: each} for each in factors[name].directions])
            else:
                outer, held = self._nests[name]
                choices.append(
                    [
                        {name: other - unit[nest][0], outer: which}
                        for nest, which in zip(held, np.eye(len(held)), strict=True)
                        for other in unit[nest][1:]
                    ]
                )
        return [reduce(or_, pick, {}) for pick in product(*choices)]

    def estimable(self, rows: Array) -> bool:
        return bool(rows.size) and self._full.estimable(rows)

    def weights(self, rows: Array, title: str) -> Array:
        """The same contrast as weights on the design's own columns."""
        if not self.estimable(rows):
            raise NotEstimable(
                f"The contrast {title!r} cannot be estimated from this design: a combination of "
                "levels has no observations, or a term repeats what other terms already say. "
                "Simplify the model; for groups of repeatedly measured people, name the subject "
                "column instead of putting it in the model."
            )
        estimator = rows @ self._full.to_betas @ self._full.basis.T
        weights = estimator @ self._matrix
        noise = np.outer(np.linalg.norm(estimator, axis=1), np.linalg.norm(self._matrix, axis=0))
        return np.where(np.abs(weights) < 1e-11 * noise, 0.0, weights)

    def conditions(self, involved: set[str]) -> str:
        """How the other factors are held, as the end of a sentence."""
        factors = self.terms.factors
        others = [x for x in factors if x not in involved and {*factors[x].variables} - {*self.at}]
        crossed = {name for term in self.terms.terms if involved <= set(term) for name in term}
        groups = [name for name in others if name in crossed and factors[name].levels]
        numeric = [name for name in others if name in crossed and name not in groups]
        curves = {
            x: own
            for x, own in self.terms.curves.items()
            if self.terms.curved(x) and set(own) & set(numeric) - {x}
        }
        means = [name for name in numeric if not any(name in own for own in curves.values())]
        adjusted = [name for name in others if name not in crossed]
        return "".join(
            phrase.format(listing(names))
            for phrase, names in (
                (", averaged with equal weight over the levels of {}", groups),
                (", at the mean of {}", means),
                (", averaged over the observed values of {}", list(curves)),
                (", adjusted for {}", adjusted),
            )
            if names
        )
