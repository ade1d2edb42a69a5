"""Least squares with a few regressors that differ from vertex to vertex.

Their slopes come from what the shared columns leave of them and of the data. The data less that
fitted part then go through `solve` with the shared columns, which gives the full model's residuals.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._progress import progress_bar
from surfstat._types import Array
from surfstat.design.linear import LinearModel
from surfstat.domain import Domain
from surfstat.domain.base import points
from surfstat.glm.maps import Maps
from surfstat.glm.rows import Rows
from surfstat.glm.solve import Problem, coverage

_MOST_MEMORY = 500e6  # beyond this, larger batches gain nothing


class MapFit:
    """`problem` is what is left for the shared columns. Arrays mean something in its domain only.

    At each vertex, `basis` and `own(...)` together are an orthonormal basis of the weighted design.
    A row that lacks the data or any map at a vertex is left out there. At those `partial` vertices
    it is `basis @ turns` that is orthonormal, on the rows that are present.
    """

    def __init__(self, maps: Maps, problem: Problem, scales: Array | None) -> None:
        self.columns, self.data, m = maps.columns, problem.rows, len(maps.columns.owners)
        self.data = replace(self.data, memory=min(self.data.memory, _MOST_MEMORY) / (2 * m + 2))
        self.maps = [replace(self.data, data=values) for values in maps.values]
        self.scales = np.ones(len(self.data)) if scales is None else scales
        self.model = LinearModel(self.columns.shared.matrix * self.scales[:, None])
        self.basis, self._gaps = self.model.basis, problem.min_coverage < 1
        left = replace(problem, model=self.columns.shared, spent=m)
        left.check_df()
        with (
            progress_bar("Fitting the maps", 2 * len(self.data), problem.progress) as advance,
            np.errstate(invalid="ignore", over="ignore"),
        ):
            squares = self._project(left, advance)
            products = np.zeros((problem.domain.n_vertices, m + 1, m + 1))
            for rows, block in self.batches():
                rest = self._rest(block, rows)
                products += np.einsum("iva,ivb->vab", rest, rest)
                advance(len(block))
        precision = max(rows.precision for rows in (self.data, *self.maps))
        floors = np.maximum(squares * precision**2, 1e-12 * np.einsum("vaa->va", products))
        region, self.excluded = self._region(problem.domain, products, floors)
        self._solve(region.mask, products, floors)
        complete = region.mask & np.isfinite(self.scores[:, 0])
        if complete.any() and self.exact[complete].all():
            raise InputError(
                f"The model with {listing(self.columns.names)} fits the data exactly at every "
                "vertex. Check that a covariate map is not the data themselves."
            )
        adjusted = Rows(_Adjusted(self), np.arange(len(self.data)), memory=self.data.memory)
        self.problem = replace(left, rows=adjusted, domain=region)

    def batches(self) -> Iterator[tuple[slice, Array]]:
        """Row ranges with their (rows, vertices, varying columns and then the data), unweighted."""
        for rows, block in self.data.batches():
            yield rows, self._stacked([each.read(rows) for each in self.maps], block, rows)

    def read(self, rows: Any) -> Array:
        return self._stacked([each.read(rows) for each in self.maps], self.data.read(rows), rows)

    def take(self, vertices: Array) -> Array:
        maps = [each.take(vertices) for each in self.maps]
        return self._stacked(maps, self.data.take(vertices), slice(None))

    def own(self, block: Array, rows: slice, vertices: Any = slice(None)) -> tuple[Array, Array]:
        """The (rows, vertices, m) part of the basis that the maps add, and the residuals."""
        with np.errstate(invalid="ignore"):
            rest = self._rest(block, rows, vertices)
            own = np.einsum("vab,ivb->iva", self.whiten[vertices], rest[..., :-1])
            return own, rest[..., -1] - np.einsum("iva,va->iv", own, self.scores[vertices])

    def present(self, block: Array) -> Array:
        """(rows, vertices, 1), or 1 if vertices with gaps are left out anyway."""
        return np.asarray(
            np.isfinite(block).all(axis=2, keepdims=True) if self._gaps else [[[True]]]
        )

    def turned(self, vertices: Array) -> tuple[Array, Array]:
        """The places among `vertices` of those with gaps, and their `turns`."""
        places = np.flatnonzero(np.isin(vertices, self.partial))
        return places, self.turns[np.searchsorted(self.partial, vertices[places])]

    def with_slopes(self, shared: Array) -> Array:
        """The (columns, vertices, 1) coefficients of the whole design, from the shared columns'."""
        varying = self.columns.varying
        betas = np.empty((len(varying), *shared.shape[1:]))
        betas[~varying], betas[varying] = shared, self.slopes.T[..., None]
        return betas

    def _stacked(self, maps: list[Array], data: Array, rows: Any) -> Array:
        block = np.concatenate([*(maps[j] for j in self.columns.owners), data], 2, dtype=float)
        block[np.isinf(block)] = np.nan
        block[..., :-1] *= self.columns.loadings[rows, None]
        return block

    def _rest(self, block: Array, rows: slice, vertices: Any = slice(None)) -> Array:
        fitted = np.tensordot(self.basis[rows], self.overlaps[:, vertices], 1)
        rest = block * self.scales[rows, None, None] - fitted
        return np.where(self.present(block), rest, 0) if self._gaps else np.asarray(rest)

    def _project(self, problem: Problem, advance: Any) -> Array:
        """Sets `overlaps` on the basis, and each map's `means` and `levels`; returns y'y."""
        mask, names = problem.domain.mask, self.columns.names
        shape = (len(mask), len(self.columns.owners) + 1)
        self.overlaps, squares = np.zeros((self.basis.shape[1], *shape)), np.zeros(shape)
        #: (vertices, maps) the mean over rows, and (rows, maps) the mean over the domain.
        self.means, self.levels = np.zeros((len(mask), len(names))), np.zeros((0, len(names)))
        counts, lacking = np.zeros(len(mask), int), np.zeros(shape, bool)
        lost = np.zeros((len(mask), *[self.basis.shape[1]] * 2)) if self._gaps else None
        for rows, data in self.data.batches():
            maps, basis = [each.read(rows) for each in self.maps], self.basis[rows]
            block = self._stacked(maps, data, rows) * self.scales[rows, None, None]
            values, used = np.concatenate(maps, 2, dtype=float), self.present(block)
            if lost is not None:
                lacking |= np.isnan(block).any(axis=0)
                lost += np.tensordot(~used[..., 0].T, np.einsum("ij,ik->ijk", basis, basis), 1)
                block = np.where(used, block, 0)
            counts += np.broadcast_to(used[..., 0], block.shape[:2]).sum(axis=0)
            self.overlaps += np.tensordot(basis.T, block, 1)
            squares += np.einsum("iva,iva->va", block, block)
            self.means += values.sum(axis=0, where=used)
            present = np.isfinite(values) & mask[:, None]
            for row, j in np.argwhere(~present.any(axis=1))[:1]:
                raise InputError(
                    f"The covariate map {names[j]!r} has no value inside the search region for "
                    f"{problem.names[rows.start + row]}. Remove the observation, or mend its file."
                )
            self.levels = np.vstack([self.levels, values.mean(axis=1, where=present)])
            advance(len(block))
        self.means /= np.maximum(counts, 1)[:, None]
        df = problem.df - len(self.data) + counts
        covered, self.partial, inverses = coverage(problem, counts, df, lost)
        self.turns = np.linalg.cholesky(inverses)
        self.overlaps[:, self.partial] = (
            inverses @ self.overlaps[:, self.partial].swapaxes(0, 1)
        ).swapaxes(0, 1)
        self.overlaps[:, lacking & ~covered[:, None]] = np.nan
        return squares

    def _region(
        self, domain: Domain, products: Array, floors: Array
    ) -> tuple[Domain, dict[str, int]]:
        """Leaves out where a column is missing, or is nothing but rounding beside the others."""
        usable, excluded, rest = domain.mask.copy(), Counter[str](), products[:, :-1, :-1].copy()
        names = [self.columns.names[owner] for owner in self.columns.owners]
        for j, name in enumerate(names):
            lost = usable & ~np.isfinite(rest[:, j, j])
            excluded[f"missing values of {name}"] += int(lost.sum())
            usable &= ~lost
        for j, name in enumerate(names):
            lost = usable & ~(rest[:, j, j] > floors[:, j])
            excluded[f"no variance of {name}"] += int(lost.sum())
            usable &= ~lost
            side = rest[usable, j]
            rest[usable] -= side[:, :, None] * side[:, None] / side[:, j, None, None]
        try:
            region = domain.subset(usable)
        except InputError:
            raise InputError(
                f"The search region is empty: of {points(domain, int(domain.mask.sum()))}, "
                f"{listing(f'{n} have {why}' for why, n in (+excluded).items())}. A covariate map "
                "must differ between observations, beyond what the model's other terms explain."
            ) from None
        excluded["no triangle left"] = int(usable.sum() - region.mask.sum())
        return region, dict(+excluded)

    def _solve(self, mask: Array, products: Array, floors: Array) -> None:
        """Sets `whiten`, from the varying columns to their basis, and the data's `scores` on it."""
        self.whiten = np.zeros_like(products[:, :-1, :-1])
        self.whiten[mask] = np.linalg.inv(np.linalg.cholesky(products[mask, :-1, :-1]))
        self.scores = np.einsum("vab,vb->va", self.whiten, products[:, :-1, -1])
        #: (vertices, varying columns) their coefficients.
        self.slopes = np.einsum("vab,va->vb", self.whiten, self.scores)
        self.exact = products[:, -1, -1] - (self.scores**2).sum(axis=1) <= floors[:, -1]


@dataclass(frozen=True, eq=False)
class _Adjusted:
    """Lazy (rows, vertices): the data less what the maps explain, and 0 where that is all."""

    fit: MapFit
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.fit.data), len(self.fit.slopes)

    def __getitem__(self, rows: Any) -> Array:
        block = self.fit.read(rows)
        # A gap in the data can spoil the slopes too, and must stay a gap in that row alone.
        explained = np.einsum("iva,va->iv", block[..., :-1], np.nan_to_num(self.fit.slopes))
        return np.where(self.fit.exact, 0, block[..., -1] - explained)
