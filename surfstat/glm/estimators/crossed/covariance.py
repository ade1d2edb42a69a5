"""Generalised least squares under V = I + Σ γ_k Z_k Z_k', for many ratios γ at once.

The largest grouping and those around it are *absorbed*: their V has an inverse in closed form,
which is a weighted sum of a few fixed matrices, since groups of the same shape share a weight.
The data enter through one sum for each such term, so an iteration costs the same for any number
of rows. The other groupings join the design, as in Henderson's mixed model equations.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.design.groupings import indicators, nested, of_levels

_BATCH = 6e5  # values in the largest array of a batch of vertices
_WIDEST = 1000  # levels that are not absorbed; a vertex then takes about a second
_NONE = 1e-30  # stands for a ratio of 0, whose inverse is needed


def _numbered(first: Array, second: Array | int = 0) -> Array:
    return np.unique(first * (np.max(second) + 1) + second, return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class _Level:
    """An absorbed grouping. Groups have one *shape* if they hold the same shapes in turn.

    A *cell* is the rows of a group that lie in inner groups of the same shapes, and its *kind* is
    those shapes. V^-1 has one value for each pair of kinds within a group.
    """

    index: int  # among the groupings
    groups: Array  # (rows,)
    cells: Array  # (rows,)
    shapes: Array  # (groups,)
    kinds: Array  # (cells,)
    contents: Any  # (shapes, inner shapes) counts; at the innermost level, (shapes,) sizes
    inner_kinds: Array  # (kinds,)
    kind_shapes: Array  # (kinds,)

    @staticmethod
    def innermost(index: int, groups: Array, weights: Array) -> _Level:
        sizes, shapes = np.unique(np.bincount(groups, weights), return_inverse=True)
        each = np.arange(len(sizes))
        return _Level(index, groups, groups, shapes, shapes, sizes, each, each)

    def inside(self, index: int, groups: Array) -> _Level:
        """The next level outwards."""
        parents = of_levels(self.groups, groups)
        counts = indicators(parents) @ indicators(self.shapes).T
        # A sum of arbitrary 64-bit numbers identifies a set of shapes.
        marks = np.random.default_rng(0).integers(2**64, size=counts.shape[1], dtype=np.uint64)
        keys = np.add.reduceat(marks[counts.indices] * counts.data.astype("u8"), counts.indptr[:-1])
        _, examples, shapes = np.unique(keys, return_index=True, return_inverse=True)
        before = self.kinds[self.cells]
        cells, kinds = _numbered(groups, before), _numbered(shapes[groups], before)
        of_kinds = of_levels(kinds, before), of_levels(kinds, shapes[groups])
        kinds = of_levels(cells, kinds)
        return _Level(index, groups, cells, shapes, kinds, counts[examples], *of_kinds)

    @property
    def n_terms(self) -> int:
        kinds = np.bincount(self.kind_shapes)
        return int(kinds @ (kinds + 1)) // 2

    def pairs(self) -> tuple[Array, Array, Array]:
        """The ordered pairs of cells that share a group, and the term of each."""
        members = indicators(of_levels(self.cells, self.groups))
        first, second = (members.T @ members).tocoo().coords
        ends = np.sort([self.kinds[first], self.kinds[second]], axis=0)
        return first, second, _numbered(*ends)


def _absorbed(groupings: Sequence[Array], weights: Array, p: int) -> list[_Level]:
    """From the grouping with the most levels outwards, for as long as that saves work."""
    sizes = [int(codes.max()) + 1 for codes in groupings]

    def work(levels: list[_Level]) -> float:
        width = p + sum(sizes) - sum(sizes[level.index] for level in levels)
        return (width**2 + 100) * (sum(level.n_terms for level in levels) + 2 * width)

    first, *others = np.argsort(np.negative(sizes), kind="stable").tolist()
    levels = [_Level.innermost(first, groupings[first], weights)]
    for index in others:
        if nested(levels[-1].groups, groupings[index]):
            more = [*levels, levels[-1].inside(index, groupings[index])]
            levels = min(levels, more, key=work)
    return levels


class Covariance:
    """For an orthonormal (rows, p) `basis`, and each grouping's codes from 0.

    `scales` are the roots of any weights, which the basis and the data already carry. A is the
    indicators of the groupings that are not absorbed, and then the basis: `width` columns.
    """

    def __init__(self, basis: Array, groupings: Sequence[Array], scales: Array) -> None:
        from scipy import sparse

        (n, self.p), self.df = basis.shape, len(basis) - basis.shape[1]
        self.basis, self.groupings, self.scales = basis, groupings, scales
        self.sizes = np.array([scales @ scales / (codes.max() + 1) for codes in groupings])
        self._levels = levels = _absorbed(groupings, scales**2, self.p)
        others = sorted(set(range(len(groupings))) - {level.index for level in levels})
        columns = [indicators(groupings[k], scales).T for k in others]
        self._owners = np.repeat(others, [z.shape[1] for z in columns]).astype(int)
        if len(self._owners) > _WIDEST:
            raise InputError(
                f"The random terms that cross the largest one have {len(self._owners):,} levels, "
                f"and the limit is {_WIDEST:,}. If they are meant to be nested, write them as in "
                "(1 | family/id), or correct the rows that put one person in two families."
            )
        self._a = sparse.hstack([*columns, sparse.csr_array(basis)], format="csr")
        self.width = width = self._a.shape[1]

        # The first term is the identity, for which each row is a cell.
        cells, pairs = [sparse.eye_array(n)], [np.array([np.arange(n), np.arange(n), [0] * n])]
        self._ends, self._counts = [], [np.bincount(level.shapes) for level in levels]
        for level in levels:
            first, second, terms = level.pairs()
            example = of_levels(terms, np.arange(len(terms)))
            self._ends.append(level.kinds[[first[example], second[example]]])
            start = sum(part.shape[0] for part in cells)
            pairs.append(np.array([first + start, second + start, terms + pairs[-1][2].max() + 1]))
            cells.append(indicators(level.cells, scales))
        self._cells = sparse.vstack(cells, format="csr")
        self._first, self._second, self._terms = np.hstack(pairs)
        self._by_term, self.n_terms = indicators(self._terms), int(self._terms.max()) + 1
        sums = self._cells @ self._a
        left = sums[self._first].tocoo()
        where = self._terms[left.row] * width + left.col, self._second[left.row]
        self._across = sparse.csr_array((left.data, where), (self.n_terms * width, sums.shape[0]))
        self._squares = np.zeros((self.n_terms, width + 1, width + 1))
        self._squares[:, :-1, :-1] = (self._across @ sums).toarray().reshape(-1, width, width)
        self._within(self._squares)
        #: About how many values `sums` holds for each vertex.
        self.footprint = max(len(self._terms), self.n_terms * (width + 1))

    def batches(self, count: int) -> list[slice]:
        """Of `count` vertices, as many at a time as keep the arrays in the processor's cache."""
        k, width = len(self.sizes), self.width + 1
        each = max(self.footprint, (1 + k + k * k) * width**2)
        size = int(np.clip(_BATCH / each, 1, 512))
        return [slice(start, start + size) for start in range(0, count, size)]

    def sums(self, values: Array) -> Array:
        """(vertices, terms, width + q, q) each term's [A y]'y, of (rows, vertices, q) values."""
        n, count, q = values.shape
        cells = self._cells @ values.reshape(n, -1)
        across = (self._across @ cells).reshape(self.n_terms, -1, count, q)
        first, second = (cells[end].reshape(-1, count, q) for end in (self._first, self._second))
        own = [
            self._by_term @ (first[..., j, None] * second).reshape(-1, count * q) for j in range(q)
        ]
        sums = np.hstack([across, np.stack(own, axis=1).reshape(-1, q, count, q)])
        return np.ascontiguousarray(self._within(sums).transpose(2, 0, 1, 3))

    def _within(self, sums: Array) -> Array:
        """Takes the first term about the innermost means, so large ratios lose no digits."""
        sizes = self._levels[0].contents
        sums[0] -= np.tensordot(1 / sizes, sums[1 : 1 + len(sizes)], 1)
        return sums

    def weights(self, ratios: Array) -> tuple[Array, Array]:
        """For (count, groupings) ratios, the absorbed part's (count, terms) V^-1, and its ln|V|."""
        sizes, paths = self._levels[0].contents[:, None], np.ones((1, 1))
        terms, logs = [np.ones((1, len(ratios)))], np.zeros(len(ratios))
        for level, (a, b), counts in zip(self._levels, self._ends, self._counts, strict=True):
            ratio, innermost = ratios[:, level.index], level is self._levels[0]
            if not innermost:
                sizes, paths = level.contents @ sizes, paths[level.inner_kinds]
            shrink = 1 / (1 + ratio * sizes)
            own = shrink[level.kind_shapes]
            terms.append(own / sizes if innermost else -ratio * own[a] * paths[a] * paths[b])
            logs -= counts @ np.log(shrink)
            sizes, paths = sizes * shrink, paths * own
        return np.vstack(terms).T, logs

    def factors(self, ratios: Array, sums: Array) -> tuple[Array, Array]:
        """The Cholesky factors of the equations, with y last, and the REML deviances.

        `ratios` is (vertices, trials, groupings), and `sums` is of one variate.
        """
        count, trials, k = ratios.shape
        weights, logs = self.weights(flat := ratios.reshape(-1, k))
        size, m = self.width + 1, len(self._owners)
        equations = weights @ self._squares.reshape(self.n_terms, -1)
        equations[:, -size:] = (weights.reshape(count, trials, -1) @ sums[..., 0]).reshape(-1, size)
        own = np.maximum(flat[:, self._owners], _NONE)
        equations[:, : m * (size + 1) : size + 1] += 1 / own
        factors = _cholesky(equations.reshape(-1, size, size))
        pivots = np.diagonal(factors, axis1=1, axis2=2) ** 2
        pivots[:, :m] *= own
        pivots = np.log(pivots)
        deviance = logs + pivots[:, :-1].sum(axis=1) + self.df * pivots[:, -1]
        return factors.reshape(count, trials, size, size), deviance.reshape(count, trials)

    def whitened(self, ratios: Array) -> tuple[Array, Array]:
        """The `weights` of each vertex's ratios, and W with P = V^-1 - V^-1 A W'W A'V^-1."""
        unit = np.zeros((len(ratios), self.n_terms, self.width + 1, 1))
        unit[:, 0, -1] = 1
        factors = self.factors(ratios[:, None], unit)[0][:, 0, :-1, :-1]
        return self.weights(ratios)[0], np.linalg.inv(factors)

    def project(self, ratios: Array, values: Array) -> Array:
        """Py of (rows, count) values: V^-1 times their residuals, at shared ratios or their own."""
        ratios = np.broadcast_to(ratios, (values.shape[1], len(self.sizes)))
        return np.hstack(
            [self._project(ratios[j], values[:, j]) for j in self.batches(len(ratios))]
        )

    def _project(self, ratios: Array, values: Array) -> Array:
        sums = self.sums(values[..., None])
        sums[:, 0, -1, 0] += 1 + (values**2).sum(axis=0)  # The design may fit the values exactly.
        factors = self.factors(ratios[:, None], sums)[0][:, 0]
        effects = np.linalg.solve(factors[:, :-1, :-1].mT, factors[:, -1, :-1, None])[..., 0]
        cells = self._cells @ (values - self._a @ effects.T)
        weights, sizes = self.weights(ratios)[0].T, self._levels[0].contents
        weights[1 : 1 + len(sizes)] -= 1 / sizes[:, None]
        products = weights[self._terms] * cells[self._second]
        return np.asarray(self._cells.T @ (indicators(self._first) @ products))


def _cholesky(matrices: Array) -> Array:
    """A matrix that has no factor gives NaN, not an error."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(matrices.shape, np.nan)
        return np.concatenate([_cholesky(half) for half in np.array_split(matrices, 2)])
