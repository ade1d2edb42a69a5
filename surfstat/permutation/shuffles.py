"""Arrangements of the observations that are equally likely under the null hypothesis."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from surfstat._blocks import block_rng
from surfstat._types import Array

DRAW = 64  # arrangements from one random stream, so that block size cannot change them


@dataclass(frozen=True, eq=False)
class Shuffler:
    """Flips the signs of units, or permutes them within their `groups`.

    A unit is one observation or one whole block; `units` gives each row's. For a permutation,
    units of the same `kinds` have the same design rows, so that swapping them changes nothing.
    """

    flip: bool
    units: Array  # (rows,)
    groups: Array  # (units,)
    kinds: Array  # (units,)
    description: str

    @property
    def log_count(self) -> float:
        """Logarithm of the number of distinct arrangements."""
        from scipy.special import gammaln

        if self.flip:
            return len(self.groups) * math.log(2)
        cells = np.unique(self.groups * (self.kinds.max() + 1) + self.kinds, return_counts=True)[1]
        return float(gammaln(np.bincount(self.groups) + 1).sum() - gammaln(cells + 1).sum())

    def enumerate(self) -> Array:
        """(count, units) every distinct arrangement, with the identity first."""
        n = len(self.groups)
        if self.flip:
            return np.asarray(1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1), np.int8)
        members = [np.flatnonzero(self.groups == group) for group in np.unique(self.groups)]
        orders = [some[list(_distinct_orders(self.kinds[some]))] for some in members]
        table = np.empty((math.prod(map(len, orders)), n), np.int32)
        table[:, np.concatenate(members)] = [np.concatenate(pick) for pick in product(*orders)]
        same = (self.kinds[table] == self.kinds).all(axis=1)
        return np.vstack([np.arange(n, dtype=np.int32), table[~same]])

    def draw(self, seed: int, start: int, stop: int) -> Array:
        """Rows `start:stop` of the endless random sequence that begins with the identity."""
        first, last = start // DRAW, (stop - 1) // DRAW
        draws = np.vstack([self._draw(seed, index) for index in range(first, last + 1)])
        return draws[start - first * DRAW : stop - first * DRAW]

    def identity(self) -> Array:
        n = len(self.groups)
        return np.ones((1, n), np.int8) if self.flip else np.arange(n, dtype=np.int32)[None]

    def apply(self, arrangements: Array, columns: Array) -> Array:
        """(arrangements, m, rows): (rows, m) design columns as each arrangement places them."""
        if self.flip:
            return np.asarray(arrangements[:, None, self.units] * columns.T)
        if len(self.groups) < len(self.units):
            rows = np.argsort(self.units, kind="stable").reshape(len(self.groups), -1)
            arrangements = rows[arrangements].reshape(len(arrangements), -1)[
                :, np.argsort(rows.ravel())
            ]
        return np.ascontiguousarray(columns[arrangements].swapaxes(1, 2))

    def unmoved(self, columns: Array) -> Array:
        """The part of each column that no arrangement changes."""
        if self.flip:
            return np.zeros_like(columns)
        classes = self.groups[self.units]
        if len(self.groups) < len(self.units):
            classes = np.argsort(np.argsort(self.units, kind="stable")) % (
                len(self.units) // len(self.groups)
            )
        sums = np.zeros((classes.max() + 1, columns.shape[1]))
        np.add.at(sums, classes, columns)
        return np.asarray((sums / np.bincount(classes)[:, None])[classes])

    def _draw(self, seed: int, index: int) -> Array:
        rng, n = block_rng(seed, index), len(self.groups)
        if self.flip:
            draws = np.where(rng.random((DRAW, n)) < 0.5, np.int8(1), np.int8(-1))
        else:
            draws = np.empty((DRAW, n), np.int32)
            keys = self.groups + rng.random((DRAW, n))
            draws[:, np.argsort(self.groups, kind="stable")] = np.argsort(keys, axis=1)
        if index == 0:
            draws[0] = self.identity()[0]
        return draws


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
