"""Where a lower-order coefficient is taken, when the model also holds its square or a product.

In `age + I(age**2)` the coefficient of age is the slope at age 0. Powers and products are found
from the values, so that those which came as columns of the table or of a matrix count too.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from surfstat._errors import InputError
from surfstat._types import Array, inner
from surfstat.design.linear import LinearModel
from surfstat.design.matrix import Design

_ROUNDING = 0.01  # the share of a power's sum of squares that rounding in a table may leave
_EXACT = 1e-20


@dataclass(frozen=True)
class Location:
    at: dict[str, float]
    cautions: tuple[str, ...]


def locate(
    design: Design, weights: Array, factors: Sequence[str], title: str, held: Mapping[str, Any]
) -> Location:
    """`factors` are those of a contrast of marginal means; without them it is of coefficients.

    `held` are the values at which it was asked for.
    """
    columns = _Columns(design)
    for name in columns.given if held else ():
        if (base := columns.base(name)) in held and (name not in held or base in factors):
            raise _not_followed(str(base), name)
    at: dict[str, float] = {}
    cautions = []
    for name, value, source in columns.confining(weights, factors):
        if name in held:
            if np.isclose(value, held[name]):
                continue
            raise _not_followed(name, source)
        low, high = columns.numbers[name].min(), columns.numbers[name].max()
        remedy = f"Centre {name} on a value of interest first."
        if factors and source in columns.made_of.keys() - columns.given and name in columns.given:
            middle = f"{(low + high) / 2:.2g}"
            remedy = f'Take it elsewhere with at={{"{name}": {float(middle):g}}} (--at).'
        if np.isnan(value):
            cautions.append(
                f"{title!r} holds {source} fixed, which changes with {name}, so it is not the "
                f"effect at any value of {name}. Test both terms together."
            )
        elif name not in at:
            at[name] = value = 0.0 if abs(value) < 1e-7 * max(-low, high) else value
            if not low - 1e-6 * (high - low) <= value <= high + 1e-6 * (high - low):
                cautions.append(
                    f"Beside {source}, {title!r} is taken at {name} = {value:.4g}, outside the "
                    f"data ({low:.4g} to {high:.4g}), where even its sign can differ. {remedy}"
                )
    return Location(at, tuple(cautions))


def _not_followed(name: str, source: str) -> InputError:
    return InputError(
        f"The model has {source}, which changes with {name} and cannot follow it to another value. "
        f"Let the formula work that out, as in I({name}**2) or {name} * other."
    )


class _Columns:
    """The design's single columns by name, and which are functions of which."""

    def __init__(self, design: Design) -> None:
        self.design, self.layout, terms = design, inner(design), inner(design).terms
        if terms is None:
            self.owners: Sequence[tuple[str, ...]] = [(name,) for name in design.columns]
            self.numbers = dict(zip(design.columns, self.layout.matrix.T, strict=True))
            self.made_of: dict[str, tuple[str, ...]] = {name: (name,) for name in self.numbers}
        else:
            single = {n: f for n, f in terms.factors.items() if f.values.shape[1] == 1}
            table, self.owners = terms.variables, terms.owners
            self.numbers = {x: table[x].to_numpy() for x in table if table[x].dtype.kind == "f"}
            self.numbers |= {name: factor.values[:, 0] for name, factor in single.items()}
            self.made_of = {name: factor.variables for name, factor in single.items()}
        #: Those that the formula did not work out.
        self.given = [x for x in self.numbers if self.made_of.get(x, (x,)) == (x,)]
        self._bases: dict[str, tuple[Array, int]] = {}

    def confining(self, weights: Array, factors: Sequence[str]) -> Iterator[tuple[str, float, str]]:
        """Each variable at one value of which the contrast holds, that value, and the cause."""
        model, matrix = self.layout.model, self.layout.matrix
        used = np.flatnonzero(weights.any(axis=0)).tolist()
        of_columns = weights @ model.to_betas @ model.basis.T
        if not used or not model.estimable(weights):
            return
        tested = set(factors or (name for j in used for name in self.owners[j]))
        crossed = {x for term in self.owners if factors and tested <= set(term) for x in term}
        for name in sorted(tested & set(self.made_of)):
            column = self.numbers[name]
            alone = _responds(of_columns, column)
            partners = tested - {name}
            beside = {x for term in self.owners if alone or partners <= set(term) for x in term}
            others = [x for x in self.made_of if x in beside and x not in tested]
            yield from self._powers(name, others)
        if _responds(of_columns, np.ones(len(matrix))):
            return
        held = tested | crossed
        if terms := self.layout.terms:
            held |= {x for name in held for x in terms.factors[name].variables}
        for j in [j for j in used if len(self.owners[j]) == 1][:1]:
            free = [x for x in self.given if x not in held]
            products = list(self._products(of_columns, matrix[:, j], free))
            yield from products if products and self.base(self.owners[j][0]) is None else ()

    def _polynomial(self, name: str, base: str, *, exact: bool) -> tuple[Polynomial, float] | None:
        """One column as a polynomial in another, and the share of its variance that is left."""
        x, y = self.numbers[base], self.numbers[name] - self.numbers[name].mean()
        if base not in self._bases:
            distinct = len(np.unique(x))
            degree = min(distinct - 1, 2) if distinct < 5 else min(distinct - 2, 4)
            powers = np.vander((x - x.mean()) / (x.std() or 1), degree + 1, increasing=True)
            self._bases[base] = np.linalg.qr(powers)[0], distinct
        basis, distinct = self._bases[base]
        left = [_left(basis[:, : k + 1], y) for k in range(basis.shape[1])]
        fitting = [k for k in range(1, len(left)) if left[k] < _EXACT * left[0]] or [
            k
            for k in (3, 2)
            if not exact and k < len(left) and left[k] < _tolerance(distinct - k - 1) * left[k - 1]
        ]
        return next(((Polynomial.fit(x, y, k), left[k] / left[0]) for k in fitting), None)

    def base(self, name: str) -> str | None:
        """The table's column of which this one is a square or a cube."""

        def misfit(power: str, base: str) -> float:
            found = self._polynomial(power, base, exact=False)
            if found is None or found[0].degree() < 2:
                return np.inf
            # Over a short range a square root is nearly a parabola too, but not one about 0.
            return found[1] / (100 if _zero(found[0], 1, self.numbers[base], True) == 0 else 1)

        others = [x for x in self.given if x != name and name in self.numbers]
        fits = [(own, x) for x in others if (own := misfit(name, x)) < np.inf]
        return min((fit for fit in fits if fit[0] < misfit(fit[1], name)), default=(0, None))[1]

    def _powers(self, name: str, others: list[str]) -> Iterator[tuple[str, float, str]]:
        made_of = self.made_of[name]
        bases = [self.base(name)] if name in self.given else made_of
        base, degree = name, 1
        for each in (x for x in bases if x is not None and x in self.given):
            if own := self._polynomial(name, each, exact=name not in self.given):
                base, degree = each, own[0].degree()
        x, higher = self.numbers[base], []
        for other in others:
            stated = self.made_of[other] == made_of
            found = self._polynomial(other, base, exact=stated)
            if found and found[0].degree() > degree and (stated or self.base(other) == base):
                higher.append((found[0].degree(), other, found))
            elif stated and not found and degree == 1 and _monotone(x, self.numbers[other]):
                yield base, np.nan, other
        for _, other, (curve, share) in sorted(higher)[:1]:
            yield base, _zero(curve, degree, x, share > _EXACT), other

    def _products(
        self, of_columns: Array, column: Array, names: list[str]
    ) -> Iterator[tuple[str, float, str]]:
        """If the data were `column` times a variable, the effect would be that variable."""
        model, unit = self.layout.model, of_columns @ column
        for name in names:
            x = self.numbers[name]
            product = (column - column.mean()) * (x - x.mean())
            left = _left(model.basis, product)
            if left >= _ROUNDING * (product @ product):
                continue
            lower = _left(LinearModel(np.column_stack([x**0, x, column])).basis, product)
            df = len(np.unique(model.matrix, axis=0)) - model.rank
            effect = of_columns @ (column * x)
            value = float(effect @ unit / (unit @ unit))
            if (
                lower > _EXACT * (product @ product)
                and left < _tolerance(df) * lower
                and np.allclose(effect, value * unit, atol=1e-6 * np.abs(x).max())
                and self.base(name) is None
            ):
                yield name, value, f"its product with {name}"


def _responds(of_columns: Array, values: Array) -> bool:
    return bool((np.abs(of_columns @ values) > 1e-8 * np.abs(of_columns) @ np.abs(values)).any())


def _left(basis: Array, values: Array) -> float:
    return float(np.sum((values - basis @ (basis.T @ values)) ** 2))


def _tolerance(df: int) -> float:
    """So small a share that one in a million unrelated columns would leave less by chance."""
    return float(min(_ROUNDING, 10 ** (-12 / max(df, 1))))


def _monotone(x: Array, y: Array) -> bool:
    steps = np.diff(y[np.unique(x, return_index=True)[1]])
    return bool((steps > 0).all() or (steps < 0).all())


def _zero(curve: Polynomial, order: int, x: Array, rounded: bool) -> float:
    """Where the derivative of that order is 0, nearest to `x`; NaN if it never is."""
    roots = curve.deriv(order).roots()
    root = roots[np.abs(roots - x.mean()).argmin()]
    if abs(root) < (0.03 if rounded else 1e-4) * np.abs(x).max():
        return 0.0
    return float(root.real) if abs(root.imag) < 1e-3 * np.ptp(x) else np.nan
