"""Least squares with a few regressors that differ from vertex to vertex.

Their slopes come from what the shared columns leave of them and of the data. The data less that
fitted part then go through `solve` with the shared columns, which gives the full model's residuals.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._progress import progress_bar
from surfstat._types import Array, inner
from surfstat.design.columns import check_same_order
from surfstat.design.linear import LinearModel
from surfstat.design.maps import FOR_VARIANCES, NO_SUBJECTS, MapColumns
from surfstat.domain import Domain
from surfstat.glm.rows import Rows, as_observations
from surfstat.glm.solve import Problem

_MOST_MEMORY = 500e6  # beyond this, larger batches gain nothing
_REFUSED = {
    "subject": f"Covariate maps cannot be used where subject=... is given. {NO_SUBJECTS}",
    "robust": f"Covariate maps cannot be used with robust=True. {FOR_VARIANCES}",
}


@dataclass(frozen=True, eq=False)
class Maps:
    """Each of `values` is (observations, vertices), with the rows that the design was given."""

    columns: MapColumns
    values: tuple[Any, ...]

    @staticmethod
    def of(
        domain: Domain, model: Any, table: Any, n: int | None, options: Mapping[str, Any]
    ) -> Maps:
        """`options` are those of `fit_glm`."""
        given, values = options["maps"], []
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise InputError(
                f"maps is a {type(given).__name__}; give each covariate map under its name in the "
                'formula, as in maps={"thickness": array}.'
            )
        for name in (name for name in _REFUSED if options.get(name)):
            raise InputError(_REFUSED[name])
        if options.get("min_coverage", 1) < 1:
            raise InputError(
                "Covariate maps cannot be used with min_coverage=...; leave it out. Vertices with "
                "a missing value then leave the search region, and are counted. To keep them, "
                "leave out the observations that have the gaps."
            )
        for name, each in given.items():
            check_same_order(each, table)
            try:
                values.append(as_observations(each, domain))
            except InputError as error:
                raise InputError(f"The covariate map {name!r} cannot be used. {error}") from None
            n = values[0].shape[0] if n is None else n
            if tuple(values[-1].shape) != (n, domain.n_vertices):
                raise InputError(
                    f"The covariate map {name!r} has shape {tuple(values[-1].shape)}; it needs one "
                    f"value for each observation and vertex, {(n, domain.n_vertices)}."
                )
        assert n is not None
        return Maps(MapColumns.of(list(given), model, table, n), tuple(values))

    @property
    def named(self) -> dict[str, Any]:
        return dict(zip(self.columns.names, self.values, strict=True))

    def redrawn(self, table: Any) -> tuple[Any, dict[str, Array]]:
        """A table of the design's rows without its stand-ins, and the maps that they stand for."""
        names, rows, maps = self.columns.names, inner(self.columns.design).rows, {}
        for name, values, known in zip(names, self.values, self.columns.stand_ins.T, strict=True):
            order = np.argsort(known)
            own = order[np.searchsorted(known[order], table[name].to_numpy())]
            maps[name] = np.asarray(values[:])[rows[own]]
        return table.drop(columns=list(names)), maps


class MapFit:
    """`problem` is what is left for the shared columns. Arrays mean something in its domain only.

    At each vertex, `basis` and `own(...)` together are an orthonormal basis of the weighted design.
    """

    def __init__(self, maps: Maps, problem: Problem, weights: Array | None) -> None:
        self.columns, self.data, m = maps.columns, problem.rows, len(maps.columns.owners)
        if self.data.n_variates > 1:
            raise InputError("Covariate maps need data of one variate; test each by itself.")
        self.data = replace(self.data, memory=min(self.data.memory, _MOST_MEMORY) / (2 * m + 2))
        self.maps = [replace(self.data, data=values) for values in maps.values]
        weights = np.ones(len(self.data)) if weights is None else weights
        self.scales = np.sqrt(weights / weights.mean())
        self.basis = LinearModel(self.columns.shared.matrix * self.scales[:, None]).basis
        self.stand_in = LinearModel(self.columns.design.matrix * self.scales[:, None])
        left = replace(problem, model=self.columns.shared, spent=m)
        left.check_df()
        with (
            progress_bar("Fitting the maps", 2 * len(self.data), problem.progress) as advance,
            np.errstate(invalid="ignore", over="ignore"),
        ):
            squares = self._project(problem, advance)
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
        return np.asarray(block * self.scales[rows, None, None] - fitted)

    def _project(self, problem: Problem, advance: Any) -> Array:
        """Sets `overlaps` on the basis, and each map's `means` and `levels`; returns y'y."""
        mask, names = problem.domain.mask, self.columns.names
        shape = (len(mask), len(self.columns.owners) + 1)
        self.overlaps, squares = np.zeros((self.basis.shape[1], *shape)), np.zeros(shape)
        #: (vertices, maps) the mean over rows, and (rows, maps) the mean over the domain.
        self.means, self.levels = np.zeros((len(mask), len(names))), np.zeros((0, len(names)))
        for rows, data in self.data.batches():
            maps = [each.read(rows) for each in self.maps]
            block = self._stacked(maps, data, rows) * self.scales[rows, None, None]
            self.overlaps += np.tensordot(self.basis[rows].T, block, 1)
            squares += np.einsum("iva,iva->va", block, block)
            values = np.concatenate(maps, 2, dtype=float)
            self.means += values.sum(axis=0) / len(self.data)
            present = np.isfinite(values) & mask[:, None]
            for row, j in np.argwhere(~present.any(axis=1))[:1]:
                raise InputError(
                    f"The covariate map {names[j]!r} has no value inside the search region for "
                    f"{problem.names[rows.start + row]}. Remove the observation, or mend its file."
                )
            self.levels = np.vstack([self.levels, values.mean(axis=1, where=present)])
            advance(len(block))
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
                f"The search region is empty: of {domain.mask.sum()} vertices, "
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
        explained = np.einsum("iva,va->iv", block[..., :-1], self.fit.slopes)
        # A gap in the data spoils the slopes too, and must stay a gap in that row alone.
        return np.where(self.fit.exact, 0, block[..., -1] - np.nan_to_num(explained))
