"""Permutations, which need errors that are exchangeable."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from surfstat._types import Array
from surfstat.permutation.schemes.base import Scheme


@dataclass(frozen=True, eq=False)
class Permutations(Scheme):
    """Units change places within their `groups`.

    Units of the same `kinds` have the same design rows, so that swapping them changes nothing.
    """

    groups: Array  # (units,)
    kinds: Array  # (units,)
    name = "permute"

    @property
    def log_count(self) -> float:
        from scipy.special import gammaln

        cells = np.unique(self.groups * (self.kinds.max() + 1) + self.kinds, return_counts=True)[1]
        return float(gammaln(np.bincount(self.groups) + 1).sum() - gammaln(cells + 1).sum())

    def enumerate(self) -> Array:
        n = len(self.groups)
        members = [np.flatnonzero(self.groups == group) for group in np.unique(self.groups)]
        orders = [some[list(_distinct_orders(self.kinds[some]))] for some in members]
        table = np.empty((math.prod(map(len, orders)), n), np.int32)
        table[:, np.concatenate(members)] = [np.concatenate(pick) for pick in product(*orders)]
        same = (self.kinds[table] == self.kinds).all(axis=1)
        return np.vstack([np.arange(n, dtype=np.int32), table[~same]])

    def identity(self) -> Array:
        return np.arange(self.n_units, dtype=np.int32)[None]

    def random(self, rng: np.random.Generator, count: int) -> Array:
        # Keys that carry their unit in their last bits are sorted much faster than by argsort.
        n = self.n_units
        keys, last = (self.groups + rng.random((count, n))).view(np.int64), 2 ** n.bit_length() - 1
        keys &= ~last
        keys |= np.arange(n)
        keys.sort(axis=1)
        places = np.argsort(np.argsort(self.groups, kind="stable"), kind="stable")
        return np.asarray((keys.astype(np.int32) & last).take(places, axis=1))

    def apply(self, arrangements: Array, columns: Array) -> Array:
        if len(self.groups) < len(self.units):
            rows = np.argsort(self.units, kind="stable").reshape(len(self.groups), -1)
            arrangements = rows[arrangements].reshape(len(arrangements), -1)[
                :, np.argsort(rows.ravel())
            ]
        return np.ascontiguousarray(columns.take(arrangements, axis=0).swapaxes(1, 2))

    def unmoved(self, columns: Array) -> Array:
        classes = self.groups[self.units]
        if len(self.groups) < len(self.units):
            size = len(self.units) // len(self.groups)
            classes = classes * size + np.argsort(np.argsort(self.units, kind="stable")) % size
        sums = np.zeros((classes.max() + 1, columns.shape[1]))
        np.add.at(sums, classes, columns)
        return np.asarray((sums / np.bincount(classes)[:, None])[classes])


def _distinct_orders(kinds: Array) -> Iterator[Array]:
    """Each order of the positions that gives another sequence of `kinds`."""
    sets = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
    order = np.empty(len(kinds), int)

    def place(depth: int, free: list[int]) -> Iterator[Array]:
        if depth == len(sets):
            yield order.copy()
            return
        for chosen in combinations(free, len(sets[depth])):
            order[list(chosen)] = sets[depth]
            yield from place(depth + 1, sorted(set(free) - set(chosen)))

    return place(0, list(range(len(kinds))))


def same_rows(rows: Array) -> Array:
    """One number for each set of rows that are equal but for rounding."""
    keys = np.empty(rows.shape, int)
    for j, column in enumerate(rows.T):
        order = np.argsort(column)
        keys[order, j] = np.append(0, np.cumsum(np.diff(column[order]) > 1e-10))
    return np.asarray(np.unique(keys, axis=0, return_inverse=True)[1].ravel())
