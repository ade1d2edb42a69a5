"""Which rows of a design are independent: the one place where subjects are found."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfstat._types import Array
from surfstat.design.matrix import Layout

_MANY_LEVELS, _FEW_VISITS = 8, 5


@dataclass(frozen=True, eq=False)
class Units:
    """`of_row` numbers each row's independent unit from 0, and `labels` names the units.

    `name` is their column, or None where each row stands alone. With `is_term` that column is a
    term of the model, as in `id + time`.
    """

    of_row: Array
    name: str | None = None
    labels: tuple[str, ...] = ()
    is_term: bool = False

    @staticmethod
    def declared(layout: Layout, subject: str | None, purpose: str = "subject") -> Units:
        """From `subject=`, or the subject of the random effects."""
        import pandas as pd

        if subject is None:
            return Units(np.arange(len(layout.matrix)))
        codes, labels = pd.factorize(layout.per_row(subject, purpose))
        return Units(codes, subject, tuple(map(str, labels)))

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.of_row)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @property
    def repeated(self) -> bool:
        """Whether any unit has several rows."""
        return self.count < len(self.of_row)

    def among(self, rows: Array) -> int | None:
        """How many units these rows belong to; None if there are no units but the rows."""
        return len(np.unique(self.of_row[rows])) if self.name else None

    @cached_property
    def firsts(self) -> Array:
        """Each unit's first row."""
        return np.unique(self.of_row, return_index=True)[1]

    @cached_property
    def by_size(self) -> list[tuple[Array, Array]]:
        """The units of each size, with their (units, size) rows: batches that need no padding."""
        order, starts = np.argsort(self.of_row, kind="stable"), np.cumsum(self.sizes) - self.sizes
        batches = ((np.flatnonzero(self.sizes == size), size) for size in np.unique(self.sizes))
        return [(units, order[starts[units, None] + np.arange(size)]) for units, size in batches]

    def products(self, left: Array, right: Array) -> Array:
        """(..., units, a, b) each unit's own left' right, from (..., rows, a or b)."""
        lead = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        found = np.empty((*lead, self.count, left.shape[-1], right.shape[-1]))
        for units, rows in self.by_size:
            found[..., units, :, :] = left[..., rows, :].mT @ right[..., rows, :]
        return found

    def times(self, values: Array, matrices: Array) -> Array:
        """(..., rows, b) the (..., rows, a) `values` times their unit's (..., units, a, b)."""
        lead = np.broadcast_shapes(values.shape[:-2], matrices.shape[:-3])
        found = np.empty((*lead, len(self.of_row), matrices.shape[-1]))
        for units, rows in self.by_size:
            found[..., rows, :] = values[..., rows, :] @ matrices[..., units, :, :]
        return found


def subject_terms(layout: Layout) -> list[Units]:
    """The factors that stand in the model as subjects do in `id + time`, most levels first.

    Structure alone decides, never the name. No level has a condition twice, and either the levels
    share their conditions, or they are many and have few rows each.
    """
    found, terms = [], layout.terms
    for name, factor in terms.factors.items() if terms else ():
        if terms is None or (name,) not in terms.terms or len(factor.levels or ()) < 3:
            continue
        units = Units(
            np.unique(factor.values.argmax(axis=1), return_inverse=True)[1], name, (), True
        )
        own = units.firsts[units.of_row]
        within = [f.values for f in terms.factors.values() if (f.values != f.values[own]).any()]
        if not within:
            continue
        conditions = np.unique(np.hstack(within), axis=0, return_inverse=True)[1].ravel()
        n, n_conditions = len(conditions), conditions.max() + 1
        once = len(np.unique(units.of_row * n_conditions + conditions)) == n
        shared = n_conditions <= max(units.count, units.sizes.min())
        if once and (shared or (units.count >= _MANY_LEVELS and n <= _FEW_VISITS * units.count)):
            found.append(units)
    return sorted(found, key=lambda units: -units.count)


def contrast_scale(layout: Layout, weights: Array) -> float:
    """How many times a plain mean or difference of means an estimate is, from each row's weight.

    It is 1 for `(a + b)/2 - c` and for a difference of differences, and 2 for `a + b - 2*c`.
    """
    if layout.terms is None:
        groups = layout.matrix[:, np.isin(layout.matrix, (-1, 0, 1)).all(axis=0)]
        tables = [[np.unique(groups, axis=0, return_inverse=True)[1].ravel()]]
    else:
        factors = layout.terms.factors
        tables = [
            [factors[name].values.argmax(axis=1) for name in term if factors[name].levels]
            for term in layout.terms.terms
        ]
    scale = abs(weights.sum())
    for codes in filter(None, tables):
        cells = np.zeros([each.max() + 1 for each in codes])
        np.add.at(cells, tuple(codes), weights)
        small = 1e-8 * np.abs(weights).sum()
        differences = sum(np.abs(cells.sum(axis)).max() < small for axis in range(cells.ndim))
        larger_side = (np.abs(cells).sum() + abs(cells.sum())) / 2
        scale = max(scale, larger_side / 2.0 ** max(differences - 1, 0))
    return float(scale if scale > 1e-8 * np.abs(weights).sum() else np.abs(weights).sum() / 2)
