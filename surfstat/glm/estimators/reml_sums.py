"""The sums over each subject's rows on which a mixed model's likelihood depends.

Arrays start with an axis of vertices and end with one of subjects. Every vertex has its own sums
of the design too, so that one with missing rows is no special case.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._types import Array

_ROUNDING = 1e-10  # of sums of squares that start at 1


def whitener(matrices: Array) -> Array:
    """The inverses of lower Cholesky factors. A matrix that has none gives NaN, not an error."""
    size = matrices.shape[-1]
    rest = np.ascontiguousarray(matrices.transpose(1, 2, 0))
    work = np.concatenate([rest, np.broadcast_to(np.eye(size)[..., None], rest.shape)], axis=1)
    for j in range(size):
        work[j] /= np.sqrt(np.where(work[j, j] > 0, work[j, j], np.nan))
        work[j + 1 :] -= work[j, j + 1 : size, None] * work[j]
    return np.ascontiguousarray(work[:, size:].transpose(2, 0, 1))


@dataclass(frozen=True, eq=False)
class Sums:
    """With Z_i = Q_i R_i a subject's random design, and D = [X y] of p + 1 columns.

    y is the residual of least squares scaled to length 1, so that neither the data's mean nor
    their unit costs accuracy.
    """

    factors: Array  # (vertices, r, r, subjects) R_i
    between: Array  # (vertices, r, p + 1, subjects) Q_i'D_i
    within: Array  # (vertices, p + 1, p + 1) what is left of D'D
    df: Array  # (vertices,) rows less p
    coordinates: Array  # (vertices, p) of least squares
    length: Array  # (vertices,) of its residual
    residuals: Array  # (vertices, rows) y, with 0 where it is missing
    present: Array  # (vertices, rows)

    def take(self, vertices: Array) -> Sums:
        """The sums at the vertices of a mask."""
        if vertices.all():
            return self
        return Sums(*(getattr(self, part.name)[vertices] for part in fields(self)))

    @cached_property
    def error(self) -> tuple[Array, Array]:
        """The sum of squares and df that remain when the subjects' effects are fitted as fixed."""
        values, vectors = np.linalg.eigh(self.within[:, :-1, :-1])
        along = np.einsum("vj,vjk->vk", self.within[:, -1, :-1], vectors)
        varying = values > _ROUNDING
        rss = self.within[:, -1, -1] - (along**2 / np.where(varying, values, np.inf)).sum(axis=1)
        fitted = np.count_nonzero(np.diagonal(self.factors, axis1=1, axis2=2), axis=(1, 2))
        df = self.df + (~varying).sum(axis=1) - fitted
        return np.where((rss > _ROUNDING) & (df > 0), rss, 0), df


class Visits:
    """A design with a random intercept for each subject, and a random slope if there are `times`.

    `basis` is an orthonormal (rows, p) basis of the fixed design, and `subjects` numbers each
    row's subject from 0. `scales` are the roots of the rows' weights, which the basis and the data
    already carry. Times are standardised; `to_units` turns effects back to the given ones.
    """

    def __init__(
        self, basis: Array, subjects: Array, times: Array | None = None, scales: Array | None = None
    ) -> None:
        self.basis, self.subjects = basis, subjects
        self.n_subjects = int(subjects.max()) + 1
        scales = np.ones(len(basis)) if scales is None else scales
        self.to_units, self._columns = np.eye(1), scales[:, None]
        if times is not None:
            centre, spread = times.mean(), times.std() or 1.0
            self.to_units = np.array([[1, -centre / spread], [0, 1 / spread]])
            times = (times - centre) / spread
            # About each subject's own mean, visits close in time keep their precision.
            self._means = np.bincount(subjects, times) / np.bincount(subjects)
            self._columns = np.column_stack([scales, scales * (times - self._means[subjects])])
        self.size = self._columns.shape[1]
        self._zy = self._summing(self._columns)
        self._zz = self._summing(self._columns[:, :, None] * self._columns[:, None])
        self._zx = self._summing(self._columns[:, :, None] * basis[:, None])
        self._xy = self._summing(basis)

    def _summing(self, columns: Array) -> Any:
        """The sparse matrix that takes (vertices, rows) to each subject's sums times `columns`."""
        from scipy import sparse

        flat = columns.reshape(len(columns), -1)
        rows, width = flat.shape
        places = self.subjects[:, None] + self.n_subjects * np.arange(width)
        starts = width * np.arange(rows + 1)
        shape = (rows, width * self.n_subjects)
        return sparse.csr_array((flat.ravel(), places.ravel(), starts), shape)

    def sums(self, values: Array) -> Sums:
        """The sums of (vertices, rows) values. NaN is missing; what is left must have rank p."""
        present = np.isfinite(values)
        count, (r, p, n) = len(values), (self.size, self.basis.shape[1], self.n_subjects)
        used = (present[:1] if present.all() else present).astype(float)
        gram = (used[:, None] * self.basis.T) @ self.basis
        residuals = np.where(present, values, 0).astype(float, copy=False)
        coordinates = (np.linalg.inv(gram) @ (residuals @ self.basis)[..., None])[..., 0]
        residuals = (residuals - coordinates @ self.basis.T) * used
        length = np.sqrt(np.einsum("vi,vi->v", residuals, residuals))
        residuals /= np.where(length > 0, length, 1)[:, None]

        factors, inverse = self._factors((used @ self._zz).reshape(-1, r, r, n))
        between = np.empty((count, r, p + 1, n))
        between[:, :, :p] = product(inverse, (used @ self._zx).reshape(-1, r, p, n))
        between[:, :, p:] = product(inverse, (residuals @ self._zy).reshape(-1, r, 1, n))
        total = np.zeros((count, p + 1, p + 1))
        total[:, :p, :p], total[:, p, p] = gram, length > 0
        total[:, p, :p] = total[:, :p, p] = residuals @ self.basis
        within = total - inner_products(between, between)
        factors = np.broadcast_to(factors, (count, r, r, n))
        df = present.sum(axis=1) - p
        return Sums(factors, between, within, df, coordinates, length, residuals, present)

    def by_subject(self, sums: Sums, mixture: Array) -> Array:
        """(vertices, p, subjects) X_i'D_i times the (vertices, p + 1) `mixture` of D's columns."""
        column = mixture[:, :-1] @ self.basis.T * sums.present + mixture[:, -1:] * sums.residuals
        return np.asarray(column @ self._xy).reshape(len(column), -1, self.n_subjects)

    def _factors(self, squares: Array) -> tuple[Array, Array]:
        """R_i, and what turns sums over the centred columns into Q_i'. Zero where rank lacks."""
        factors, inverse = np.zeros(squares.shape), np.zeros(squares.shape)
        factors[:, 0, 0] = np.sqrt(squares[:, 0, 0])
        inverse[:, 0, 0] = 1 / np.where(factors[:, 0, 0] > 0, factors[:, 0, 0], np.inf)
        if self.size == 2:
            mean = squares[:, 0, 1] * inverse[:, 0, 0] ** 2
            rest = squares[:, 1, 1] - mean * squares[:, 0, 1]
            factors[:, 0, 1] = factors[:, 0, 0] * (mean + self._means)
            factors[:, 1, 1] = np.sqrt(np.where(rest > _ROUNDING * squares[:, 1, 1], rest, 0))
            inverse[:, 1, 1] = 1 / np.where(factors[:, 1, 1] > 0, factors[:, 1, 1], np.inf)
            inverse[:, 1, 0] = -mean * inverse[:, 1, 1]
        return factors, inverse


def product(left: Array, right: Array) -> Array:
    """Each subject's matrix product."""
    return np.asarray(np.einsum("...abn,...bcn->...acn", left, right))


def inner_products(left: Array, right: Array) -> Array:
    """The sum over subjects of left' right."""
    return np.asarray((left @ right.swapaxes(2, 3)).sum(axis=1))
