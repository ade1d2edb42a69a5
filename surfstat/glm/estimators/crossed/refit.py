"""The score statistic of a shuffled regressor: z = x'Py / sqrt(x'Px y'Py / df).

P belongs to the REML fit without the tested columns x, so nothing is fitted again for a shuffle.
One step of REML scoring then turns z into the t that a whole fit would give: with ν df, the
effect's variance falls by (z² - 1) / ν, but not below what the error alone explains. In a balanced
design that step is the whole refit. Otherwise its error is known for the observed regressor, and is
made good as far as a shuffled one resembles that.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from surfstat._blocks import Block
from surfstat._digest import digest
from surfstat._errors import InputError
from surfstat._progress import advise
from surfstat._types import Array
from surfstat._wording import option
from surfstat.glm.estimators.crossed.covariance import Covariance
from surfstat.glm.estimators.crossed.reml import fit_reml
from surfstat.glm.estimators.estimate import Estimate
from surfstat.glm.estimators.mixed_flips import CommonDf
from surfstat.glm.estimators.refits import Refit, Shuffling
from surfstat.glm.source import Source
from surfstat.glm.vertex_blocks import VertexBlocks

_TILE = 4e5  # values in the arrays of the vertices that are worked on at once


@dataclass(frozen=True, eq=False)
class _Part:
    """Some vertices under the null model. The last two are those of `Covariance.whitened`."""

    place: slice
    projected: Array  # (vertices, rows) Py over the error's SD
    weights: Array
    whiten: Array

    def scores(self, columns: Array, sums: Array) -> tuple[Array, Array]:
        """(vertices, q, shuffles) uncorrelated z, and their mean x'Px, of (rows, q, shuffles) x."""
        n, (_, q, count) = len(self.weights), columns.shape
        z = (self.projected @ columns.reshape(len(columns), -1)).reshape(n, q, count)
        both = (self.weights @ sums).reshape(n, -1, q * count)
        fitted = (self.whiten @ both[:, :-q]).reshape(n, -1, q, count)
        information = both[:, -q:].reshape(n, q, q, count).astype(float)
        least = 1e3 * np.finfo(z.dtype).eps * np.einsum("vjjb->jvb", information)
        information -= np.einsum("vajb,vakb->vjkb", fitted, fitted)
        mean = np.einsum("vjjb->vb", information) / q
        for j in range(q):
            pivot = information[:, j, j]
            root = np.sqrt(np.where(pivot > least[j], pivot, np.inf))[:, None]
            column = information[:, j + 1 :, j] / root
            z[:, j] /= root[:, 0]
            z[:, j + 1 :] -= column * z[:, j, None]
            information[:, j + 1 :, j + 1 :] -= column[:, None] * column[:, :, None]
        return z, mean


def _null_fit(null: Covariance, tested: Array, values: Array) -> Block:
    return {"ratios": fit_reml(null, values)["ratios"], "coordinates": values.T @ tested}


class ScoreRefit(Refit):
    """`ratios` are the full model's, which serve where the null model's do not converge.

    `weights` are those that give the effect under the pooled ratios.
    """

    def __init__(
        self,
        source: Source,
        estimate: Estimate,
        ratios: Array,
        weights: Array,
        shuffling: Shuffling,
    ) -> None:
        super().__init__(estimate.statistic, shuffling)
        plan, hypothesis, solution = source.plan, source.hypothesis, source.solution
        vertices, self._scales = np.flatnonzero(shuffling.mask), source.constant[:, None]
        self._null = Covariance(
            source.nuisance, [x.of_row for x in plan.groupings], source.constant
        )
        self._tested = hypothesis.model.basis @ hypothesis.tested
        self._kept = self.scheme.unmoved(source.regressor)
        self.columns = source.regressor - self._kept

        rows = solution.problem.rows
        blocks = VertexBlocks(replace(rows, memory=min(rows.memory, shuffling.memory)), vertices)
        work = partial(_null_fit, self._null, self._tested)
        name = f"null-{digest((self._tested, vertices))[:12]}"
        found = blocks.run(work, plan, name, "Fitting the null model")
        known = solution.coordinates[:, vertices, 0].T @ hypothesis.tested
        if (
            np.abs(found["coordinates"] - known) > 1e-3 * solution.products[vertices, 0] ** 0.5
        ).any():
            raise InputError("The data have changed since they were fitted. Run fit_glm again.")
        self._ratios = np.where(np.isnan(found["ratios"]), ratios, found["ratios"])

        assert estimate.adjusted is not None
        self._df, self._sign = (
            estimate.adjusted[1][vertices],
            shuffling.sign * self.statistic.signed,
        )
        self._common = CommonDf(self._df, hypothesis.k, self.statistic.v)
        self._observed = self.scale.of(estimate.stat[vertices]) * (self._sign or 1)
        null, size = self._null, self.dtype.itemsize
        self.width = 8 * len(vertices) + 6 * hypothesis.k * null.footprint
        self.nbytes = size * len(vertices) * (len(rows) + null.n_terms + null.width**2)
        self._blocks: VertexBlocks | None = blocks
        if self.nbytes <= shuffling.memory / 2:
            self._held, self._blocks = list(self._parts()), None  # A cluster is sent no data.
        else:
            wanted = option("memory", f"{np.ceil(2e-6 * self.nbytes):.0f}MB")
            advise(f"This permutation test is many times faster with {wanted} or more.")
            self.nbytes = 0
        self._dual = np.linalg.solve(weights.T @ self._tested, weights.T)
        self._error = self._observed - self._stepped(self._tested[..., None])[0]

    def maps(self, arrangements: Array) -> Array:
        moved, basis = self.scheme.apply(arrangements, self.columns).T, self._null.basis
        columns = (moved + self._kept[..., None]) * self._scales[..., None]
        columns = columns - np.tensordot(basis, np.tensordot(basis.T, columns, 1), 1)
        likeness = np.tensordot(self._dual, columns, 1)
        likeness = likeness[0, 0] if self._sign else np.sum(likeness**2, (0, 1)) / len(likeness)
        maps = self._stepped(columns) + np.clip(likeness, -1, 1)[:, None] * self._error
        maps = np.clip(maps, -1 if self._sign else 0, 1).astype(self.dtype, order="C")
        # The observed regressor and its mirror image must tie with it, whatever the rounding.
        for sign in (1, -1):
            alike = np.abs(columns - sign * self._tested[..., None]).max(axis=(0, 1)) < 1e-9
            maps[alike] = self._observed * (sign if self._sign else 1)
        return np.asarray(maps)

    def _stepped(self, columns: Array) -> Array:
        """(shuffles, vertices) from (rows, q, shuffles) columns, orthogonal to the null model."""
        (_, q, count), null = columns.shape, self._null
        sums = null.sums(np.ascontiguousarray(columns.swapaxes(1, 2))).transpose(1, 2, 3, 0)
        sums = sums.reshape(null.n_terms, -1).astype(self.dtype)
        lengths = np.maximum(np.einsum("nqb,nqb->b", columns, columns) / q, 1e-12)
        single, step = columns.astype(self.dtype), int(max(_TILE / sums.shape[1], 16))
        squares, signs = np.empty((2, len(self._df), count), self.dtype)
        for part in self._parts():
            for start in range(0, len(part.weights), step):
                some = slice(start, start + step)
                tile = _Part(some, part.projected[some], part.weights[some], part.whiten[some])
                z, information = tile.scores(single, sums)
                own, df = np.sum(z**2, axis=1), self._df[part.place][some, None]
                error = information / lengths * (null.df - own) / (null.df - q)
                share = np.maximum(np.maximum(1 + (q - own) / df, error), 1e-6)
                squares[part.place][some], signs[part.place][some] = own / share, z[:, 0]
        maps = self._common(squares.T)
        maps = maps / (maps + self.statistic.v)
        return np.copysign(np.sqrt(maps), self._sign * signs.T) if self._sign else maps

    def _parts(self) -> Iterator[_Part]:
        if self._blocks is None:
            yield from self._held
            return
        for place, values in self._blocks:
            null, ratios = self._null, self._ratios[place]
            values = values - null.basis @ (null.basis.T @ values)
            values /= np.linalg.norm(values, axis=0)
            projected = null.project(ratios, values)
            projected /= np.sqrt(np.sum(values * projected, axis=0) / null.df)
            pieces = zip(
                *(null.whitened(ratios[j]) for j in null.batches(len(ratios))), strict=True
            )
            arrays = (projected.T, *map(np.concatenate, pieces))
            yield _Part(place, *(np.ascontiguousarray(each, self.dtype) for each in arrays))
