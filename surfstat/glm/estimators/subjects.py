"""The design's side of a sandwich estimator, for many patterns of missing rows at once.

Rows are laid out as (patterns, units, slots), with zeros where a unit has fewer rows than slots.
docs/methods.md has the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfstat._types import Array


@dataclass(frozen=True, eq=False)
class Units:
    """Which independent unit, a subject or a single row, each row belongs to."""

    of_row: Array

    @cached_property
    def slot(self) -> Array:
        order, sizes = np.argsort(self.of_row, kind="stable"), np.bincount(self.of_row)
        slot = np.empty(len(order), int)
        slot[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return slot

    @cached_property
    def shape(self) -> tuple[int, int]:
        return int(self.of_row.max()) + 1, int(self.slot.max()) + 1

    def spread(self, values: Array) -> Array:
        """(..., rows, columns) as (..., units, slots, columns)."""
        padded = np.zeros((*values.shape[:-2], *self.shape, values.shape[-1]))
        padded[..., self.of_row, self.slot, :] = values
        return padded

    def gathered(self, padded: Array) -> Array:
        return padded[..., self.of_row, self.slot, :]


def whitened(values: Array, factor: Array) -> Array:
    """(I + T T')^-1/2 @ `values`, where T is the low-rank `factor` of each unit."""
    if not factor.shape[-1]:
        return values
    eigenvalues, axes = np.linalg.eigh(factor.mT @ factor)
    root, turned = np.sqrt(1 + np.maximum(eigenvalues, 0)), factor @ axes
    return np.asarray(values - turned / (root * (1 + root))[..., None, :] @ (turned.mT @ values))


class Linearised:
    """Every part of the CR2 sandwich as weights on the data, for (patterns, rows) `present`.

    `matrix` has its k tested columns last, and `factor` is that of the working covariance. The
    whitened fit has the coordinates `dual' y`, the last k of which are the effect, and the fitted
    values `matrix @ to_matrix @ coordinates`. A unit's score is `adjusted' y - leak @ coordinates`.
    """

    def __init__(self, units: Units, matrix: Array, k: int, factor: Array, present: Array) -> None:
        self.k = k
        factor = units.spread(factor * present[..., None])
        design = whitened(units.spread(matrix * present[..., None]), factor)
        self.to_matrix = np.linalg.inv(np.linalg.cholesky(_summed(design, design))).mT
        self.basis = design @ self.to_matrix[:, None]
        tested = self.basis[..., -k:]
        if units.shape[1] == 1:
            axes, leverage = np.ones_like(design[..., :1]), (self.basis**2).sum(axis=-1)
        else:
            axes, singular, _ = np.linalg.svd(self.basis, full_matrices=False)
            leverage = singular**2
        along, free = axes.mT @ tested, (1 - leverage > 1e-9)[..., None]
        #: (patterns,) the share of the effect's variance of which no residual tells.
        self.unseen = (along**2 * ~free).sum(axis=(1, 2, 3))
        self._weights = axes @ (along * free / np.sqrt(np.maximum(1 - leverage, 1e-9))[..., None])
        self.leak = self._weights.mT @ self.basis
        self.dual, self._factor = whitened(self.basis, factor), factor
        self.adjusted = whitened(self._weights, factor)

    def df(self, variances: Array, *, weakest: bool = False) -> Array:
        """(patterns,) HTZ's η, if the whitened rows have these (units, slots, 1) variances.

        The scores' covariance across units is diagonal plus low rank, and is never formed.
        `weakest` gives the df of the one tested direction that rests on the fewest units.
        """
        weights, basis, p = self._weights, self.basis, self.basis.shape[-1]
        own = (weights * variances).mT @ weights
        low = np.concatenate([self.leak, (weights * variances).mT @ basis], axis=-1)
        middle = np.zeros((len(basis), 1, 2 * p, 2 * p))
        middle[:, 0, :p, :p] = _summed(basis * variances, basis)
        middle[..., :p, p:] = middle[..., p:, :p] = -np.eye(p)
        shared = low @ middle @ low.mT
        # In units in which the expected sandwich is the identity.
        expected = (own + shared).sum(axis=1) + 1e-12 * np.eye(self.k)
        root = np.linalg.inv(np.linalg.cholesky(expected))[:, None]
        if weakest:
            scaled = root @ own @ root.mT
            root = np.linalg.eigh((scaled @ scaled).sum(axis=1))[1][:, None, None, :, -1] @ root
        own, shared, low = root @ own @ root.mT, root @ shared @ root.mT, root @ low
        both = own + 2 * shared
        total = np.einsum("pist,pist->p", own, both) + np.einsum("piss,pitt->p", own, both)
        by_row = low.swapaxes(1, 2)
        cross = by_row.mT[:, :, None] @ (by_row @ middle)[:, None]
        total += np.einsum("pstab,pstba->p", cross, cross) + np.einsum(
            "pstab,ptsba->p", cross, cross
        )
        k = own.shape[-1]
        return np.asarray(k * (k + 1) / np.maximum(total, 1e-300))

    def null_dual(self, variances: Array) -> Array:
        """Like `dual`, for the model without the tested columns, weighted by the `variances`.

        Unweighted, its fit would pass a noisy group's error on to a quiet group's residuals, and
        the wild bootstrap would reject too often.
        """
        null = self.basis[..., : -self.k]
        weighted = null / np.where(variances > 0, variances, 1)  # Empty slots have none.
        return whitened(weighted @ np.linalg.inv(_summed(null, weighted))[:, None], self._factor)

    def flipped_terms(self) -> Array:
        """(patterns, units, slots, p + k²p) what the wild bootstrap sums over signed units.

        These are the coordinates b, then for each pair of tested columns a vector c such that
        the sandwich is a constant less b'c and its transpose.
        """
        gram = np.einsum("pisa,pitb->pstab", self.leak, self.leak)
        cross = np.einsum("pisa,pimt->pimsta", self.leak, self.adjusted)
        cross -= np.einsum("pstab,pimb->pimsta", gram / 2, self.dual, optimize=True)
        return np.concatenate([self.dual, cross.reshape(*self.dual.shape[:-1], -1)], axis=-1)


def _summed(left: Array, right: Array) -> Array:
    """left' right over all the rows of each pattern."""
    a, b = (x.reshape(len(x), x.shape[1] * x.shape[2], x.shape[3]) for x in (left, right))
    return np.asarray(a.mT @ b)
