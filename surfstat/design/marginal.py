"""Marginal means and slopes, stated without reference to how the factors were coded."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from itertools import combinations, product

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._types import Array
from surfstat.design.formula import Terms
from surfstat.design.linear import LinearModel


class Margins:
    """Works in the model that has a column for every level of every term, which has no coding."""

    def __init__(self, terms: Terms, matrix: Array) -> None:
        self.terms, self._matrix = terms, matrix

        def cross(a: Array, b: Array) -> Array:
            return np.asarray((a[:, :, None] * b[:, None, :]).reshape(len(a), -1))

        ones = np.ones((len(matrix), 1))
        blocks = [
            reduce(cross, (terms.factors[f].values for f in term), ones) for term in terms.terms
        ]
        self.columns = np.hstack(blocks)
        self._full = LinearModel(self.columns)

    def row(self, chosen: Mapping[str, Array]) -> Array:
        """The prediction with the `chosen` weights on some factors' levels, or their slope.

        Other factors are averaged over their levels with equal weight, or held at their mean.
        """
        factors = self.terms.factors
        vectors = {
            name: factor.values.mean(axis=0)
            if factor.levels is None
            else np.full(len(factor.levels), 1 / len(factor.levels))
            for name, factor in factors.items()
        } | dict(chosen)
        blocks = []
        for term in self.terms.terms:
            absent = [name for name in chosen if name not in term]
            scale = np.prod([chosen[name].sum() if factors[name].levels else 0 for name in absent])
            blocks.append(reduce(np.kron, (vectors[name] for name in term), np.array([scale])))
        return np.concatenate(blocks)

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
                unit = {name: np.eye(factors[name].values.shape[1]) for name in effect}
                choices = [unit[f] if f in numeric else unit[f][1:] - unit[f][0] for f in effect]
                rows += [
                    self.row(dict(zip(effect, pick, strict=True))) for pick in product(*choices)
                ]
        return np.array(rows)

    def weights(self, rows: Array, title: str) -> Array:
        """The same contrast as weights on the design's own columns."""
        if not self._full.estimable(rows):
            raise InputError(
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
        others = [name for name in self.terms.factors if name not in involved]
        crossed = {name for term in self.terms.terms if involved <= set(term) for name in term}
        groups = [name for name in others if name in crossed and self.terms.factors[name].levels]
        means = [name for name in others if name in crossed and name not in groups]
        adjusted = [name for name in others if name not in crossed]
        return "".join(
            phrase.format(listing(names))
            for phrase, names in (
                (", averaged with equal weight over the levels of {}", groups),
                (", at the mean of {}", means),
                (", adjusted for {}", adjusted),
            )
            if names
        )
