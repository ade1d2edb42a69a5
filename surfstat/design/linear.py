"""The linear algebra of a design matrix and of one hypothesis about it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array

_RANK_TOLERANCE = 1e-10


class NotEstimable(InputError):
    """A contrast that the design does not determine."""


def column_space(matrix: Array) -> Array:
    """An orthonormal basis of the columns, which must be on comparable scales."""
    u, s, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(u[:, s > _RANK_TOLERANCE * s.max(initial=0)])


def spans(basis: Array, vectors: Array) -> bool:
    """Whether the columns of `vectors` lie in the space of an orthonormal basis."""
    rest = vectors - basis @ (basis.T @ vectors)
    return bool((np.linalg.norm(rest, axis=0) <= 1e-7 * np.linalg.norm(vectors, axis=0)).all())


class LinearModel:
    """A design matrix of any rank. Coefficients are `to_betas @ basis.T @ data`."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        # Scaled columns make the rank independent of each covariate's unit.
        norms = np.linalg.norm(matrix, axis=0)
        self._scale = np.where(norms > 0, norms, 1.0)
        u, s, vt = np.linalg.svd(matrix / self._scale, full_matrices=False)
        self.rank = int((s > _RANK_TOLERANCE * s[0]).sum())
        self.basis = np.ascontiguousarray(u[:, : self.rank])
        self._row_space = vt[: self.rank].T
        self.to_betas = self._row_space / s[: self.rank] / self._scale[:, None]

    def coefficients(self, values: Array) -> Array:
        return np.asarray(self.to_betas @ (self.basis.T @ values))

    def estimable(self, weights: Array) -> bool:
        return spans(self._row_space, (weights / self._scale).T)


class Hypothesis:
    """`weights @ betas = 0`, for (rows, columns) weights. One row gives t, several give F."""

    def __init__(self, model: LinearModel, weights: Array) -> None:
        if not weights.any():
            raise InputError("The contrast is all zeros, so it tests nothing.")
        if not model.estimable(weights):
            raise NotEstimable(
                f"The contrast cannot be estimated: the design has {model.matrix.shape[1]} columns "
                f"but rank {model.rank}, and the contrast depends on how the redundant ones share "
                "their effect. Remove the redundant column, or compare it with its duplicates."
            )
        self.model = model
        #: (rows, rank) turns coordinates in the model's basis into the contrast's estimate.
        self.estimator = weights[weights.any(axis=1)] @ model.to_betas
        unit = (self.estimator / np.linalg.norm(self.estimator, axis=1, keepdims=True)).T
        #: (rank, k) the tested directions. For one row, the direction of a positive effect.
        self.tested = unit if unit.shape[1] == 1 else column_space(unit)
        self.k = self.tested.shape[1]
        if self.k == 1:
            self.estimator, self.tested = self.estimator[:1], unit[:, :1]

    @cached_property
    def nuisance(self) -> Array:
        """(rank, rank - k) the directions that the model keeps under the null hypothesis."""
        return np.asarray(np.linalg.svd(self.tested)[0][:, self.k :])

    @property
    def df(self) -> int:
        return len(self.model.basis) - self.model.rank

    def statistic(self, data: Array) -> Array:
        """t or F maps of complete data shaped (..., observations, vertices)."""
        basis = self.model.basis
        coordinates = basis.T @ data
        # matmul has no quick loop for a single column.
        misses = basis * coordinates if self.model.rank == 1 else basis @ coordinates
        misses -= data
        variance = np.einsum("...iv,...iv->...v", misses, misses) / self.df
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.from_scores(self.tested.T @ coordinates, variance)

    def from_scores(self, scores: Array, variance: Array) -> Array:
        """t or F from (..., k, vertices) projections on the tested directions."""
        if self.k == 1:
            return np.asarray(scores[..., 0, :] / np.sqrt(variance))
        return np.asarray((scores * scores).mean(axis=-2) / variance)
