"""The design's side of the CR2 sandwich (Bell and McCaffrey 2002), for many designs at once.

Arrays start with an axis of designs, such as patterns of missing rows. A missing row is all zeros.
docs/methods.md has the formulas.
"""

from __future__ import annotations

import numpy as np

from surfstat._types import Array
from surfstat.design.units import Units
from surfstat.glm.working import whitened


class CR2:
    """Every part of the sandwich as weights on the data.

    `matrix` is (designs, rows, p) with its k tested columns last, and `factor` is that of the
    working covariance. The whitened fit has the coordinates `dual' y`, the last k of which are the
    effect, and the fitted values `matrix @ to_matrix @ coordinates`. A unit's score is its own
    `adjusted' y - leak @ coordinates`.
    """

    def __init__(self, units: Units, matrix: Array, k: int, factor: Array) -> None:
        self.units, self.k, self._factor = units, k, factor
        design = whitened(units, matrix, factor)
        self.to_matrix = np.linalg.inv(np.linalg.cholesky(design.mT @ design)).mT
        self.basis = design @ self.to_matrix
        self._weights = np.empty_like(self.basis[..., -k:])
        #: (designs,) the share of the effect's variance of which no residual tells.
        self.unseen = np.zeros(len(matrix))
        #: (designs, units) the largest eigenvalue of each unit's block of the hat matrix.
        self.leverage = np.empty((len(matrix), units.count))
        for some, rows in units.by_size:
            own = self.basis[:, rows]
            if rows.shape[1] == 1:
                axes, leverage = np.ones_like(own[..., :1]), (own**2).sum(axis=-1)
            else:
                axes, singular, _ = np.linalg.svd(own, full_matrices=False)
                leverage = singular**2
            along, free = axes.mT @ own[..., -k:], (1 - leverage > 1e-9)[..., None]
            self.unseen += (along**2 * ~free).sum(axis=(1, 2, 3))
            along *= free / np.sqrt(np.maximum(1 - leverage, 1e-9))[..., None]
            self._weights[:, rows], self.leverage[:, some] = axes @ along, leverage[..., 0]
        self.leak = units.products(self._weights, self.basis)
        self.dual = whitened(units, self.basis, factor)
        self.adjusted = whitened(units, self._weights, factor)

    def score_covariance(self, variances: Array) -> tuple[Array, Array, Array]:
        """(own, low, middle), if the whitened rows have these (rows, 1) variances.

        The covariance of all the scores is blockdiag(own) + low middle low', and is never formed.
        """
        weights, basis, p = self._weights, self.basis, self.basis.shape[-1]
        own = self.units.products(weights * variances, weights)
        low = np.concatenate([self.leak, self.units.products(weights * variances, basis)], axis=-1)
        middle = np.zeros((len(basis), 1, 2 * p, 2 * p))
        middle[:, 0, :p, :p] = (basis * variances).mT @ basis
        middle[..., :p, p:] = middle[..., p:, :p] = -np.eye(p)
        return own, low, middle

    def df(self, variances: Array, *, weakest: bool = False) -> Array:
        """(designs,) HTZ's η; with `weakest`, of the tested direction that has the fewest units."""
        own, low, middle = self.score_covariance(variances)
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
        total += np.einsum("pstab,pstba->p", cross, cross)
        total += np.einsum("pstab,ptsba->p", cross, cross)
        k = own.shape[-1]
        return np.asarray(k * (k + 1) / np.maximum(total, 1e-300))

    def null_dual(self, variances: Array) -> Array:
        """Like `dual`, for the model without the tested columns, weighted by the `variances`.

        Unweighted, its fit would pass a noisy group's error on to a quiet group's residuals, and
        the wild bootstrap would reject too often.
        """
        null = self.basis[..., : -self.k]
        weighted = null / variances
        return whitened(self.units, weighted @ np.linalg.inv(null.mT @ weighted), self._factor)

    def flipped_terms(self) -> Array:
        """(designs, rows, p + k²p) what the wild bootstrap sums over signed units.

        These are the coordinates b, then for each pair of tested columns a vector c such that
        the sandwich is a constant less b'c and its transpose.
        """
        gram = np.einsum("pisa,pitb->pstab", self.leak, self.leak)
        cross = np.einsum("pnsa,pnt->pnsta", self.leak[:, self.units.of_row], self.adjusted)
        cross -= np.einsum("pstab,pnb->pnsta", gram / 2, self.dual, optimize=True)
        return np.concatenate([self.dual, cross.reshape(*self.dual.shape[:-1], -1)], axis=-1)
